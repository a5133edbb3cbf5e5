"""Restate a CVXPY problem so that its variables, its cones and its objective are of size 1.

A conic solver's tolerances are partly absolute, and it rescales only by a few powers of ten. On
columns in odd units it then calls a poor point optimal, or a feasible problem infeasible.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.constraints import Equality, Inequality

from semcvx._base.types import Array
from semcvx.terms.own import put


class Scaled:
    """The problem in z, where each variable x is its present value plus its unit times z.

    `units` has an array for the id of each variable to be scaled. `size` divides the objective.
    """

    def __init__(self, problem: cp.Problem, units: dict[int, Array], size: float) -> None:
        self._original, self._size, self._done = problem, size, dict[int, Any]()
        random = np.random.default_rng(0)
        for x in problem.variables():
            if x.id not in units or any(map(_is_set, x.attributes.values())):
                self._done[id(x)] = _unshifted(x, units.get(x.id, 1.0), random)
                continue
            # At a typical z, the value of each part of the problem shows its size.
            z = cp.Variable(x.shape)
            z.value = random.uniform(0.5, 1, x.shape) * random.choice([-1, 1], x.shape)
            self._done[id(x)] = x.value + cp.multiply(np.broadcast_to(units[x.id], x.shape), z)
        self._rows = [self._constraint(constraint) for constraint in problem.constraints]
        objective = type(problem.objective)(self._restated(problem.objective.expr) / size)
        self.problem = cp.Problem(objective, [constraint for constraint, _ in self._rows])

    def write_back(self) -> None:
        """Give the solution to the original variables, and the multipliers to its equalities."""
        for x in self._original.variables():
            x.save_value(self._done[id(x)].value)
        for original, (scaled, sizes) in zip(self._original.constraints, self._rows, strict=True):
            if isinstance(original, Equality):
                original.save_dual_value(scaled.dual_value * self._size / sizes)

    def _constraint(self, constraint: Any) -> tuple[Any, Any]:
        if not isinstance(constraint, Equality | Inequality):
            return constraint.copy([self._restated(side) for side in constraint.args]), 1.0
        left, right = map(self._restated, constraint.args)
        sizes = _sizes(np.abs(left.value) + np.abs(right.value))
        return type(constraint)(cp.multiply(1 / sizes, left - right), cp.Constant(0)), sizes

    def _restated(self, node: Any) -> Any:
        if id(node) not in self._done:
            fixed = not node.args or node.is_constant()
            new = node if fixed else node.copy([self._restated(arg) for arg in node.args])
            self._done[id(node)] = new if fixed or node.is_atom_affine() else _normalised(new)
            self._done[-id(node)] = node  # Kept alive, so that no other node gets its id.
        return self._done[id(node)]


def _is_set(attribute: Any) -> bool:
    return attribute is not None and attribute is not False


def _unshifted(x: Any, unit: Any, random: Any) -> Any:
    """Return unit·z for a variable with an attribute, such as nonneg, that a shift would undo."""
    unit = 1.0 if _is_set(x.attributes.get("bounds")) else float(unit)
    z = cp.Variable(x.shape, **{name: a for name, a in x.attributes.items() if _is_set(a)})
    put(z, x.value / unit + random.uniform(0.5, 1, x.shape))
    return unit * z


@np.errstate(all="ignore")
def _normalised(atom: Any) -> Any:
    """Write f(x) as s^p f(x / s), where s is the size of x, if f is homogeneous of a degree p."""
    values = [np.asarray(arg.value, dtype=float) for arg in atom.args]
    moving = [not arg.is_constant() for arg in atom.args]
    found = [np.abs(value) for value, moves in zip(values, moving, strict=True) if moves]
    s: Any = float(_sizes(np.max([np.max(size) for size in found])))
    if isinstance(atom, cp.huber):  # It is homogeneous in x and its threshold together.
        return s**2 * cp.huber(atom.args[0] / s, atom.M.value / s)
    if isinstance(atom, Elementwise):
        s = _sizes(sum(found, np.zeros(atom.shape)))
    for scaled in (moving, [True] * len(moving)):
        at = [
            np.sum(atom.numeric([t * v if k else v for v, k in zip(values, scaled, strict=True)]))
            for t in (1, 2, 1e3)
        ]
        degree = np.log2(at[1] / at[0]).round(9)
        if np.isclose(at[2], 1e3**degree * at[0], rtol=1e-7, atol=0):
            args = [
                cp.multiply(1 / s, a) if k else a for a, k in zip(atom.args, scaled, strict=True)
            ]
            return cp.multiply(s**degree, atom.copy(args))
    return atom


def _sizes(values: Any) -> Any:
    """Return the values, with the largest in place of any that is zero."""
    values = np.nan_to_num(values, posinf=0)
    return np.where(values > 0, values, np.max(values) or 1.0)
