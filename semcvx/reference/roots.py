"""Square roots of the kernel matrices for the reference, by eigendecomposition.

None of this is shared with the pivoted Cholesky factors that the reference judges.
"""

from typing import Any

import numpy as np

from semcvx._base.errors import TooLargeError
from semcvx._base.memory import require
from semcvx._base.progress import track
from semcvx._base.types import Array
from semcvx._runtime.parallel import one_thread
from semcvx.kernels import Kernel
from semcvx.statement.instance import Column, Instance

LOPSIDED = 1e3  # Summands of a kernel whose traces are so far apart are diagonalised one by one.
SAMPLES = 10_000  # Beyond this, one eigendecomposition takes minutes and cannot be interrupted.


def half_of(instance: Instance, g: int) -> Array:
    """Return K^½ in the basis of K's eigenvectors, or the features where those have a meaning."""
    return _root(instance.columns[g], instance.counted, centre=False)


def roots_of(instance: Instance) -> list[Array]:
    """Return each group's R, with R Rᵀ = K, centred if there is an intercept. They are cached.

    Unless its features are explicit, R has orthogonal columns, largest first.
    """
    if "roots" not in instance.cache:
        distinct = {id(column): column for column in instance.columns}  # Conditions share them.
        with one_thread():
            found = {
                key: _root(column, instance.counted, centre=instance.intercept)
                for key, column in track(distinct.items(), len(distinct), "Diagonalising")
            }
        instance.cache["roots"] = [found[id(column)] for column in instance.columns]
    return instance.cache["roots"]


def regressors(instance: Instance, g: int, root: Array) -> Array:
    """Return a root as it enters the fit: projected on any instruments, and in its condition."""
    if (S := instance.first_stage) is not None:
        root = S @ (S.T @ root)
    return root * instance.in_condition[:, [instance.layout.condition[g]]]


def basis_changes(instance: Instance, features: Array) -> list[Array]:
    """Return each group's partial isometry from the coordinates of its root to those of W."""
    found = []
    for root, span, explicit in zip(
        roots_of(instance), instance.layout.spans, instance.layout.explicit, strict=True
    ):
        squares = (root**2).sum(0)
        overlap = features[:, span].T @ root / np.where(squares > 0, squares, np.inf)
        found.append(np.eye(len(squares)) if explicit else overlap)
    return found


def _root(column: Column, counted: Array, *, centre: bool) -> Array:
    """Return a root on the samples that count, with zeros on the others."""
    kernel, u = column.kernel, column.values[counted]
    parts = [(c, k, c * np.sum(k(u, u))) for c, k in kernel._summands()]
    # Rounding in the sum would lose a summand that is far smaller than another.
    apart = max(size for *_, size in parts) > LOPSIDED * min(size for *_, size in parts)
    if kernel._explicit or not apart:
        root = _simple_root(kernel, u, centre)
    else:
        root = _orthogonal(
            np.hstack([np.sqrt(c) * _simple_root(k, u, centre) for c, k, _ in parts])
        )
    padded = np.zeros((len(counted), max(root.shape[1], 1)))
    padded[counted, : root.shape[1]] = root
    return padded


def _simple_root(kernel: Kernel, u: Array, centre: bool) -> Array:
    if (features := kernel._features(u)) is not None:
        centred = features - features.mean(0) if centre else features
        return centred if kernel._explicit else _orthogonal(centred, np.linalg.norm(features))
    K = _gram(kernel, u)
    centred = K - K.mean(0) - K.mean(1)[:, None] + K.mean() if centre else K
    values, vectors = np.linalg.eigh((centred + centred.T) / 2)
    keep = values > 50 * np.finfo(float).eps * K.trace()  # The rest is rounding.
    return (vectors[:, keep] * np.sqrt(values[keep]))[:, ::-1]


def _orthogonal(features: Array, size: Any = 0.0) -> Array:
    U, s, _ = np.linalg.svd(features, full_matrices=False)
    return (U * s)[:, s > 1e-15 * (size or s.max(initial=0))]


def _gram(kernel: Kernel, u: Array) -> Array:
    """Return the M × M kernel matrix."""
    M = len(u)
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
    return np.asarray(kernel(u[:, None], u), dtype=float)
