"""The ground truth: a model as a CVXPY problem, in its literal and its factored form."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from semcvx._base.errors import TooLargeError
from semcvx._base.memory import require
from semcvx._base.types import Array
from semcvx.reference.roots import half_of, regressors, roots_of
from semcvx.statement.instance import Instance, labelled
from semcvx.terms.layout import Layout
from semcvx.terms.own import put
from semcvx.terms.quantities import Variables

# Numbers in the conic problem's matrix. At the first, a solve already takes many minutes.
LIMITS = {"literal": 2e7, "factored": 1e8}
ABSENT = "no self-loops, and no edges that are ruled out"
BYTES = 100  # For each of them, in CVXPY and the solver together.


def literal(instance: Instance, lam: float, targets: Array) -> cp.Problem:
    """State the problem as the paper does:

        minimise  ½ ‖Y - Σ_i K_i α_i - X B‖² + λ Σ_ij ‖K_i^½ α_ij‖,   α_jj = 0,   B diagonal.

    As in the paper's ADMM, K^½ α has a name, γ, so that the penalty is ‖γ‖ and the fit K α is
    K^½ γ. Written out twice in α instead, a singular K leaves Clarabel inaccurate or defeats it.
    """
    layout, (M, N), T = instance.layout.select(targets), instance.Y.shape, len(targets)
    size = 2 * len(layout.source) * M**2 * T
    _require("literal", size, 'Use form="factored", which has the same optimum.')
    prediction: Any = 0
    gammas, features, b, constraints = [], [], [], []

    # Each source adds K α to its targets, and nothing to itself.
    for g, name in enumerate(layout.names):
        half = half_of(instance, g)
        if layout.explicit[g] and half.shape[1] > 1:  # The polynomial SEM has no α.
            alpha = gamma = cp.Variable((half.shape[1], T), name=f"w_{name}")
        else:
            alpha = cp.Variable((M, T), name=f"alpha_{name}")
            gamma = cp.Variable((half.shape[1], T), name=f"gamma_{name}")
            constraints.append(labelled(gamma == half.T @ alpha, f"gamma_{name} = K^½ alpha"))
        prediction += regressors(instance, g, half) @ gamma
        for j in np.flatnonzero(~instance.allowed[g, targets]):
            why = "no edge" if layout.possible[g, j] else "no self-loop"
            label = f"{why} {name} → {layout.nodes[targets[j]]}"
            constraints.append(labelled(alpha[:, j] == 0, label))
        gammas.append(gamma)
        features.append(instance.centred(half))

    # Each input acts on its own node alone.
    for k, X in enumerate(_inputs(instance)):
        B = cp.Variable((N, T), name="B" if instance.input_count == 1 else f"B_{k}")
        diagonal = np.arange(N)[:, None] == targets
        prediction += X @ B
        others = B[~(diagonal & np.any(X, axis=0)[:, None])]
        constraints.append(labelled(others == 0, f"{B.name()} is diagonal"))
        b.append(B[targets, np.arange(T)])

    # The intercept, the covariates and the known edges are not in the paper.
    prediction += _unpenalised(instance, targets)[0]

    # The objective. By default the loss is ½‖residual‖² and the penalty is Σ ‖γ_ij‖.
    v = Variables(layout, gammas, features, _stack(b, T), instance.residual(prediction, targets))
    weight = cp.Parameter(nonneg=True, name="lam", value=lam)
    objective = instance.loss_of(v) + weight * instance.penalty.expression(v)
    return cp.Problem(cp.Minimize(objective), constraints + instance.constraints_of(v))


class Factored(NamedTuple):
    """The factored form, with its variables. `known` has one for each (group, column)."""

    problem: cp.Problem
    v: Variables
    groups: Array
    layout: Layout
    W: cp.Variable
    C: list[cp.Variable]
    known: dict[tuple[int, int], cp.Variable]
    owned: dict[str, cp.Variable]


def factored(
    instance: Instance,
    lam: float,
    targets: Array,
    groups: Array | None = None,
    rotations: list[Array] | None = None,
) -> Factored:
    """State the problem in w = Rᵀα, where K = R Rᵀ. Any groups left out are zero.

    With an orthonormal U for each group in `rotations`, R Uᵀ is the root.
    """
    groups = np.arange(len(instance.columns)) if groups is None else groups
    roots, T = [roots_of(instance)[g] for g in groups], len(targets)
    if rotations is not None:
        roots = [root @ rotations[g].T for g, root in zip(groups, roots, strict=True)]
    starts = np.cumsum([0, *(root.shape[1] for root in roots)])
    layout = replace(instance.layout.take(groups).select(targets), starts=starts)
    size = starts[-1] * len(instance.Y) * T
    _require("factored", size, "Pass a few targets=, or use a hand-written solver.")

    W = cp.Variable((starts[-1], T), name="W")
    prediction = np.hstack(list(map(partial(regressors, instance), groups, roots))) @ W
    absent = ~layout.spread(instance.allowed[np.ix_(groups, targets)])
    b, constraints = [], [labelled(W[absent] == 0, ABSENT)] if absent.any() else []
    for k, X in enumerate(_inputs(instance)):
        b.append(cp.Variable(T, name="b" if instance.input_count == 1 else f"b_{k}"))
        prediction += cp.multiply(X[:, targets], cp.reshape(b[-1], (1, T), order="C"))
        if (idle := ~X[:, targets].any(0)).any():
            constraints.append(labelled(b[-1][idle] == 0, f"{b[-1].name()} = 0 without an input"))
    rest, shared, known = _unpenalised(instance, targets)

    residual, owned = instance.residual(prediction + rest, targets), dict[str, Any]()
    blocks = [W[span] for span in layout.spans]
    v = Variables(layout, blocks, roots, _stack(b, T), residual, owned=owned)
    weight = cp.Parameter(nonneg=True, name="lam", value=lam)
    objective = instance.loss_of(v) + weight * instance.penalty.expression(v)
    problem = cp.Problem(cp.Minimize(objective), constraints + instance.constraints_of(v))
    return Factored(problem, v, groups, layout, W, b + shared, known, owned)


def evaluate(
    instance: Instance, lam: float, blocks: list[Array], C: Array, variables: dict[str, Array]
) -> tuple[float, float]:
    """Return the objective of given coefficients, and by how much they break a constraint."""
    roots, count = roots_of(instance), instance.input_count
    prediction: Any = sum(regressors(instance, g, roots[g]) @ w for g, w in enumerate(blocks))
    prediction += sum(X * b for X, b in zip(_inputs(instance), C, strict=False))
    prediction += (
        np.hstack([np.zeros((len(instance.Y), 0)), *_shared(instance).values()]) @ C[count:]
    )
    free = instance.allowed.copy()
    free[instance.known[:, 0], instance.known[:, 1]] = True
    strays = [np.abs(block * ~row).max() for block, row in zip(blocks, free, strict=True)]
    penalised = [cp.Constant(w * row) for w, row in zip(blocks, instance.allowed, strict=True)]
    b = _stack([cp.Constant(row) for row in C[:count]], len(instance.layout.nodes))
    residual = cp.Constant(instance.residual(prediction, instance.layout.targets))
    v = Variables(instance.layout, penalised, roots, b, residual, owned=(owned := dict[str, Any]()))
    objective = instance.loss_of(v) + lam * instance.penalty.expression(v)
    constraints = instance.constraints_of(v)
    for name, x in owned.items():
        put(x, variables.get(name, np.zeros(x.shape)))
    strays += [np.max(constraint.violation()) for constraint in constraints]
    return float(np.sum(objective.value)), float(max(strays))


def _unpenalised(instance: Instance, targets: Array) -> tuple[Any, list[Any], dict[Any, Any]]:
    """Return what the intercept, the covariates and known edges predict, and their variables."""
    prediction, shared, known = 0, [], {}
    for name, columns in _shared(instance).items():
        shared.append(cp.Variable((columns.shape[1], len(targets)), name=name))
        prediction += columns @ shared[-1]
    for g, target, rank in instance.known[np.isin(instance.known[:, 1], targets)]:
        root, place = roots_of(instance)[g][:, :rank], np.asarray(targets == target, dtype=float)
        w = known[g, int(place.argmax())] = cp.Variable(
            (root.shape[1], 1), name=f"known_{g}_{target}"
        )
        prediction += regressors(instance, g, root) @ w @ place[None]
    return prediction, shared, known


def _shared(instance: Instance) -> dict[str, Array]:
    """Return the unpenalised columns that every target has, by the name of their variable."""
    ones = instance.in_condition[:, : None if instance.intercept else 0].astype(float)
    return {k: c for k, c in [("intercept", ones), ("covariates", instance.covariates)] if c.size}


def _inputs(instance: Instance) -> list[Array]:
    return [X * rows[:, None] for rows in instance.in_condition.T for X in instance.X]


def _stack(b: list[Any], T: int) -> Any:
    return cp.vstack(b) if len(b) > 1 else b[0] if b else cp.Constant(np.zeros(T))


def _require(form: str, size: float, remedy: str) -> None:
    if size > LIMITS[form]:
        raise TooLargeError(
            f"The {form} form would hold up to {size:.2g} numbers, too large for a conic solver "
            f"(the limit is {LIMITS[form]:.0e}). {remedy}"
        )
    require(BYTES * size, f"The {form} form", remedy)
