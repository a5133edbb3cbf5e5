"""The penalty on the fitted functions themselves, whose prox has no closed form."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from semcvx._base.errors import InputError, SolverError
from semcvx._base.types import Array, positive
from semcvx.terms.base import Penalty, Reduction, Setting
from semcvx.terms.layout import Layout
from semcvx.terms.quantities import Coefficients, Variables


@dataclass(frozen=True, kw_only=True)
class FunctionNorm(Penalty):
    """g = Σ_ij (‖K_i α_ij‖² + smoothness ‖K_i^½ α_ij‖²)^½, the size of the fitted functions.

    Without smoothness a kernel of infinite rank interpolates the samples at no cost. That is
    refused, unless another penalty stands beside this one.

    Examples
    --------
    >>> FunctionNorm(smoothness=1.0)
    FunctionNorm(smoothness=1.0)
    """

    smoothness: float = 0.0

    separable = True

    def __post_init__(self) -> None:
        positive("smoothness", self.smoothness, or_zero=True)

    def expression(self, v: Variables) -> Any:
        import cvxpy as cp

        pairs = zip(v.fitted, v.blocks, strict=True)
        root = np.sqrt(self.smoothness)
        stacks = [cp.vstack([f, root * w]) if root else f for f, w in pairs]
        return cp.sum(cp.vstack([cp.norm(stack, 2, axis=0) for stack in stacks]))

    def value(self, w: Coefficients) -> Array:
        return Coefficients(self._metric(w._layout) * w.W, w._layout).norms.sum(0)

    def prox(self, w: Coefficients, step: Array | float) -> Array:
        """Return w_k ν / (ν + step d_k²), where Σ_k (d_k w_k / (ν + step d_k²))² = 1."""
        layout, d = w._layout, self._metric(w._layout)
        if not np.any(step):
            return w.W
        nu = np.zeros_like(w.norms)
        for _ in range(100):  # Newton's method on the reciprocal root rises to ν from below.
            below = layout.spread(nu) + step * d**2
            squares = (d * w.W / below) ** 2
            total, slope = layout.gather(squares), layout.gather(squares / below)
            rise = np.maximum(np.sqrt(total) - 1, 0) * total / np.maximum(slope, 1e-300)
            nu += rise
            if ((rise <= 1e-13 * nu) | (total <= 1 + 1e-14)).all():
                return w.W * layout.spread(nu) / (layout.spread(nu) + step * d**2)
            if not np.isfinite(nu).all():  # The solver has diverged, and its driver says so.
                return w.W * np.nan
        raise SolverError("The prox of FunctionNorm did not settle. Use standardize=True.")

    def dual_norm(self, w: Coefficients) -> Array:
        slack = None if w._slack is None else w._slack / max(self.smoothness, 1e-100)
        return Coefficients(w.W / self._metric(w._layout), w._layout, slack).norms.max(0)

    def _metric(self, layout: Layout) -> Array:
        """Return d, with g = Σ ‖d ∘ w_ij‖: the columns of each factor are orthogonal."""
        d = np.sqrt(layout.scales**2 + self.smoothness)
        return np.where(d > 0, d, 1.0)[:, None]

    def _bind(self, setting: Setting) -> Self:
        if (setting.layout.explicit & (setting.layout.sizes > 1)).any():
            raise InputError(
                "FunctionNorm does not depend on single coefficients. Use the same kernel with "
                "explicit=False."
            )
        return self

    def _reduce(self, layout: Layout) -> Reduction:
        return Reduction(1.0, metric=self._metric(layout)[:, 0])

    def _formula(self) -> tuple[str, str]:
        if not self.smoothness:
            return "Σ_ij ‖K_i α_ij‖", r"\sum_{ij} \|K_i \alpha_{ij}\|_2"
        s = "" if self.smoothness == 1 else f"{self.smoothness:g} "
        return (
            f"Σ_ij (‖K_i α_ij‖² + {s}‖K_i^½ α_ij‖²)^½",
            rf"\sum_{{ij}} \sqrt{{\|K_i \alpha_{{ij}}\|_2^2"
            rf" + {s}\|K_i^{{1/2}} \alpha_{{ij}}\|_2^2}}",
        )
