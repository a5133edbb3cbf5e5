"""A loss as a function of the data and the prediction, with a weight for each entry."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from semcvx._base.types import Array
from semcvx.terms.base import Loss, value_of
from semcvx.terms.layout import Layout


@dataclass(frozen=True, eq=False)
class DataFit:
    """ℓ(P) = Σ_mj ω_mj ℓ(y_mj, p_mj). Solvers know a loss only through this class.

    A `Loss` is written in the residual Y - P. Only one that is a sum over the entries has weights.
    If `apart`, a value is given for each target, and otherwise one for all.
    """

    loss: Loss
    Y: Array
    weights: Array | None
    layout: Layout
    apart: bool

    def value(self, P: Array) -> Array:
        """Return ℓ(P)."""
        return self._total(lambda R, layout: value_of(self.loss, R, layout), self.Y - P)

    def descent(self, P: Array) -> Array:
        """Return θ = -∇ℓ(P). Under least squares that is the residual."""
        theta = self.loss.gradient(self.Y - P)
        return theta if self.weights is None else self.weights * theta

    def dual(self, theta: Array) -> Array:
        """Return the least of ℓ(P) + ⟨θ, P⟩ over all P. θ is zero where the weight is."""
        unweighted = theta
        if self.weights is not None:
            unweighted = theta / np.where(self.weights > 0, self.weights, np.inf)
        conjugate = self._total(lambda U, _: self.loss.conjugate(U), unweighted)
        return inner(theta, self.Y, self.apart) - conjugate

    @cached_property
    def curvature(self) -> float:
        """The Lipschitz constant of ∇ℓ: the loss's own, or the largest that probing finds."""
        if self.loss.curvature is not None:
            return float(self.loss.curvature * (1 if self.weights is None else self.weights.max()))
        random, found, Y = np.random.default_rng(0), 0.0, self.Y
        for P in (share * Y for share in (1, 0.99, 0.9, 0, -9)):
            h = random.normal(size=Y.shape) * 1e-5 * (np.abs(Y).max() or 1)
            for _ in range(30):  # Power iteration. A step that is too long shows in the gap.
                change = self.descent(P - h) - self.descent(P)
                if not (ratio := float(np.linalg.norm(change) / np.linalg.norm(h))):
                    break
                found, h = max(found, ratio), change / ratio
        return 1.1 * found or 1.0

    def _total(self, function: Callable[[Array, Layout], Any], U: Array) -> Array:
        if self.weights is None:
            return by_target(function, U, self.layout, self.apart)
        entries = function(U.reshape(1, -1), self.layout)  # It sums each column, here of one entry.
        return inner(np.broadcast_to(self.weights, U.shape), entries.reshape(U.shape), self.apart)


def inner(A: Array, B: Array, apart: bool) -> Array:
    """Return ⟨A, B⟩ for each column if `apart`, or else for all."""
    products = np.einsum("ij,ij->j", A, B)
    return products if apart else products.sum(keepdims=True)


def by_target(
    function: Callable[[Array, Layout], Any], U: Array, layout: Layout, apart: bool, join: Any = sum
) -> Array:
    """Return a function of each column if `apart`, or else of all, whichever way it answers."""
    values = np.ravel(np.asarray(function(U, layout), dtype=float))
    if not apart:
        return np.array([join(values)])
    if len(values) == U.shape[1]:
        return values
    columns = np.arange(U.shape[1])[:, None]
    return np.ravel([function(U[:, j], layout.select(j)) for j in columns]).astype(float)
