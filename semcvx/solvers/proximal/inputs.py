"""Fit the inputs and the intercept for given edges, under a loss that gives only its gradient."""

from collections.abc import Callable

import numpy as np

from semcvx._base.types import Array
from semcvx.solvers.proximal.linear_map import LinearMap

STEPS, TRIALS = 500, 100  # Of BFGS, and of each line search.


def with_best_inputs(A: LinearMap, W: Array) -> tuple[Array, bool]:
    """Return the iterate that has these edges and the best other rows, and if those were found.

    Gradient steps would crawl where the loss is nearly linear, as Huber's is on large values.
    """
    design, shape = A.design, A.Q.shape[::2]
    if design.quadratic or not len(A.Q):
        return W, True
    data_fit, edges = design.data_fit, design.baseline + A.project(design.F @ W)

    def gradient(x: Array) -> Array:
        theta = data_fit.descent(edges + A.combine(x.reshape(shape[::-1]).T))
        return -A.coordinates(theta).T.reshape(x.shape)

    # Each row of x is a problem of its own: one target's coefficients, or those of all.
    x = np.zeros((shape[1], shape[0]) if design.separable else (1, shape[0] * shape[1]))
    sizes = np.linalg.norm(data_fit.descent(edges).T.reshape(len(x), -1), axis=1)
    rounding = 1e-15 * data_fit.curvature * np.abs(edges.T).reshape(len(x), -1).max(1)
    x, found = _bfgs(gradient, x, 1 / data_fit.curvature, 1e-13 * sizes + rounding)
    return np.vstack([W, x.reshape(shape[::-1]).T / design.spectral**0.5]), found


def _bfgs(
    gradient: Callable[[Array], Array], x: Array, step: float, enough: Array
) -> tuple[Array, bool]:
    """Bring the gradient of each row's convex function down to a length of `enough`."""
    identity, g = np.eye(x.shape[1]), gradient(x)
    H = np.tile(step * identity, (len(x), 1, 1))
    for _ in range(STEPS):
        if not (live := np.linalg.norm(g, axis=1) > enough).any():
            return x, True
        d = -(H @ g[..., None])[..., 0] * live[:, None]
        s = d * _line_search(gradient, x, d, np.vecdot(g, d))[:, None]
        x, previous = x + s, g
        y = (g := gradient(x)) - previous
        sy = np.vecdot(s, y)[:, None, None]
        sy = np.where(sy > 0, sy, np.inf)
        V = identity - s[:, :, None] * y[:, None] / sy
        H = V @ H @ V.mT + s[:, :, None] * s[:, None] / sy
    return x, False


def _line_search(gradient: Callable[[Array], Array], x: Array, d: Array, first: Array) -> Array:
    """Return the step along d at which the slope is a tenth of the first, by bisection."""
    t, low, high = np.ones(len(x)), np.zeros(len(x)), np.full(len(x), np.inf)
    for _ in range(TRIALS):
        slope = np.vecdot(gradient(x + t[:, None] * d), d)
        if (found := np.abs(slope) <= -0.1 * first).all():
            break
        low, high = np.where(slope < 0, t, low), np.where(slope < 0, high, t)
        t = np.where(found, t, np.minimum(4 * t, (low + high) / 2))
    return t
