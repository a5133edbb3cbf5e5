"""Walk down the path of any model one lam at a time, so that the caller can stop early."""

import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from semcvx._base.errors import ConvergenceWarning
from semcvx._base.progress import shown
from semcvx._base.types import Array
from semcvx.model import Estimate, Prepared
from semcvx.model.solving import solve_path

TOL = 1e-4  # For the fits that only inform a choice. The one that is returned has the caller's.


def grid(problem: Prepared) -> Array:
    """Return eight values of lam to a decade, over four decades."""
    return problem.lams(33, 1e-4)


def descend(problem: Prepared, lams: Iterable[float], solver: Any) -> Iterator[Estimate]:
    """Yield the estimate at each lam, started from the one before."""
    found = None
    for count, lam in enumerate(lams):
        with shown(False):
            (found,) = solve_path(
                problem, [float(lam)], solver, tol=TOL, start=found, certify=False
            )
        if problem.nonconvex and not found.solution.converged and count > 1:
            return  # It has broken down, and would at any smaller lam.
        yield found


def effective_samples(problem: Prepared) -> Array:
    """Return each target's (Σ ω)² / Σ ω²: its number of samples, if their weights ω are equal."""
    weights = problem.instance.weights_of(problem.layout.targets)
    return np.maximum(weights.sum(0) ** 2 / np.maximum((weights**2).sum(0), 1e-300), 1.5)


def shrunk(lams: Array, part: Prepared, whole: Prepared) -> Array:
    """Scale lam to a part of the samples: the loss is a sum over them, not a mean."""
    return lams * (part.sample_weights.sum() / whole.sample_weights.sum())


def warn_if_short(count: int) -> None:
    """Report the fits along the way that did not converge, in whichever process they ran."""
    if count:
        warnings.warn(
            f"{count} of the fits behind this choice stopped short of tol = {TOL:g}, so the "
            "choice may be off. Try another solver.",
            ConvergenceWarning,
            stacklevel=4,
        )
