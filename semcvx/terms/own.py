"""The variables that a term owns: where they start, and their best values at given coefficients."""

import warnings
from collections.abc import Collection
from typing import Any

import numpy as np

from semcvx._base.errors import SolverError
from semcvx._base.types import Array


@np.errstate(all="ignore")
def start(expression: Any, owned: dict[str, Any]) -> None:
    """Set the variables to 0, or to 1 if the expression is not finite there, as for a scale."""
    for level in (0.0, 1.0) if owned else ():
        for x in owned.values():
            square = x.ndim == 2 and x.is_symmetric()
            put(x, level * (np.eye(x.shape[0]) if square else np.ones(x.shape)))
        if np.isfinite(np.sum(expression.value)):
            return


def put(x: Any, value: Array) -> None:
    """Give a variable the nearest value that its attributes, such as nonneg, allow."""
    x.value = x.project(np.reshape(value, x.shape))


def minimise(
    expression: Any, owned: dict[str, Any], held: Collection[str] | None = ()
) -> tuple[Any, dict[str, Array]]:
    """Return the least value over the variables, and their values. Those `held` stay at `start`."""
    import cvxpy as cp

    start(expression, owned)
    if held is None or not owned:
        return expression.value, {}
    problem = cp.Problem(
        cp.Minimize(expression), [x == x.value for name, x in owned.items() if name in held]
    )
    for accuracy in (1e-10, 1e-8):
        options = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], accuracy)
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            try:
                problem.solve(solver=cp.CLARABEL, max_threads=1, **options)
            except cp.SolverError:
                continue
        if problem.status in (cp.OPTIMAL, cp.INFEASIBLE):
            break
    if problem.status == cp.INFEASIBLE:
        return np.inf, {}
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise SolverError(
            f"No best value was found for the variable {next(iter(owned))!r}. Check that its term "
            "is bounded below."
        )
    return problem.solution.opt_val, {name: np.array(x.value) for name, x in owned.items()}
