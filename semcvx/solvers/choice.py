"""Match solvers to terms: what each solver needs, and which is the fastest whose needs are met."""

from collections.abc import Callable
from inspect import Parameter, signature
from typing import Any, NamedTuple

import numpy as np

from semcvx._base.errors import InputError
from semcvx.solvers.admm import admm
from semcvx.solvers.apg import accelerated_gradient
from semcvx.solvers.design import Design
from semcvx.solvers.driver import Iterate
from semcvx.solvers.newton.method import newton
from semcvx.solvers.newton.reduction import reduce
from semcvx.solvers.pg import proximal_gradient
from semcvx.solvers.proximal.composite import Composite
from semcvx.solvers.proximal.smooth import Smooth
from semcvx.terms.layout import unknown

CONIC = ("clarabel", "ecos", "scs")
PROBED = 64  # Where each target is a problem of its own, a prox is tried on so many.


class Method(NamedTuple):
    """A hand-written solver, with its cap on iterations and how often its gap is checked."""

    name: str
    iterate: Iterate
    max_iter: int
    every: int
    foreign: bool = False


METHODS = {  # Fastest first.
    "newton": Method("newton", newton, 200, 1),
    "apg": Method("apg", accelerated_gradient, 100_000, 25),
    "admm": Method("admm", admm, 50_000, 20),
    "pg": Method("pg", proximal_gradient, 1_000_000, 100),
}


def obstacle(name: str, design: Design, cvxpy_only: tuple[str, ...]) -> str:
    """Return why a hand-written solver cannot solve the problem, or nothing if it can."""
    loss, first = design.loss, np.arange(1 if design.separable else len(design.Z))
    if name == "newton":
        found = reduce(design.parts, design.layout.select(first))
        why = found if design.quadratic else f"{loss._name} is not least squares"
        return (
            f"It needs least squares with a group lasso, and {why}. Use solver='auto'."
            * isinstance(why, str)
        )
    instead = "or use solver='clarabel'."
    if not callable(loss.gradient):
        return f"{loss._name} has no gradient. Give it a gradient method, {instead}"
    for term, _, _ in design.parts:
        if not callable(term.prox):
            return f"{term._name} has no prox. Give it a prox method, {instead}"
    if cvxpy_only:
        return (
            f"The expression of {cvxpy_only[0]} uses quantities that its prox or gradient is not "
            f"given. Keep a loss to the residual and other terms to the edges, {instead}"
        )
    if name in ("pg", "apg"):
        targets = np.arange(len(design.Z))[: PROBED if design.separable else None]
        return Composite(Smooth.of(design, targets), 1.0)._obstacle
    return ""


def choose(solver: Any, design: Design, cvxpy_only: tuple[str, ...]) -> Method | str | Callable:
    """Return a `Method`, the name of a conic solver, or a user's plain function."""
    if callable(solver):
        if not _iterates(solver):
            return solver
        solver = Method(name_of(solver), solver, 100_000, 10, foreign=True)
    elif not isinstance(solver, str) or solver.lower() not in ("auto", *METHODS, *CONIC):
        raise unknown("solver", solver, ["auto", *METHODS, *CONIC])
    elif solver.lower() == "auto":
        return next(
            (m for m in METHODS.values() if not obstacle(m.name, design, cvxpy_only)), CONIC[0]
        )
    elif solver.lower() in CONIC:
        return solver.lower()
    else:
        solver = METHODS[solver.lower()]
    if why := obstacle("admm" if solver.foreign else solver.name, design, cvxpy_only):
        raise InputError(f"Solver {solver.name!r} cannot solve this model. {why}")
    return solver


def name_of(solver: Any) -> str:
    """Return what to call a solver in a report."""
    if isinstance(solver, str):
        return solver.lower()
    inner = getattr(solver, "func", solver)
    return getattr(inner, "__name__", type(inner).__name__)


def _iterates(solver: Callable) -> bool:
    """Whether a user's solver takes (problem, w), and not the arrays alone."""
    kinds = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
    parameters = signature(solver).parameters.values()
    return sum(p.kind in kinds and p.default is p.empty for p in parameters) == 2
