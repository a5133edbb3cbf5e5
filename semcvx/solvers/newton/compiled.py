"""The compiled loops: block coordinate descent, and its products. Only this file imports Numba.

The descent reads the factors in single precision, since memory bandwidth limits its speed. The
residual is in double precision, so that the small changes of the last sweeps are not rounded away.
"""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any
from zlib import crc32

import numba
import numpy as np
from numba.core import caching, serialize

from semcvx._base.types import Array

FULL_SWEEP = 4  # Groups at zero are visited on every fourth sweep, and on the last.


class _Checksummed(caching.CompileResultCacheImpl):
    """Store machine code with a checksum: loading damaged code would crash the process."""

    def reduce(self, result: Any) -> tuple[bytes, int]:
        code = serialize.dumps(super().reduce(result))
        return code, crc32(code)

    def rebuild(self, context: Any, stored: tuple[bytes, int]) -> Any:
        code, checksum = stored
        return super().rebuild(context, pickle.loads(code)) if crc32(code) == checksum else None


class _Cache(caching.FunctionCache):
    """Numba's cache on disk, in which a full disk or a damaged file costs only a compilation."""

    _impl_class = _Checksummed

    @contextmanager
    def _guard_against_spurious_io_errors(self) -> Iterator[None]:
        """Numba puts this around every load and every save."""
        try:
            yield
        except Exception:  # A damaged pickle can raise anything.
            with suppress(OSError):
                self.flush()  # Empty the index, so that the next save starts afresh.


def compiled(function: Callable[..., Any]) -> Any:
    """Compile at the first call, and keep the result on disk if there is a place to write."""
    options: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
    loop: Any = numba.njit(function, nogil=True, **options)
    with suppress(RuntimeError, OSError):
        loop._cache = _Cache(function)  # As `cache=True` does with Numba's own class.
    return loop


@compiled
def descend(
    rows: Array,
    curvature: Array,
    spans: Array,
    limits: Array,
    kappa: float,
    Qt: Array,
    left_out: Array,
    eta: Array,
    guess: Array,
    r: Array,
    w: Array,
    aim: float,
    sweeps: int,
) -> int:
    """Minimise over one group at a time, from w_i of length η_i t_i along F_iᵀ guess.

    Group i has the `rows` ``spans[i, 0]:spans[i, 1]``. On entry r is y and w is zero. They and η
    are overwritten. Return how many sweeps it took until none changed a group's F_iᵀr by more than
    `aim` times its limit t_i, or 0 if that did not happen within `sweeps`.
    """
    r32, change = np.empty(len(r), np.float32), np.empty(len(r), np.float32)
    v = np.empty(w.shape[1])
    _project(guess, Qt, left_out, r32)
    for i in range(len(w)):
        if eta[i] > 0:
            block = rows[spans[i, 0] : spans[i, 1]]
            scale = eta[i] * limits[i] / max(_correlate(block, r32, v), 1e-150)
            for c in range(len(block)):
                w[i, c] = v[c] = scale * v[c]
            _subtract(block, v, change, r)

    nearly_done = False
    for sweep in range(sweeps):
        full, moved = nearly_done or sweep % FULL_SWEEP == 0, 0.0
        _project(r, Qt, left_out, r32)
        for i in range(len(w)):
            if full or eta[i] > 0:
                block, h = rows[spans[i, 0] : spans[i, 1]], curvature[spans[i, 0] : spans[i, 1]]
                _correlate(block, r32, v)
                for c in range(len(h)):
                    v[c] += h[c] * w[i, c]
                weight, squares = _weight(v, h, kappa, limits[i], eta[i]), 0.0
                if weight > 0 or eta[i] > 0:
                    for c in range(len(h)):
                        new = weight * v[c] / (1 + weight * (h[c] + kappa))
                        v[c], w[i, c] = new - w[i, c], new
                        squares += (h[c] * v[c]) ** 2
                    _subtract(block, v, change, r)
                    for m in range(len(r)):
                        r32[m] = r[m]
                    eta[i], moved = weight, max(moved, squares / limits[i] ** 2)
        if full and moved <= aim**2:
            return sweep + 1
        nearly_done = moved <= (2 * aim) ** 2
    return 0


@compiled
def correlate_pairs(
    Ft: Array, spans: Array, targets: Array, order: Array, R: Array, z: Array
) -> None:
    """z_p ← F_iᵀr_j for each pair p in `order`, with F_iᵀ the rows of its span."""
    for p in order:
        _correlate(Ft[spans[p, 0] : spans[p, 1]], R[targets[p]], z[p])


@compiled
def apply_pairs(Ft: Array, spans: Array, targets: Array, order: Array, z: Array, R: Array) -> None:
    """r_j ← r_j + F_i z_p for each pair p in `order`."""
    for p in order:
        block, r = Ft[spans[p, 0] : spans[p, 1]], R[targets[p]]
        for c in range(len(block)):
            step = z[p, c]
            if step != 0:
                for m in range(len(r)):
                    r[m] += step * block[c, m]


@compiled
def _weight(v: Array, h: Array, kappa: float, limit: float, eta: float) -> float:
    """Return the η with ‖v / (1 + η (h + κ))‖ = limit, or 0 if ‖v‖ is within the limit."""
    for _ in range(30):
        squares = slope = 0.0
        for c in range(len(h)):
            shrink = 1 / (1 + eta * (h[c] + kappa))
            squares += (v[c] * shrink) ** 2
            slope += (v[c] * shrink) ** 2 * shrink * (h[c] + kappa)
        if slope == 0 or (eta == 0 and squares <= limit**2):
            return 0.0
        step = squares * (np.sqrt(squares) / limit - 1) / slope  # Newton on limit / ‖·‖ = 1.
        eta = max(eta + step, 0.0)
        if abs(step) <= 1e-4 * eta:
            break
    return eta


@compiled
def _correlate(block: Array, r: Array, v: Array) -> float:
    """v ← block r. Return ‖v‖."""
    squares = 0.0
    for c in range(len(block)):
        total = np.float32(0)
        for m in range(len(r)):
            total += block[c, m] * r[m]
        v[c] = total
        squares += v[c] ** 2
    return np.sqrt(squares)


@compiled
def _subtract(block: Array, v: Array, change: Array, r: Array) -> None:
    """r ← r - blockᵀ v."""
    for m in range(len(r)):
        change[m] = 0
    for c in range(len(block)):
        step = np.float32(v[c])
        for m in range(len(r)):
            change[m] += step * block[c, m]
    for m in range(len(r)):
        r[m] -= change[m]


@compiled
def _project(r: Array, Qt: Array, left_out: Array, r32: Array) -> None:
    """r ← r - Q Qᵀ r, with zeros on the samples `left_out`, and `r32` ← r in single precision."""
    for m in left_out:
        r[m] = 0.0
    for k in range(len(Qt)):
        along = 0.0
        for m in range(len(r)):
            along += Qt[k, m] * r[m]
        for m in range(len(r)):
            r[m] -= along * Qt[k, m]
    for m in range(len(r)):
        r32[m] = r[m]
