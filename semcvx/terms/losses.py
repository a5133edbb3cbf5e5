"""The built-in losses."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np

from semcvx._base.errors import InputError
from semcvx._base.types import Array, positive
from semcvx.terms.base import Loss, Setting
from semcvx.terms.quantities import Variables


@dataclass(frozen=True, repr=False)
class LeastSquares(Loss):
    """ℓ(R) = ½ Σ_t ω_t ‖r_t‖², over the samples t = 1..T.

    Parameters
    ----------
    weights : sequence of float, optional
        ω_t ≥ 0, one for each row of Y, in order. By default 1.
    forgetting : float, optional
        β in (0, 1], which multiplies ω_t by β^(T-t).

    Examples
    --------
    >>> LeastSquares(weights=[1, 4]).value(np.ones((2, 1)))
    array([2.5])
    """

    _: KW_ONLY
    weights: Any = None
    forgetting: float | None = None

    separable = True

    def __post_init__(self) -> None:
        if self.forgetting is not None and positive("forgetting", self.forgetting) > 1:
            raise InputError(f"forgetting must be at most 1, not {self.forgetting}.")
        if self.weights is not None:
            weights = np.asarray(self.weights)
            usable = weights.ndim == 1 and weights.dtype.kind in "biuf"
            if not usable or not np.isfinite(weights).all() or (weights < 0).any():
                raise InputError("Sample weights must be finite numbers ≥ 0, one for each row.")
            object.__setattr__(self, "weights", tuple(weights.astype(float).tolist()))

    def expression(self, v: Variables) -> Any:
        return LeastSquares._weighted(self, v, None if self.weights is None else self._omega)

    def value(self, R: Array) -> Array:
        return np.einsum("mj,mj->j", R, self.gradient(R)) / 2

    def gradient(self, R: Array) -> Array:
        return R if self.weights is None else self._omega * R

    def conjugate(self, theta: Array) -> Array:
        if self.weights is None:
            return self.value(theta)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(theta == 0, 0, theta**2 / self._omega).sum(0) / 2

    @property
    def curvature(self) -> float:
        return 1.0 if self.weights is None else max(self.weights)

    def __repr__(self) -> str:
        weights = "" if self.weights is None else "weights=…"
        forgetting = "" if self.forgetting is None else f"forgetting={self.forgetting:g}"
        return f"LeastSquares({', '.join(filter(None, [weights, forgetting]))})"

    @property
    def _omega(self) -> Array:
        return np.array(self.weights)[:, None]

    def _weighted(self, v: Variables, weights: Array | None) -> Any:
        import cvxpy as cp

        R = v.residual if weights is None else cp.multiply(np.sqrt(weights), v.residual)
        return cp.sum_squares(R) / 2

    def _bind(self, setting: Setting) -> Self:
        if self.weights is None and self.forgetting is None:
            return self
        M, rows = len(setting.Y), setting.rows
        weights = np.ones(M) if self.weights is None else np.array(self.weights)
        if len(weights) != M:
            raise InputError(f"There are {len(weights)} sample weights for the {M} rows of Y.")
        weights = weights[rows] * (self.forgetting or 1.0) ** (rows.max() - rows)
        if not weights.any():
            raise InputError("Every sample has weight zero. Give some a positive weight.")
        return self._with(weights=weights, forgetting=None)

    def _formula(self) -> tuple[str, str]:
        if self.weights is None and self.forgetting is None:
            return "½‖R‖_F²", r"\tfrac12 \|R\|_F^2"
        text, latex = ("", "") if self.weights is None else ("ω_t ", r"\omega_t ")
        if self.forgetting is not None:
            beta = f"{self.forgetting:g}"
            text, latex = f"{text}{beta}^(T-t) ", f"{latex}{beta}^{{T-t}} "
        return f"½ Σ_t {text}‖r_t‖²", rf"\tfrac12 \sum_t {latex}\|r_t\|^2"


@dataclass(frozen=True)
class Huber(Loss):
    """ℓ(R) = Σ h(R_tj), with h(r) = r²/2 for |r| ≤ delta, and delta (|r| - delta/2) beyond.

    Parameters
    ----------
    delta : float
        Where outliers begin, in standard deviations of the target if the model standardises.

    Examples
    --------
    >>> Huber(delta=1.0).gradient(np.array([[0.5, -7.0]]))
    array([[ 0.5, -1. ]])
    """

    delta: float = 0.5

    separable = True
    curvature = 1.0

    def __post_init__(self) -> None:
        positive("delta", self.delta)

    def expression(self, v: Variables) -> Any:
        return Huber._weighted(self, v, None)

    def value(self, R: Array) -> Array:
        clipped = self.gradient(R)
        return (clipped * (R - clipped / 2)).sum(0)

    def gradient(self, R: Array) -> Array:
        return R.clip(-self.delta, self.delta)

    def conjugate(self, theta: Array) -> Array:
        return np.where(np.abs(theta).max(0) <= self.delta, (theta**2).sum(0) / 2, np.inf)

    def _weighted(self, v: Variables, weights: Array | None) -> Any:
        import cvxpy as cp

        entries = cp.huber(v.residual, self.delta)
        return cp.sum(entries if weights is None else cp.multiply(weights, entries)) / 2

    def _formula(self) -> tuple[str, str]:
        delta = f"{self.delta:g}"
        return f"Σ_tj huber_{delta}(R_tj)", rf"\sum_{{tj}} \mathrm{{huber}}_{{{delta}}}(R_{{tj}})"


def counted_rows(loss: Any, total: int, rows: Array) -> Array:
    """Mark those of the rows that have a weight. The others must not set any scale either."""
    weights = loss.weights if type(loss).expression is LeastSquares.expression else None
    counted = np.array(weights)[rows] > 0 if weights and len(weights) == total else rows < 0
    return counted if counted.any() else rows >= 0  # Binding the loss refuses unusable weights.
