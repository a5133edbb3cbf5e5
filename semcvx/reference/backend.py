"""Call a conic solver through CVXPY, and report its status for what it is."""

import math
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from importlib.util import find_spec
from threading import Thread
from typing import Any

import cvxpy as cp

from semcvx._base.errors import InputError, SolverError
from semcvx._base.types import Array
from semcvx.reference.scaling import Scaled

# Each solver's names for its tolerances, and for the cap on iterations.
OPTIONS = {
    "clarabel": (("tol_feas", "tol_gap_abs", "tol_gap_rel"), "max_iter"),
    "ecos": (("reltol", "feastol", "abstol"), "max_iters"),
    "scs": (("eps_rel", "eps_abs"), "max_iters"),
}
NUMERICAL = (
    "That is a numerical failure. Try another solver, a larger max_iter or standardize=True."
)
MARGIN = 30  # Residuals within a tolerance can move the dual value by so many times as much.
LONG = 100_000  # With more numbers than this in its matrix, a solve may take seconds.


class InfeasibleError(SolverError):
    """No point meets the constraints."""


class UnboundedError(SolverError):
    """The objective falls without end."""


def run(
    problem: cp.Problem,
    scales: tuple[dict[int, Array], float] | None,
    solver: str,
    tol: float,
    max_iter: int | None,
) -> tuple[str, float, int]:
    """Solve, in the units of `Scaled` if given. Return the status, the dual value and the count.

    A conic solver's own tolerance bounds residuals and not the objective, so a thousandth of `tol`
    is asked for. Where that is out of reach, a hundredth or a tenth will do.
    """
    if not find_spec(solver):  # `cp.installed_solvers` tries some thirty imports at each call.
        raise InputError(
            f"{solver.upper()} is not installed. Run `pip install {solver}`, which needs a C "
            "compiler where there is no wheel, or use solver='clarabel'."
        )
    scaled = scales and Scaled(problem, *scales)
    problem, size = (scaled.problem, scales[1]) if scaled and scales else (problem, 1.0)
    (tolerances, cap), compiled = OPTIONS[solver], None
    for again, accuracy in enumerate([max(tol / 1000, 1e-12), max(tol / 100, 1e-10), tol / 10]):
        options: dict[str, Any] = dict.fromkeys(tolerances, accuracy)
        options |= {cap: max_iter} if max_iter else {}
        if solver == "clarabel":
            # Cores are for n_jobs. Ten times the usual regularisation stalls half as often near
            # the end, and it lets the second try take another path.
            options |= {"max_threads": 1, "static_regularization_constant": 1e-8 if again else 1e-7}
        try:
            compiled = compiled or problem.get_problem_data(
                solver.upper(), ignore_dpp=True, solver_opts=options
            )
            gap = _solve(problem, compiled, options)
            status, failure = problem.status, ""
        except cp.SolverError as error:
            status, failure = "failed", f" CVXPY says: {error}"
        if status not in (cp.OPTIMAL_INACCURATE, "failed"):
            break
    if status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE, cp.USER_LIMIT) and problem.value is not None:
        if scaled:
            scaled.write_back()
        # Unless the status is optimal, the dual point need not be feasible, and bounds nothing.
        value = problem.solution.opt_val
        doubt = abs(gap) + MARGIN * accuracy * max(abs(value), 1)
        lower = size * (value - doubt) if status == cp.OPTIMAL else -math.inf
        return status, lower, problem.solver_stats.num_iters or 0
    kinds = {"infeasible": InfeasibleError, "unbounded": UnboundedError}
    kind = kinds.get(status.partition("_")[0], SolverError)
    raise kind(f"{solver.upper()} ended with the status {status!r}.{failure}")


def _solve(problem: cp.Problem, compiled: Any, options: dict[str, Any]) -> float:
    """Take the last two steps of `Problem.solve`. Return the primal less the dual value."""
    data, chain, inverse = compiled
    work = partial(chain.solve_via_data, problem, data, solver_opts=options)
    deaf = chain.solver.name() == cp.CLARABEL and data["A"].nnz > LONG
    raw = _aside(work) if deaf else work()
    # ECOS and SCS catch Ctrl-C themselves, and CVXPY would report it as a failure.
    info = raw["info"] if isinstance(raw, dict) else {}
    if info.get("exitFlag") == -4 or info.get("status_val") == -5:
        raise KeyboardInterrupt
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        problem.unpack_results(raw, chain, inverse)
    if not info:
        return raw.obj_val - raw.obj_val_dual
    return info["pcost"] - info["dcost"] if "pcost" in info else info["pobj"] - info["dobj"]


def _aside(work: Callable[[], Any]) -> Any:
    """Wait for work on another thread, because Clarabel does not notice Ctrl-C until it ends."""
    future: Future = Future()

    def do() -> None:
        try:
            future.set_result(work())
        except BaseException as error:  # A panic in Rust is not an Exception.
            future.set_exception(error)

    Thread(target=do, daemon=True).start()  # An executor's thread would be waited for on exit.
    return future.result()
