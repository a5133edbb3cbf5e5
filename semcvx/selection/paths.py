"""Walk down the path of any model one lam at a time, so that the caller can stop early."""

import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from semcvx._base.errors import ConvergenceWarning
from semcvx._base.progress import shown
from semcvx._base.types import Array
from semcvx.model import Fit, Problem
from semcvx.model.solving import solve_path
from semcvx.terms import LeastSquares

TOL = 1e-4  # For the fits that only inform a choice. The one that is returned has the caller's.


def grid(problem: Problem) -> Array:
    """Return eight values of lam to a decade, over four decades."""
    return problem.lams(33, 1e-4)


def descend(problem: Problem, lams: Iterable[float], solver: Any) -> Iterator[Fit]:
    """Yield the fit at each lam, started from the one before."""
    fit = None
    for lam in lams:
        with shown(False):
            (fit,) = solve_path(
                problem, [float(lam)], solver, tol=TOL, max_iter=None, n_jobs=1, start=fit
            )
        yield fit


def penalised_blocks(fit: Fit) -> Any:
    """Return the blocks that the penalty let in: neither known edges nor latent parts."""
    blocks = fit._blocks
    return blocks[candidates(fit.problem)[blocks.group, blocks.target]]


def residuals(fit: Fit) -> Array:
    """Return the residuals that the loss sees, with any sample weights in them."""
    design, (W, C) = fit.problem._design, fit._coefficients
    return design.Y - (W.T @ design.F.T).T - np.einsum("jmq,qj->mj", design.Z[:, :, : len(C)], C)


def candidates(problem: Problem) -> Array:
    """Mark the groups × targets among which there is a choice."""
    layout = problem._instance.layout
    visible = np.array([name != problem.model.latent for name in layout.kernels])[layout.kernel]
    return problem._instance.allowed & visible[:, None]


def sample_weights(problem: Problem) -> Array:
    """Return what each sample counts for in the loss."""
    loss = problem._instance.loss
    weighted = type(loss) is LeastSquares and loss.weights is not None
    return np.array(loss.weights) if weighted else np.ones(problem.samples)  # type: ignore[attr-defined]


def effective_samples(problem: Problem) -> float:
    """Return (Σ ω)² / Σ ω², which is the number of samples if their weights ω are equal."""
    weights = sample_weights(problem)
    return float(weights.sum() ** 2 / (weights**2).sum())


def shrunk(lams: Array, part: Problem, whole: Problem) -> Array:
    """Scale lam to a part of the samples: the loss is a sum over them, not a mean."""
    return lams * (sample_weights(part).sum() / sample_weights(whole).sum())


def warn_if_short(count: int) -> None:
    """Report the fits along the way that did not converge, in whichever process they ran."""
    if count:
        warnings.warn(
            f"{count} of the fits behind this choice stopped short of tol = {TOL:g}, so the "
            "choice may be off. Try another solver.",
            ConvergenceWarning,
            stacklevel=4,
        )
