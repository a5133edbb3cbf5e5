"""The ground truth: the model in CVXPY. It imports nothing from the solvers that it judges."""
