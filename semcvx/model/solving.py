"""Send a problem down the route that its solver needs."""

from collections.abc import Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csc_array

from semcvx._base.errors import InputError
from semcvx._base.progress import track
from semcvx._base.types import Array
from semcvx._runtime import parallel
from semcvx.model import arrays
from semcvx.model.fit import Fit
from semcvx.reference.roots import basis_changes
from semcvx.solvers import footprint
from semcvx.solvers.choice import METHODS, Method, choose, name_of, obstacle
from semcvx.solvers.lam_max import by_formula, by_prox
from semcvx.solvers.newton.method import newton
from semcvx.solvers.path import assess, chunks, compiled, solve_chunk
from semcvx.statement.solution import Solution, join

if TYPE_CHECKING:
    from semcvx.model.problem import Problem
    from semcvx.reference.conic import Answer


def solve_path(
    problem: "Problem",
    lams: Sequence[float],
    solver: Any,
    *,
    tol: float,
    max_iter: int | None,
    n_jobs: int,
    start: Fit | None,
) -> list[Fit]:
    """Solve at each lam, in the order given."""
    chosen = choose(solver, problem._design, problem._instance.cvxpy_only)
    if isinstance(chosen, Method):
        method, design = (
            chosen._replace(max_iter=max_iter or chosen.max_iter),
            problem._design.compact,
        )
        W = None if start is None else _carry(start, problem)
        jobs = [
            (targets, lams, method, tol, None if W is None else W[:, targets])
            for targets in chunks(design, whole=method.foreign)
        ]
        estimate = footprint.sparse if method.iterate is newton else footprint.dense
        memory = estimate(design, len(jobs[0][0]))
        if method.iterate is not newton:
            footprint.require_dense(design, len(jobs[0][0]))
        # Once here, and not in every worker.
        _ = design.blocks.sketch if method.iterate is newton else design.spectral
        threads = n_jobs != 1 and compiled(design, lams, method)
        how: dict[str, Any] = {"n_jobs": n_jobs, "memory": memory, "threads": threads}
        parts = parallel.run(solve_chunk, design, jobs, label="Solving", about=problem, **how)
        name, solutions = method.name, list(map(join, zip(*parts, strict=True)))
    elif isinstance(chosen, str):
        name, solutions = chosen, _by_cvxpy(problem, lams, chosen, tol, max_iter, n_jobs)
    else:
        require_certificate(problem)
        name, solutions = name_of(chosen), [_by_function(problem, lam, chosen, tol) for lam in lams]
    return [Fit(problem, lam, s, name, tol) for lam, s in zip(lams, solutions, strict=True)]


def lam_max(problem: "Problem") -> float:
    """Return the smallest lam at which all penalised coefficients are zero."""
    design, cvxpy_only = problem._design, problem._instance.cvxpy_only
    for needs, method in (("newton", by_formula), ("admm", by_prox)):
        if not obstacle(needs, design, cvxpy_only):
            parts = chunks(design)
            return max(method(design.compact, t) for t in track(parts, len(parts), "lam_max"))
    from semcvx.reference.conic import Conic

    return Conic(problem._instance, problem._roots, "clarabel", 1e-6).lam_max()


def require_certificate(problem: "Problem") -> None:
    """Refuse to judge outside coefficients of a model that only CVXPY understands."""
    if why := obstacle("admm", problem._design, problem._instance.cvxpy_only):
        raise InputError(f"Coefficients of this model cannot be certified. {why}")


def _by_cvxpy(
    problem: "Problem",
    lams: Sequence[float],
    solver: str,
    tol: float,
    max_iter: int | None,
    n_jobs: int,
) -> list[Solution]:
    from semcvx.reference.conic import Conic

    footprint.require_dense(problem._design.compact, len(problem.nodes))
    conic = Conic(problem._instance, problem._roots, solver, tol, max_iter)
    jobs = [(lam, targets) for lam in lams for targets in conic.batches]
    about = problem, solver, tol, max_iter
    parts = iter(parallel.run(Conic.part, conic, jobs, n_jobs=n_jobs, label="Solving", about=about))
    answers = (conic.join(lam, list(islice(parts, len(conic.batches)))) for lam in lams)
    return [_judged(problem, lam, a, tol) for lam, a in zip(lams, answers, strict=True)]


def _judged(problem: "Problem", lam: float, answer: "Answer", tol: float) -> Solution:
    """Carry a conic solver's answer to the problem's own factors, and certify it there."""
    instance, design, roots = problem._instance, problem._design, problem._roots
    maps = basis_changes(instance, roots, problem._encoding.features)
    W = np.vstack([carry @ block for carry, block in zip(maps, answer.blocks, strict=True)])
    excess, floor, certified = np.nan, 1e-10 * float((instance.Y**2).sum()) / 2, False
    if not obstacle("admm", design, instance.cvxpy_only):
        penalised = csc_array(W * design.layout.spread(design.allowed))
        judged = assess(design.compact, design.layout.targets, penalised, lam)[0]
        if certified := judged.certified and judged.excess < np.inf:
            lower = max(judged.objective - judged.excess, _sharper(problem, penalised, lam))
            excess = max(answer.objective - lower, 0.0)
    optimal = answer.status == "optimal"
    return Solution(
        W=csc_array(W),
        C=answer.C,
        objective=answer.objective,
        excess=excess,
        floor=floor,
        certified=certified,
        converged=optimal or bool(excess <= tol * max(answer.objective, floor)),
        history=np.array([[answer.iterations, answer.objective, excess]]),
        remark="" if optimal else f"CVXPY reports the status {answer.status!r}.",
    )


def _sharper(problem: "Problem", W: csc_array, lam: float) -> float:
    """Return a lower bound on the optimum from a few Newton steps, where those apply.

    The bound from a conic solver's own residual is only as good as the root of its error.
    """
    design, method = problem._design.compact, METHODS["newton"]._replace(max_iter=3)
    if not lam or obstacle("newton", design, problem._instance.cvxpy_only):
        return -np.inf
    found = (solve_chunk(design, t, [lam], method, 1e-8, W[:, t])[0] for t in chunks(design))
    return sum(solution.objective - solution.excess for solution in found)


def _by_function(problem: "Problem", lam: float, solver: Any, tol: float) -> Solution:
    W, B = arrays.unpack(solver(arrays.export(problem, lam)))
    return arrays.judge(problem, lam, W, B, tol)


def _carry(fit: Fit, problem: "Problem") -> csc_array:
    """Express another fit's edge functions in this problem's bases, as a warm start."""
    if not isinstance(fit, Fit):
        raise InputError(f"start must be an earlier Fit, not {type(fit).__name__}.")
    old, new = fit.problem._encoding, problem._encoding
    if old is new:
        return fit._solution.W
    if old.layout.nodes != new.layout.nodes or len(old.layout.source) != len(new.layout.source):
        raise InputError("start must be a fit with the same nodes, lags, kernels and conditions.")
    W, blocks = fit._solution.W.toarray(), []
    for g, size in enumerate(new.layout.sizes):
        block: Array = W[old.layout.starts[g] : old.layout.starts[g + 1]]
        if not block.any():
            block = np.zeros((size, W.shape[1]))
        elif not (new.layout.explicit[g] and old.layout.explicit[g] and size == len(block)):
            block = new.basis(g)(old.columns[g % len(old.columns)].values).T @ fit._alpha(g, block)
        blocks.append(block)
    return csc_array(np.vstack(blocks))
