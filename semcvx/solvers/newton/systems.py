"""Factorise C = I + Σ d_i P K_i P, where P = I - QQᵀ projects off the unpenalised columns.

The factor only has to be close: Newton's method computes its residuals exactly, and corrects them.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy, dgemm, dspmv, dspr2, dsyrk, dtrsm, dtrsv, ssyrk
from scipy.linalg.lapack import dpotrf, dtpttr

from semcvx._base.types import Array
from semcvx.solvers.newton.blocks import Blocks

NEGLIGIBLE = 0.005  # A column that adds less than this to the trace of C is left out,
MAX_DROPPED = 0.5  # as long as all of those add less than this. Below 1, corrections converge.
LOW_RANK = 0.7  # Woodbury's identity is used if the rank is below this share of the samples.
SINGLE = 1e4  # Up to this trace, single precision forms C to three digits or more.


class Cholesky(NamedTuple):
    """C = LLᵀ."""

    L: Array

    def solve(self, e: Array) -> Array:
        """Return C⁻¹e."""
        return dtrsv(self.L, dtrsv(self.L, e, lower=1), lower=1, trans=1, overwrite_x=1)

    def gram(self, U: Array) -> Array:
        """Return U C⁻¹ Uᵀ."""
        V = dtrsm(1.0, self.L, U, side=1, lower=1, trans_a=1)
        return V.dot(V.T)


class Woodbury(NamedTuple):
    """C⁻¹ = I - WᵀW, for a small rank. If C = I + BᵀB and I + BBᵀ = LLᵀ, then W = L⁻¹B."""

    W: Array

    def solve(self, e: Array) -> Array:
        """Return C⁻¹e."""
        return e - self.W.dot(e).dot(self.W)

    def gram(self, U: Array) -> Array:
        """Return U C⁻¹ Uᵀ."""
        V = U.dot(self.W.T)
        return U.dot(U.T) - V.dot(V.T)


System = Cholesky | Woodbury


class Projection(NamedTuple):
    """P = I - QQᵀ, with zeros in I for the samples that are not `kept`."""

    Q: Array
    kept: Array | None

    def of_rows(self, B: Array) -> Array:
        """Project the rows of B, in place."""
        if self.kept is not None:
            B *= self.kept
        return dgemm(-1.0, self.Q, B.dot(self.Q).T, 1.0, B.T, overwrite_c=1).T if self.Q.size else B


def factorise(blocks: Blocks, groups: Array, columns: Array, d: Array, P: Projection) -> System:
    """Return C for the weights `d` of `groups`, by the cheapest of three routes."""
    M = len(P.Q)
    shares, cutoff = (blocks.squared_norms[columns] * d[:, None]).ravel(), NEGLIGIBLE
    while shares.dot(shares <= cutoff) > MAX_DROPPED:
        cutoff /= 3
    (kept,) = (shares > cutoff).nonzero()
    if not len(kept):
        return Woodbury(np.empty((0, M)))
    # Adding a stored kernel costs about as much as five columns do.
    if len(kept) > 0.6 * M + 5 * len(groups) and blocks.kernels:
        return Cholesky(_cholesky(_kernel_sum(blocks.kernels, groups, d, P)))
    B = blocks.F.T[columns.take(kept)]
    B *= np.sqrt(d).take(kept // columns.shape[1])[:, None]
    B = P.of_rows(B)
    if len(B) < LOW_RANK * M:
        L = _cholesky(dsyrk(1.0, B.T, trans=1, lower=1))
        return Woodbury(dtrsm(1.0, L, B.T, side=1, lower=1, trans_a=1, overwrite_b=1).T)
    syrk = ssyrk if shares.sum() < SINGLE else dsyrk
    return Cholesky(_cholesky(syrk(1.0, B.T, lower=1).astype(float, copy=False)))


def _kernel_sum(kernels: list[Array], groups: Array, d: Array, P: Projection) -> Array:
    """Return the lower triangle of P (Σ d_i K_i) P."""
    M, K = len(P.Q), np.zeros_like(kernels[0])
    for i, weight in zip(groups.tolist(), d.tolist(), strict=True):
        if weight:
            daxpy(kernels[i], K, a=weight)
    for q in P.Q.T:
        Kq = dspmv(M, 1.0, K, q, lower=1)
        K = dspr2(M, -1.0, q, Kq - q.dot(Kq) / 2 * q, K, lower=1, overwrite_ap=1)
    K = dtpttr(M, K, "L")[0]
    if P.kept is not None:
        K[~P.kept], K[:, ~P.kept] = 0, 0
    return K


def _cholesky(K: Array) -> Array:
    """Return the factor of I + K, from the lower triangle of K."""
    diagonal = K.T.reshape(-1)[:: len(K) + 1]
    diagonal += 1
    while True:
        L, failed = dpotrf(K, lower=1, clean=0)
        if not failed or not np.isfinite(diagonal).all():
            return L
        # K is so large that rounding has erased I. Add more; later steps correct for that.
        diagonal += 1e-13 * len(K) * np.abs(K).max()
