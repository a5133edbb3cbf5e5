"""Keep the conic solver's problems small: a group lasso needs only the groups that are selected.

Group i is absent at the optimum if ‖R_iᵀr‖ < t_i. A guess here costs time if it is wrong, and
nothing else, because that condition is checked for all groups on the conic solver's residual.
"""

from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dposv

from semcvx._base.types import Array
from semcvx.reference.roots import regressors, roots_of
from semcvx.statement.instance import Instance
from semcvx.terms import GroupLasso, Lasso, LeastSquares, Ridge

CANDIDATES = 64  # The guess is made among so many groups, those most correlated with y.
SWEEPS = 20
FADED = 1e-3  # A group whose η has fallen to this share of its first is left out until it grows.
NEARLY = 0.96  # A group whose ‖R_iᵀr‖ is this share of its limit may well be selected.


def limits_of(instance: Instance, lam: float, targets: Array) -> Array | None:
    """Return the t_i of one target, if the model is least squares with a group lasso."""
    layout, (j, *others) = instance.layout, targets
    if others or instance.constraints or type(instance.loss) is not LeastSquares:
        return None
    limits = np.zeros(len(layout.source))
    for term, weight, kernel in instance.penalty.parts:
        groups = layout.scope(kernel)
        if type(term) is GroupLasso or (type(term) is Lasso and layout.linear):
            omega = 1 if term.weights is None else term.weights.values[layout.source[groups], j]
            limits[groups] += lam * weight * omega
        elif type(term) is not Ridge:  # A ridge has no slope at zero.
            return None
    return np.where(instance.allowed[:, j], limits, np.inf) if limits.all() else None


class Screen:
    """The roots R_i as they enter the fit."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.blocks = [regressors(instance, g, R) for g, R in enumerate(roots_of(instance))]

    def ratios(self, j: int, r: Array, limits: Array) -> Array:
        """Return ‖R_iᵀ(ω ∘ r)‖ / t_i for each group, with the weights ω of target j."""
        weighted = self.instance.weights_of(np.array([j]))[:, 0] * r
        return np.array([np.linalg.norm(weighted @ R) for R in self.blocks]) / limits

    def guess(self, j: int, limits: Array) -> Array:
        """Return the groups that target j is likely to select, and at least one.

        It is a few rounds of reweighted ridge regression: r = (I + Σ η_i R_i R_iᵀ)⁻¹y, and then
        each η_i is multiplied by its ratio to the power 1.6. With 2 it would oscillate.
        """
        instance, root = self.instance, np.sqrt(self.instance.weights_of(np.array([j])))
        (Z,) = root * instance.unpenalised(np.array([j]))
        y = root * instance.Y[:, [j]]
        inverse = np.linalg.pinv(Z)
        y = y - Z @ (inverse @ y)
        ratio = self.ratios(j, (y / np.where(root > 0, root, 1))[:, 0], limits)
        groups = np.argsort(-ratio)[:CANDIDATES]
        if ratio.max() <= 1:
            return groups[:1]
        groups = np.sort(groups[ratio[groups] > 0])
        A = root * np.hstack([self._leading[g] / limits[g] for g in groups])
        A, owner = A - Z @ (inverse @ A), np.arange(len(groups)).repeat(self._ranks[groups])
        if len(A) > 2 * A.shape[1]:
            A, y = np.hsplit(np.linalg.qr(np.hstack([A, y]), mode="r"), [-1])
        eta = np.maximum(ratio[groups] - 1, 0.1) / (np.bincount(owner, (A**2).sum(0)) + 1e-300)
        first = eta
        for _ in range(SWEEPS):
            live = (eta > FADED * first)[owner]
            r = _ridge_residual(A[:, live] * np.sqrt(eta[owner[live]]), y[:, 0])
            squares = np.bincount(owner, (r @ A) ** 2)
            eta = np.maximum(eta, FADED * first) * squares.clip(1e-2, 1e2) ** 0.8
            if np.all((eta <= FADED * first) | (np.abs(squares - 1) < 0.01)):
                break
        return groups[squares >= min(NEARLY**2, squares.max())]

    @cached_property
    def _leading(self) -> list[Array]:
        """The columns that matter to a guess."""
        squares = [(R**2).sum(0) for R in self.blocks]
        return [R[:, s >= 1e-5 * s.max()] for R, s in zip(self.blocks, squares, strict=True)]

    @cached_property
    def _ranks(self) -> Array:
        return np.array([R.shape[1] for R in self._leading])


def _ridge_residual(B: Array, y: Array) -> Array:
    """Return (I + B Bᵀ)⁻¹y, by the smaller of two systems."""
    if not B.size:
        return y
    wide = B.shape[1] > len(B)
    C = B @ B.T if wide else B.T @ B
    C.flat[:: len(C) + 1] += 1 + 1e-14 * C.trace()  # Definite in spite of rounding.
    return dposv(C.T, y)[1] if wide else y - B @ dposv(C.T, y @ B)[1]
