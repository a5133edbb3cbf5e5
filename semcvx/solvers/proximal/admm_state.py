"""ADMM's bookkeeping: where it starts or resumes, and the schedule of ρ."""

import numpy as np

from semcvx._base.types import Array
from semcvx.solvers.driver import State
from semcvx.solvers.proximal.composite import Composite


class Schedule:
    """A ρ for each target. It is rebalanced ever more rarely, so that the method settles.

    `memory` is that of the last state, if the driver has dropped some targets and resumes.
    """

    def __init__(self, problem: Composite, memory: dict[str, Array]) -> None:
        self.problem, self.memory, T = problem, memory, len(problem._design.Z)
        self.rho = memory.get("rho", np.full(T, problem.lam or problem.lipschitz / 1000))
        self.age = memory.get("age", np.zeros(T, dtype=int))

    def start(self, w: Array) -> tuple[Array, Array, Array]:
        """Return W, Γ and Ξ. At the optimum the multipliers add up to minus the gradient."""
        if "duals" not in self.memory:
            K = len(self.problem._pieces)
            Xi = np.stack([-self.problem.gradient(w) * w.any(0) / K] * K)
            self.memory = {"x": w, "z": np.stack([w] * K), "duals": Xi}
        return self.memory["x"], self.memory["z"], self.memory["duals"]

    def advance(self, W: Array, Gamma: Array, Xi: Array) -> State:
        """Count an iteration, and return its state. What any piece removes is absent."""
        self.age = self.age + 1
        if self.age[0] % (10 * 2 ** int(np.log2(self.age[0] / 100 + 1))) == 0:
            self.rho = self._rebalanced(W, Gamma, Xi)
        self.memory = {"x": W, "z": Gamma, "duals": Xi, "rho": self.rho, "age": self.age}
        return State(Gamma[0] * Gamma.all(0), self.memory)

    def _rebalanced(self, W: Array, Gamma: Array, Xi: Array) -> Array:
        """Move ρ towards where the relative primal and dual residuals are equal."""

        def size(copies: Array) -> Array:
            return np.sqrt(sum(self.problem.inner(copy, copy) for copy in copies)) + 1e-150

        primal = size(W - Gamma) / np.maximum(size(W[None]), size(Gamma))
        dual = self.rho * size(Gamma - self.memory["z"]) / size(Xi)
        factor, L = np.sqrt(primal / np.maximum(dual, 1e-150)).clip(0.2, 5), self.problem.lipschitz
        return (self.rho * factor).clip(1e-12 * L, 1e3 * L)
