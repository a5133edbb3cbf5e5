"""Bind a model's terms to data: resolve names, check users' terms, and state the instance."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from semcvx._base.errors import InputError
from semcvx._base.types import Array
from semcvx.model.data.encoding import Encoding
from semcvx.model.data.table import Table
from semcvx.statement.instance import Instance
from semcvx.terms import FunctionNorm, Known, Sign
from semcvx.terms.base import Setting, Sum, Summand
from semcvx.terms.constraints import Exclusion
from semcvx.terms.edges import mark
from semcvx.terms.inspection import inspect
from semcvx.terms.layout import Layout

if TYPE_CHECKING:
    from semcvx.model.sem import SEM


def assemble(model: "SEM", table: Table, rows: Array, encoding: Encoding) -> Instance:
    """Return the model on these rows of the table."""
    layout, X, in_condition = (
        encoding.layout,
        encoding.inputs(table, rows),
        encoding.in_condition(table, rows),
    )
    setting = Setting(layout, table.Y, table.X, rows)
    loss, penalty = model.loss._bind(setting), Sum(model.penalty._parts())._bind(setting)
    bound = [constraint._bind(setting) for constraint in model.constraints]
    constraints = tuple(c for c in bound if not (c._builtin and isinstance(c, Exclusion | Known)))
    allowed, known = _support(model, layout, bound)
    _require_smoothness(penalty, layout)

    foreign = [
        p
        for p in (Summand(loss), *penalty.parts, *map(Summand, constraints))
        if not p.term._builtin
    ]
    layout = replace(layout, features=encoding.features) if foreign else layout
    input_count, N = len(X) * in_condition.shape[1], len(layout.nodes)
    cvxpy_only = tuple(
        term._name
        for term, _, kernel in foreign
        if not inspect(
            term, layout.take(layout.scope(kernel)), (input_count, N) if input_count > 1 else (N,)
        )
    )
    return Instance(
        layout=layout,
        columns=encoding.columns,
        Y=encoding.targets(table, rows),
        X=X,
        in_condition=in_condition,
        intercept=model.intercept,
        first_stage=_first_stage(model, X),
        allowed=allowed,
        known=known,
        loss=loss,
        penalty=penalty,
        constraints=constraints,
        cvxpy_only=cvxpy_only,
    )


def _support(model: "SEM", layout: Layout, constraints: list) -> tuple[Array, Array]:
    """Return the mask of penalised groups, and the pairs (group, target) that are known."""
    allowed = (layout.source[:, None] != layout.targets) | (layout.lag > 0)[:, None]
    for constraint in constraints:
        if isinstance(constraint, Exclusion) and constraint._builtin:
            allowed &= ~constraint._excluded_groups(layout)
    edges = tuple(edge for c in constraints if isinstance(c, Known) for edge in c.edges)
    if not edges:
        return allowed, np.zeros((0, 2), dtype=int)
    for source, target in edges:
        i, j = layout.index(source), layout.index(target)
        if not allowed[layout.source == i, j].any():
            raise InputError(
                f"The edge {source!r} → {target!r} is known, but it is also a self-loop or ruled "
                "out by another constraint. Remove one of the two."
            )
        if any(isinstance(c, Sign) and c.signs.values[i, j] for c in constraints):
            raise InputError(
                f"The edge {source!r} → {target!r} is known, so it is fitted freely and cannot "
                "also have a sign. Give it a small weight in the penalty instead."
            )
    visible = np.array([name != model.latent for name in layout.kernels])[layout.kernel]
    known = allowed & mark(edges, layout)[layout.source] & visible[:, None]
    return allowed & ~known, np.argwhere(known)


def _require_smoothness(penalty: Sum, layout: Layout) -> None:
    rough, held = np.zeros((2, len(layout.source)), dtype=bool)
    for term, _, kernel in penalty.parts:
        (rough if term == FunctionNorm() else held)[layout.scope(kernel)] = True
    if (rough & ~held & ~layout.finite).any():
        raise InputError(
            "FunctionNorm without smoothness lets a kernel of infinite rank interpolate the "
            "samples. Use FunctionNorm(smoothness=1.0), add GroupLasso(), or use Polynomial."
        )


def _first_stage(model: "SEM", X: Array) -> Array | None:
    """Return S with S Sᵀ = X(XᵀX + γI)⁻¹Xᵀ, for all inputs together."""
    if not model.instruments:
        return None
    if not X.any():
        raise InputError("Instruments are the inputs X, and there are none. Pass X (--exog).")
    inputs = np.hstack(list(X))
    U, s, _ = np.linalg.svd(inputs, full_matrices=False)
    U, s = U[:, s > 1e-10 * s[0]], s[s > 1e-10 * s[0]]
    # With as many inputs as samples the plain projection is the identity, and does nothing.
    saturated = len(s) >= len(inputs) - model.intercept
    gamma = (s**2).mean() * saturated if model.instruments is True else model.instruments
    return U * s / np.sqrt(s**2 + gamma)
