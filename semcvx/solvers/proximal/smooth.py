"""The loss as a function of the coefficients, for a batch of targets."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from semcvx._base.memory import require
from semcvx._base.types import Array
from semcvx.solvers.design import Design
from semcvx.solvers.footprint import require_dense
from semcvx.solvers.proximal.splitting import by_target
from semcvx.terms.layout import Layout


@dataclass(frozen=True, eq=False)
class Smooth:
    """f(w) = ℓ(Y - A w), with A_j = P_j F and P_j = I - Q_j Q_jᵀ.

    Under least squares the projection eliminates the inputs and the intercept exactly. Under any
    other loss their coefficients stay, as q more rows of w, scaled so that one step suits all.
    """

    design: Design
    layout: Layout
    Y: Array
    Q: Array  # (q, M, T)
    _kept: dict[str, tuple[Array, Array]] = field(default_factory=dict)

    @classmethod
    def of(cls, design: Design, targets: Array) -> Self:
        """Return the loss of these targets."""
        require_dense(design, len(targets))
        Y, Q = design.project(targets)
        return cls(design, design.layout.select(targets), Y, Q.transpose(2, 1, 0).copy())

    def select(self, columns: Array) -> Self:
        """Return the loss of some of the targets."""
        kept = {name: (U[columns], s[columns]) for name, (U, s) in self._kept.items()}
        Y, Q, layout = self.Y[:, columns], self.Q[..., columns], self.layout.select(columns)
        return replace(self, layout=layout, Y=Y, Q=Q, _kept=kept)

    @cached_property
    def allowed(self) -> Array:
        """Which entries of w may be other than zero."""
        edges = self.layout.spread(self.design.allowed[:, self.layout.targets])
        extra = 0 if self.design.quadratic else len(self.Q)
        return np.vstack([edges, np.ones((extra, edges.shape[1]), dtype=bool)])

    @cached_property
    def curvature(self) -> float:
        """The Lipschitz constant of ∇ℓ: the loss's own, or the largest that probing finds."""
        loss = self.design.loss
        if loss.curvature is not None:
            return float(loss.curvature)
        random, found = np.random.default_rng(0), 0.0
        for scale in (0, 0.01, 0.1, 1, 10):
            h = random.normal(size=self.Y.shape) * 1e-5 * (np.abs(self.Y).max() or 1)
            for _ in range(30):  # Power iteration on the Hessian.
                change = loss.gradient(scale * self.Y + h) - loss.gradient(scale * self.Y)
                if not (ratio := float(np.linalg.norm(change) / np.linalg.norm(h))):
                    break
                found, h = max(found, ratio), change / ratio
        return 1.1 * found or 1.0

    def project(self, R: Array) -> Array:
        """Apply P_j to column j."""
        return R - np.einsum("qmj,qj->mj", self.Q, np.einsum("qmj,mj->qj", self.Q, R))

    def apply(self, w: Array) -> Array:
        """Return A w."""
        F = self.design.F
        if self.design.quadratic:
            return self.project(F @ w)
        W, c = np.split(w, [F.shape[1]])
        return self.project(F @ W) + np.einsum("qmj,qj->mj", self.Q, c * self.design.spectral**0.5)

    def adjoint(self, R: Array) -> Array:
        """Return Aᵀ R, with zeros where there can be no edge."""
        G = self.design.F.T @ self.project(R)
        if not self.design.quadratic:
            G = np.vstack([G, np.einsum("qmj,mj->qj", self.Q, R) * self.design.spectral**0.5])
        return G * self.allowed

    def slope(self, w: Array) -> Array:
        """Return ∇ℓ at the residual of w."""
        return self.design.loss.gradient(self.Y - self.apply(w))

    def value(self, R: Array, apart: bool) -> Array:
        """Return ℓ(R), for each target or for all."""
        loss, T = self.design.loss, R.shape[1]
        return by_target(lambda j: loss._evaluate(R[:, j], self.layout.select(j)), T, apart)

    def settle(self, W: Array) -> Array:
        """Return the iterate with these edge coefficients, and the best inputs and intercept."""
        if self.design.quadratic:
            return W
        R, c = self.Y - self.project(self.design.F @ W), np.zeros(self.Q.shape[::2])
        for _ in range(2000):
            slope = self.design.loss.gradient(R - np.einsum("qmj,qj->mj", self.Q, c))
            move = np.einsum("qmj,mj->qj", self.Q, slope)
            c += move / self.curvature
            if np.linalg.norm(move) <= 1e-13 * np.linalg.norm(slope):
                break
        return np.vstack([W, c / self.design.spectral**0.5])

    def regress(self, v: Array, rho: Array, near: Array) -> Array:
        """Minimise f(w) + ρ/2 ‖w - v‖². By the inversion lemma, w = v + Aᵀ(ρI + AAᵀ)⁻¹(y - Av).

        Any other loss than least squares gives way to the quadratic that bounds it from `near`.
        """
        v = v * self.allowed
        if self.design.quadratic:
            e = self.Y - self.apply(v)
        else:
            e = self.slope(near) / self.curvature + self.apply(near - v)
        U, squares = self._spectra()
        along = (e.T[:, None] @ U)[:, 0] / (rho[:, None] / self.curvature + squares)
        return v + self.adjoint((U @ along[..., None])[..., 0].T)

    def least_squares(self, R: Array) -> Array:
        """Return the w that minimises ‖R - A w‖, for the case without a penalty."""
        w = np.zeros(self.allowed.shape)
        for j, r in enumerate(R.T):
            A, rows = self._matrix(j), self.allowed[:, j]
            lengths = np.linalg.norm(self.design.F[:, rows], axis=0)
            lengths[lengths == 0] = np.inf
            U, s, Vt = np.linalg.svd(A / lengths, full_matrices=False)
            w[rows, j] = (r @ U / np.where(s > 1e-11, s, np.inf)) @ Vt / lengths
        return w

    def _matrix(self, j: int) -> Array:
        """Return the allowed columns of A_j."""
        F, Q = self.design.F, self.Q[..., j].T
        A = F[:, self.allowed[: F.shape[1], j]]
        A -= Q @ (Q.T @ A)
        return A if self.design.quadratic else np.hstack([A, Q * self.design.spectral**0.5])

    def _spectra(self) -> tuple[Array, Array]:
        """Diagonalise each A_j A_jᵀ = Σ_{i≠j} K_i once, so that a new ρ costs nothing."""
        if "spectra" not in self._kept:
            (M, T), width = self.Y.shape, min(len(self.Y), len(self.allowed))
            require(16 * T * M * width, "ADMM", "Use solver='newton' or 'apg'.")
            U, squares = np.zeros((T, M, width)), np.zeros((T, width))
            for j in range(T):
                A = self._matrix(j)
                wide = A.shape[1] > 2 * M
                basis, s, _ = np.linalg.svd(A @ A.T if wide else A, False, hermitian=wide)
                U[j, :, : len(s)], squares[j, : len(s)] = basis, s if wide else s**2
            self._kept["spectra"] = U, squares
        return self._kept["spectra"]
