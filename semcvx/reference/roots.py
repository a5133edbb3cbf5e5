"""Square roots of the kernel matrices for the reference, by eigendecomposition.

None of this is shared with the pivoted Cholesky factors that the reference judges.
"""

import numpy as np

from semcvx._base.errors import TooLargeError
from semcvx._base.memory import require
from semcvx._base.progress import track
from semcvx._base.types import Array
from semcvx.statement.instance import Column, Instance

SAMPLES = 10_000  # Beyond this, one eigendecomposition takes minutes and cannot be interrupted.


def half_of(column: Column) -> Array:
    """Return K^½ in the basis of K's eigenvectors, or the features where those have a meaning."""
    if column.kernel._explicit:
        return np.asarray(column.kernel._features(column.values))
    K = _gram(column)
    values, vectors = _spectrum(K, K.trace())
    return vectors * np.sqrt(values) if len(values) else np.zeros((len(K), 1))


def thin_roots(instance: Instance) -> list[Array]:
    """Return each group's R, with R Rᵀ = K, centred if there is an intercept.

    Unless its features are explicit, R has orthogonal columns, largest first.
    """
    columns = track(instance.columns, len(instance.columns), "Diagonalising")
    roots = [_thin_root(column, instance.intercept) for column in columns]
    return roots * instance.in_condition.shape[1]


def basis_changes(instance: Instance, roots: list[Array], features: Array) -> list[Array]:
    """Return each group's partial isometry from the coordinates of `roots` to those of W."""
    layout, found = instance.layout, []
    for g, root in enumerate(roots):
        squares = (root**2).sum(0)
        F = features[:, layout.starts[g] : layout.starts[g + 1]]
        overlap = F.T @ root / np.where(squares > 0, squares, np.inf)
        found.append(np.eye(len(squares)) if layout.explicit[g] else overlap)
    return found


def _thin_root(column: Column, centre: bool) -> Array:
    features = column.kernel._features(column.values)
    if features is None:
        K = _gram(column)
        centred = K - K.mean(0) - K.mean(1)[:, None] + K.mean() if centre else K
        values, vectors = _spectrum(centred, K.trace())
        root = vectors * np.sqrt(values)
    else:
        centred = features - features.mean(0) if centre else features
        if column.kernel._explicit:
            return centred
        U, s, _ = np.linalg.svd(centred, full_matrices=False)
        root = (U * s)[:, s > 1e-13 * np.linalg.norm(features)]
    return root if root.size else np.zeros((len(root), 1))


def _gram(column: Column) -> Array:
    """Return the M × M kernel matrix."""
    M = len(column.values)
    if M > SAMPLES:
        raise TooLargeError(
            f"The CVXPY route would diagonalise a {M:,} × {M:,} kernel matrix, of "
            f"{8e-9 * M * M:.3g} GB, for each node (the limit is {SAMPLES:,} samples). Use a "
            "hand-written solver, which certifies itself, and validate on fewer samples."
        )
    require(
        48 * M * M,
        f"The CVXPY route, with its {M} × {M} kernel matrices,",
        "Use fewer samples, or a hand-written solver.",
    )
    return np.asarray(column.kernel(column.values[:, None], column.values), dtype=float)


def _spectrum(K: Array, size: float) -> tuple[Array, Array]:
    """Return the eigenpairs that stand above the rounding of a matrix whose trace is `size`."""
    values, vectors = np.linalg.eigh((K + K.T) / 2)
    keep = values > 50 * np.finfo(float).eps * size
    return values[keep][::-1], vectors[:, keep][:, ::-1]
