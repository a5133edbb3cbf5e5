"""What every route returns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, hstack

from semcvx._base.identity import stored
from semcvx._base.types import Array


@stored("Solution")
class Solution(NamedTuple):
    """The coefficients of some targets at one lam.

    Attributes
    ----------
    W : (D, T) sparse array
    C : (q, T) array or None
        The coefficients of the inputs and the intercepts. None means those of least squares, and
        that the known edges are not yet in W: `Design.complete` gives both.
    excess : float
        A bound on objective - optimum if `certified`, and otherwise an estimate or NaN.
    floor : float
        The objective below which a relative gap is only rounding error.
    history : (n, 3) array
        Rows of iteration, objective and excess.
    remark : str
        What else the user should be told.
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
