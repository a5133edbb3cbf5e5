"""Run each kind of solver on one problem, and raise `Fault` if it fails."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from semcvx._base.errors import ConvergenceWarning
from semcvx.model import Fit, estimate, prepared
from semcvx.solvers.assessment import iterate_of
from semcvx.solvers.driver import advance
from semcvx.testing.fault import Fault, running
from semcvx.testing.trial import Trial

PATIENCE = 1000  # ADMM's iterate can rest while its multipliers build up, but not for this long.


def run_function(solver: Callable, trial: Trial, tol: float) -> Fit:
    """Judge what a plain function returns."""
    arrays = trial.best.problem.to_arrays(trial.best.lam)
    with _untouched(vars(arrays), "arrays."), running("It"):
        result = solver(arrays)
    fit = trial.certify(result, tol)
    if why := trial.complaint(fit, tol):
        raise Fault(why)
    return fit


def run_iterator(solver: Callable, trial: Trial, tol: float, max_iter: int) -> tuple[Fit, int]:
    """Follow a generator until it is right twice in a row: once could be in passing."""
    design = estimate(trial.best).problem.design
    W = (
        csc_array((design.F.shape[1], len(design.Z)))
        if trial.start is None
        else estimate(trial.start).W
    )
    problem, first = iterate_of(design, design.penalised(W), trial.best.lam)
    w = start = first.w
    count, fit, why = 0, None, "It yields nothing. Yield the coefficients after each step."
    with _untouched({"the starting point w": start}), running("It"):
        steps = iter(solver(problem, start))
        while count < max_iter:
            state, taken = advance(steps, min(max(count // 2, 20), max_iter - count))
            if state is None:
                why = why and f"{why} It ended after {count} iterations."
                break
            count, previous, w = count + taken, w, np.array(state.w)
            if w.shape != start.shape:
                raise Fault(f"It yields the shape {w.shape}, but w has the shape {start.shape}.")
            if not np.abs(w).max() < 1e100:
                raise Fault(f"It diverges, or gives NaN, within {count} iterations.")
            fit, was_right = trial.certify(w[: design.F.shape[1]], tol), not why
            why = trial.complaint(fit, tol)
            if was_right and not why:
                break
            if why and count > PATIENCE and np.abs(w - previous).max() <= 1e-13 * np.abs(w).max():
                raise Fault(f"{why} After {count} iterations it no longer moves.")
        else:
            why = why and f"{why} It still moves after max_iter = {count} iterations."
    if why or fit is None:
        raise Fault(why)
    return fit, count


def run_builtin(solver: str, trial: Trial, tol: float, max_iter: int | None) -> tuple[Fit, int]:
    """Judge a built-in solver, and also what it says of itself."""
    problem, lam = trial.best.problem, trial.best.lam
    with _untouched(vars(prepared(problem).design), "the problem's "), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        with running("It"):
            fit = problem.solve(lam, solver, tol=tol, max_iter=max_iter, start=trial.start)
    if not fit.converged:
        raise Fault(fit.message)
    objective, violation = estimate(fit).by_reference()
    if violation > tol * max(abs(estimate(fit).W).max(), 1):
        raise Fault(f"It breaks a constraint by {violation:.1e}.")
    if abs(trial.error(objective) - trial.error(fit.objective)) > tol:
        raise Fault(f"It reports the objective {fit.objective:.9g}, but has {objective:.9g}.")
    if why := trial.complaint(fit, tol):
        raise Fault(why)
    if fit.gap is not None and trial.error(objective) > fit.gap + tol / 10:
        raise Fault(f"It certifies {fit.gap:.1e}, but its error is {trial.error(objective):.1e}.")
    return fit, fit.iterations


@contextmanager
def _untouched(inputs: dict[str, Any], prefix: str = "") -> Iterator[None]:
    before = {name: a.copy() for name, a in inputs.items() if isinstance(a, np.ndarray)}
    yield
    for name, copy in before.items():
        if not np.array_equal(inputs[name], copy, equal_nan=True):
            raise Fault(f"It changes its input: {prefix}{name}. Work on a copy.")
