"""A matrix of column groups, F = [F_1 … F_G], shared by all targets."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from semcvx._base.memory import available
from semcvx._base.types import Array
from semcvx.solvers.newton.sketch import Sketch, group_norms, sketch

LARGE = 1e7  # Samples × groups², from which the sketch saves more time than loading Numba takes.
NUMBA = 400e6  # The address space that Numba takes, in bytes.


@dataclass(frozen=True, eq=False)
class Blocks:
    """The factors, and what is worth computing from them only once."""

    F: Array
    starts: Array

    def __post_init__(self) -> None:
        # A plain view: every slice of a memmap would cost a call in Python.
        object.__setattr__(self, "F", np.asfortranarray(self.F))

    def __reduce__(self) -> tuple:
        # The other caches are quicker to compute again than to send, and `transposes` would copy F.
        return Blocks, (self.F, self.starts), {"sketch": self.sketch}

    @cached_property
    def sizes(self) -> Array:
        """The number of columns of each group."""
        return np.diff(self.starts)

    @cached_property
    def owners(self) -> Array:
        """The group of each column."""
        return np.arange(len(self.sizes)).repeat(self.sizes)

    @cached_property
    def padded_columns(self) -> Array:
        """A row of column numbers for each group, padded with -1."""
        steps = np.arange(self.sizes.max(initial=0))
        return np.where(steps < self.sizes[:, None], self.starts[:-1, None] + steps, -1)

    @cached_property
    def squared_norms(self) -> Array:
        """The squared norm of each column, then a zero, which is what the padding -1 selects."""
        return np.append(np.einsum("md,md->d", self.F, self.F), 0.0)

    @cached_property
    def max_eta(self) -> Array:
        """The largest η for each group: beyond it, rounding would erase the I in I + η K_i."""
        traces = np.bincount(self.owners, self.squared_norms[:-1], len(self.sizes))
        return 1e14 / np.maximum(traces, 1e-290)

    @cached_property
    def transposes(self) -> list[Array]:
        """Each F_iᵀ."""
        return np.split(self.F.T, self.starts[1:-1])

    @cached_property
    def kernels(self) -> list[Array] | None:
        """The packed triangle of each K_i = F_i F_iᵀ, if they take little more room than F."""
        M, D = self.F.shape
        if len(self.sizes) * M * (M + 1) // 2 > min(8 * M * D, 4_000_000):
            return None
        triangle = np.flatnonzero(np.tri(M, dtype=bool).T)
        return [(Ft.T @ Ft).take(triangle) for Ft in self.transposes]

    @cached_property
    def sketch(self) -> Sketch | None:
        """A truncated single-precision copy of F, if the problem is large and memory allows."""
        large = len(self.F) * len(self.sizes) ** 2 >= LARGE
        wanted = large and self.F.nbytes / 2 + NUMBA < available()
        return sketch(self.transposes) if wanted else None

    @property
    def loops(self) -> Any:
        """The module of compiled loops, if there is a sketch and Numba runs here; else None."""
        return self.sketch and _compiled()

    def correlations(self, R: Array) -> Array:
        """Return ‖F_iᵀr‖ for each row r of R and each group i."""
        return group_norms(R, self.F, self.owners, len(self.sizes))


def read_only(array: Array) -> Array:
    """Return a read-only view, as a worker would have, so that a loop is compiled only once."""
    view = array.view()
    view.flags.writeable = False
    return view


@cache
def _compiled() -> Any:
    try:
        import numba  # noqa: F401
    except Exception:  # It is absent, or broken: LLVM that does not load raises OSError, say.
        return None
    from semcvx.solvers.newton import compiled

    return compiled
