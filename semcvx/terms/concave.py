"""The minimax concave penalty, which is solved as a sequence of weighted group lassos."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from semcvx._base.errors import InputError
from semcvx._base.types import Array, positive
from semcvx.terms.base import Penalty, not_convex
from semcvx.terms.penalties import BlockLasso
from semcvx.terms.quantities import Current


@dataclass(frozen=True)
class MCP(Penalty):
    """g = Σ_ij p(‖K_i^½ α_ij‖), whose slope falls from 1, so strong edges are barely shrunk.

        p′(u) = floor + (1 - floor) max(1 - u / knee_i, 0),      knee_i = gamma lam / ‖K_i‖₂.

    It is not convex. Its tangent lies above it, and is a group lasso with the weights p′.

    Parameters
    ----------
    gamma : float
        A large one gives the group lasso back. For a linear model on standardised columns it is
        the usual γ of the MCP, since ‖K_i‖₂ is then the number of samples.
    floor : float
        The slope that is left. Without one, a strong edge could interpolate the samples.

    Examples
    --------
    >>> import semcvx as sc
    >>> data = sc.datasets.for_variant("mcp")
    >>> fit = sc.SEM(sc.Linear(), penalty=sc.MCP()).problem(data.Y, data.X).solve(8.0)
    >>> fit.converged, fit.gap, bool(fit.history.objective.is_monotonic_decreasing)
    (True, None, True)
    """

    gamma: float = 3.0
    _: KW_ONLY
    floor: float = 0.01

    expression = not_convex

    def __post_init__(self) -> None:
        positive("gamma", self.gamma)
        if positive("floor", self.floor) > 1:
            raise InputError(f"floor must be at most 1, not {self.floor}.")

    def value(self, w: Current) -> float:
        knee = self._knee(w)
        below = np.minimum(w.norms, knee)
        return float(
            np.sum(self.floor * w.norms + (1 - self.floor) * (below - below**2 / knee / 2))
        )

    def around(self, w: Current) -> Penalty:
        below = np.minimum(w.norms, knee := self._knee(w))
        return BlockLasso(omega=self.floor + (1 - self.floor) * (1 - below / knee))

    def _knee(self, w: Current) -> Array:
        largest = np.maximum.reduceat(w._layout.scales**2, w._layout.starts[:-1])
        return (self.gamma * w.lam / np.where(largest > 0, largest, 1))[:, None] + 1e-300

    def _formula(self) -> tuple[str, str]:
        gamma = f"{self.gamma:g}"
        return (
            f"Σ_ij mcp_{gamma}(‖K_i^½ α_ij‖)",
            rf"\sum_{{ij}} \mathrm{{mcp}}_{{{gamma}}}(\|K_i^{{1/2}} \alpha_{{ij}}\|_2)",
        )
