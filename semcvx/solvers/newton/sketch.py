"""A small copy of many factors: their leading columns, in single precision."""

from typing import NamedTuple

import numpy as np

from semcvx._base.types import Array

FAINT = 3e-8  # Columns with this share of the energy of a group's largest are left out.
TILE = 2048  # Columns in one product, so that its result stays in the cache.
RANGE = 1e20  # Squares this far from 1 are still safe in single precision.


class Sketch(NamedTuple):
    """Group i has the `rows` ``starts[i]:starts[i + 1]``, which are the first columns of F_i.

    Attributes
    ----------
    curvature : array
        The diagonal of a matrix that is no less than the Gram matrix of each group's rows.
    error : array
        A bound on how far ‖F_iᵀr‖ lies above its value in the sketch, for ‖r‖ = 1.
    """

    rows: Array
    starts: Array
    curvature: Array
    error: Array

    def bounds(self, R: Array) -> Array:
        """Return an upper bound on ‖F_iᵀr‖ for each row r of R and each group i."""
        lengths = np.linalg.norm(R, axis=1, keepdims=True)
        unit = (R / np.where(lengths > 0, lengths, 1)).astype(np.float32)
        return lengths * (group_norms(unit, self.rows.T, self.starts) + self.error)


def sketch(views: list[Array]) -> Sketch | None:
    """Return the sketch of these F_iᵀ, unless their scale is beyond single precision."""
    energies = [np.vecdot(view, view) for view in views]
    tops = np.array([energy.max(initial=0) for energy in energies])
    if not all(map(len, views)) or np.any((tops > RANGE) | ((tops > 0) & (tops < 1 / RANGE))):
        return None
    ranks = [1 + np.flatnonzero(energy >= FAINT * energy.max())[-1] for energy in energies]
    leading = [view[:rank] for view, rank in zip(views, ranks, strict=True)]
    left = np.array([energy[rank:].sum() for energy, rank in zip(energies, ranks, strict=True)])
    # A product of M terms in single precision is off by less than M + 2 roundings.
    rounding = (views[0].shape[1] + 2) * np.finfo(np.float32).eps
    return Sketch(
        rows=np.concatenate(leading, dtype=np.float32),
        starts=np.cumsum([0, *ranks]),
        curvature=np.concatenate([np.abs(rows @ rows.T).sum(1) for rows in leading]),
        error=np.sqrt(left) + rounding * np.sqrt([energy.sum() for energy in energies]),
    )


def group_norms(R: Array, F: Array, starts: Array) -> Array:
    """Return ‖F_iᵀr‖ for each row r of R, where F_i is the columns ``starts[i]:starts[i + 1]``."""
    squares = np.zeros((len(R), len(starts) - 1))
    all_owners = np.arange(len(starts) - 1).repeat(np.diff(starts))
    for first in range(0, F.shape[1], TILE):
        Z, owners = R @ F[:, first : first + TILE], all_owners[first : first + TILE]
        edges = np.flatnonzero(np.append(True, owners[1:] != owners[:-1]))
        squares[:, owners[edges]] += np.add.reduceat(np.square(Z, out=Z), edges, axis=1)
    return np.sqrt(squares)
