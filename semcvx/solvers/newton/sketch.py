"""The sketch: a smaller copy of the factors, with which large problems are screened quickly.

It keeps the leading columns of each F_i, in single precision; nothing in it is random. It is used
to bound each correlation ‖F_iᵀr‖ from above, and for coordinate descent. Residuals, and the
correlations that decide a duality gap, are computed from F itself in double precision.
"""

from typing import NamedTuple

import numpy as np

from semcvx._base.types import Array

NEGLIGIBLE = 3e-8  # A group's last columns are dropped below this share of its top squared norm.
TILE = 2048  # Columns in one product, so that its result stays in the cache.
RANGE = 1e20  # Squared norms between 1 / RANGE and RANGE are safe in single precision.


class Sketch(NamedTuple):
    """Group i has the `rows` ``starts[i]:starts[i + 1]``, which are the first columns of F_i.

    Attributes
    ----------
    owners : array
        The group of each row.
    curvature : array
        For each group's rows B, the diagonal of a matrix H with H ⪰ BBᵀ.
    error : array
        A bound on how far ‖F_iᵀr‖ lies above its value in the sketch, for ‖r‖ = 1.
    """

    rows: Array
    starts: Array
    owners: Array
    curvature: Array
    error: Array

    def bounds(self, R: Array) -> Array:
        """Return an upper bound on ‖F_iᵀr‖ for each row r of R and each group i."""
        lengths = np.linalg.norm(R, axis=1, keepdims=True)
        unit = (R / np.where(lengths > 0, lengths, 1)).astype(np.float32)
        return lengths * (group_norms(unit, self.rows.T, self.owners, len(self.error)) + self.error)


def sketch(transposes: list[Array]) -> Sketch | None:
    """Return the sketch of these F_iᵀ, unless their scale is beyond single precision."""
    squares = [np.vecdot(Ft, Ft) for Ft in transposes]
    tops = np.array([each.max(initial=0) for each in squares])
    if not all(map(len, transposes)) or np.any((tops > RANGE) | ((tops > 0) & (tops < 1 / RANGE))):
        return None
    ranks = [1 + np.flatnonzero(each >= NEGLIGIBLE * each.max())[-1] for each in squares]
    leading = [Ft[:rank] for Ft, rank in zip(transposes, ranks, strict=True)]
    dropped = np.array([each[rank:].sum() for each, rank in zip(squares, ranks, strict=True)])
    # A product of M terms in single precision is off by less than M + 2 roundings.
    rounding = (transposes[0].shape[1] + 2) * np.finfo(np.float32).eps
    return Sketch(
        rows=np.concatenate(leading, dtype=np.float32),
        starts=np.cumsum([0, *ranks]),
        owners=np.arange(len(ranks)).repeat(ranks),
        curvature=np.concatenate([np.abs(rows @ rows.T).sum(1) for rows in leading]),
        error=np.sqrt(dropped) + rounding * np.sqrt([each.sum() for each in squares]),
    )


def group_norms(R: Array, F: Array, owners: Array, groups: int) -> Array:
    """Return ‖F_iᵀr‖ for each row r of R, where F_i is the adjacent columns with owner i."""
    squares = np.zeros((len(R), groups))
    for first in range(0, F.shape[1], TILE):
        Z, tile = R @ F[:, first : first + TILE], owners[first : first + TILE]
        starts = np.flatnonzero(np.append(True, tile[1:] != tile[:-1]))
        squares[:, tile[starts]] += np.add.reduceat(np.square(Z, out=Z), starts, axis=1)
    return np.sqrt(squares)
