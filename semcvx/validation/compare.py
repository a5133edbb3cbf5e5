"""Run solvers and CVXPY on one problem, and compare them."""

import time
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csc_array

from semcvx import metrics
from semcvx._base.errors import ConvergenceWarning, InputError, SolverError
from semcvx._base.progress import track
from semcvx._base.types import positive
from semcvx.model import Fit, Problem
from semcvx.reference.roots import basis_changes
from semcvx.solvers.choice import CONIC, METHODS, choose, name_of, obstacle
from semcvx.solvers.path import assess
from semcvx.terms.layout import unknown
from semcvx.validation.report import Report

MEASURES = ["objective", "gap_to_cvxpy", "certified_gap", "residual", "iterations", "seconds"]
RECOVERY = ["eier", "eier_empty", "precision", "recall", "auroc"]


def validate(
    problem: Problem,
    lam: float,
    solvers: Sequence[Any] | None = None,
    *,
    reference: str = "clarabel",
    truth: Any = None,
    max_iter: int | None = None,
    tol: float = 1e-6,
) -> Report:
    """Check solvers against CVXPY.

    The reference has its own factorisation of the kernels, and evaluates each solver's coefficients
    afresh, through the terms' CVXPY expressions. A solver passes if it converged, meets the
    constraints, reports its objective truly, and (objective - reference) / reference ≤ tol. Edges
    are compared but do not decide, since the optimum can have several supports.

    Parameters
    ----------
    solvers : list, optional
        Names or your own solvers, as for `Problem.solve`. By default every hand-written solver
        that the terms allow, or a second conic solver if they allow none.
    reference : {"clarabel", "ecos", "scs"}
    truth : matrix or table of edges, optional
        The true network, for the scores of `metrics.score`.

    Examples
    --------
    >>> import semcvx as sc
    >>> data = sc.datasets.forward(4, 30)
    >>> problem = sc.SEM(sc.Gaussian()).problem(data.Y, data.X)
    >>> report = validate(problem, 0.2 * problem.lam_max, truth=data.truth)
    >>> report.passed, report.table.solver.tolist()
    (True, ['newton', 'apg', 'admm', 'pg'])
    """
    if str(reference).lower() not in CONIC:
        raise unknown("reference", reference, CONIC)
    design, cvxpy_only, tol = problem._design, problem._instance.cvxpy_only, positive("tol", tol)
    if solvers is None:
        able = [name for name in METHODS if not obstacle(name, design, cvxpy_only)]
        solvers = able or ["clarabel" if reference.lower() == "scs" else "scs"]
    solvers = [solvers] if isinstance(solvers, str) or callable(solvers) else list(solvers)
    if not solvers:
        raise InputError("The list of solvers is empty. Leave it out to check all that apply.")
    for solver in solvers:  # Refuse a mistake before the long work.
        choose(solver, design, cvxpy_only)
    names = [name_of(solver) for solver in solvers]
    names = [f"{n} ({i + 1})" if names.count(n) > 1 else n for i, n in enumerate(names)]

    rows, fits = [], {}
    failures: dict[str, str] = {}
    row: dict[str, Any]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # The report says it.
        best = problem.solve(lam, reference, tol=min(tol, 1e-6))
        for name, solver in track(zip(names, solvers, strict=True), len(names), "Validating"):
            began = time.perf_counter()
            try:
                fits[name] = problem.solve(lam, solver, tol=tol, max_iter=max_iter)
            except SolverError as error:
                row, why = {}, str(error)
            else:
                seconds = time.perf_counter() - began
                row, why = _compare(fits[name], best, truth, tol)
                row["seconds"] = seconds
            rows.append({"solver": name, **row, "passed": not why})
            failures |= {name: why} if why else {}
    columns = ["solver", *MEASURES, "edges", "agreement", *RECOVERY * (truth is not None), "passed"]
    return Report(pd.DataFrame(rows, names, columns), best, fits, failures)


def _compare(fit: Fit, best: Fit, truth: Any, tol: float) -> tuple[dict[str, Any], str]:
    """Return a solver's row of the table, and why it fails, if it does."""
    objective, violation = _evaluate(fit)
    scale = max(abs(best.objective), best._solution.floor) or 1.0
    gap = (objective - best.objective) / scale
    mine, theirs = (set(zip(f._blocks.group, f._blocks.target, strict=True)) for f in (fit, best))
    row = {
        "objective": objective,
        "gap_to_cvxpy": gap,
        "certified_gap": np.nan if fit.gap is None else fit.gap,
        "residual": _residual(fit),
        "iterations": fit.iterations,
        "edges": len(fit.edges),
        "agreement": len(mine & theirs) / len(mine | theirs) if mine | theirs else 1.0,
    }
    if truth is not None:
        row |= metrics.score(fit.strength, truth)[RECOVERY].to_dict()
    faults = []
    if violation > tol:
        faults.append(f"It breaks a constraint by {violation:.1e}.")
    if not fit.converged:
        faults.append(f"It stopped early, after {fit.iterations} iterations, short of tol.")
    if not gap <= tol:
        faults.append(f"Its objective is above the reference's by {gap:.1e}; tol is {tol:g}.")
    if abs(fit.objective - objective) > tol * max(scale, abs(objective)):
        faults.append(
            f"It reports the objective {fit.objective:.9g}, but its coefficients give "
            f"{objective:.9g}. Check each term with semcvx.testing.check_term."
        )
    return row, " ".join([*faults, fit._solution.remark]).strip() if faults else ""


def _evaluate(fit: Fit) -> tuple[float, float]:
    """Return the objective and the violation of a fit's coefficients, by the reference's lights."""
    from semcvx.reference.formulation import evaluate

    problem, (W, C) = fit.problem, fit._coefficients
    instance, roots = problem._instance, problem._roots
    ours = np.split(W.toarray(), instance.layout.starts[1:-1])
    maps = basis_changes(instance, roots, problem._encoding.features)
    blocks = [carry.T @ block for carry, block in zip(maps, ours, strict=True)]
    return evaluate(instance, roots, fit.lam, blocks, C)


def _residual(fit: Fit) -> float:
    design = fit.problem._design
    if obstacle("admm", design, fit.problem._instance.cvxpy_only):
        return np.nan
    W = csc_array(fit._solution.W.toarray() * design.layout.spread(design.allowed))
    return assess(design.compact, design.layout.targets, W, fit.lam)[1]
