"""The small bound-constrained quadratic programme inside a Newton step."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtrs

from semcvx._base.types import Array

EXCHANGES = 8  # Block principal pivoting usually ends in one or two rounds, but it can cycle.


class Quadratic:
    """½ dᵀHd - bᵀd with H positive semi-definite, to be minimised for one b after another."""

    def __init__(self, H: Array) -> None:
        self.H = H.copy()
        self.H.ravel()[:: len(H) + 1] *= 1 + 1e-11  # Duplicated groups make H singular.
        self._face, self._L = b"", H  # The last set of free entries, and H's Cholesky factor there.

    def minimise(self, b: Array, x: Array) -> Array:
        """Return the best d such that x + d ≥ 0, for x ≥ 0.

        Guess which bounds hold, solve for the other entries, and exchange all the wrong guesses.
        """
        free = np.maximum(x, b) > 0
        for _ in range(EXCHANGES):
            d = self.on_face(b, x, free)
            if d is None:
                break
            slack = x + d if free[free.argmin()] else np.where(free, x + d, self.H.dot(d) - b)
            if slack[slack.argmin()] >= 0:  # On short arrays, several times faster than min.
                return d
            free ^= slack < 0
        return _lawson_hanson(self.H, b, x)

    def on_face(self, b: Array, x: Array, free: Array) -> Array | None:
        """Return the best d with x + d = 0 outside `free`, or None if H is singular there."""
        (inside,) = free.nonzero()
        if not len(inside):
            return -x
        if free.tobytes() != self._face:
            H = self.H if len(inside) == len(x) else self.H.take(inside, 0).take(inside, 1)
            self._L, failed = dpotrf(H.T, lower=1, clean=0)
            self._face = b"" if failed else free.tobytes()
            if failed:
                return None
        if len(inside) == len(x):
            return dpotrs(self._L, b, lower=1)[0]
        d = -x
        d[inside] = 0
        d[inside] = dpotrs(self._L, (b - self.H.dot(d)).take(inside), lower=1)[0]
        return d


def _lawson_hanson(H: Array, b: Array, x: Array) -> Array:
    """Solve as non-negative least squares, one exchange at a time: slower, but it cannot cycle."""
    from scipy.optimize import nnls  # Slow to import, and most fits never get here.

    scale = np.sqrt(np.maximum(H.diagonal(), np.finfo(float).tiny))
    bound = -x
    unit, b, x = H / scale / scale[:, None], b / scale, x * scale
    for damping in 10.0 ** np.arange(-11, 4):
        damped = unit + damping * np.eye(len(x))
        R, failed = dpotrf(damped)
        if failed:
            continue
        try:
            solution, _ = nnls(R, R @ x + dtrtrs(R, b, trans=1)[0], maxiter=30 * len(x))
        except RuntimeError:
            continue
        # Solving again for the step itself keeps the digits that solution - x would cancel.
        d = Quadratic(damped).on_face(b, x, solution > 0)
        if d is None or (x + d < 0).any():
            d = solution - x
        return np.where(x + d > 0, np.maximum(d / scale, bound), bound)
    return np.zeros_like(x)
