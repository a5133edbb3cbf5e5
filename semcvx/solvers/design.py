"""The matrices that the hand-written solvers work on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import eigvalsh
from scipy.linalg.lapack import dtpqrt
from scipy.sparse import coo_array, csc_array

from semcvx._base.memory import require
from semcvx._base.progress import track
from semcvx._base.types import Array
from semcvx.solvers.newton.blocks import Blocks
from semcvx.statement.instance import LEADING, Instance, covariates
from semcvx.terms.base import Loss, Summand
from semcvx.terms.layout import Layout
from semcvx.terms.losses import LeastSquares

ROWS = 1024  # Samples are folded into the triangular factor this many at a time.


@dataclass(frozen=True, kw_only=True, eq=False)
class Design:
    """Target j has the residual y_j - F w_j - Z_j c_j, and only w_j is penalised.

    Conditions, instruments and the weights of least squares are already in the rows.

    Attributes
    ----------
    F : (M, D) array
    tail : (G,) array
        The norm of the part of each kernel matrix that F leaves out.
    Z : (N, M, q) array
        Inputs, intercepts, and then the features of known edges, padded with zeros.
    known_rows : (N, k) int array
        The row of W that each of the last k columns of Z stands for, or -1.
    parts : tuple of Summand
        The constraints and the summands of the penalty.
    """

    F: Array
    tail: Array
    Y: Array
    Z: Array
    known_rows: Array
    allowed: Array
    layout: Layout
    loss: Loss
    parts: tuple[Summand, ...]
    separable: bool

    def __post_init__(self) -> None:
        # Only a contiguous array reaches a worker with its layout, and so with its rounding.
        object.__setattr__(self, "F", np.asfortranarray(self.F))
        for name in ("Y", "Z"):
            object.__setattr__(self, name, np.ascontiguousarray(getattr(self, name)))

    @classmethod
    def of(cls, instance: Instance, F: Array, tail: Array) -> Self:
        """Build the design from the features F of all groups."""
        layout, loss, Y = instance.layout, instance.loss, instance.Y
        S, rows, conditions = (
            instance.first_stage,
            _known_rows(instance),
            instance.in_condition.shape[1],
        )
        weights = loss.weights if type(loss) is LeastSquares else None
        copies = (S is not None) + (conditions > 1) + (weights is not None)
        unpenalised = rows.shape[1] + instance.input_count + conditions
        size = min(copies, 2) * F.nbytes + 2 * unpenalised * Y.nbytes
        require(size, "The problem", "Use fewer nodes, samples, inputs or known edges.")
        if S is not None:
            F = (F.T @ S @ S.T).T
        if conditions > 1:
            F = np.multiply(F, instance.in_condition[:, layout.spread(layout.condition)], order="F")
        Z = covariates(instance.X, instance.in_condition, instance.intercept)
        Z = np.dstack([Z, (F[:, rows] * (rows >= 0)).transpose(1, 0, 2)])
        if weights is not None:
            root, tail = np.sqrt(weights)[:, None], tail * loss.curvature
            F, Y, Z, loss = np.multiply(root, F, order="F"), root * Y, root * Z, LeastSquares()
        return cls(
            F=F,
            tail=tail,
            Y=Y,
            Z=Z,
            known_rows=rows,
            allowed=instance.allowed,
            layout=layout,
            loss=loss,
            parts=(*map(Summand, instance.constraints), *instance.penalty.parts),
            separable=instance.separable,
        )

    @property
    def quadratic(self) -> bool:
        """Whether the loss is plain least squares, so that c can be eliminated exactly."""
        return type(self.loss) is LeastSquares

    @cached_property
    def blocks(self) -> Blocks:
        """F by groups, for Newton's method."""
        return Blocks(self.F, self.layout.starts)

    @cached_property
    def spectral(self) -> float:
        """The squared spectral norm of F, or 1 if F is zero."""
        require(16 * min(self.F.shape) ** 2, "The step size", "Use fewer samples or nodes.")
        gram = self.F @ self.F.T if len(self.F) < self.F.shape[1] else self.F.T @ self.F
        return float(eigvalsh(gram, subset_by_index=[len(gram) - 1] * 2)[0]) or 1.0

    @cached_property
    def compact(self) -> "Design":
        """The same problem with no more rows than columns. Least squares sees only R of a QR."""
        (N, M, q), D = self.Z.shape, self.F.shape[1]
        width = D + N + N * q
        if not self.quadratic or 2 * width > M:
            return self
        require(8 * width * (width + 2 * ROWS), "Folding the samples", "Use fewer nodes.")
        R, firsts = np.zeros((width, width), order="F"), range(0, M, ROWS)
        for first in track(firsts, len(firsts), "Folding"):
            span = slice(first, first + ROWS)
            fresh = np.vstack([part[span].T for part in (self.F, self.Y, *self.Z)]).T
            R = dtpqrt(0, min(32, width), R, fresh, overwrite_a=True, overwrite_b=True)[0]
        Z = R[:, D + N :].reshape(width, N, q).transpose(1, 0, 2)
        return replace(self, F=R[:, :D], Y=R[:, D : D + N], Z=Z)

    def project(self, targets: Array) -> tuple[Array, Array]:
        """Return these targets less their fit on Z, and an orthonormal basis Q of each Z."""
        Q, s, _, _ = self._decompose(targets)
        Q, Y = Q * (s > 0)[:, None], self.Y[:, targets]
        for _ in range(2):  # Twice, in case the first pass cancels most digits.
            Y = Y - np.einsum("jmq,jq->mj", Q, np.einsum("jmq,mj->jq", Q, Y))
        # What is left of a target that its inputs explain wholly is rounding, and no signal.
        left, whole = np.linalg.norm(Y, axis=0), np.linalg.norm(self.Y[:, targets], axis=0)
        return Y * (left > 1e-14 * whole), Q

    def complete(
        self, W: csc_array, targets: Array, residual: Array | None = None
    ) -> tuple[csc_array, Array]:
        """Return W with its known edges filled in, and the inputs' and intercepts' coefficients.

        They are what leaves this residual; by default the least one.
        """
        rest = self.Y[:, targets] - (W.T @ self.F.T).T - (0 if residual is None else residual)
        Q, s, Vt, lengths = self._decompose(targets)
        along = np.einsum("jmq,mj->jq", Q, rest) / np.where(s > 0, s, np.inf)
        c = np.einsum("jq,jqk->jk", along, Vt) / lengths
        rows = self.known_rows[targets]
        base, (columns, places) = c.shape[1] - rows.shape[1], np.nonzero(rows >= 0)
        known = coo_array((c[columns, base + places], (rows[columns, places], columns)), W.shape)
        return csc_array(W + known), c[:, :base].T

    def _decompose(self, targets: Array) -> tuple[Array, Array, Array, Array]:
        """Return the SVD of each Z with unit columns, and the lengths that they had."""
        lengths = np.linalg.norm(self.Z[targets], axis=1)
        lengths[lengths == 0] = np.inf
        Q, s, Vt = np.linalg.svd(self.Z[targets] / lengths[:, None], full_matrices=False)
        return Q, s * (s > 1e-10), Vt, lengths


def _known_rows(instance: Instance) -> Array:
    layout = instance.layout
    found: list[list[int]] = [[] for _ in layout.nodes]
    for g, j in instance.known:
        rows = np.arange(layout.starts[g], layout.starts[g + 1])
        squares = layout.scales[rows] ** 2
        found[j] += list(rows if layout.finite[g] else rows[squares >= LEADING * squares.max()])
    width = max(map(len, found))
    return np.array([rows + [-1] * (width - len(rows)) for rows in found], dtype=int)
