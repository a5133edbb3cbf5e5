"""Check a solver on the hard problems."""

import inspect
import time
import warnings
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from semcvx._base.errors import ConvergenceWarning, InputError, SolverError, unknown
from semcvx._base.types import positive, whole
from semcvx._runtime.parallel import one_thread
from semcvx.model import SEM, estimate
from semcvx.solvers.choice import Method, choose, name_of
from semcvx.testing.fault import Fault
from semcvx.testing.runs import run_builtin, run_function, run_iterator
from semcvx.testing.suite import CASES, build
from semcvx.testing.trial import Trial

MAX_ITER = 50_000


def check_solver(
    solver: Any,
    *,
    problems: Iterable[str] | None = None,
    model: SEM | None = None,
    seed: int = 0,
    tol: float = 1e-6,
    max_iter: int | None = None,
) -> pd.DataFrame:
    """Run a solver on small hard problems, and raise AssertionError at the first that it fails.

    On each it must leave its inputs untouched, return finite coefficients with no self-loop and a
    diagonal B, have no edge at all above lam_max, and reach CVXPY's optimum:

        (objective - optimum) / optimum ≤ tol.

    Parameters
    ----------
    solver : function, generator function or str
        A function from `Arrays` to W or (W, B), a generator of iterates that takes
        (`Composite`, w), or the name of a built-in solver.
    problems : list of str, optional
        Some of the names in `hard_problems`. By default all.
    model, seed : optional
        As for `hard_problems`.
    max_iter : int, optional
        The cap for a generator (by default 50,000) or a built-in solver.

    Returns
    -------
    DataFrame
        By problem: `lam`, the relative `error`, `certified_gap`, `iterations` and `seconds`.

    Examples
    --------
    >>> def idle(arrays):
    ...     return np.zeros((arrays.F.shape[1], arrays.Y.shape[1]))
    >>> check_solver(idle)
    Traceback (most recent call last):
    AssertionError: Solver idle fails on the problem 'plain' ...
    """
    __tracebackhide__ = True  # Pytest then shows the caller's line and not this function.
    names = _names(problems)
    options = {"seed": whole("seed", seed, least=0), "tol": positive("tol", tol)}
    options |= {} if max_iter is None else {"max_iter": whole("max_iter", max_iter)}
    rows = []
    for name in names:
        trial = _default_trial(name, seed) if model is None else _trial(name, model, seed)
        try:
            rows.append(_attempt(solver, trial, tol, max_iter))
        except Fault as fault:
            raise AssertionError(
                f"Solver {name_of(solver)} fails on the problem {name!r} ({CASES[name].about}).\n"
                f"{fault}\n{_reproduction(solver, name, model, options)}"
            ) from fault.__cause__
    return pd.DataFrame(rows, pd.Index(names, name="problem"))


def _names(problems: Iterable[str] | None) -> list[str]:
    given = CASES if problems is None else [problems] if isinstance(problems, str) else problems
    names = list(given)
    if not names:
        raise InputError("The list of problems is empty. Leave it out to run them all.")
    for name in names:
        if name not in CASES:
            raise unknown("problem", name, list(CASES))
    return names


def _trial(name: str, model: SEM | None, seed: int) -> Trial:
    (problem, lam), case = build(name, model, seed), CASES[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        best = problem.solve(lam, "clarabel")
        start = problem.solve(lam * case.start / case.ratio) if case.start else None
    # Any feasible point bounds the optimum from above, so a rough one cannot fail a right solver.
    if not best.converged and not (best.gap is not None and best.gap < 1e-4):
        raise SolverError(f"CVXPY cannot solve the problem {name!r}. Leave it out of problems=.")
    return Trial(best, start)


@lru_cache(maxsize=4 * len(CASES))
def _default_trial(name: str, seed: int) -> Trial:
    return _trial(name, None, seed)


def _attempt(solver: Any, trial: Trial, tol: float, max_iter: int | None) -> dict[str, Any]:
    chosen = choose(solver, estimate(trial.best).problem.design)
    began = time.perf_counter()
    with one_thread():
        if isinstance(solver, str):
            fit, iterations = run_builtin(solver, trial, tol, max_iter)
        elif isinstance(chosen, Method):
            fit, iterations = run_iterator(solver, trial, tol, max_iter or MAX_ITER)
        else:
            fit, iterations = run_function(solver, trial, tol), None
    return {
        "lam": fit.lam,
        "error": trial.error(fit.objective),
        "certified_gap": np.nan if fit.gap is None else fit.gap,
        "iterations": np.nan if iterations is None else iterations,
        "seconds": time.perf_counter() - began,
    }


def _reproduction(solver: Any, name: str, model: SEM | None, options: dict[str, Any]) -> str:
    """Return the line that repeats a failure, in the names that the caller has for things."""
    caller = inspect.stack(0)[2].frame
    scope = {**caller.f_globals, **caller.f_locals}
    unnamed = []

    def spell(thing: Any, role: str) -> str:
        found = [key for key, value in scope.items() if value is thing and key.isidentifier()]
        if not found:
            unnamed.append(f", with your {role} in the variable `{role}`")
        return min(found, key=lambda key: (key != name_of(thing), key[0] == "_"), default=role)

    words = [repr(solver) if isinstance(solver, str) else spell(solver, "solver")]
    words += [f"problems=[{name!r}]", *(f"{key}={value!r}" for key, value in options.items())]
    words += [] if model is None else [f"model={spell(model, 'model')}"]
    line = f"import semcvx.testing; semcvx.testing.check_solver({', '.join(words)})"
    return f"To reproduce{''.join(unnamed)}:\n    {line}"
