"""What stands in for the duality gap where the terms give none. No unit of any column enters it.

With subgradients V_k of the terms and e = -∇f(w) - Σ V_k left over, convexity gives

    objective - optimum ≤ Σ_k (g_k(w) + g_k*(V_k) - ⟨V_k, w⟩) + ⟨e, w* - w⟩.

Only the last product is unknown. A penalty absorbs as much of e as is τ times a subgradient, at a
price of about τ times the objective. What no penalty absorbs is Aᵀδ for some δ, so its product is
⟨δ, A(w* - w)⟩. That is a change in the prediction, which is taken to be at most the residual.
"""

import numpy as np

from semcvx._base.types import Array
from semcvx.solvers.proximal.composite import Composite
from semcvx.solvers.proximal.subgradients import Share
from semcvx.solvers.shared.data_fit import inner

FAR = 1e10  # A prox from so far out shows a term's slope at any distance that matters.


def estimate(
    problem: Composite, w: Array, objective: Array, shares: list[Share], left: Array, tol: float
) -> Array:
    """Return the estimate of objective - optimum. It is at least a quarter of `tol` of it."""
    design, A = problem._design, problem._map
    apart, W, tau = design.separable, w[: design.F.shape[1]], tol / 4
    slack = (s.operand.cost(W, apart) + s.conjugate(apart) - inner(s.V, W, apart) for s in shares)
    excess, e = np.abs(sum(slack)) + tau * np.abs(objective), left.copy()

    R = design.data_fit.Y - A.predict(w)
    reach = np.sqrt(inner(R, R, apart) + 2 * np.abs(objective) / design.curvature)
    scale = np.sqrt(inner(w, w, apart)) + reach / design.spectral**0.5
    step = FAR * scale * tau / (np.sqrt(inner(e, e, apart)) + 1e-100) + 1e-100
    for operand, _, _ in shares:
        U = step * e[: len(W)] / tau
        P = operand.prox(U, np.broadcast_to(step, w.shape[1]))
        absorbed = Share(operand, (U - P) / step, P)
        price = operand.cost(W, apart) + absorbed.conjugate(apart) - inner(absorbed.V, W, apart)
        excess = excess + tau * np.abs(price)
        e[: len(W)] = tau * P / step * A.allowed[: len(W)]

    # No δ is shorter than this. The exact one takes an SVD, so it is found only near the end.
    squares = inner(e, e, True) / design.spectral
    near = excess + reach * np.sqrt(squares if apart else squares.sum()) <= tol * (
        np.abs(objective) + design.floor
    )
    for j in np.flatnonzero(near & e.any(0)).tolist():
        _, s, Vt = A.svd(j, rows := e[:, j] != 0)
        squares[j] = np.sum((Vt @ e[rows, j] / s) ** 2)
    return excess + reach * np.sqrt(squares if apart else squares.sum())
