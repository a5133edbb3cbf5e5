"""Judge coefficients against CVXPY's, and say which condition they break."""

from typing import Any, NamedTuple

import numpy as np

from semcvx._base.errors import InputError
from semcvx.model import Fit, estimate, prepared
from semcvx.model.arrays import unpack
from semcvx.statement.solution import relative_gap
from semcvx.testing.fault import Fault


class Trial(NamedTuple):
    """CVXPY's solution of a problem, and the fit that a solver is to start from."""

    best: Fit
    start: Fit | None

    def error(self, objective: float) -> float:
        """Return (objective - optimum) / optimum."""
        best = estimate(self.best).solution
        return float(relative_gap(best.objective, objective - best.objective, best.floor))

    def certify(self, result: Any, tol: float) -> Fit:
        """Return the fit of a solver's result, if that has the right form."""
        try:
            W, B = unpack(result)
            return self.best.problem.certify(self.best.lam, W=W, B=B, tol=tol)
        except InputError as error:
            raise Fault(f"Its result is unusable: {error}") from None

    def complaint(self, fit: Fit, tol: float) -> str:
        """Return what is wrong with a fit, or nothing."""
        found = estimate(fit)
        if fit.solver == "external" and found.solution.excess == np.inf:
            return f"Its result is infeasible: {found.solution.remark}"
        if not (error := self.error(fit.objective)) < 1e20:
            return f"It diverges: its objective is {fit.objective:.3g}. Is the step too long?"
        if error > tol:
            return (
                f"Its objective, {fit.objective:.9g}, is above the optimum, "
                f"{self.best.objective:.9g}, by {error:.1e}; tol is {tol:g}. "
                + self._diagnosis(fit, tol)
            ).strip()
        problem = found.problem
        if fit.lam > 1.01 * problem.lam_max > 0 and len(found.blocks) > len(problem.instance.known):
            return (
                "Its network is not empty above lam_max. Absent edges must be exactly zero: "
                "return the variable that comes out of the prox."
            )
        return ""

    def _diagnosis(self, fit: Fit, tol: float) -> str:
        """Name the edge that is furthest from its optimality condition, in a group lasso."""
        problem, lam, W = fit.problem, fit.lam, estimate(fit).W.toarray()
        arrays, layout = problem.to_arrays(lam), prepared(problem).layout
        if np.isnan(arrays.ridge):
            return ""
        W = W * layout.spread(arrays.allowed)
        if self.error(problem.certify(lam, W=W).objective) <= tol:
            return "W is right, but B is not the least-squares fit of y_j - F w_j on x_j."
        R = arrays.Y - arrays.F @ W
        R -= np.column_stack(
            [Z @ np.linalg.lstsq(Z, r)[0] for Z, r in zip(arrays.Z, R.T, strict=True)]
        )
        descent, limits = arrays.F.T @ R - 2 * lam * arrays.ridge * W, lam * arrays.weights
        sizes, correlations = np.sqrt(layout.gather(W**2)), np.sqrt(layout.gather(descent**2))
        wanted = W * layout.spread(limits / np.where(sizes > 0, sizes, np.inf))
        misses = np.where(
            sizes > 0, np.sqrt(layout.gather((descent - wanted) ** 2)), correlations - limits
        )
        g, j = np.unravel_index((misses * arrays.allowed).argmax(), misses.shape)
        edge = f"The edge {layout.nodes[layout.source[g]]!r} → {layout.nodes[j]!r}"
        found = f"‖F_iᵀr‖ = {correlations[g, j]:.4g} and lam = {limits[g, j]:.4g}"
        if not sizes[g, j]:
            return f"{edge} is absent, which needs ‖F_iᵀr‖ ≤ lam, but {found}."
        return (
            f"{edge} is present, which needs F_iᵀr = lam w/‖w‖, but the two sides are "
            f"{misses[g, j]:.2g} apart, with {found}."
        )
