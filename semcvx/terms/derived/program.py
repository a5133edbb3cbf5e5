"""A conic problem that CVXPY compiles once, and Clarabel then solves with other numbers in it."""

from typing import Any

import numpy as np
from scipy.sparse import csc_array, diags_array

from semcvx._base.errors import SolverError
from semcvx._base.types import Array
from semcvx.terms.derived.presolve import Part, part_of

OPTIONS: dict[str, Any] = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-10) | {
    "max_threads": 1,
    "direct_solve_method": "qdldl",
}
SECOND_TRY = OPTIONS | dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-8)
SECOND_TRY |= {"static_regularization_constant": 1e-7, "max_step_fraction": 0.9}


class Program:
    """Minimise ½ zᵀPz + cᵀz such that b - Az is in a cone, where x is a part of z."""

    def __init__(self, x: Any, value: Any, constraints: list[Any]) -> None:
        import cvxpy as cp

        # A cost that numbers the entries of x shows where CVXPY has put each of them.
        marker, numbers = cp.Parameter(), np.arange(1, x.size + 1).reshape(x.shape)
        objective = cp.Minimize(value + marker * cp.sum(cp.multiply(numbers, x)))
        self._problem, costs = cp.Problem(objective, constraints), []
        for marker.value in (1.0, 0.0):
            compiled = self._problem.get_problem_data(cp.CLARABEL, solver_opts=dict(OPTIONS))
            self._data, self._chain, self._inverse = compiled
            costs.append(self._data["c"].copy())
        found = np.rint(costs[0] - costs[1])
        self._places = np.argsort(found)[-x.size :].reshape(x.shape)
        self._P = csc_array(self._data.get("P", (len(found),) * 2))
        self._fixed: Any = None
        self._part: Part | None = None

    def prox(self, point: Array, step: float, *, keeps_zeros: bool = False) -> Array:
        """Return the x that minimises step·g(x) + ½‖x - point‖².

        It is solved in units of the point's size, since the solver's tolerances are absolute. If
        the prox `keeps_zeros`, only the part of the problem that the other entries reach is solved.
        """
        unit, fixed = np.abs(point).max() or 1.0, (point == 0) & keeps_zeros
        if self._part is None or not np.array_equal(fixed, self._fixed):
            self._fixed = fixed
            self._part = part_of(self._data, self._P, self._places[fixed], self._places[~fixed])
        columns, P, A, b, dims = self._part
        c, own = step / unit * self._data["c"], np.zeros(len(self._data["c"]))
        c[self._places] -= point / unit
        own[self._places] = 1
        size = max(np.abs(c).max() / 1e3, 1.0)
        P = csc_array(diags_array(own[columns]) + step * P) / size
        found = self._solve(P=P, c=c[columns] / size, A=A, b=b / unit, dims=dims)
        if not _usable(found):
            raise SolverError(
                f"The conic problem for a prox ended with the status {found.status}. If the "
                "constraints can be met, use solver='clarabel' for the whole problem."
            )
        z = np.zeros(len(c))
        z[columns] = found.x
        return unit * z[self._places]

    def largest(self, V: Array) -> float:
        """Return the supremum of ⟨V, x⟩ - g(x), or infinity if it was not found."""
        c = self._data["c"].copy()
        c[self._places] -= V
        found = self._solve(c=c)
        if not _usable(found) or max(found.r_dual, found.r_prim) > 1e-8:
            return np.inf
        # The dual value errs on the safe side.
        value = self._chain.invert(found, self._inverse).opt_val
        return float(abs(found.obj_val - found.obj_val_dual) - value)

    def _solve(self, **numbers: Any) -> Any:
        for options in (OPTIONS, SECOND_TRY):
            data = self._data | numbers
            found = self._chain.solve_via_data(self._problem, data, solver_opts=dict(options))
            if _usable(found) or "Infeasible" in str(found.status):
                break
        return found


def _usable(found: Any) -> bool:
    return str(found.status) in ("Solved", "AlmostSolved")
