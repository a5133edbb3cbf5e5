"""The one loop for every model that is not convex: solve its convex model, move there, repeat."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from semcvx._base.errors import SolverError
from semcvx._base.progress import meter, shown
from semcvx.model.estimates import Estimate
from semcvx.model.preparation import Prepared
from semcvx.statement.solution import Solution

STEPS = 500
EASING, LEAST, MOST = 0.7, 1 / 16, 1e6  # Of the damping: after a good step, and its limits.
RISES = (
    "A step raised the objective however much it was damped. The convex model from around must "
    "equal its term at the point, up to a constant, and lie above it elsewhere."
)

Solve = Callable[[Prepared, float, Estimate | None], Estimate]


def descend(
    problem: Prepared,
    lams: Sequence[float],
    solve: Solve,
    tol: float,
    max_iter: int | None,
    start: Estimate | None,
) -> Iterator[Estimate]:
    """Yield a stationary point for each lam, each started from the last.

    A step is kept only if the true objective does not rise. The point is stationary once two steps
    in a row lower it by less than a tenth of `tol`, beside the objective of the step.
    """
    assert problem.nonconvex is not None
    terms, last = problem.nonconvex, start if start and start.problem is problem else None
    for lam in lams:
        damping, small, history, remark = 1.0, 0, [], ""
        value = terms.objective(last.current(lam), problem.instance) if last else np.inf
        with meter("Step") as report:
            for count in range(1, (max_iter or STEPS) + 1):
                w = last.current(lam, damping) if last else terms.empty(lam)
                w.damping = damping
                with shown(False):
                    step = solve(problem.around(w), lam, last or start)
                new = terms.objective(step.current(lam), step.problem.instance)
                slack = tol * max(abs(step.solution.objective), step.solution.floor)
                small = small + 1 if abs(value - new) <= slack / 10 else 0
                if new <= value and new < np.inf:
                    last, value, damping = step, new, max(EASING * damping, LEAST)
                    history.append((count, value, np.nan))
                    report(count, f"objective {value:.6g}")
                elif new <= value + slack and damping >= 1 and new < np.inf:
                    small = 2  # The rise is within the tolerance of the step's own solver.
                elif (damping := 2 * max(damping, 0.5)) > MOST:
                    remark = RISES
                    break
                if small >= 2:
                    break
        if last is None:
            raise SolverError(f"No step gave {terms.name} a finite value. Check its value method.")
        solved = step.solution.gap <= tol
        found = Solution(
            W=last.W,
            C=last.C,
            objective=value,
            excess=np.nan,
            floor=0.0,
            certified=False,
            converged=small >= 2 and solved,
            history=np.array([*history[:-1], (count, value, np.nan)]),
            remark=remark or (step.solution.remark if solved else "Its last step was not solved."),
            variables=last.variables or None,
        )
        yield (last := Estimate(problem, lam, found, step.solver, tol))
