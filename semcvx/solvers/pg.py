"""Proximal gradient."""

from collections.abc import Iterator

from semcvx._base.types import Array
from semcvx.solvers.proximal.composite import Composite


def proximal_gradient(problem: Composite, w: Array) -> Iterator[Array]:
    """Step down the gradient of the loss, then shrink (the paper's Algorithms 2 and 4).

    w ← prox(w - ∇f(w)/L, 1/L), where L is the Lipschitz constant of ∇f. If there is none, the
    step is found by backtracking.

    Examples
    --------
    >>> import semcvx as sc
    >>> problem = sc.SEM(sc.Linear()).problem(sc.datasets.forward(4, 30).Y)
    >>> problem.solve(1.0, solver=proximal_gradient).converged
    True
    """
    step = 1 / problem.lipschitz
    while True:
        u = problem.prox(w - step * problem.gradient(w), step)
        step, again = problem._backtrack(w, u, step)
        if not again:
            yield (w := u)
