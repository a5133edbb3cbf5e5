"""Products with the factors, for a different few groups in each of many targets."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from semcvx._base.types import Array
from semcvx.solvers.newton.blocks import Blocks, frozen

CALL = 200_000  # A small product takes as long as this many multiplications in a large one.


class Pairs:
    """Some (target, group) pairs, in order of target; each target has at least one.

    Coefficients z have a row for each pair, padded with zeros as `columns` is with -1. Products go
    group by group, so that each F_i is read once for all its targets. Zero rows cost nothing.
    """

    def __init__(self, blocks: Blocks, chosen: Array) -> None:
        self.blocks = blocks
        self.targets, self.groups = chosen.nonzero()
        self.columns = blocks.table[self.groups, : blocks.sizes[self.groups].max()]
        self.starts = self.targets.searchsorted(np.arange(len(chosen)))
        self.of = [slice(*ends) for ends in pairwise([*self.starts.tolist(), len(self.groups)])]
        self._by_group = self.groups.argsort(kind="stable")

    def sum(self, x: Array) -> Array:
        """Add up a number for each pair, by target."""
        return np.add.reduceat(x, self.starts)

    def max(self, x: Array) -> Array:
        """Return each target's largest."""
        return np.maximum.reduceat(x, self.starts)

    def spans(self, starts: Array) -> Array:
        """Return the first and the last row, plus one, of each pair's group."""
        return np.column_stack([starts[self.groups], starts[self.groups + 1]])

    def pull(self, R: Array) -> Array:
        """Return F_iᵀr_j for each pair (j, i)."""
        z, live = np.zeros(self.columns.shape), np.any(R, axis=1)
        if loops := self.blocks.loops:
            loops.pull_pairs(*self._plan(live[self.targets]), np.ascontiguousarray(R), z)
            return z
        (pairs,) = live[self.targets].nonzero()
        if self._dense(pairs, live):
            Z = np.zeros((live.sum(), self.blocks.F.shape[1] + 1))
            np.matmul(R[live], self.blocks.F, out=Z[:, :-1])
            z[pairs] = Z.take(self._places(pairs, live))
            return z
        for F, run in self._runs(live[self.targets]):
            z[run, : len(F)] = R.take(self.targets[run], 0).dot(F.T)
        return z

    def push(self, z: Array) -> Array:
        """Return Σ_i F_i z_ji for each target j."""
        R, used = np.zeros((len(self.of), len(self.blocks.F))), np.any(z, axis=1)
        if loops := self.blocks.loops:
            loops.push_pairs(*self._plan(used), np.ascontiguousarray(z), R)
            return R
        (pairs,), live = used.nonzero(), self.max(used)
        if self._dense(pairs, live):
            Z = np.zeros((live.sum(), self.blocks.F.shape[1] + 1))
            Z.put(self._places(pairs, live), z[pairs])
            R[live] = Z[:, :-1] @ self.blocks.F.T
            return R
        for F, run in self._runs(used):
            R[self.targets[run]] += z[run, : len(F)].dot(F)
        return R

    def images(self, z: Array) -> Array:
        """Return F_i z_ji for each pair (j, i)."""
        U = np.zeros((len(z), len(self.blocks.F)))
        for F, run in self._runs(np.any(z, axis=1)):
            U[run] = z[run, : len(F)].dot(F)
        return U

    def _plan(self, used: Array) -> tuple[Array, Array, Array, Array]:
        """Return Fᵀ, the spans, the targets and the used pairs by group, for a compiled loop."""
        Ft, order = frozen(self.blocks.F.T), self._by_group[used[self._by_group]]
        return Ft, self.spans(self.blocks.starts), self.targets.copy(), order

    def _runs(self, used: Array) -> Iterator[tuple[Array, Array]]:
        """Yield each F_iᵀ with its pairs among those used."""
        pairs = self._by_group[used[self._by_group]]
        counts = np.bincount(self.groups[pairs])
        (groups,) = counts.nonzero()
        ends = pairwise([0, *counts[groups].cumsum().tolist()])
        for i, (first, last) in zip(groups.tolist(), ends, strict=True):
            yield self.blocks.views[i], pairs[first:last]

    def _dense(self, pairs: Array, live: Array) -> bool:
        """Whether one product with all of F is cheaper than one for each group."""
        calls = np.count_nonzero(np.bincount(self.groups[pairs]))
        # Reading F at all costs as much as six rows do.
        return bool(self.blocks.F.size * (live.sum() + 6) < CALL * calls)

    def _places(self, pairs: Array, live: Array) -> Array:
        """Return where the pairs lie in a matrix with a row for each live target.

        It has a spare last column, where the padding lands.
        """
        rows = (live.cumsum() - 1)[self.targets[pairs], None]
        return rows * (self.blocks.F.shape[1] + 1) + self.columns[pairs]
