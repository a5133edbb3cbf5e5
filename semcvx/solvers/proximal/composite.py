"""A smooth loss plus terms with a prox: what ADMM, PG and APG see of a problem."""

from functools import cached_property
from typing import Any

import numpy as np

from semcvx._base.errors import InputError
from semcvx._base.types import Array
from semcvx.solvers.proximal.linear_map import LinearMap
from semcvx.solvers.proximal.splitting import keeps_zeros, shrink, split
from semcvx.solvers.shared.data_fit import inner
from semcvx.solvers.shared.design import Design

GROWTH = 1.05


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
        """L, with ‖∇f(u) - ∇f(w)‖ ≤ L ‖u - w‖. A first guess, if there is none, as for counts."""
        return self._design.curvature * self._design.spectral

    def gradient(self, w: Array) -> Array:
        """Return ∇f(w)."""
        return -self._map.adjoint(self._design.data_fit.descent(self._map.predict(w)))

    def prox(self, w: Array, step: Array | float) -> Array:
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

    def _too_long(self, w: Array, u: Array, step: Array | float) -> Array:
        """Mark the targets for which f bends more between w and u than 1 / step allows."""
        data_fit = self._design.data_fit
        before, after = self._map.predict(w), self._map.predict(u)
        with np.errstate(over="ignore", invalid="ignore"):
            bend = self.inner(data_fit.descent(before) - data_fit.descent(after), after - before)
            return ~(step * bend <= self.inner(u - w, u - w) + 1e-28 * self.inner(w, w))

    def _backtrack(self, w: Array, u: Array, step: Any) -> tuple[Any, bool]:
        """Return the next step, and whether the one from w to u must be taken again.

        A step of 1 / L is always right. Without an L, it is halved where it was too long, and
        otherwise grows a little.
        """
        if self._design.data_fit.bound is not None:
            return step, False
        long = self._too_long(w, u, step) & (step * self.lipschitz > 1e-30)
        if long.any():
            return np.where(long, step / 2, step), True
        return np.minimum(GROWTH * step, np.full(w.shape[1], 1e12 / self.lipschitz)), False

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
        data_fit, L = self._design.data_fit, self._design.curvature
        if self._design.quadratic:
            return self._regress_on(data_fit.Y, centre, rho)
        P = self._map.predict(near)
        return self._regress_on(P + data_fit.descent(P) / L, centre, rho / L)

    def _regress_on(self, target: Array, centre: Array, ratio: Array) -> Array:
        """Return the w that minimises ‖prediction - target‖² + ratio ‖w - centre‖²."""
        centre = centre * self._map.allowed
        return centre + self._map.ridge(target - self._map.predict(centre), ratio)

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
