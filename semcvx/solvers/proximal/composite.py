"""A smooth loss plus terms with a prox: what ADMM, PG and APG see of a problem."""

from functools import cached_property

import numpy as np

from semcvx._base.errors import InputError
from semcvx._base.types import Array
from semcvx.solvers.proximal.linear_map import LinearMap
from semcvx.solvers.proximal.splitting import keeps_zeros, shrink, split
from semcvx.solvers.shared.data_fit import inner
from semcvx.solvers.shared.design import Design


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

    lam: float

    def __init__(self, _smooth: Design, lam: float) -> None:
        self._design, self._map, self.lam = _smooth, LinearMap(_smooth), lam
        self._pieces = split(_smooth.parts, _smooth.layout, lam)

    @cached_property
    def lipschitz(self) -> float:
        """L, with ‖∇f(u) - ∇f(w)‖ ≤ L ‖u - w‖."""
        return self._design.data_fit.curvature * self._design.spectral

    def gradient(self, w: Array) -> Array:
        """Return ∇f(w)."""
        return -self._map.adjoint(self._design.data_fit.descent(self._map.predict(w)))

    def prox(self, w: Array, step: float) -> Array:
        """Return the u that minimises step·g(u) + ½‖u - w‖²."""
        if self._obstacle:
            raise InputError(self._obstacle)
        return shrink(self._pieces[0], w * self._map.allowed, step) * self._map.allowed

    def objective(self, w: Array) -> float:
        """Return the loss plus lam times the penalty."""
        return float(self._objectives(w).sum())

    def inner(self, u: Array, w: Array) -> Array:
        """Return ⟨u, w⟩ for each target; where the targets are coupled, the total for each."""
        return np.broadcast_to(inner(u, w, self._design.separable), w.shape[1]).copy()

    def _select(self, columns: Array) -> "Composite":
        return Composite(self._design.select(columns), self.lam)

    def _objectives(self, w: Array) -> Array:
        """Return the objective of each target, or of all if they are coupled."""
        costs = (o.cost(w, self._design.separable) for piece in self._pieces for o in piece)
        return self._design.data_fit.value(self._map.predict(w)) + sum(costs)

    def _regress(self, centre: Array, rho: Array, near: Array) -> Array:
        """Return the w that minimises f(w) + ρ/2 ‖w - centre‖².

        Any other loss than least squares gives way to the quadratic that bounds it from `near`.
        """
        A, data_fit, centre = self._map, self._design.data_fit, centre * self._map.allowed
        if self._design.quadratic:
            return centre + A.ridge(data_fit.descent(A.predict(centre)), rho)
        R = data_fit.descent(A.predict(near)) / data_fit.curvature + A.apply(near - centre)
        return centre + A.ridge(R, rho / data_fit.curvature)

    def _shrink(self, copies: Array, step: Array) -> Array:
        """Apply the prox of each piece of g to its own copy of the coefficients."""
        return np.stack([shrink(p, w, step) for p, w in zip(self._pieces, copies, strict=True)])

    @cached_property
    def _obstacle(self) -> str:
        """Why there is no exact prox, or nothing."""
        names = " + ".join(dict.fromkeys(o.part.name for piece in self._pieces for o in piece))
        if len(self._pieces) > 1:
            why = f"The sum {names} has no exact prox"
        elif not keeps_zeros(self._pieces[0], self._map.allowed):
            why = f"{names} has no exact prox once self-loops are excluded"
        else:
            return ""
        return f"{why}, which PG and APG need. Use solver='admm', which splits the terms."
