"""The map A from an iterate w to its prediction, and least squares on it.

A_j = P_j F, where P_j = I - Q_j Q_jᵀ projects off the target's unpenalised columns, and I is
zero for a sample that the target leaves out. Under least squares that eliminates the inputs and the
intercept exactly. Under any other loss their coefficients stay, as q more rows of w, scaled so that
one step size suits all rows.
"""

import numpy as np

from semcvx._base.memory import require
from semcvx._base.types import Array
from semcvx.solvers.shared.design import Design
from semcvx.solvers.shared.footprint import require_dense


class LinearMap:
    """A, for the targets of a design. `allowed` marks the entries of w that may be nonzero."""

    def __init__(self, design: Design) -> None:
        require_dense(design, len(design.Z))
        self.design, self.Q = design, design.projected[1].transpose(2, 1, 0).copy()
        self.kept = None if design.weights is None else design.weights > 0
        extra = np.ones((0 if design.quadratic else len(self.Q), len(design.Z)), dtype=bool)
        self.allowed = np.vstack([design.layout.spread(design.allowed), extra])

    def apply(self, w: Array) -> Array:
        """Return A w."""
        F = self.design.F
        if self.design.quadratic:
            return self.project(F @ w)
        W, c = np.split(w, [F.shape[1]])
        return self.project(F @ W) + self.combine(c * self.design.spectral**0.5)

    def predict(self, w: Array) -> Array:
        """Return the prediction of an iterate, as the design's `data_fit` takes it."""
        return self.apply(w) if self.design.quadratic else self.design.baseline + self.apply(w)

    def balance(self, theta: Array) -> Array:
        """Return a θ nearby with Zᵀθ = 0.

        Each entry moves in proportion to its size, and so keeps its sign, which the domain of a
        conjugate may demand.
        """
        if not self.design.quadratic and self.Q.size:
            sizes = np.abs(theta)
            H = np.einsum("qmj,mj,rmj->jqr", self.Q, sizes, self.Q, optimize=True)
            if np.isfinite(H).all():
                c = np.linalg.pinv(H, hermitian=True) @ self.coordinates(theta).T[..., None]
                theta = theta - sizes * self.combine(c[..., 0].T)
        return self.project(theta)

    def adjoint(self, R: Array) -> Array:
        """Return Aᵀ R, with zeros where there can be no edge."""
        G = self.design.F.T @ self.project(R)
        if not self.design.quadratic:
            G = np.vstack([G, self.coordinates(R) * self.design.spectral**0.5])
        return G * self.allowed

    def coordinates(self, R: Array) -> Array:
        """Return Q_jᵀ r_j for each column."""
        return np.einsum("qmj,mj->qj", self.Q, R)

    def combine(self, c: Array) -> Array:
        """Return Q_j c_j for each column."""
        return np.einsum("qmj,qj->mj", self.Q, c)

    def project(self, R: Array) -> Array:
        """Apply P_j to column j."""
        return (R if self.kept is None else R * self.kept) - self.combine(self.coordinates(R))

    def matrix(self, j: int, rows: Array) -> Array:
        """Return the columns of A_j that belong to the marked rows of w."""
        F, Q = self.design.F, self.Q[..., j].T
        A = F[:, rows[: F.shape[1]]]
        A = A if self.kept is None else A * self.kept[:, [j]]
        A -= Q @ (Q.T @ A)
        if self.design.quadratic:
            return A
        return np.hstack([A, Q[:, rows[F.shape[1] :]] * self.design.spectral**0.5])

    def svd(self, j: int, rows: Array) -> tuple[Array, Array, Array]:
        """Return U and V with `matrix` = U diag(s) Vᵀ diag(lengths), as U, s and Vᵀ / lengths.

        Directions that are only rounding error have an infinite s, so that dividing drops them.
        """
        lengths = np.linalg.norm(self.design.F, axis=0)
        lengths = np.pad(lengths, (0, len(rows) - len(lengths)))
        lengths[self.design.F.shape[1] :] = self.design.spectral**0.5
        lengths = np.where(lengths > 0, lengths, np.inf)[rows]
        U, s, Vt = np.linalg.svd(self.matrix(j, rows) / lengths, full_matrices=False)
        return U, np.where(s > 1e-11, s, np.inf), Vt / lengths

    def least_squares(self, R: Array) -> Array:
        """Return the w that minimises ‖R - A w‖."""
        w = np.zeros(self.allowed.shape)
        for j, (r, rows) in enumerate(zip(R.T, self.allowed.T, strict=True)):
            U, s, Vt = self.svd(j, rows)
            w[rows, j] = (r @ U / s) @ Vt
        return w

    def ridge(self, R: Array, rho: Array) -> Array:
        """Return the w that minimises ‖R - A w‖² + ρ ‖w‖², which is Aᵀ(ρI + AAᵀ)⁻¹R."""
        U, squares = self._spectra()
        along = (R.T[:, None] @ U)[:, 0] / (rho[:, None] + squares)
        return self.adjoint((U @ along[..., None])[..., 0].T)

    def _spectra(self) -> list[Array]:
        """Diagonalise each A_j A_jᵀ = Σ_{i≠j} K_i once, so that a new ρ costs nothing."""
        kept, (M, T) = self.design.of_targets, self.design.Y.shape
        if "spectra" not in kept:
            width = min(M, len(self.allowed))
            require(16 * T * M * width, "ADMM", "Use solver='newton' or 'apg'.")
            U, squares = np.zeros((T, M, width)), np.zeros((T, width))
            for j, rows in enumerate(self.allowed.T):
                A = self.matrix(j, rows)
                wide = A.shape[1] > 2 * M
                basis, s, _ = np.linalg.svd(A @ A.T if wide else A, False, hermitian=wide)
                U[j, :, : len(s)], squares[j, : len(s)] = basis, s if wide else s**2
            kept["spectra"] = [U, squares]
        return kept["spectra"]
