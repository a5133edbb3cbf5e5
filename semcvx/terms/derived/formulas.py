"""The terms that `recognition` finds in expressions. Each has its prox and its dual in NumPy."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from semcvx._base.types import Array
from semcvx.terms.base import SHRINKS, Constraint, Penalty, Term
from semcvx.terms.layout import Layout
from semcvx.terms.quantities import Coefficients, Variables
from semcvx.terms.sets import SetLasso


@dataclass(frozen=True, eq=False)
class _Formula(Term):
    """A part of the user's term `name`. Arrays are groups × nodes."""

    name: str

    def expression(self, v: Variables) -> Any:
        raise NotImplementedError("The reference states the user's own term.")

    @property
    def _name(self) -> str:
        return self.name


@dataclass(frozen=True, eq=False)
class Sets(_Formula, SetLasso):
    """Euclidean norms of sets of edges. An edge that is in no set has the weight 0."""

    labels: Array
    omega: Array

    _stage = SHRINKS
    value, prox, dual_norm = SetLasso.value, SetLasso.prox, SetLasso.dual_norm

    def _sets(self, layout: Layout) -> tuple[Array, Array]:
        return self.labels[:, layout.targets], self.omega[:, layout.targets]


@dataclass(frozen=True, eq=False)
class Sorted(_Formula, Penalty):
    """g = Σ_s Σ_k ω_sk u_s(k), with the norms u of each set s in falling order, and ω falling too.

    SLOPE is such a sum over one set, and so is a largest edge. The prox subtracts the weights from
    the sorted norms, and restores their order by isotonic regression.
    """

    labels: Array
    omega: dict[int, Array]

    _stage = SHRINKS

    def value(self, w: Coefficients) -> float:
        return sum(float(omega @ u) for _, u, omega in self._sorted(w))

    def prox(self, w: Coefficients, step: float) -> Array:
        norms = w.norms.copy()
        for places, u, omega in self._sorted(w):
            fitted = scipy.optimize.isotonic_regression(u - step * omega, increasing=False).x
            norms.flat[places] = np.maximum(fitted, 0)
        return w.with_norms(norms)

    def dual_norm(self, w: Coefficients) -> float:
        return max(float((u.cumsum() / omega.cumsum()).max()) for _, u, omega in self._sorted(w))

    def _sorted(self, w: Coefficients) -> list[tuple[Array, Array, Array]]:
        """Return the places, the norms and the weights of each set."""
        labels, u = self.labels[:, w.targets].ravel(), w.norms.ravel()
        order = np.lexsort([-u, labels])
        sets = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
        return [(s, u[s], self.omega[labels[s[0]]]) for s in sets if labels[s[0]] in self.omega]


@dataclass(frozen=True, eq=False)
class Cap(_Formula, Constraint):
    """‖w_ij‖ ≤ bound_ij."""

    bound: Array

    separable = True
    _stage = SHRINKS

    def prox(self, w: Coefficients, step: Array | float) -> Array:
        return w.with_norms(np.minimum(w.norms, self.bound[:, w.targets]))


@dataclass(frozen=True, eq=False)
class SpectralBall(_Formula, Constraint):
    """No singular value of W is above the radius."""

    radius: float

    def prox(self, w: Coefficients, step: float) -> Array:
        U, s, Vt = np.linalg.svd(w.W, full_matrices=False)
        return w.W if s[0] <= self.radius else (U * np.minimum(s, self.radius)) @ Vt
