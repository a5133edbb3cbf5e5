"""Terms as a researcher would first write them: the expression, and nothing else."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

import semcvx as sc


def _penalty(expression: Callable[[Any], Any]) -> dict[str, Any]:
    return {"penalty": type("Mine", (sc.Penalty,), {"expression": lambda _, v: expression(v)})()}


def _constraint(expression: Callable[[Any], Any]) -> dict[str, Any]:
    mine = type("Mine", (sc.Constraint,), {"expression": lambda _, v: expression(v)})
    return {"constraints": [mine()]}


def _pairs(u: Any) -> Any:
    return cp.vstack([cp.vec(u, order="C"), cp.vec(u, order="F")])


def _split(v: Any) -> Any:
    hub = v.variable("hub", v.norms.shape, nonneg=True)
    return cp.sum(cp.pos(v.norms - hub)) + 1.5 * cp.sum(cp.norm(hub, 2, axis=1))


def _slope(u: Any) -> Any:
    return sum(cp.sum_largest(u, k) for k in (10, 30, 90)) / 3 + cp.sum(u)


# The arguments of `SEM` for each case.
TERMS: dict[str, dict[str, Any]] = {
    "both directions in one group": _penalty(lambda v: cp.sum(cp.norm(_pairs(v.norms), 2, axis=0))),
    "each source's largest edge": _penalty(
        lambda v: cp.sum(v.norms) + cp.sum(cp.max(v.norms, axis=1))
    ),
    "SLOPE with three steps": _penalty(lambda v: _slope(v.norms)),
    "a cap on each edge": _constraint(lambda v: v.norms <= 1),
    "exclusive lasso": _penalty(
        lambda v: cp.sum(v.norms) + 0.1 * cp.sum_squares(cp.sum(v.norms, axis=0))
    ),
    "rows and columns, overlapping": _penalty(
        lambda v: (
            cp.sum(v.norms) + sum(cp.sum(cp.norm(v.norms, 2, axis=a)) for a in (0, 1)) / np.sqrt(2)
        )
    ),
    "power 1.5 of the norms": _penalty(lambda v: cp.sum(v.norms + 0.3 * cp.power(v.norms, 1.5))),
    "sparse and hub parts": _penalty(_split),
    "a budget for each target": _constraint(lambda v: cp.sum(v.norms, axis=0) <= 1.5),
    "a budget for each pair": _constraint(lambda v: v.norms + v.norms.T <= 1.2),
}
