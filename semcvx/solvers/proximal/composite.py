"""A smooth loss plus terms with a prox: what ADMM, PG and APG see of a problem."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semcvx._base.errors import InputError
from semcvx._base.types import Array
from semcvx.solvers.certificate import Pieces
from semcvx.solvers.proximal.smooth import Smooth
from semcvx.solvers.proximal.splitting import keeps_zeros, shrink, split


@dataclass(frozen=True, eq=False, repr=False)
class Composite:
    """Minimise f(w) + g(w): the problem as a solver of your own receives it.

    w has a column for each target. f is the loss with the inputs and the intercept taken care of,
    and g is lam times the penalty, with all constraints.

    Examples
    --------
    >>> import semcvx as sc
    >>> def cautious(problem, w):
    ...     step = 0.5 / problem.lipschitz
    ...     while True:
    ...         w = problem.prox(w - step * problem.gradient(w), step)
    ...         yield w
    >>> problem = sc.SEM(sc.Linear()).problem(sc.datasets.forward(4, 30).Y)
    >>> problem.solve(1.0, solver=cautious).converged
    True
    """

    _smooth: Smooth
    lam: float

    @cached_property
    def lipschitz(self) -> float:
        """L, with ‖∇f(u) - ∇f(w)‖ ≤ L ‖u - w‖."""
        return self._smooth.curvature * self._smooth.design.spectral

    def gradient(self, w: Array) -> Array:
        """Return ∇f(w)."""
        return self._smooth.adjoint(-self._smooth.slope(w))

    def prox(self, w: Array, step: float) -> Array:
        """Return the u that minimises step·g(u) + ½‖u - w‖²."""
        if self._obstacle:
            raise InputError(self._obstacle)
        allowed = self._smooth.allowed
        return self._shrink(0, w * allowed, step) * allowed

    def objective(self, w: Array) -> float:
        """Return the loss plus lam times the penalty."""
        loss = self._smooth.value(self._smooth.Y - self._smooth.apply(w), False)
        costs = (o.weight * o.measure("_evaluate", w, False) for p in self._pieces for o in p)
        return float((loss + sum(costs))[0])

    def inner(self, u: Array, w: Array) -> Array:
        """Return ⟨u, w⟩ for each target; where the targets are coupled, the total for each."""
        products = np.einsum("dj,dj->j", u, w)
        return products if self._smooth.design.separable else np.full_like(products, products.sum())

    @cached_property
    def _pieces(self) -> Pieces:
        return split(self._smooth.design.parts, self._smooth.layout, self.lam)

    @cached_property
    def _obstacle(self) -> str:
        """Why there is no exact prox, or nothing."""
        names = " + ".join(dict.fromkeys(o.term._name for piece in self._pieces for o in piece))
        if len(self._pieces) > 1:
            lack = f"The sum {names} has no exact prox"
        elif not keeps_zeros(self._pieces[0], self._smooth.allowed):
            lack = f"{names} has no exact prox once self-loops are excluded"
        else:
            return ""
        return f"{lack}, which PG and APG need. Use solver='admm', which splits the terms."

    def _shrink(self, k: int, w: Array, step: Array | float) -> Array:
        return shrink(self._pieces[k], w, step)

    def _regress(self, v: Array, rho: Array, near: Array) -> Array:
        return self._smooth.regress(v, rho, near)
