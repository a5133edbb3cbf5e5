"""Project on a cone {w: D w ≥ 0}, again and again, from points that change little."""

import numpy as np
import scipy

from semcvx._base.types import Array

MET = 1e-11  # An entry of D w may be so far below zero, where w and the rows of D have length 1.


class Cone:
    """The projection is w + Dᵀμ, where μ ≥ 0 makes that shortest.

    While the same rows of D stay active, it is a linear map. So that map is kept for each target
    and tried first, for all of them at once. Where it fails, nonnegative least squares finds it.
    """

    def __init__(self, D: Array, targets: int) -> None:
        self.D, self.nearby = D, dict[int, Array]()
        # From w to μ on the active rows, and from that to Dᵀμ. Both are padded with zeros.
        self.multipliers, self.rows = np.zeros((2, targets, D.shape[1], D.shape[1]))

    def project(self, points: Array, targets: Array) -> Array:
        """Project row k of `points`, which belongs to ``targets[k]``."""
        mu = (self.multipliers[targets] @ points[..., None]).mT
        moved = points + (mu @ self.rows[targets])[:, 0]
        slack = np.abs(self.rows[targets] @ moved[..., None]).max((1, 2))
        wrong = (mu.min((1, 2)) < 0) | ((moved @ self.D.T).min(1) < -MET) | (slack > MET)
        for k in np.flatnonzero(wrong).tolist():
            moved[k] = self._anew(points[k], int(targets[k]))
        return moved

    def _anew(self, w: Array, j: int) -> Array:
        """Try the rows near those that were active last time, and then all."""
        D = self.D
        for rows in (*self.nearby.get(j, ()), np.arange(len(D))):
            mu = scipy.optimize.nnls(D[rows].T, -w, maxiter=100 * len(D))[0]
            if (D @ (moved := w + mu @ D[rows])).min() >= -MET:
                break
        active = rows[mu > 0][: len(w)]
        self.nearby[j] = (active[:, None] + [-1, 0, 1]).clip(0, len(D) - 1).reshape(1, -1)
        self.multipliers[j], self.rows[j] = 0, 0
        self.rows[j, : len(active)] = D[active]
        inverse = scipy.linalg.lapack.dgels(D[active].T, np.eye(len(w)))[1]
        self.multipliers[j, : len(active)] = -inverse[: len(active)]
        return moved
