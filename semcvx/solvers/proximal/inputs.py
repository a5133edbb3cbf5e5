"""Fit the inputs and the intercept for given edges, under any loss with a gradient or a prox."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from semcvx._base.types import Array
from semcvx.solvers.proximal.linear_map import LinearMap

STEPS, TRIALS = 500, 100  # Of BFGS, and of each line search.
NEAR = 1e4  # A gradient that stalls within this factor of its aim has come near.
ROUNDS = 30  # Of the method of multipliers.


class Held(NamedTuple):
    """An iterate with the best inputs, θ = -∇ℓ there, and whether they were found."""

    w: Array
    theta: Array
    settled: bool


def with_best_inputs(A: LinearMap, W: Array) -> Held:
    """Return the iterate that has these edges and the best other rows.

    Gradient steps would crawl where the loss is nearly linear, as Huber's is on large values. A
    loss with a kink is smoothed to its Moreau envelope, and the method of multipliers undoes that.
    """
    design, data_fit = A.design, A.design.data_fit
    if design.quadratic:
        return Held(W, data_fit.descent(A.predict(W)), True)
    edges, c = design.baseline + A.project(design.F @ W), np.zeros(A.Q.shape[::2])
    sigma, found = np.full(W.shape[1], design.curvature), False
    theta = data_fit.subgradient(edges, sigma)
    if data_fit.offers("gradient"):
        c, found = _least(A, data_fit.descent, edges, c, design.curvature)
        theta = data_fit.descent(edges + A.combine(c))
    for _ in range(0 if data_fit.offers("gradient") or design.loss._conic else ROUNDS):

        def envelope(P: Array, theta: Array = theta, sigma: Array = sigma) -> Array:
            return theta + sigma * (data_fit.prox(P - theta / sigma, 1 / sigma) - P)

        c, _ = _least(A, envelope, edges, c, sigma[0])
        theta, before = envelope(edges + A.combine(c)), theta
        if found := np.abs(theta - before).max() <= 1e-8 * np.abs(theta).max():
            break
        sigma = np.minimum(10 * sigma, 1e5 * design.curvature)
    return Held(np.vstack([W, c / design.spectral**0.5]), theta, bool(found))


def _least(
    A: LinearMap, descent: Callable[[Array], Array], edges: Array, c: Array, curvature: float
) -> tuple[Array, bool]:
    """Return the c at which the prediction edges + Q c has a gradient that is orthogonal to Q."""
    if not c.size:
        return c, True

    def gradient(x: Array) -> Array:
        theta = descent(edges + A.combine(x.reshape(c.shape[::-1]).T))
        return -A.coordinates(theta).T.reshape(x.shape)

    # Each row of x is a problem of its own: one target's coefficients, or those of all.
    x = c.T if A.design.separable else c.T.reshape(1, -1)
    sizes = np.linalg.norm(descent(edges + A.combine(c)).T.reshape(len(x), -1), axis=1)
    # A loss is given the residual, which has the rounding of both Y and the prediction.
    rounding = 1e-15 * curvature * (np.abs(edges) + np.abs(A.design.Y)).T.reshape(len(x), -1).max(1)
    x, found = _bfgs(gradient, x, 1 / curvature, 1e-13 * sizes + rounding)
    return x.reshape(c.shape[::-1]).T, found


def _bfgs(
    gradient: Callable[[Array], Array], x: Array, step: float, enough: Array
) -> tuple[Array, bool]:
    """Bring the gradient of each row's convex function down to a length of `enough`.

    Rounding can end the progress before that, as where a covariate separates binary data and its
    coefficient grows without end. A row then stops, and counts as found if it has come near.
    """
    identity, g = np.eye(x.shape[1]), gradient(x)
    H = np.tile(step * identity, (len(x), 1, 1))
    least, stalls = np.full(len(x), np.inf), np.zeros(len(x))
    for _ in range(STEPS):
        length = np.linalg.norm(g, axis=1)
        stalls = np.where((length < least / 2) | (length > NEAR * enough), 0, stalls + 1)
        least = np.where(stalls, least, length)
        if not (live := (length > enough) & (stalls < 4)).any():
            return x, True
        H[np.vecdot(g, (H @ g[..., None])[..., 0]) <= 0] = step * identity  # Spoilt by rounding.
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
