"""Run a hand-written solver on a chunk of targets along a path, or judge given coefficients."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csc_array, diags_array

from semcvx._base.identity import stored
from semcvx._base.progress import meter, track
from semcvx._base.types import Array
from semcvx.solvers.choice import METHODS, Method
from semcvx.solvers.design import Design
from semcvx.solvers.driver import Batch, Run, State, drive
from semcvx.solvers.newton import sweeps
from semcvx.solvers.newton.correlations import largest
from semcvx.solvers.newton.reduction import as_lasso
from semcvx.solvers.proximal.smooth import Smooth
from semcvx.solvers.proximal.supervised import Supervised
from semcvx.statement.solution import Solution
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


def compiled(design: Design, lams: Sequence[float], method: Method) -> bool:
    """Whether most of the time will pass in sweeps and large products, and not in Python."""
    if method.iterate is not METHODS["newton"].iterate or not lams or not design.blocks.sketch:
        return False
    lasso, _ = as_lasso(design, chunks(design)[0], 1.0)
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
    unconstrained = not any(isinstance(part.term, Constraint) for part in design.parts)
    direct = design.quadratic and unconstrained and not method.foreign
    follow = _by_newton if method.iterate is METHODS["newton"].iterate else _by_prox
    found = follow(design, targets, [lam for lam in lams if lam or not direct], method, tol, start)
    return [
        next(found) if lam or not direct else _unpenalised(design, targets)
        for lam in track(lams, len(lams), "Lam")
    ]


def assess(design: Design, targets: Array, W: csc_array, lam: float) -> tuple[Solution, float]:
    """Judge coefficients from elsewhere. Also return their distance from stationarity."""
    problem = Supervised(Smooth.of(design, targets), lam, True)
    w = problem._smooth.settle(W.toarray())
    verdict = problem.judge(State(w))
    history = np.array([[0, verdict.objective[0], verdict.excess[0]]])
    solution = _finish(problem, Run(State(w), history, False), verdict.certified)
    return solution, float(np.linalg.norm(verdict.stationarity))


def _by_newton(
    design: Design,
    targets: Array,
    lams: list[float],
    method: Method,
    tol: float,
    start: csc_array | None,
) -> Iterator[Solution]:
    lasso, metric = as_lasso(design, targets, lams[0])
    if metric is not None and start is not None:
        start = csc_array(diags_array(metric) @ start)
    lasso = replace(lasso, tol=tol)
    state = State(lasso.start(start))
    for lam in lams:
        problem = lasso.at(lam)
        run = _drive(method, problem, state, tol)
        state, W = run.state, problem.coefficients(run.state.w)
        if metric is not None:
            W = csc_array(diags_array(1 / metric) @ W)
        stalled = not run.converged and run.history[-1, 0] < method.max_iter
        yield _solution(problem, run, W, True)._replace(remark=STALLED * bool(stalled))


def _by_prox(
    design: Design,
    targets: Array,
    lams: list[float],
    method: Method,
    tol: float,
    start: csc_array | None,
) -> Iterator[Solution]:
    smooth = Smooth.of(design, targets)
    w = Supervised(smooth, lams[0]).start(start)
    for lam in lams:
        problem = Supervised(smooth, lam, method.foreign)
        run = _drive(method, problem, State(w), tol)
        if not method.foreign:
            run = run._replace(state=State(problem.feasible(run.state.w)[0], run.state.memory))
            if problem._obstacle:
                run = _prune(problem, run, tol)
        w = run.state.w
        yield _finish(problem, run, problem.judge(run.state).certified)


def _prune(problem: Supervised, run: Run, tol: float) -> Run:
    """Drop tiny blocks where that costs nothing: split terms only ever approach zero."""
    if not run.converged:
        return run
    layout, (iteration, objective, excess) = problem._smooth.layout, run.history[-1]
    D, best, lower = layout.starts[-1], run.state.w, objective - excess
    norms = layout.spread(Coefficients(best[:D], layout).norms)
    for share in (*10.0 ** np.arange(-7, -2), 1):
        w = run.state.w.copy()
        w[:D] *= norms > share * norms.max()
        value = problem.objective(w)
        # The empty network need only be within the tolerance, so that lam_max gives it.
        good = value <= objective or (share == 1 and value - lower <= tol * abs(value))
        if good and np.array_equal(problem.feasible(w)[0], w):
            best, objective = w, value
    history = np.vstack([run.history[:-1], [iteration, objective, max(objective - lower, 0)]])
    return Run(State(best, run.state.memory), history, True)


def _unpenalised(design: Design, targets: Array) -> Solution:
    smooth = Smooth.of(design, targets)
    solution, _ = assess(design, targets, csc_array(smooth.least_squares(smooth.Y)), 0.0)
    remark = "lam = 0 leaves plain least squares, which was solved directly."
    if not design.layout.finite.all():
        remark += " A kernel of infinite rank then fits noise down to rounding: use lam > 0."
    return solution._replace(converged=True, remark=remark)


def _drive(method: Method, problem: Batch, state: State, tol: float) -> Run:
    _, iterate, max_iter, every, _ = method
    with meter("Iteration") as report:
        return drive(iterate, problem, state, tol=tol, max_iter=max_iter, every=every, tell=report)


def _finish(problem: Supervised, run: Run, certified: bool) -> Solution:
    smooth, w = problem._smooth, run.state.w
    solution = _solution(problem, run, csc_array(w[: smooth.design.F.shape[1]]), certified)
    if smooth.design.quadratic:
        return solution
    W, C = smooth.design.complete(solution.W, smooth.layout.targets, smooth.Y - smooth.apply(w))
    return solution._replace(W=W, C=C)


def _solution(problem: Batch, run: Run, W: csc_array, certified: bool) -> Solution:
    return Solution(
        W=W,
        objective=float(run.history[-1, 1]),
        excess=float(run.history[-1, 2]),
        floor=float(problem.floor.sum()),
        certified=certified,
        converged=run.converged,
        history=run.history,
    )
