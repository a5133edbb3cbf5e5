"""The constraint by which selection states the network that it chose."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from semcvx._base.errors import InputError
from semcvx._base.types import Array
from semcvx.terms.constraints import Exclusion, _counted
from semcvx.terms.layout import Layout


@dataclass(frozen=True, repr=False)
class Support(Exclusion):
    """α = 0 but for these (source, target, view).

    The views of a source are its groups, one for each lag, kernel and condition, counted from 0.
    """

    blocks: Sequence[tuple[Hashable, Hashable, int]]

    def __post_init__(self) -> None:
        object.__setattr__(self, "blocks", tuple(tuple(block) for block in self.blocks))

    def __repr__(self) -> str:
        return "Support(…)"

    @classmethod
    def of(cls, layout: Layout, blocks: Iterable[tuple[int, int]]) -> "Support":
        """Return the support that has these (group, target)."""
        nodes, view = layout.nodes, np.nonzero(layout.views >= 0)[0].tolist()
        return cls([(nodes[layout.source[g]], nodes[j], view[g]) for g, j in sorted(blocks)])

    def _excluded(self, layout: Layout) -> Array:
        excluded = np.ones((len(layout.source), len(layout.nodes)), dtype=bool)
        for source, target, view in self.blocks:
            if view >= len(layout.views):
                raise InputError("This network was chosen with other lags, kernels or conditions.")
            excluded[layout.views[view, layout.index(source)], layout.index(target)] = False
        return excluded

    def _formula(self) -> tuple[str, str]:
        return _counted(len(self.blocks), "chosen edge")
