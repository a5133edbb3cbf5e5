"""The one loop that runs every hand-written solver: count, certify, drop what is finished."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from scipy.sparse import csc_array

from semcvx._base.errors import SolverError
from semcvx._base.types import Array


class Bounds(NamedTuple):
    """The objective and how far above the optimum it can be: per target, or one of each."""

    objective: Array
    excess: Array


@dataclass(frozen=True)
class State:
    """An iterate, and what its solver needs to go on from it.

    The last axis of every array runs over the targets, so the driver can drop the finished ones
    and resume with ``solver(problem, w, **memory)`` without knowing what the arrays mean.
    """

    w: Array
    memory: dict[str, Array] = field(default_factory=dict)

    def select(self, targets: Array) -> "State":
        """Return a copy that holds only these targets."""
        return State(self.w[..., targets], {k: v[..., targets] for k, v in self.memory.items()})

    def assign(self, targets: Array, other: "State") -> None:
        """Overwrite these targets with the whole of `other`."""
        self.w[..., targets] = other.w
        for name, values in other.memory.items():
            self.memory[name][..., targets] = values


class Batch(Protocol):
    """Some targets of a problem at one lam, in the form that a family of solvers works on."""

    @property
    def separable(self) -> bool:
        """Whether each target is a problem of its own."""

    @property
    def floor(self) -> Array:
        """The objective below which a relative gap is only rounding error; shaped as `Bounds`."""

    def at(self, lam: float) -> Self:
        """Return the same targets at another lam."""

    def select(self, targets: Array) -> Self:
        """Return the problem of these targets alone."""

    def start(self, W: csc_array | None) -> Array:
        """Turn edge coefficients (None for zero) into an iterate."""

    def coefficients(self, w: Array) -> csc_array:
        """Turn an iterate into coefficients, one column per target."""

    def bounds(self, state: State) -> Bounds:
        """Judge an iterate."""


Iterate = Callable[..., Iterator[Any]]


class Run(NamedTuple):
    """The end of a solve. `history` has rows (iteration, objective, excess), summed on targets."""

    state: State
    history: Array
    converged: bool


def drive(
    solver: Iterate,
    problem: Batch,
    start: State,
    *,
    tol: float,
    max_iter: int,
    every: int,
    tell: Callable[[int, str], None] = lambda iteration, remark: None,
) -> Run:
    """Iterate until each target's relative gap is at most `tol`, checking `every` so often."""
    everyone = live = np.arange(start.w.shape[-1])
    objective, excess = np.zeros((2, len(problem.floor)))
    steps = solver(problem, start.w.copy(), **start.memory)
    final, history, iteration, finished = None, [], 0, False
    while not finished and iteration < max_iter:
        # Early checks are dense, so that a good warm start is noticed at once.
        state, taken = _advance(steps, min(every, max(iteration, 1), max_iter - iteration))
        if state is None:
            break
        iteration += taken
        slots = live if problem.separable else slice(None)
        objective[slots], excess[slots] = problem.bounds(state)
        if not np.isfinite(objective).all():
            raise SolverError(
                f"The solver diverged: its objective is not finite at iteration {iteration}. "
                "A step is too long, or a prox or gradient is wrong: see semcvx.testing."
            )
        history.append((iteration, objective.sum(), excess.sum()))
        tell(iteration, f"gap {history[-1][2] / (history[-1][1] or 1):.0e}")
        if final is None:
            final = state.select(everyone)
        else:
            final.assign(live, state)
        done = excess[slots] <= tol * np.maximum(np.abs(objective[slots]), problem.floor)
        finished = bool(done.all())
        if done.any() and not finished:
            keep = np.flatnonzero(~done)
            live, problem, state = live[keep], problem.select(keep), state.select(keep)
            steps = solver(problem, state.w, **state.memory)
    if final is None:
        raise SolverError("The solver yielded nothing. Yield the coefficients after each step.")
    return Run(final, np.array(history), finished)


def _advance(steps: Iterator[Any], count: int) -> tuple[State | None, int]:
    """Take up to `count` steps. Return the last iterate and how many there were."""
    last, taken = None, 0
    for _, last in zip(range(count), steps, strict=False):  # noqa: B007
        taken += 1
    return (last if last is None or isinstance(last, State) else State(np.asarray(last))), taken
