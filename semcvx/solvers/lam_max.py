"""lam_max: the smallest lam at which W = 0 is optimal.

With G = Fᵀθ, the pull of the loss at W = 0, it is the largest ⟨G, U⟩ / g(U) over small feasible U.
"""

import numpy as np

from semcvx._base.types import Array
from semcvx.solvers.certificate import share
from semcvx.solvers.design import Design
from semcvx.solvers.newton.correlations import largest
from semcvx.solvers.newton.reduction import as_lasso
from semcvx.solvers.proximal.smooth import Smooth
from semcvx.solvers.proximal.supervised import Supervised
from semcvx.terms.base import Constraint

MARGIN = 1 + 1e-12  # So that rounding lets no edge in at lam_max itself.
NEAR = 1e-9  # At this share of a gradient step, only a term's slope at zero matters.


def by_formula(design: Design, targets: Array) -> float:
    """For a group lasso: max_ij ‖F_iᵀ r_j‖ / weight_ij."""
    lasso, _ = as_lasso(design, targets, 1.0)
    return MARGIN * largest(lasso.blocks, lasso.Y.T, lasso.weights.T)


def by_prox(design: Design, targets: Array) -> float:
    """For any terms with a prox: shrink G at the best lam so far, and take the ratio of that."""
    problem = Supervised(Smooth.of(design, targets), 1.0)
    D, w = design.F.shape[1], problem.start(None)
    G, allowed, zero = -problem.gradient(w)[:D], problem._smooth.allowed[:D], w[:D]
    operands = [operand for piece in problem._pieces for operand in piece]
    if any(o.prox(zero, 1.0).any() for o in operands if isinstance(o.term, Constraint)):
        return np.inf

    def penalty(U: Array) -> float:
        return sum(o.weight * float(o.measure("_evaluate", U, False)[0]) for o in operands)

    base, usual = penalty(zero), np.abs(G).max() / problem.lipschitz
    if not np.isfinite(base):
        return np.inf

    def ratio(U: Array, part: float = 1.0) -> float:
        while abs(penalty(U) - base) < 1e-8 * abs(base) and np.abs(U).max() < 1e-3 * usual:
            U = 10 * U  # The rise would be lost in the rounding of g(0).
        rise = penalty(part * U) - base
        return float(np.vdot(G, part * U) / rise) if rise > 0 else np.inf

    # A sum of pieces is shrunk only approximately, so stay where its prox is well above zero.
    below, sweeps = (1 - 1e-3, 40) if problem._obstacle else (1.0, 1)
    step = np.full(len(targets), NEAR / problem.lipschitz)
    duals, lam, stalls = np.zeros((len(problem._pieces), *G.shape)), 0.0, 0
    for _ in range(200):
        pieces = problem.at(below * lam or 1e-30)._pieces
        shares = share(pieces, zero, G, allowed, step, duals, sweeps)
        shrunk = step * (G - duals.sum(0)) if problem._obstacle or not shares else shares[-1].P
        U = problem.feasible(np.vstack([shrunk, 0 * w[D:]]))[0][:D]
        if np.abs(U).max() <= 1e-13 * np.abs(step * G).max():
            break
        found = ratio(U)
        if (
            found == np.inf or ratio(U, 1 / 4) > 1.5 * found > 0
        ):  # No kink at zero, as with a ridge.
            return np.inf
        stalls = stalls + 1 if found <= lam * (1 + NEAR) else 0
        lam = max(lam, found)
        if stalls == 3:
            break
    return (1 + NEAR) * lam
