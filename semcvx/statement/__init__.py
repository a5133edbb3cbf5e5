"""The plain statement of a problem, and of its solution. The reference and the solvers share it."""
