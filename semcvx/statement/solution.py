"""What every route returns, and the one rule by which it has converged."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array, hstack

from semcvx._base.identity import stored
from semcvx._base.types import Array


def relative_gap(objective: Any, excess: Any, floor: Any) -> Any:
    """Return excess / objective. Below the floor an objective is only rounding error."""
    with np.errstate(over="ignore"):
        return excess / np.maximum(np.maximum(np.abs(objective), floor), 1e-300)


class Certificate(NamedTuple):
    """The objective and its excess over the optimum: for each target, or one of each for all.

    The excess is a bound where `certified`, and elsewhere an estimate.
    """

    objective: Any
    excess: Any
    certified: Any = True

    def within(self, tol: float, floor: Any) -> Any:
        """Return where the relative gap is at most `tol`. That is what "converged" means."""
        return relative_gap(self.objective, self.excess, floor) <= tol


@stored("Solution")
class Solution(NamedTuple):
    """The coefficients of some targets at one lam.

    Attributes
    ----------
    W : (D, T) sparse array
        All edges, the known ones included.
    C : (q, T) array or None
        The coefficients of the inputs, intercepts and covariates. None stands for those of least
        squares, which are worked out only when they are needed.
    objective, excess, floor : float
        As in `Certificate` and `relative_gap`, summed over the targets.
    history : (n, 3) array
        Rows of iteration, objective and excess.
    remark : str
        What else the user should be told.
    variables : dict or None
        The values of the terms' own variables.
    """

    W: csc_array
    objective: float
    excess: float
    floor: float
    certified: bool
    converged: bool
    history: Array
    C: Array | None = None
    remark: str = ""
    variables: dict[str, Array] | None = None

    @classmethod
    def of(
        cls, W: Any, C: Array | None, found: Certificate, floor: Any, tol: float, history: Any = ()
    ) -> "Solution":
        """Return coefficients with their certificate. It replaces the last row of `history`."""
        objective, excess = float(np.sum(found.objective)), float(np.sum(found.excess))
        history = np.array(history if len(history) else [[0, 0, 0]], dtype=float)
        history[-1, 1:] = objective, excess
        verdict = bool(np.all(found.certified)), bool(np.all(found.within(tol, floor)))
        return cls(csc_array(W), objective, excess, float(np.sum(floor)), *verdict, history, C)

    @property
    def gap(self) -> float:
        """The relative gap, certified or not."""
        return float(relative_gap(self.objective, self.excess, self.floor))


def join(solutions: Sequence[Solution]) -> Solution:
    """Put the solutions of consecutive chunks of targets side by side."""
    if len(solutions) == 1:
        return solutions[0]
    iterations = np.unique(np.concatenate([s.history[:, 0] for s in solutions]))
    # A chunk that has finished keeps its last values.
    latest = [(s.history[:, 0].searchsorted(iterations, "right") - 1).clip(0) for s in solutions]
    totals = sum(s.history[rows, 1:] for s, rows in zip(solutions, latest, strict=True))
    return Solution(
        W=csc_array(hstack([s.W for s in solutions], format="csc")),
        C=None if solutions[0].C is None else np.hstack([np.asarray(s.C) for s in solutions]),
        objective=sum(s.objective for s in solutions),
        excess=sum(s.excess for s in solutions),
        floor=sum(s.floor for s in solutions),
        certified=all(s.certified for s in solutions),
        converged=all(s.converged for s in solutions),
        history=np.column_stack([iterations, totals]),
        remark=next((s.remark for s in solutions if s.remark), ""),
    )
