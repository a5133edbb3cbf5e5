"""Run a hand-written solver on a chunk of targets, along a path of lam."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csc_array, diags_array

from semcvx._base.identity import stored
from semcvx._base.progress import track
from semcvx._base.types import Array
from semcvx.solvers.certificate import certify
from semcvx.solvers.choice import METHODS, Method
from semcvx.solvers.driver import State, drive
from semcvx.solvers.newton import sweeps
from semcvx.solvers.newton.batch import LassoBatch
from semcvx.solvers.newton.correlations import largest
from semcvx.solvers.newton.reduction import as_lasso, blocks_of
from semcvx.solvers.proximal.composite import Composite
from semcvx.solvers.proximal.inputs import with_best_inputs
from semcvx.solvers.proximal.splitting import feasible
from semcvx.solvers.shared.design import Design
from semcvx.statement.solution import Certificate, Solution
from semcvx.terms.base import Constraint
from semcvx.terms.quantities import Coefficients

CHUNK = 64  # Fixed, so that the result does not depend on the number of workers.
STALLED = "Rounding limits the certificate here: raise tol or lam."


def chunks(design: Design, *, whole: bool = False) -> list[Array]:
    """Return the groups of targets that are solved together."""
    targets = np.arange(len(design.Z))
    if whole or not design.separable:
        return [targets]
    return np.array_split(targets, -(-len(targets) // CHUNK))


def is_newton(method: Method) -> bool:
    """Whether a method works on a `LassoBatch`. All others work on a `Composite`."""
    return method.iterate is METHODS["newton"].iterate


def mostly_compiled(design: Design, lams: Sequence[float], method: Method) -> bool:
    """Whether most of the time will pass in sweeps and large products, and not in Python."""
    if not (is_newton(method) and lams and blocks_of(design).sketch):
        return False
    lasso, _ = as_lasso(design.select(chunks(design)[0]), 1.0)
    top = largest(lasso.blocks, lasso.Y.T, lasso.weights.T)
    return sweeps.suit(lasso) and min(lams) > sweeps.DEPTH * top


@stored("solve_chunk")
def solve_chunk(
    design: Design,
    targets: Array,
    lams: Sequence[float],
    method: Method,
    tol: float,
    start: csc_array | None = None,
) -> list[Solution]:
    """Solve at each lam in turn, from the solution before. `start` holds these targets only."""
    design = design.select(targets)
    unconstrained = not any(isinstance(part.term, Constraint) for part in design.parts)
    direct = design.quadratic and unconstrained and not method.foreign
    W = csc_array((design.F.shape[1], len(targets))) if start is None else design.penalised(start)
    follow = _by_newton if is_newton(method) else _by_prox
    found = follow(design, [lam for lam in lams if lam or not direct], method, tol, W)
    return [
        next(found) if lam or not direct else _by_least_squares(design, tol)
        for lam in track(lams, len(lams), "Lam")
    ]


def solution_of(
    problem: Composite, w: Array, found: Certificate, tol: float, history: Any = ()
) -> Solution:
    """Return an iterate as a solution. One certificate may stand for all targets."""
    design = problem._design
    prediction = None if design.quadratic else problem._map.predict(w)
    W, C = design.complete(csc_array(w[: design.F.shape[1]]), prediction)
    floor = design.floor if len(found.objective) == len(design.floor) else design.floor.sum()
    return Solution.of(W, C, found, floor, tol, history)


def _by_newton(
    design: Design, lams: list[float], method: Method, tol: float, W: csc_array
) -> Iterator[Solution]:
    lasso, metric = as_lasso(design, lams[0])
    lasso = replace(lasso, tol=tol)
    state = State(lasso.start(W if metric is None else diags_array(metric) @ W))
    how = _options(method, tol, certify=LassoBatch.bounds, select=LassoBatch.select)
    for lam in lams:
        state, found, history = drive(
            method.iterate, lasso.at(lam), state, floor=design.floor, **how
        )
        W = lasso.coefficients(state.w)
        W = W if metric is None else csc_array(diags_array(1 / metric) @ W)
        W, C = design.complete(W) if design.known_rows.size else (W, None)
        solution = Solution.of(W, C, found, design.floor, tol, history)
        stalled = not solution.converged and history[-1, 0] < method.max_iter
        yield solution._replace(remark=STALLED if stalled else "")


def _by_prox(
    design: Design, lams: list[float], method: Method, tol: float, W: csc_array
) -> Iterator[Solution]:
    def judge(problem: Composite, state: State) -> Certificate:
        """Someone else's iterates are judged as they are, and all targets at once."""
        objective, excess, certified = certify(problem, state, tol=tol, repair=False)
        return Certificate(objective.sum(keepdims=True), excess.sum(keepdims=True), certified)

    how = _options(method, tol, select=Composite._select)
    how["certify"] = judge if method.foreign else partial(certify, tol=tol)
    how["floor"] = design.floor.sum(keepdims=True) if method.foreign else design.floor
    w = with_best_inputs(Composite(design, 0.0)._map, W.toarray()).w  # Any start will do.
    names = " and ".join(design.by_conic_prox)
    remark = names and f"The prox of {names} is CVXPY's: a conic problem, solved in each step."
    for lam in lams:
        problem = Composite(design, lam)
        state, found, history = drive(method.iterate, problem, State(w), **how)
        w = feasible(problem._pieces, state.w, problem._map.allowed, repair=not method.foreign)[0]
        inexact = design.by_conic_prox or design.data_fit.splits or problem._obstacle
        if inexact and not method.foreign and found.within(tol, design.floor).all():
            w, found = _without_dust(problem, w, found, tol)
        yield solution_of(problem, w, found, tol, history)._replace(remark=remark)


def _without_dust(
    problem: Composite, w: Array, found: Certificate, tol: float
) -> tuple[Array, Certificate]:
    """Drop tiny blocks where that costs nothing. Split terms and conic proxes only near zero."""
    design, best, lower = problem._design, w, found.objective - found.excess
    D = design.F.shape[1]
    norms = design.layout.spread(Coefficients(w[:D], design.layout).norms)
    for share in (*10.0 ** np.arange(-7, -2), 1):
        clean = np.vstack([w[:D] * (norms > share * norms.max()), w[D:]])
        objective = problem._objectives(clean)
        if share == 1 and objective.sum() < found.objective.sum() + abs(found.objective.sum()) / 10:
            clean = with_best_inputs(problem._map, 0 * w[:D]).w
            objective = problem._objectives(clean)
        trial = found._replace(objective=objective, excess=np.maximum(objective - lower, 0))
        # The empty network need only be within the tolerance, so that lam_max gives it.
        good = share == 1 or objective.sum() <= found.objective.sum()
        _, inside = feasible(problem._pieces, clean, problem._map.allowed, repair=False)
        if good and inside and trial.within(tol, design.floor).all():
            best, found = clean, trial
    return best, found


def _by_least_squares(design: Design, tol: float) -> Solution:
    problem = Composite(design, 0.0)
    w = problem._map.least_squares(design.projected[0])
    remark = "lam = 0 leaves plain least squares, which was solved directly."
    if not design.layout.finite.all():
        remark += " A kernel of infinite rank then fits noise down to rounding: use lam > 0."
    return solution_of(problem, w, certify(problem, State(w), tol=tol), tol)._replace(remark=remark)


def _options(method: Method, tol: float, **more: Any) -> dict[str, Any]:
    return {"tol": tol, "max_iter": method.max_iter, "every": method.every, **more}
