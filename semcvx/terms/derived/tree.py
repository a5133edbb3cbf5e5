"""Take a CVXPY expression of one matrix x apart: g(x) = c + ⟨linear, x⟩ + Σ_k ⟨ω_k, atom_k⟩."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from semcvx._base.types import Array


class Parts(NamedTuple):
    """The summands of g. Each atom comes with a weight for each of its entries."""

    constant: float
    linear: Array
    atoms: list[tuple[Any, Array]]


def take_apart(expression: Any, x: Any) -> Parts:
    """Put a variable in place of each outermost atom that is not affine, and read the slopes."""
    import cvxpy as cp

    stand_ins: dict[int, tuple[Any, Any]] = {}

    def affine(node: Any) -> Any:
        if node.is_affine():
            return node
        if node.is_atom_affine():
            return node.copy([affine(argument) for argument in node.args])
        return stand_ins.setdefault(id(node), (node, cp.Variable(node.shape)))[1]

    outer = affine(expression)
    for variable in outer.variables():
        variable.value = np.zeros(variable.shape)
    slopes = {variable.id: slope for variable, slope in outer.grad.items()}

    def slope_of(variable: Any) -> Array:
        found = slopes.get(variable.id, np.zeros(variable.size))
        return np.reshape(found.toarray() if issparse(found) else found, variable.shape, order="F")

    atoms = [(atom, slope_of(variable)) for atom, variable in stand_ins.values()]
    return Parts(float(outer.value), slope_of(x), [(a, w) for a, w in atoms if w.any()])


def places_in(argument: Any, x: Any, *, signed: bool) -> Array | None:
    """If an expression only picks entries of x, return their flat places, and otherwise None.

    With `signed` it may also take their absolute values, which must then come out the same.
    """
    import cvxpy as cp

    def without_abs(node: Any) -> Any:
        if node.is_affine() or not node.is_atom_affine():
            return node.args[0] if isinstance(node, cp.abs) else node
        return node.copy([without_abs(each) for each in node.args])

    plain = without_abs(argument)
    if not plain.is_affine() or [each.id for each in plain.variables()] != [x.id]:
        return None
    x.value = 1.0 + np.arange(x.size).reshape(x.shape)
    places = np.rint(plain.value).astype(int) - 1
    # An affine map that picks these entries of a random point does so at every point.
    x.value = np.random.default_rng(0).uniform(0 if x.is_nonneg() else -1, 1, x.shape)
    if places.min() < 0 or places.max() >= x.size:
        return None
    picked = x.value.ravel()[places]
    unsigned = signed or x.is_nonneg() or argument.is_nonneg()
    same = np.array_equal(plain.value, picked) and np.array_equal(abs(argument.value), abs(picked))
    return places if same and unsigned else None
