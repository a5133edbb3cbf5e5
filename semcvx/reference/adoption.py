"""Read the values out of a solved problem of either form, whatever the user has added to it."""

from typing import Any

import cvxpy as cp
import numpy as np

from semcvx._base.errors import InputError
from semcvx._base.types import Array
from semcvx.reference.conic import Conic
from semcvx.reference.formulation import Factored, factored
from semcvx.reference.roots import half_of, regressors, roots_of
from semcvx.statement.instance import Instance
from semcvx.statement.solution import Solution
from semcvx.terms.own import put


def adopted(
    instance: Instance, solved: Any, rotations: list[Array], tol: float
) -> tuple[float, Solution]:
    """Return lam, and the values in the coordinates of the roots. Their gap is not yet known.

    The remark names a constraint of the model that they break. `rotations` are those of `factored`.
    """
    if not isinstance(solved, cp.Problem) or "lam" not in solved.param_dict:
        raise InputError("from_cvxpy takes a problem of to_cvxpy, which has the parameter lam.")
    values = {x.name(): x.value for x in solved.variables()}
    if any(value is None for value in values.values()):
        if not solved.status:
            raise InputError("The CVXPY problem has no values yet. Solve it first.")
        raise InputError(f"The CVXPY problem ended as {solved.status!r}. Relax what you added.")
    lam, layout = float(solved.param_dict["lam"].value), instance.layout
    stated = factored(instance, lam, layout.targets)
    try:
        if "W" in values:
            blocks = np.split(values["W"], np.cumsum([len(U) for U in rotations])[:-1])
            values["W"] = np.vstack([U.T @ w for U, w in zip(rotations, blocks, strict=True)])
            faults = []
        else:
            faults = _from_literal(instance, values, tol)
        for x in stated.problem.variables():
            if np.shape(values[x.name()]) != x.shape:
                raise ValueError
            put(x, values[x.name()])
    except (KeyError, ValueError, IndexError):
        raise InputError(
            "The CVXPY problem does not have the variables of this one. It must come from this "
            "problem's to_cvxpy, without targets=."
        ) from None
    faults += _broken(stated, tol)
    conic = Conic(instance, tol=tol)
    conic.drop_small(stated, adopted=True)
    remark = f"They break the constraint {faults[0]!r}." if faults else ""
    return lam, conic.read(stated, -np.inf, 0)._replace(remark=remark)


def _from_literal(instance: Instance, values: dict[str, Any], tol: float) -> list[str]:
    """Add the variables of the factored form. Return the constraints that only this form has."""
    layout, blocks, faults = instance.layout, [], []
    level: Any = 0.0
    for g, (name, root) in enumerate(zip(layout.names, roots_of(instance), strict=True)):
        half, gamma = half_of(instance, g), values.get(f"gamma_{name}", values.get(f"w_{name}"))
        if gamma is None:
            raise KeyError(name)
        same = layout.explicit[g] and half.shape == root.shape
        blocks.append(gamma if same else np.linalg.lstsq(root, instance.centred(half) @ gamma)[0])
        level += regressors(instance, g, half) @ gamma - regressors(instance, g, root) @ blocks[-1]
    values["W"] = np.vstack(blocks)
    if instance.intercept:  # The roots are centred, which moves each function's mean into it.
        ones = instance.in_condition * instance.counted[:, None].astype(float)
        values["intercept"] = values["intercept"] + np.linalg.lstsq(ones, level)[0]
    for name in [name for name in values if name == "B" or name.startswith("B_")]:
        B = values[name]
        values[name.lower()] = B.diagonal()
        if np.abs(B - np.diag(B.diagonal())).max() > tol * max(np.abs(B).max(), 1):
            faults.append(f"{name} is diagonal")
    return faults


def _broken(stated: Factored, tol: float) -> list[str]:
    slack = 10 * tol * max(np.abs(stated.W.value).max(), 0.1)
    return [c.label for c in stated.problem.constraints if np.max(c.violation()) > slack]
