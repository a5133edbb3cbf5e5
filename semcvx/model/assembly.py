"""Bind a model's terms to data: resolve names, check users' terms, and state the instance."""

from dataclasses import replace

import numpy as np

from semcvx._base.errors import InputError
from semcvx._base.identity import is_builtin
from semcvx._base.types import Array
from semcvx.model.data.encoding import Encoding
from semcvx.model.data.table import Table
from semcvx.model.declaration import Declaration
from semcvx.statement.instance import Instance
from semcvx.terms import FunctionNorm, Known, LeastSquares, Sign
from semcvx.terms.base import Setting, Sum, Summand, summands
from semcvx.terms.constraints import Exclusion
from semcvx.terms.edges import mark
from semcvx.terms.inspection import inspect
from semcvx.terms.layout import Layout

LEADING = 1e-4  # A known edge keeps the eigenvalues of K down to this share of the largest.


def assemble(model: Declaration, table: Table, rows: Array, encoding: Encoding) -> Instance:
    """Return the model on these rows of the table."""
    layout, counted = encoding.layout, encoding.counted
    X = encoding.inputs(table, rows) * counted[:, None]
    in_condition = encoding.in_condition(table, rows)
    setting = Setting(layout, table.Y, table.X, rows, counted)
    loss, penalty = model.loss._bind(setting), Sum(summands(model.penalty))._bind(setting)
    bound = [constraint._bind(setting) for constraint in model.constraints]
    constraints = tuple(
        c for c in bound if not (is_builtin(c) and isinstance(c, Exclusion | Known))
    )
    allowed, known = _support(encoding, bound)
    _require_smoothness(penalty, layout)

    weights = None
    if type(loss) is LeastSquares and loss.weights is not None:
        loss, weights = LeastSquares(), np.array(loss.weights)[:, None]

    terms = (Summand(loss), *penalty.parts, *map(Summand, constraints))
    own = [part for part in terms if not is_builtin(part.term)]
    layout = replace(layout, features=encoding.features) if own else layout
    inputs, N = len(X) * in_condition.shape[1], len(layout.nodes)
    b_shape = (inputs, N) if inputs > 1 else (N,)
    constrained = not all(map(is_builtin, constraints))
    cvxpy_only = tuple(
        part.name
        for part in own
        if not inspect(part.term, layout.take(layout.scope(part.kernel)), b_shape, constrained)
    )
    return Instance(
        layout=layout,
        columns=encoding.columns,
        Y=encoding.targets(table, rows) * counted[:, None],
        weights=weights,
        counted=counted,
        X=X,
        in_condition=in_condition,
        intercept=model.intercept,
        first_stage=_first_stage(model, X, counted.sum()),
        allowed=allowed,
        known=known,
        loss=loss,
        penalty=penalty,
        constraints=constraints,
        cvxpy_only=cvxpy_only,
    )


def _support(encoding: Encoding, constraints: list) -> tuple[Array, Array]:
    """Return the mask of penalised groups, and the (group, target, rank) that are known."""
    layout = encoding.layout
    allowed = layout.possible
    for constraint in constraints:
        if isinstance(constraint, Exclusion) and is_builtin(constraint):
            allowed &= ~constraint._excluded(layout)
    edges = tuple(edge for c in constraints if isinstance(c, Known) for edge in c.edges)
    if not edges:
        return allowed, np.zeros((0, 3), dtype=int)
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
    known = allowed & mark(edges, layout)[layout.source] & ~layout.latent[:, None]
    triples = [(g, j, _known_rank(encoding, g)) for g, j in np.argwhere(known)]
    return allowed & ~known, np.array(triples, dtype=int).reshape(-1, 3)


def _known_rank(encoding: Encoding, g: int) -> int:
    """Return how many eigenvectors of K a known edge has. With all, it would interpolate."""
    basis, u = encoding.bases[g], encoding.columns[g].values[encoding.counted]
    squares = basis.scales**2
    if encoding.layout.finite[g]:
        return len(squares)
    # In a sum, a summand that dwarfs the others must not cut off their leading eigenvectors.
    parts = [expand(u) for expand in basis.expansions if expand.pivots is not None]
    tops = [np.linalg.norm(F - F.mean(0), 2) ** 2 for F in parts if len(basis.expansions) > 1]
    largest = min((top for top in tops if 0 < 10 * top < squares.max()), default=squares.max())
    return int((squares >= LEADING * largest).sum())


def _require_smoothness(penalty: Sum, layout: Layout) -> None:
    rough, held = np.zeros((2, len(layout.source)), dtype=bool)
    for term, _, kernel in penalty.parts:
        (rough if term == FunctionNorm() else held)[layout.scope(kernel)] = True
    if (rough & ~held & ~layout.finite).any():
        raise InputError(
            "FunctionNorm without smoothness lets a kernel of infinite rank interpolate the "
            "samples. Use FunctionNorm(smoothness=1.0), add GroupLasso(), or use Polynomial."
        )


def _first_stage(model: Declaration, X: Array, samples: int) -> Array | None:
    """Return S with S Sᵀ = X(XᵀX + γI)⁻¹Xᵀ, for all inputs together."""
    if not model.instruments:
        return None
    if not X.any():
        raise InputError("Instruments are the inputs X, and there are none. Pass X (--exog).")
    inputs = np.hstack(list(X))
    U, s, _ = np.linalg.svd(inputs, full_matrices=False)
    U, s = U[:, s > 1e-10 * s[0]], s[s > 1e-10 * s[0]]
    # With as many inputs as samples the plain projection is the identity, and does nothing.
    saturated = len(s) >= samples - model.intercept
    gamma = (s**2).mean() * saturated if model.instruments is True else model.instruments
    return U * s / np.sqrt(s**2 + gamma)
