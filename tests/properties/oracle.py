"""The optimum of a small model, from the formulas of docs/model.md. It imports nothing of semcvx.

`Oracle.solve` returns the formula's value, in NumPy, at a point that is exactly feasible. That is
an upper bound on the optimum however badly the conic solver did, so an inaccurate oracle can miss
a wrong fit but cannot fail a right one.
"""

import warnings
from dataclasses import dataclass, field
from itertools import combinations, product
from math import comb
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

CAP = 0.5
SIGNED = ("Lasso", "SparseGroupLasso", "Lopsided", "Fusion", "Nuclear")  # Norms do not tell these.


class Part(NamedTuple):
    """A kernel or a term by its class's name, with its multiplier and the kernel that it is on."""

    name: str
    options: dict[str, Any] = {}  # noqa: RUF012
    times: float = 1.0
    on: str | None = None

    @property
    def formula(self):
        """Which methods a user's term has makes no difference to its formula."""
        return self.name.split("With")[0]


@dataclass(kw_only=True)
class Case:
    """A model and its data. The nodes are 0..N-1, and each kernel is a sum of parts."""

    Y: np.ndarray
    kernels: dict[str, list[Part]]
    penalty: list[Part]
    loss: Part = Part("LeastSquares")  # noqa: RUF009
    constraints: list[Part] = field(default_factory=list)
    X: list[np.ndarray] = field(default_factory=list)
    input_degree: int = 1
    conditions: np.ndarray | None = None
    lags: tuple[int, ...] = (0,)
    standardize: bool = True
    intercept: bool = True


class Group(NamedTuple):
    condition: int
    kernel: str
    lag: int
    source: int


class Optimum(NamedTuple):
    """`tight` is the conic solver's word that `upper` is also the optimum, to 1e-7."""

    upper: float
    tight: bool


def finite(kernel):
    return all(part.name in ("Linear", "Polynomial") for part in kernel)


def root(part, u, centre):
    """Return R with R Rᵀ = K, or just below K where that has infinite rank."""
    if finite([part]):
        P, c = part.options.get("degree", 1), part.options.get("offset")
        if c is None:
            R = np.column_stack([u**p for p in range(1, P + 1)])
        else:  # Centring leaves nothing of the constant.
            powers = range(centre, P + 1)
            R = np.column_stack([np.sqrt(comb(P, p) * c ** (P - p)) * u**p for p in powers])
        return np.sqrt(part.times) * (R - centre * R.mean(0))
    distance = np.abs(u[:, None] - u)
    if part.name == "Gaussian":
        exponent = -(distance**2) / (2 * part.options.get("sigma2", u.var()))
    else:
        exponent = -distance / part.options.get("scale", u.std())
    H = np.eye(len(u)) - centre / len(u)
    # Centring removes the 1 anyway, and a wide kernel has all its digits in the rest.
    K = np.expm1(exponent) if centre else np.exp(exponent)
    values, vectors = np.linalg.eigh(H @ K @ H)
    values -= 4 * np.finfo(float).eps * np.linalg.norm(K)  # Rounding must not add to the kernel.
    return vectors[:, values > 0] * np.sqrt(part.times * values[values > 0])


def span(Z):
    """Return an orthonormal basis of the columns, whatever their units."""
    Z = Z[:, Z.any(0)]
    Q, s, _ = np.linalg.svd(Z / np.linalg.norm(Z, axis=0), full_matrices=False)
    return Q[:, s > 1e-8]


def norms_of(blocks):
    return np.array([np.linalg.norm(block, axis=0) for block in blocks])


class Oracle:
    """Target j has the residual y_j - Σ_g F_g w_gj - Q_j c_j, and no term sees c_j."""

    def __init__(self, case):
        self.case, (M, N) = case, case.Y.shape
        rows, options = np.arange(max(case.lags), M), case.loss.options
        given = np.asarray(options.get("weights", np.ones(M)), dtype=float)
        self.rows = rows = rows[given[rows] > 0]
        self.omega = (given[rows] * options.get("forgetting", 1.0) ** (M - 1 - rows))[:, None]

        def standard(D):
            return (D - D[rows].mean(0)) / D[rows].std(0) if case.standardize else D

        self.deviation = case.Y[rows].std(0) if case.standardize else np.ones(N)
        labels = np.zeros(M, dtype=int) if case.conditions is None else case.conditions
        member = {c: (labels[rows] == c)[:, None] for c in np.unique(labels).tolist()}
        Y, X = standard(case.Y), [standard(x)[rows] for x in case.X]
        self.groups = [Group(*g) for g in product(member, case.kernels, case.lags, range(N))]
        self.roots = [
            np.hstack([root(p, Y[rows - lag, i], case.intercept) for p in case.kernels[kernel]])
            for _, kernel, lag, i in self.groups
        ]
        self.F = [R * member[g.condition] for g, R in zip(self.groups, self.roots, strict=True)]
        self._read_constraints()

        self.Q, self.Y = [], Y[rows].copy()
        for j in range(N):
            own = [np.full(len(rows), float(case.intercept))]
            own += [x[:, j] ** p for x in X for p in range(1, case.input_degree + 1)]
            Z = [np.column_stack(own) * inside for inside in member.values()]
            Z += [self._known_features(g) for g in np.flatnonzero(self.known[:, j])]
            weighted = span(np.sqrt(self.omega) * np.hstack(Z))
            self.Q.append(weighted / np.sqrt(self.omega))
            self.Y[:, j] -= self.Q[j] @ (self.Q[j].T @ (self.omega[:, 0] * self.Y[:, j]))
        # The loss without penalised edges; under a loss other than least squares, a little more.
        self.empty = self.loss(self.Y)

    def _read_constraints(self):
        N = self.case.Y.shape[1]
        out, known, signs = np.zeros((3, N, N))
        self.cap = np.inf
        for part in self.case.constraints:
            if part.formula in ("Forbid", "Known"):
                for edge in part.options["edges"]:
                    (known if part.formula == "Known" else out)[edge] = 1
            elif part.formula == "Sources":
                out[np.setdiff1d(range(N), part.options["nodes"])] = 1
            elif part.formula == "Tiers":
                for earlier, later in combinations(part.options["tiers"], 2):
                    out[np.ix_(later, earlier)] = 1
            elif part.formula == "Cap":
                self.cap = CAP
            else:
                signs += part.options["signs"] if part.formula == "Sign" else 1
        self.sources = [g.source for g in self.groups]
        loop = np.array([[j == g.source and not g.lag for j in range(N)] for g in self.groups])
        self.known = (known[self.sources] > 0) & ~loop
        self.allowed = (out[self.sources] == 0) & ~loop & ~self.known
        self.signs = signs[self.sources]

    def _known_features(self, g):
        if finite(self.case.kernels[self.groups[g].kernel]):
            return self.F[g]
        eigenvalues = (self.roots[g] ** 2).sum(0)
        return self.F[g][:, eigenvalues >= 1e-4 * eigenvalues.max()]

    def scope(self, part):
        return [g for g, group in enumerate(self.groups) if part.on in (None, group.kernel)]

    def _pairs(self, scope):
        """Return the pairs of groups that differ in their condition alone."""
        return [
            (g, h) for g, h in combinations(scope, 2) if self.groups[g][1:] == self.groups[h][1:]
        ]

    def _weights(self, part):
        return part.options.get("weights", np.ones((self.Y.shape[1],) * 2))[self.sources]

    def loss(self, R):
        """Return the loss of each target."""
        name, options = self.case.loss.formula, self.case.loss.options
        if name == "Huber":
            delta = options["delta"]
            return np.where(abs(R) <= delta, R**2 / 2, delta * (abs(R) - delta / 2)).sum(0)
        if name == "Quantile":
            return (R * (options["level"] - (R < 0))).sum(0)
        return (R**2 * (np.where(R > 0, 3, 1) if name == "Expectile" else self.omega)).sum(0) / 2

    def penalty(self, blocks, norms=None, sizes=None):
        """Return g(W). `norms` are the ‖w‖ and `sizes` the ‖K α‖, each groups × targets."""
        if norms is None:
            norms = norms_of(blocks)
            sizes = norms_of([R @ w for R, w in zip(self.roots, blocks, strict=True)])
        total = 0.0
        for part in self.case.penalty:
            scope, omega = self.scope(part), self._weights(part)
            match part.formula:
                case "GroupLasso" | "Norms":
                    terms = (omega * norms)[scope]
                case "Lasso":
                    terms = [(omega[g] * abs(blocks[g])).sum() for g in scope]
                case "SparseGroupLasso":
                    mix = part.options["mix"]
                    terms = [mix * abs(blocks[g]).sum() + (1 - mix) * norms[g].sum() for g in scope]
                case "Ridge":
                    terms = norms[scope] ** 2
                case "FunctionNorm":
                    terms = np.sqrt(sizes**2 + part.options["smoothness"] * norms**2)[scope]
                case "Hubs":
                    terms = np.linalg.norm(norms[scope], axis=1)
                case "Lopsided":
                    terms = [np.maximum(3 * blocks[g], -blocks[g]) for g in scope]
                case "Fusion":
                    terms = norms_of([blocks[g] - blocks[h] for g, h in self._pairs(scope)])
                case "Nuclear":
                    terms = np.linalg.svd(np.vstack([blocks[g] for g in scope]), compute_uv=False)
            total += part.times * np.sum(terms)
        return total

    def top(self):
        """Return lam_max for a group lasso under least squares, and its like for other terms."""
        name, options, R = self.case.loss.formula, self.case.loss.options, self.Y
        slope = self.omega * R
        if name == "Huber":
            slope = R.clip(-options["delta"], options["delta"])
        elif name == "Quantile":
            slope = options["level"] - (R < 0)
        ratios = []
        for g, j in np.argwhere(self.allowed):
            pull, step = (
                self.F[g].T @ slope[:, j],
                [np.zeros((F.shape[1], len(R.T))) for F in self.F],
            )
            step[g][:, j] = pull / np.sum(self.F[g] ** 2)
            if cost := self.penalty(step):
                ratios.append(pull @ step[g][:, j] / cost)
        return max(ratios, default=1.0)

    def solve(self, lam):
        """Solve in units where each variable, each cone and the objective is of order one."""
        size = np.sqrt(np.mean(self.omega * self.Y**2, axis=0))
        size = np.maximum(size, 1e-12 * size.max())
        units = [self._units(g, lam, size) for g in range(len(self.F))]
        z = [cp.Variable(unit.shape) for unit in units]
        c = [cp.Variable(Q.shape[1]) if Q.size else None for Q in self.Q]
        W = [cp.multiply(unit, block) for unit, block in zip(units, z, strict=True)]
        M = len(self.Y)
        free = [np.zeros(M) if v is None else Q @ v for Q, v in zip(self.Q, c, strict=True)]
        explained = cp.multiply(np.hstack(self.F) @ cp.vstack(W), 1 / size[None])
        residual = self.Y / size - explained - cp.vstack(free).T
        constraints = []
        for g, unit in enumerate(units):
            if self.signs[g].any():
                constraints.append(cp.multiply(self.signs[[g]], z[g]) >= 0)
            if self.cap < np.inf and unit.any():
                constraints.append(cp.norm(W[g] / self.cap, 2, axis=0) <= 1)
        objective = self._conic_loss(residual, size) + lam * self._conic_penalty(W, units)

        best = Optimum(self.empty.sum(), False)
        for _ in range(2):  # Again if the optimum is far below the first guess of its size.
            scale = max(best.upper, 1e-10 * self.empty.sum())
            problem = cp.Problem(cp.Minimize(objective / scale), constraints)
            try:
                with warnings.catch_warnings(action="ignore"):
                    problem.solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
            except cp.SolverError:
                break
            if problem.status not in cp.settings.SOLUTION_PRESENT:
                break
            blocks = self._feasible([w.value for w in W])
            R = self.Y - np.hstack(self.F) @ np.vstack(blocks) - size * cp.vstack(free).value.T
            value = self.loss(R).sum() + lam * self.penalty(blocks)
            agrees = abs(value - scale * problem.solution.opt_val) <= 1e-7 * value
            if value <= best.upper * (1 + 1e-7):
                best = Optimum(min(value, best.upper), agrees and problem.status == cp.OPTIMAL)
            if value > 1e-2 * scale:
                break
        return best

    def _feasible(self, blocks):
        blocks = [np.where(s * w < 0, 0, w) for s, w in zip(self.signs, blocks, strict=True)]
        return [w / np.maximum(np.linalg.norm(w, axis=0) / self.cap, 1) for w in blocks]

    def _units(self, g, lam, size):
        """Return how large each coefficient can get: it neither overshoots nor costs too much."""
        lengths = np.linalg.norm(self.roots[g], axis=0)[:, None]
        unit = np.minimum(np.sqrt(len(self.Y)) * size / lengths, self.cap)
        for part in self.case.penalty:
            if g in self.scope(part) and part.formula != "Fusion":
                budget = self.empty / (lam * part.times)
                if part.formula == "FunctionNorm":
                    budget = budget / np.sqrt(lengths**2 + part.options["smoothness"])
                unit = np.minimum(unit, np.sqrt(budget) if part.formula == "Ridge" else budget)
        return unit * self.allowed[g]

    def _conic_loss(self, r, size):
        """Return the loss of the residual r · size."""
        name, options = self.case.loss.formula, self.case.loss.options
        if name == "Huber":  # h(r) is the least of n²/2 + delta |r - n|.
            n, inner = cp.Variable(r.shape), np.minimum(size, options["delta"])
            outer = cp.sum(cp.abs(r - cp.multiply(n, (inner / size)[None])), axis=0)
            return cp.sum(n**2, axis=0) @ inner**2 / 2 + options["delta"] * outer @ size
        if name == "Quantile":
            return cp.sum(cp.abs(r) / 2 + (options["level"] - 0.5) * r, axis=0) @ size
        squares = cp.multiply(np.sqrt(self.omega), r) ** 2 / 2
        return cp.sum(squares + cp.pos(r) ** 2 if name == "Expectile" else squares, 0) @ size**2

    def _conic_penalty(self, W, units):
        def scaled(block, unit):
            """Return a block with columns of order one, and what they were divided by."""
            largest = unit.max(0)
            return cp.multiply(block, 1 / np.where(largest > 0, largest, np.inf)[None]), largest

        def norms(block, unit, weights=1.0):
            block, largest = scaled(block, unit)
            return cp.norm(block, 2, axis=0) @ (weights * largest)

        def entries(g, weights=1.0):
            signs = cp.multiply(W[g], 1 / np.where(units[g] > 0, units[g], np.inf))
            return cp.sum(cp.multiply(weights * units[g], cp.abs(signs)))

        def whole(scope, kind):
            largest = max(units[g].max() for g in scope) or 1.0
            return largest * cp.norm(cp.vstack([W[g] for g in scope]) / largest, kind)

        total = 0.0
        for part in self.case.penalty:
            scope, omega = self.scope(part), self._weights(part)
            match part.formula:
                case "GroupLasso" | "Norms":
                    terms = [norms(W[g], units[g], omega[g]) for g in scope]
                case "Lasso":
                    terms = [entries(g, omega[g]) for g in scope]
                case "SparseGroupLasso":
                    mix = part.options["mix"]
                    terms = [mix * entries(g) + (1 - mix) * norms(W[g], units[g]) for g in scope]
                case "Ridge":
                    blocks = [scaled(W[g], units[g]) for g in scope]
                    terms = [cp.sum(block**2, axis=0) @ largest**2 for block, largest in blocks]
                case "FunctionNorm":
                    terms, smooth = [], np.sqrt(part.options["smoothness"])
                    for g in scope:
                        T = np.vstack([self.roots[g], smooth * np.eye(len(units[g]))])
                        T = np.linalg.qr(T, mode="r")
                        terms.append(norms(T @ W[g], abs(T) @ units[g]))
                case "Hubs":
                    terms = [whole([g], "fro") for g in scope]
                case "Lopsided":
                    terms = [2 * entries(g) + cp.sum(W[g]) for g in scope]
                case "Fusion":
                    terms = [norms(W[g] - W[h], units[g]) for g, h in self._pairs(scope)]
                case "Nuclear":
                    terms = [whole(scope, "nuc")]
            total += part.times * sum(terms)
        return total
