"""The paper's simulator."""

from collections.abc import Callable
from functools import reduce

import numpy as np
import pandas as pd

from semcvx._base.errors import InputError
from semcvx._base.memory import require
from semcvx._base.types import Array, positive, whole
from semcvx.datasets.dataset import Dataset, generator, names, simulated

SEED_MATRIX = np.array([[0, 0, 1, 1], [0, 0, 1, 1], [0, 1, 0, 1], [1, 0, 1, 0]], dtype=bool)


def kronecker(
    nodes: int = 64,
    samples: int = 128,
    *,
    kernel: Callable[[Array, Array], Array] | None = None,
    noise: float = 0.01,
    seed: int = 0,
) -> Dataset:
    """Simulate as the paper does: draw Y as noise, then solve the model for X.

    The network keeps each edge of a Kronecker power of a 4 x 4 matrix with probability 0.3.
    Y and the diagonal of B are standard normal, alpha_ij is uniform on [-0.2, 0.2] where
    there is an edge, and::

        x_j = (y_j - sum_i K_i alpha_ij - e_j) / b_j

    Real systems run the other way, and are harder: see `forward`.

    Parameters
    ----------
    nodes : int
        A power of 4. The paper has 64.
    samples : int
    kernel : callable, optional
        Any k(u, v) that broadcasts, such as ``sc.Gaussian(sigma2=0.01)``. The default is
        exp(-(u - v)^2 / 2).
    noise : float
        The standard deviation of e.
    seed : int
        One seed gives one network, whatever the samples, kernel and noise.

    Returns
    -------
    Dataset
        ``details["b"]`` is the diagonal of B.

    Examples
    --------
    >>> from semcvx import datasets
    >>> data = datasets.kronecker(16, 32, kernel=lambda u, v: (1 + u * v) ** 2)
    >>> data.Y.shape, data.truth.shape
    ((32, 16), (16, 16))
    """
    N, M = whole("nodes", nodes, least=4), whole("samples", samples)
    noise = positive("noise", noise, or_zero=True)
    power = (N.bit_length() - 1) // 2
    if 4**power != N:
        raise InputError(
            f"A Kronecker network has a power of 4 nodes, not {N}. Take {4**power} or "
            f"{4 ** (power + 1)}, or use datasets.forward, which has any size."
        )
    if kernel is not None and not callable(kernel):
        raise InputError(f"kernel must be a function k(u, v), like sc.Gaussian(), not {kernel!r}.")
    require(8 * (3 * M * M + 2 * N * N + 5 * M * N), "This simulation", "Take a smaller size.")

    rng = generator(seed)
    A = reduce(np.kron, [SEED_MATRIX] * power) & (rng.random((N, N)) < 0.3)
    b = rng.standard_normal(N)
    Y = rng.standard_normal((M, N))
    explained = noise * rng.standard_normal((M, N))
    for source, targets in enumerate(A):
        alpha = rng.uniform(-0.2, 0.2, (M, targets.sum()))
        explained[:, targets] += _matrix(kernel or _gaussian, Y[:, source]) @ alpha
    return simulated(Y, (Y - explained) / b, A, b=pd.Series(b, names(N)))


def _gaussian(u: Array, v: Array) -> Array:
    return np.exp(-((u - v) ** 2) / 2)


def _matrix(kernel: Callable[[Array, Array], Array], y: Array) -> Array:
    K = np.asarray(kernel(y[:, None], y[None, :]), dtype=float)
    if K.shape != (len(y), len(y)) or not np.isfinite(K).all():
        raise InputError(
            f"kernel(u[:, None], v[None, :]) must be a finite {len(y)} x {len(y)} matrix. Write "
            "the kernel with NumPy operations that broadcast, and define it for negative values."
        )
    return K
