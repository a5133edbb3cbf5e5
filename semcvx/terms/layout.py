"""Where each edge's coefficients stand in the matrix W."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from typing import Any, Self

import numpy as np

from semcvx._base.errors import InputError
from semcvx._base.types import Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Layout:
    """W has a column for each target and a block of rows for each group.

    A group is a source seen through one kernel, at one lag, in one condition. The plain model has
    one group for each node.

    Attributes
    ----------
    source, lag, kernel, condition : (G,) int array
        What each group is. `kernel` indexes `kernels`.
    explicit, finite : (G,) bool array
        Whether a group's rows mean something one by one, and whether its kernel has finite rank.
    starts : (G + 1,) int array
        Group g is the rows ``starts[g]:starts[g + 1]``.
    scales : (D,) array
        The singular values of each group's features.
    features : (M, D) array or None
        The features on the samples. Only users' terms need them, so they may be left behind.
    """

    nodes: tuple[Hashable, ...]
    kernels: tuple[str, ...]
    source: Array
    lag: Array
    kernel: Array
    condition: Array
    explicit: Array
    finite: Array
    starts: Array
    scales: Array
    targets: Array
    features: Array | None = None

    @cached_property
    def sizes(self) -> Array:
        """The number of rows of each group."""
        return np.diff(self.starts)

    @cached_property
    def linear(self) -> bool:
        """Whether every group is a single coefficient with a meaning."""
        return bool(self.explicit.all() and (self.sizes == 1).all())

    @cached_property
    def _places(self) -> dict[Hashable, int]:
        return {node: place for place, node in enumerate(self.nodes)}

    def index(self, node: Any) -> int:
        """Return the place of a node, or suggest the nearest name."""
        if isinstance(node, Hashable) and node in self._places:
            return self._places[node]
        raise unknown("node", node, self.nodes)

    def rows(self, groups: Array) -> Array:
        """Return the rows of these groups, in order."""
        sizes = self.sizes[groups]
        shifts = (self.starts[groups] + sizes - sizes.cumsum()).repeat(sizes)
        return shifts + np.arange(len(shifts))

    def scope(self, kernel: str | None) -> Array:
        """Return the groups of the kernel with this name, or all of them."""
        if kernel is None:
            return np.arange(len(self.source))
        if kernel not in self.kernels:
            raise unknown("kernel", kernel, self.kernels)
        return np.flatnonzero(self.kernel == self.kernels.index(kernel))

    def take(self, groups: Array) -> Self:
        """Return the layout of these groups alone."""
        rows = self.rows(groups)
        return replace(
            self,
            source=self.source[groups],
            lag=self.lag[groups],
            kernel=self.kernel[groups],
            condition=self.condition[groups],
            explicit=self.explicit[groups],
            finite=self.finite[groups],
            starts=np.concatenate([[0], self.sizes[groups].cumsum()]),
            scales=self.scales[rows],
            features=None if self.features is None else self.features[:, rows],
        )

    def select(self, columns: Array) -> Self:
        """Return the layout of these columns of W alone."""
        return replace(self, targets=self.targets[columns])

    def per_group(self, matrix: Array) -> Array:
        """Turn a nodes × nodes matrix into a groups × targets one."""
        return matrix[self.source[:, None], self.targets]

    def spread(self, values: Array) -> Array:
        """Repeat each group's row of `values` for every row of the group."""
        return values if len(values) == self.starts[-1] else values.repeat(self.sizes, axis=0)

    def gather(self, values: Array) -> Array:
        """Sum the rows of each group."""
        single = len(values) == len(self.source)
        return values if single else np.add.reduceat(values, self.starts[:-1], axis=0)


def unknown(kind: str, name: Any, choices: Sequence[Any]) -> InputError:
    """Return the error for a name that is not among the choices."""
    spelt = {str(choice).lower(): choice for choice in choices}
    nearest = get_close_matches(str(name).lower(), spelt, n=1, cutoff=0.5)
    shown = ", ".join(map(repr, choices[:15])) + (", …" if len(choices) > 15 else "")
    hint = f"Did you mean {spelt[nearest[0]]!r}?" if nearest else f"Choose from {shown}."
    return InputError(f"Unknown {kind} {name!r}. {hint}")
