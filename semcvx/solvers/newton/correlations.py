"""The pull ‖F_iᵀr‖ of every group on many residuals. A sketch spares most of the exact products."""

import numpy as np

from semcvx._base.types import Array
from semcvx.solvers.newton.blocks import Blocks
from semcvx.solvers.newton.pairs import Pairs


def measured(blocks: Blocks, R: Array, limits: Array) -> Array:
    """Return the pulls on each row r of R, or an upper bound where that is within the limit."""
    if blocks.sketch is None:
        return blocks.norms(R)
    pulls = blocks.sketch.bounds(R)
    return _sharpened(blocks, R, pulls, pulls > limits)


def largest(blocks: Blocks, R: Array, weights: Array) -> float:
    """Return the largest pull over its weight, exactly."""
    if blocks.sketch is None:
        return float((blocks.norms(R) / weights).max())
    pulls = blocks.sketch.bounds(R)
    doubt = 2 * np.outer(np.linalg.norm(R, axis=1), blocks.sketch.error)
    close = pulls / weights > max(((pulls - doubt) / weights).max(), 0)
    return float((_sharpened(blocks, R, pulls, close) / weights).max())


def _sharpened(blocks: Blocks, R: Array, pulls: Array, close: Array) -> Array:
    if len(rows := np.flatnonzero(close.any(1))):
        z = Pairs(blocks, close[rows]).pull(R[rows])
        pulls[close] = np.sqrt(np.vecdot(z, z))
    return pulls
