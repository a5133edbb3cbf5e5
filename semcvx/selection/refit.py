"""Least squares on a few groups, without a penalty, and its extended BIC.

A kernel has too many features to refit them all. So each group is rewritten as a straight line
and then ever finer bends, and an edge takes the first d of these: its size, which the criterion
chooses. A linear edge then costs one degree of freedom, whatever the kernel.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.linalg.lapack import dpotrf

from semcvx._base.types import Array
from semcvx.model import Prepared
from semcvx.model.solving import solve_path
from semcvx.selection import paths
from semcvx.solvers.shared.design import Design
from semcvx.terms import Huber

DEPTH = 12  # The largest size of an edge.
JITTER = 1e-10  # On the diagonal of a Gram matrix, so that a duplicated column adds nothing.
FIRST = 0.25  # The share of lam_max for the first fit under another loss.
OUTLIERS = 3  # No edge may rest on so few samples.
EXACT = 1e-7  # A residual with this share of a target's energy counts as none.

Sizes = dict[int, int]  # The groups of one target, each with its size.


@dataclass(frozen=True, eq=False)
class Refit:
    """Target j has the criterion n log RSS_j + Σ_edges (size · log n + price).

    Attributes
    ----------
    rotations : list of array
        Group g has the nested orthonormal features ``F_g @ rotations[g]``.
    samples : (N,) array
        Each target's n; with weights, (Σ ω)² / Σ ω².
    price : float
        2 γ log(number of possible edges).
    roots : (M, N) array or None
        The root of each entry's weight, where those differ between targets.
    """

    design: Design
    rotations: list[Array]
    samples: Array
    price: float
    roots: Array | None

    @classmethod
    def of(cls, problem: Prepared, gamma: float, design: Any = None, weights: Any = None) -> Self:
        """Prepare the refits of a problem, or of another design of its groups with its weights."""
        design = design or problem.on_samples
        encoding, weights = problem.encoding, design.weights if weights is None else weights
        rotations = []
        for (_, values), span in zip(encoding.columns, design.layout.spans, strict=True):
            if not design.quadratic:  # A line through outliers says little about the rest.
                values = values.clip(*np.quantile(values, [0.05, 0.95]))
            line = np.linalg.lstsq(encoding.features[:, span], values, rcond=1e-6)[0]
            rotations.append(_nest(design.F[:, span], line))
        price = 2 * gamma * np.log(max(problem.candidates.sum(), 1))
        roots = None if weights is None else np.sqrt(weights)
        return cls(design, rotations, paths.effective_samples(problem), price, roots)

    def features(self, g: int, size: int = DEPTH) -> Array:
        """Return the first features of a group."""
        return self.design.F[:, self.design.layout.spans[g]] @ self.rotations[g][:, :size]


class Regression:
    """One target on the groups that have been offered to it, in the order of the offers."""

    def __init__(self, refit: Refit, target: int) -> None:
        design = refit.design.select(np.array([target]))
        self._root: Any = 1.0 if refit.roots is None else refit.roots[:, [target]]
        if refit.roots is not None:
            design = replace(design, Y=self._root * design.Y, Z=self._root * design.Z)
        y, (self._Q,) = design.projected
        self._refit, self._A, self._n = refit, y / (np.linalg.norm(y) or 1), refit.samples[target]
        self._gram, self._free = np.ones((1, 1)), self._n - self._Q.any(0).sum()
        self.columns: dict[int, Array] = {}

    def offer(self, groups: list[int]) -> None:
        """Make these groups available."""
        blocks, end = [self._refit.features(g) for g in groups], len(self._gram)
        for g, block in zip(groups, blocks, strict=True):
            self.columns[g], end = end + np.arange(block.shape[1]), end + block.shape[1]
        new = self._root * np.hstack([self._A[:, :0], *blocks])
        new -= self._Q @ (self._Q.T @ new)
        across, within = self._A.T @ new, new.T @ new + JITTER * np.eye(new.shape[1])
        self._gram = np.block([[self._gram, across], [across.T, within]])
        self._A = np.hstack([self._A, new])

    def profile(self, sizes: Sizes, g: int) -> Array:
        """Return the criterion with group g at each size from 0, and the others as they are."""
        others = [self.columns[h][:size] for h, size in sizes.items() if h != g]
        order = np.concatenate([*others, self.columns[g], [0]])
        k = np.arange(len(order) - 1 - len(self.columns[g]), len(order))
        n, rss = self._n, _residual_sums(self._gram[order[:, None], order])[k]
        # As in the corrected AIC, a coefficient costs more when few samples are left for it.
        crowding = self._free / np.maximum(self._free - k - 1, 1e-9)
        cost = k * np.log(n) + (len(others) + (k > k[0])) * self._refit.price
        return n * np.log(rss) + cost * crowding

    def improve(self, sizes: Sizes) -> Sizes:
        """Return the best support that single steps reach, without edges that outliers made."""
        barred: set[int] = set()
        while True:
            sizes = self._descend(sizes, barred)
            if not (fragile := {g for g in sizes if self._fragile(sizes, g)}):
                return sizes
            barred |= fragile

    def _fragile(self, sizes: Sizes, g: int) -> bool:
        """Whether the edge rests on outliers.

        It does if, without its three best-fitted samples, it lowers the BIC by less than half its
        cost.
        """
        others = [self.columns[h][:size] for h, size in sizes.items() if h != g]
        before = np.concatenate([np.zeros(0, int), *others])
        after = np.concatenate([before, self.columns[g][: sizes[g]]])
        r, n = self._residual(before), self._n
        kept = np.argsort(r * (r - self._residual(after)))[: len(r) - min(OUTLIERS, int(n // 10))]
        A = np.hstack([self._Q, self._A[:, np.append(after, 0)]])[kept]
        rss = _residual_sums(A.T @ A + JITTER * np.eye(A.shape[1]))[-1 - sizes[g] :]
        gains = n * np.log(rss[0] / rss[1:]) - np.log(n) * np.arange(sizes[g])
        return bool(gains.max() < (np.log(n) + self._refit.price) / 2)

    def _residual(self, columns: Array) -> Array:
        c = np.linalg.solve(self._gram[columns[:, None], columns], self._gram[columns, 0])
        return self._A[:, 0] - self._A[:, columns] @ c

    def _descend(self, sizes: Sizes, barred: set[int]) -> Sizes:
        """Add, drop or resize the group that lowers the criterion most, until none does."""
        sizes = {g: size for g, size in sizes.items() if g not in barred}
        groups = [g for g in self.columns if g not in barred]
        while groups:
            profiles = [self.profile(sizes, g) for g in groups]
            falls = [p[sizes.get(g, 0)] - p.min() for g, p in zip(groups, profiles, strict=True)]
            if falls[best := int(np.argmax(falls))] < 1e-2:
                break
            sizes[groups[best]] = int(profiles[best].argmin())
            sizes = {g: size for g, size in sizes.items() if size}
        return sizes


def _residual_sums(gram: Array) -> Array:
    """Return the RSS of the last column on the first 0, 1, 2, … of the others. Spoils `gram`."""
    total = gram[-1, -1]
    gram[-1, -1] += 1  # Keeps an exact fit positive definite; that entry of the factor is unused.
    explained = dpotrf(gram, lower=True)[0][-1, :-1] ** 2
    return np.maximum(total - np.concatenate([[0], explained.cumsum()]), EXACT)


def stand_in(problem: Prepared, solver: Any, n_jobs: int) -> tuple[Design, Array]:
    """Return a design and weights on which least squares can stand in for a built-in loss.

    They are those of a Newton step from a first fit: the working response and weights of a
    generalised linear model. Under Huber's loss, the residuals of that fit are cut off.
    """
    share = 0.1 if isinstance(problem.design.loss, Huber) else FIRST
    (fit,) = solve_path(problem, [share * problem.lam_max], solver, tol=paths.TOL, n_jobs=n_jobs)
    paths.warn_if_short(not fit.solution.converged)
    design = problem.design
    response, weights = design.data_fit.working(fit.fitted)
    response = response if design.offset is None else response - design.offset
    weights = weights / weights.mean(0) * (1 if design.weights is None else design.weights)
    return replace(design, Y=response), weights


def _nest(F: Array, line: Array) -> Array:
    """Return T such that F T is orthonormal: first F line, then the principal axes of the rest."""
    R = np.linalg.qr(F, mode="r")
    top, length = np.linalg.norm(R), np.linalg.norm(R @ line)
    first = line[:, None] / length if length > 1e-8 * top else np.zeros((len(line), 0))
    rest = np.eye(len(line)) - first @ (R @ first).T @ R
    _, s, Vt = np.linalg.svd(R @ rest, full_matrices=False)
    kept = s > 1e-5 * top
    return np.hstack([first, rest @ Vt[kept].T / s[kept]])[:, :DEPTH]
