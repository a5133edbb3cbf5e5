"""The alternating direction method of multipliers."""

from collections.abc import Iterator

from semcvx._base.types import Array
from semcvx.solvers.driver import State
from semcvx.solvers.proximal.admm_state import Schedule
from semcvx.solvers.proximal.anchoring import Anchored
from semcvx.solvers.proximal.composite import Composite


def admm(problem: Composite, w: Array, **memory: Array) -> Iterator[State]:
    """Alternate a ridge regression with shrinking (the paper's Algorithm 1).

    The loss f takes W = D^½ W_α, the penalty g takes a copy Γ, and Ξ is the multiplier of W = Γ:

        W ← argmin f(W) + ρ/2 ‖W - Γ + Ξ/ρ‖²       (inverts an M × M matrix, and gives B too)
        Γ ← argmin g(Γ) + ρ/2 ‖W - Γ + Ξ/ρ‖²       (the prox of g)
        Ξ ← Ξ + ρ (W - Γ)

    A sum of terms that has no prox is split into pieces, and each piece has its own Γ and Ξ along
    the first axis. The paper's model has one piece. A loss is split off too if it has no gradient,
    or none with a Lipschitz constant: see `with_split_loss`.

    Examples
    --------
    >>> import semcvx as sc
    >>> problem = sc.SEM(sc.Linear()).problem(sc.datasets.forward(4, 30).Y)
    >>> problem.solve(1.0, solver=admm).converged
    True
    """
    if problem._design.data_fit.splits:
        yield from with_split_loss(problem, w, memory)
    schedule = Schedule(problem, memory)
    W, Gamma, Xi = schedule.start(w)
    while True:
        rho = schedule.rho
        W = problem._regress((Gamma - Xi / rho).mean(0), len(Gamma) * rho, near=W)
        Gamma = problem._shrink(W + Xi / rho, 1 / rho)
        Xi = Xi + rho * (W - Gamma)
        yield schedule.advance(W, Gamma, Xi)


def with_split_loss(problem: Composite, w: Array, memory: dict[str, Array]) -> Iterator[State]:
    """Give the loss ℓ a copy S of the prediction P(W), so that it needs only its prox.

        W ← argmin σ/2 ‖P(W) - S - θ/σ‖² + ρ/2 ‖W - Γ + Ξ/ρ‖²
        S ← argmin ℓ(S) + σ/2 ‖P(W) - S - θ/σ‖²          θ ← θ - σ (P(W) - S)

    Γ and Ξ are updated as before. θ is minus a subgradient of ℓ at S, and gives the certificate.
    """
    schedule = Anchored(problem, w, memory)
    S, theta, Gamma, Xi = schedule.start
    while True:
        rho, sigma = schedule.rho, schedule.sigma
        W = problem._regress_on(
            S + theta / sigma, (Gamma - Xi / rho).mean(0), len(Xi) * rho / sigma
        )
        U, V = schedule.relax(problem._map.predict(W) - theta / sigma, W + Xi / rho)
        S, Gamma = problem._design.data_fit.prox(U, 1 / sigma), problem._shrink(V, 1 / rho)
        theta, Xi = sigma * (S - U), rho * (V - Gamma)
        yield schedule.advance(S, theta, Gamma, Xi)
