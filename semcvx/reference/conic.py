"""Solve a model through CVXPY, target by target where it allows, and decide the support."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from semcvx._base.identity import stored
from semcvx._base.types import Array
from semcvx.reference import backend
from semcvx.reference.formulation import Formulation, evaluate, factored, regressors
from semcvx.reference.screening import NEARLY, Screen
from semcvx.solvers.newton.reduction import reduce
from semcvx.statement.instance import Instance, covariates
from semcvx.terms.losses import LeastSquares
from semcvx.terms.quantities import Variables

CUTOFF = 1e-6  # Without a dual condition, an edge this small beside its target is absent.
ENTERING = 8  # The least number of groups by which a working set may grow.


@stored("Part")
class Part(NamedTuple):
    """The selected blocks of some targets, by group."""

    blocks: dict[int, Array]
    C: Array
    status: str
    iterations: int


class Answer(NamedTuple):
    """Coefficients in the coordinates of the roots, known edges included."""

    blocks: list[Array]
    C: Array
    objective: float
    status: str
    iterations: int


@dataclass(frozen=True, eq=False)
class Conic:
    """The factored form of a problem, in the hands of one conic solver."""

    instance: Instance
    roots: list[Array]
    solver: str
    tol: float
    max_iter: int | None = None

    def part(self, lam: float, targets: Array) -> Part:
        """Solve for some targets. Absent edges are set to zero: a conic solver only nears it."""
        instance, limits = self.instance, self._limits(lam, targets)
        if limits is None:
            groups = np.arange(len(self.roots))
            stated = factored(instance, self.roots, lam, targets)
            status, present = self._run(stated.problem, targets), self._large(stated, targets)
        else:
            groups, stated, status, present = self._grow(lam, targets, limits)
        blocks = {
            int(g): block.value * (keep & instance.allowed[g, targets])
            for g, block, keep in zip(groups, stated.v.blocks, present, strict=True)
        }
        for (g, j), w in stated.known.items():
            block = blocks.setdefault(int(g), np.zeros((self.roots[g].shape[1], len(targets))))
            block[: w.size, j] = w.value[:, 0]
        C = np.vstack([np.zeros((0, len(targets))), *(c.value for c in stated.C)])
        selected = {g: block for g, block in blocks.items() if block.any()}
        return Part(selected, C, status, stated.problem.solver_stats.num_iters or 0)

    def join(self, lam: float, parts: Sequence[Part]) -> Answer:
        """Put the parts of all `batches` side by side, and evaluate the whole."""
        blocks = [np.zeros((root.shape[1], self.instance.Y.shape[1])) for root in self.roots]
        for targets, part in zip(self.batches, parts, strict=True):
            for g, block in part.blocks.items():
                blocks[g][:, targets] = block
        C = np.hstack([part.C for part in parts])
        worst = next((part.status for part in parts if part.status != cp.OPTIMAL), cp.OPTIMAL)
        blocks, objective = self._without_dust(lam, blocks, C)
        return Answer(blocks, C, objective, worst, max(part.iterations for part in parts))

    def lam_max(self) -> float:
        """Return the largest ⟨G, U⟩ / g(U) over small feasible U, where G is the pull at W = 0."""
        return max(self._lam_max(targets) for targets in self.batches)

    @cached_property
    def batches(self) -> list[Array]:
        """The targets that are solved together."""
        targets = np.arange(self.instance.Y.shape[1])
        return list(targets[:, None]) if self.instance.separable else [targets]

    @cached_property
    def _screen(self) -> Screen:
        weights = getattr(self.instance.loss, "weights", None) or np.ones(len(self.instance.Y))
        return Screen(regressors(self.instance, self.roots), np.array(weights))

    @cached_property
    def _sizes(self) -> Array:
        Y = self.instance.Y
        return np.linalg.norm(Y - self.instance.intercept * Y.mean(0), axis=0)

    def _without_dust(self, lam: float, blocks: list[Array], C: Array) -> tuple[list[Array], float]:
        """Also drop small edges that the objective does not miss, and return the objective.

        Near a lam at which edges enter, an interior point stays far further than `CUTOFF` from 0.
        """
        instance = self.instance
        objective, violation = evaluate(instance, self.roots, lam, blocks, C)
        if self._limits(lam, self.batches[0]) is not None:
            return blocks, objective
        pairs = zip(self.roots, blocks, strict=True)
        effects = np.array([np.linalg.norm(root @ block, axis=0) for root, block in pairs])
        allowed = objective + self.tol / 100 * abs(objective)
        for cutoff in CUTOFF * np.array([1000, 100, 10]):
            dust = instance.allowed & (effects > 0) & (effects <= cutoff * self._sizes)
            if dust.any():
                clean = [block * ~row for block, row in zip(blocks, dust, strict=True)]
                value, broken = evaluate(instance, self.roots, lam, clean, C)
                if value <= allowed and broken <= max(violation, 1e-9):
                    return clean, value
        return blocks, objective

    def _run(self, problem: cp.Problem, targets: Array) -> str:
        scale = float((self._sizes[targets] ** 2).sum())
        return backend.run(problem, self.solver, self.tol, self.max_iter, scale)

    def _limits(self, lam: float, targets: Array) -> Array | None:
        """Return the t_ij of the dual condition ‖K_i^½ r_j‖ ≤ t_ij, if this is a group lasso."""
        instance = self.instance
        plain = type(instance.loss) is LeastSquares and not instance.constraints
        if not (lam and plain and instance.separable):
            return None
        found = reduce(instance.penalty.parts, instance.layout.select(targets))
        if isinstance(found, str) or found.metric is not None:
            return None
        return np.where(instance.allowed[:, targets], lam * found.weights, np.inf)[:, 0]

    def _grow(
        self, lam: float, target: Array, limits: Array
    ) -> tuple[Array, Formulation, str, Array]:
        """Solve on a working set of groups, until all the others meet the dual condition."""
        instance, screen = self.instance, self._screen
        (Z,) = covariates(instance.X[..., target], instance.in_condition, instance.intercept)
        groups = screen.guess(instance.Y[:, target[0]], Z, limits)
        for rounds in range(len(limits) + 5):
            stated = factored(instance, self.roots, lam, target, groups)
            status = self._run(stated.problem, target)
            pull = screen.pulls(stated.v.residual.value[:, 0], limits)
            violators = np.setdiff1d(np.flatnonzero(pull > 1), groups)
            if not len(violators) or status == cp.USER_LIMIT:
                break
            # After a few rounds the set only grows, so that it cannot cycle.
            kept = groups[pull[groups] > NEARLY] if rounds < 5 else groups
            worst = violators[np.argsort(-pull[violators])][: max(ENTERING, len(kept))]
            groups = np.union1d(kept, worst)
        # At the optimum an edge has size or its dual condition has slack, but never both.
        cost = np.nan_to_num(limits[groups], posinf=0) * np.ravel(stated.v.norms.value)
        return groups, stated, status, cost > 0.01 * (1 - pull[groups]) * stated.problem.value

    def _large(self, stated: Formulation, targets: Array) -> Array:
        effects = [np.linalg.norm(f.value, axis=0) for f in stated.v.fitted]
        return np.array(effects) > CUTOFF * self._sizes[targets]

    def _lam_max(self, targets: Array) -> float:
        instance, lam = self.instance, 0.0
        stated = factored(instance, self.roots, 0.0, targets)
        v, size = stated.v, float(np.linalg.norm(self._sizes[targets])) or 1.0
        R, zeros = (
            cp.Variable(v.residual.shape),
            [cp.Constant(0 * np.ones(w.shape)) for w in v.blocks],
        )
        empty = Variables(v._layout, zeros, self.roots, v.b, R)
        link, held = v.residual == R, [*stated.problem.constraints, v.W == 0]
        # A penalty on B makes the empty network's residual depend on lam, so repeat.
        for _ in range(20 if instance.cvxpy_only else 1):
            objective = instance.loss.expression(empty) + lam * instance.penalty.expression(empty)
            try:
                self._run(cp.Problem(cp.Minimize(objective), [link, *held]), targets)
            except backend.InfeasibleError:
                return np.inf
            G = np.hstack(regressors(instance, self.roots)).T @ -link.dual_value
            previous, lam = lam, self._steepest(G, empty, targets, 1e-3 * size)
            if lam == np.inf or abs(lam - previous) <= 1e-7 * lam:
                break
        return lam * (1 + 1e-6)

    def _steepest(self, G: Array, empty: Variables, targets: Array, budget: float) -> float:
        """Return the limit of max ⟨G, U⟩ / g(U) as the budget for g(U) shrinks."""
        instance, ends = self.instance, np.cumsum([root.shape[1] for root in self.roots])
        b, R = cp.Constant(empty.b.value), cp.Constant(empty.residual.value)
        base, found = float(np.sum(instance.penalty.expression(empty).value)), []
        absent = ~instance.allowed[:, targets].repeat(np.diff(ends, prepend=0), axis=0)
        U = cp.Variable(G.shape)
        for small in (budget, budget / 10):
            blocks = [
                small * U[end - r.shape[1] : end] for r, end in zip(self.roots, ends, strict=True)
            ]
            v = Variables(empty._layout, blocks, self.roots, b, R)
            held = [c for term in instance.constraints for c in term._constraints(v)]
            held += [(instance.penalty.expression(v) - base) / small <= 1, U[absent] == 0]
            problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(G, U))), held)
            try:
                self._run(problem, targets)
            except backend.UnboundedError:
                return np.inf
            found.append(max(float(problem.value), 0.0))
        # The ratio settles linearly in the budget, or it grows without end, as under a ridge.
        return np.inf if found[1] > 1.5 * found[0] + 1e-6 else found[1] + (found[1] - found[0]) / 9
