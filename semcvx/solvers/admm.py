"""The alternating direction method of multipliers."""

from collections.abc import Iterator

from semcvx._base.types import Array
from semcvx.solvers.driver import State
from semcvx.solvers.proximal.admm_state import Schedule
from semcvx.solvers.proximal.composite import Composite


def admm(problem: Composite, w: Array, **memory: Array) -> Iterator[State]:
    """Alternate a ridge regression with shrinking (the paper's Algorithm 1).

    The loss f takes W = D^½ W_α, the penalty g takes a copy Γ, and Ξ is the multiplier of W = Γ:

        W ← argmin f(W) + ρ/2 ‖W - Γ + Ξ/ρ‖²       (inverts an M × M matrix, and gives B too)
        Γ ← argmin g(Γ) + ρ/2 ‖W - Γ + Ξ/ρ‖²       (the prox of g)
        Ξ ← Ξ + ρ (W - Γ)

    A sum of terms that has no prox is split into pieces, and each piece has its own Γ and Ξ along
    the first axis. The paper's model has one piece.

    Examples
    --------
    >>> import semcvx as sc
    >>> problem = sc.SEM(sc.Linear()).problem(sc.datasets.forward(4, 30).Y)
    >>> problem.solve(1.0, solver=admm).converged
    True
    """
    schedule = Schedule(problem, memory)
    W, Gamma, Xi = schedule.start(w)
    while True:
        rho = schedule.rho
        W = problem._regress((Gamma - Xi / rho).mean(0), len(Gamma) * rho, near=W)
        Gamma = problem._shrink(W + Xi / rho, 1 / rho)
        Xi = Xi + rho * (W - Gamma)
        yield schedule.advance(W, Gamma, Xi)
