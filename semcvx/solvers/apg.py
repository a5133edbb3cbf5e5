"""Accelerated proximal gradient."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from semcvx._base.types import Array
from semcvx.solvers.driver import State
from semcvx.solvers.proximal.composite import Composite


def accelerated_gradient(
    problem: Composite,
    w: Array,
    *,
    restart: bool = True,
    ahead: Array | None = None,
    beta: Array | None = None,
    step: Any = None,
) -> Iterator[State]:
    """Take the proximal gradient step from a point ahead of w (the paper's Algorithms 3 and 4).

    w⁺ = prox(v - ∇f(v)/L, 1/L),   β⁺ = (1 + √(1 + 4β²))/2,   v⁺ = w⁺ + (β - 1)/β⁺ (w⁺ - w).

    Parameters
    ----------
    restart : bool
        Drop a target's momentum whenever it points uphill.
    ahead, beta, step : array, optional
        v, β and a step that backtracking found, with which the driver resumes.

    Examples
    --------
    >>> import functools, semcvx as sc
    >>> problem = sc.SEM(sc.Linear()).problem(sc.datasets.forward(4, 30).Y)
    >>> problem.solve(1.0, solver=functools.partial(accelerated_gradient, restart=False)).converged
    True
    """
    step = 1 / problem.lipschitz if step is None else step
    v = w if ahead is None else ahead
    beta = np.ones(w.shape[1]) if beta is None else beta
    while True:
        u = problem.prox(v - step * problem.gradient(v), step)
        step, again = problem._backtrack(v, u, step)
        if again:
            continue
        w, move = u, u - w
        if restart:
            beta = np.where(problem.inner(v - w, move) > 0, 1.0, beta)
        momentum, beta = beta - 1, (1 + np.sqrt(1 + 4 * beta**2)) / 2
        v = w + momentum / beta * move
        yield State(w, {"ahead": v, "beta": beta} | ({"step": step} if np.ndim(step) else {}))
