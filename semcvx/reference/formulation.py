"""The ground truth: a model as a CVXPY problem, in its literal and its factored form."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from semcvx._base.errors import TooLargeError
from semcvx._base.memory import require
from semcvx._base.types import Array
from semcvx.reference.roots import half_of
from semcvx.statement.instance import LEADING, Instance
from semcvx.terms.quantities import Variables

# Numbers in the conic problem's matrix. At the first, a solve already takes many minutes.
LITERAL_LIMIT, FACTORED_LIMIT = 2e7, 1e8
BYTES = 100  # For each of them, in CVXPY and the solver together.


class Formulation(NamedTuple):
    """A problem with handles on what is in it. `known` maps (group, column) to a variable."""

    problem: cp.Problem
    lam: cp.Parameter
    v: Variables
    known: dict[tuple[int, int], Any]
    C: list[Any]


def require_literal(instance: Instance, targets: Array) -> None:
    """Refuse a literal form that is too large, before any matrix is built."""
    size = 2 * len(instance.allowed) * len(instance.Y) ** 2 * len(targets)
    _limit(size, LITERAL_LIMIT, "literal", 'Use form="factored", which has the same optimum.')


def literal(instance: Instance, roots: list[Array], lam: float, targets: Array) -> Formulation:
    """State the problem as the paper does, in α, K^½ α and a matrix B that must be diagonal.

    As in the paper's ADMM, K^½ α has a name, γ, so that the penalty is ‖γ‖ and the fit K α is
    K^½ γ. Written out twice in α instead, a singular K leaves Clarabel inaccurate or defeats it.
    """
    layout, (M, N), T = instance.layout, instance.Y.shape, len(targets)
    blocks, features, fit, constraints = [], [], 0, []
    for g, name in enumerate(_names(instance)):
        half = half_of(instance.columns[g % len(instance.columns)])
        if layout.explicit[g] and half.shape[1] > 1:  # The polynomial SEM has no α.
            unknowns = gamma = cp.Variable((half.shape[1], T), name=f"w_{name}")
        else:
            unknowns = alpha = cp.Variable((M, T), name=f"alpha_{name}")
            gamma = cp.Variable((half.shape[1], T), name=f"gamma_{name}")
            constraints.append(gamma == half.T @ alpha)
        fit += _regressors(instance, g, half) @ gamma
        blocks.append(gamma)
        features.append(half - half.mean(0) if instance.intercept else half)
        absent = np.flatnonzero(~instance.allowed[g, targets])  # A self-loop, or ruled out.
        constraints += [unknowns[:, j] == 0 for j in absent]

    b = []
    for slot, X in enumerate(_inputs(instance)):
        B = cp.Variable((N, T), name="B" if instance.input_count == 1 else f"B_{slot}")
        diagonal = np.arange(N)[:, None] == targets
        constraints.append(B[~(diagonal & np.any(X, axis=0)[:, None])] == 0)
        fit += X @ B
        b.append(B[targets, np.arange(T)])
    groups = np.arange(len(blocks))
    return _complete(instance, roots, lam, targets, groups, blocks, features, b, fit, constraints)


def factored(
    instance: Instance, roots: list[Array], lam: float, targets: Array, groups: Array | None = None
) -> Formulation:
    """State the problem in w = Rᵀα, where K = R Rᵀ. Any groups left out are zero."""
    groups = np.arange(len(roots)) if groups is None else groups
    features, T = [roots[g] for g in groups], len(targets)
    sizes = [root.shape[1] for root in features]
    size = sum(sizes) * len(instance.Y) * T
    _limit(size, FACTORED_LIMIT, "factored", "Pass a few targets=, or use a hand-written solver.")
    W = cp.Variable((sum(sizes), T), name="W")
    blocks = [W[end - size : end] for size, end in zip(sizes, np.cumsum(sizes), strict=True)]
    fit = np.hstack([_regressors(instance, g, roots[g]) for g in groups.tolist()]) @ W
    absent = ~instance.allowed[np.ix_(groups, targets)].repeat(sizes, axis=0)
    constraints = [W[absent] == 0] if absent.any() else []

    b = []
    for slot, X in enumerate(_inputs(instance)):
        b.append(cp.Variable(T, name="b" if instance.input_count == 1 else f"b_{slot}"))
        fit += cp.multiply(X[:, targets], cp.reshape(b[-1], (1, T), order="C"))
        if (idle := ~X[:, targets].any(0)).any():
            constraints.append(b[-1][idle] == 0)
    return _complete(instance, roots, lam, targets, groups, blocks, features, b, fit, constraints)


def evaluate(
    instance: Instance, roots: list[Array], lam: float, blocks: list[Array], C: Array
) -> tuple[float, float]:
    """Return the objective of given coefficients, and by how much they break a constraint."""
    fit: Any = sum(_regressors(instance, g, roots[g]) @ block for g, block in enumerate(blocks))
    fit += sum(X * b for X, b in zip(_inputs(instance), C, strict=False))
    if instance.intercept:
        fit += instance.in_condition @ C[instance.input_count :]
    free = instance.allowed.copy()
    free[tuple(instance.known.T)] = True
    strays = [np.abs(block * ~row).max() for block, row in zip(blocks, free, strict=True)]
    penalised = [cp.Constant(b * row) for b, row in zip(blocks, instance.allowed, strict=True)]
    b = _stack([cp.Constant(row) for row in C[: instance.input_count]], len(instance.layout.nodes))
    v = Variables(instance.layout, penalised, roots, b, cp.Constant(instance.Y - fit))
    objective = instance.loss.expression(v) + lam * instance.penalty.expression(v)
    strays += [np.max(c.violation()) for term in instance.constraints for c in term._constraints(v)]
    return float(np.sum(objective.value)), float(max(strays))


def _complete(
    instance: Instance,
    roots: list[Array],
    lam: float,
    targets: Array,
    groups: Array,
    blocks: list[Any],
    features: list[Array],
    b: list[Any],
    fit: Any,
    constraints: list[Any],
) -> Formulation:
    """Add what both forms share: intercepts, known edges and the terms."""
    T, C, known = len(targets), list(b), {}
    if instance.intercept:
        C.append(cp.Variable((instance.in_condition.shape[1], T), name="intercept"))
        fit += instance.in_condition.astype(float) @ C[-1]
    for g, target in instance.known[np.isin(instance.known[:, 1], targets)]:
        squares, place = (roots[g] ** 2).sum(0), np.asarray(targets == target, dtype=float)
        rank = (
            len(squares) if instance.layout.finite[g] else (squares >= LEADING * squares[0]).sum()
        )
        w = known[g, int(place.argmax())] = cp.Variable((rank, 1), name=f"known_{g}_{target}")
        fit += _regressors(instance, g, roots[g][:, :rank]) @ w @ place[None]
    layout = instance.layout.take(groups).select(targets)
    v = Variables(layout, blocks, features, _stack(b, T), instance.Y[:, targets] - fit)
    weight = cp.Parameter(nonneg=True, name="lam", value=lam)
    objective = instance.loss.expression(v) + weight * instance.penalty.expression(v)
    constraints += [c for term in instance.constraints for c in term._constraints(v)]
    return Formulation(cp.Problem(cp.Minimize(objective), constraints), weight, v, known, C)


def regressors(instance: Instance, roots: list[Array]) -> list[Array]:
    """Return each root as it enters the fit."""
    return [_regressors(instance, g, root) for g, root in enumerate(roots)]


def _regressors(instance: Instance, g: int, matrix: Array) -> Array:
    """Project on the instruments, if any, and keep the rows of the group's condition."""
    if (S := instance.first_stage) is not None:
        matrix = S @ (S.T @ matrix)
    return matrix * instance.in_condition[:, [instance.layout.condition[g]]]


def _inputs(instance: Instance) -> list[Array]:
    return [X * rows[:, None] for rows in instance.in_condition.T for X in instance.X]


def _stack(b: list[Any], T: int) -> Any:
    return cp.vstack(b) if len(b) > 1 else b[0] if b else cp.Constant(np.zeros(T))


def _names(instance: Instance) -> list[str]:
    layout = instance.layout
    return [
        str(layout.nodes[source])
        + f"_lag{lag}" * bool(layout.lag.any())
        + f"_{layout.kernels[kernel]}" * bool(layout.kernel.any())
        + f"_condition{condition}" * bool(layout.condition.any())
        for source, lag, kernel, condition in zip(
            layout.source, layout.lag, layout.kernel, layout.condition, strict=True
        )
    ]


def _limit(size: float, limit: float, form: str, remedy: str) -> None:
    if size > limit:
        raise TooLargeError(
            f"The {form} form would hold up to {size:.2g} numbers, too large for a conic solver "
            f"(the limit is {limit:.0e}). {remedy}"
        )
    require(BYTES * size, f"The {form} form", remedy)
