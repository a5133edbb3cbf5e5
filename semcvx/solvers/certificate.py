"""The duality gap of any loss and any sum of terms.

For θ with Zᵀθ = 0, and shares V_k of Fᵀθ, one for each term, that add up on the allowed edges,

    D = ⟨θ, Y - offset⟩ - ℓ*(θ) - Σ_k g_k*(V_k)

is at most the optimum. θ is minus the gradient of the loss, and each term's prox gives its share.
Whatever is left over goes to an anchor: a term that knows its dual norm or its conjugate. Then θ
and the shares shrink together until every conjugate is finite.

For the plain group lasso this is θ = r min(1, lam / max_i ‖F_iᵀr‖) and D = θᵀy - ½‖θ‖².
"""

from typing import Any, NamedTuple

import numpy as np

from semcvx._base.errors import SolverError
from semcvx._base.types import Array
from semcvx.solvers.driver import State
from semcvx.solvers.proximal.composite import Composite
from semcvx.solvers.proximal.splitting import Operand, feasible
from semcvx.solvers.proximal.stand_in import estimate
from semcvx.solvers.proximal.subgradients import Share, divide
from semcvx.solvers.shared.data_fit import inner
from semcvx.statement.solution import Certificate
from semcvx.terms.base import Constraint
from semcvx.terms.function_norm import FunctionNorm

SWEEPS = 300  # To divide the gradient among several pieces without ADMM's multipliers.


@np.errstate(over="ignore", invalid="ignore")
def certify(problem: Composite, state: State, *, tol: float, repair: bool = True) -> Certificate:
    """Return the certificate of an iterate: by target, if the targets are separable.

    With `repair`, it is first moved into the constraints. Otherwise it is judged as it is.
    """
    design, A = problem._design, problem._map
    if state.w.shape != A.allowed.shape:
        raise SolverError(
            f"The solver yielded an array of shape {state.w.shape}. It must keep the shape of "
            f"the w that it was given, {A.allowed.shape}."
        )
    w, inside = feasible(problem._pieces, state.w, A.allowed, repair=repair)
    objective = problem._objectives(w)
    theta, shares, left = optimality(problem, State(w, state.memory))
    if design.quadratic and not shares:  # Plain least squares: the optimum can be computed.
        gain = A.apply(A.least_squares(A.project(theta)))
        excess, certified = inner(gain, gain, design.separable) / 2, not design.tail.any()
    elif (dual := _dual(problem, theta, shares)) is not None:
        lower = dual.value
        # A bound above the objective is impossible, so a wrong dual must not pass for convergence.
        excess, certified = np.where(np.isfinite(lower), np.abs(objective - lower), np.inf), True
    else:
        excess, certified = estimate(problem, w, objective, shares, left, tol), False
        if "S" in state.memory:  # θ is a subgradient at ADMM's copy S, and not at the prediction.
            S, P, loss = state.memory["S"], A.predict(w), design.data_fit.value
            excess += np.abs(loss(P) - loss(S) + inner(theta, P - S, design.separable))
    return Certificate(objective, excess if inside else np.full_like(excess, np.inf), certified)


def optimality(problem: Composite, state: State) -> tuple[Array, list[Share], Array]:
    """Return θ, the terms' shares of Aᵀθ, and what is left over: nothing, at the optimum."""
    A, memory, w, D = problem._map, state.memory, state.w, problem._design.F.shape[1]
    if "duals" in memory:
        step, duals, sweeps = 1 / memory["rho"], memory["duals"][:, :D].copy(), 1
    else:
        step = np.full(w.shape[1], 1 / problem.lipschitz)
        sweeps = 1 if not problem._obstacle else 3 if problem._design.by_conic_prox else SWEEPS
        duals = np.zeros((len(problem._pieces), *w[:D].shape))
    theta = memory["theta"] if "theta" in memory else problem._design.descent(A.predict(w))
    left = A.adjoint(theta)
    shares = divide(problem._pieces, w[:D], left[:D], A.allowed[:D], step, duals, sweeps)
    left[:D] -= A.allowed[:D] * duals.sum(0)
    return theta, shares, left


def dual_point(problem: Composite, state: State) -> Array | None:
    """Return the θ of an iterate's certificate, or None if it has none."""
    theta, shares, _ = optimality(problem, state)
    if problem._design.quadratic and not shares:
        return problem._map.project(theta)
    dual = _dual(problem, theta, shares)
    return None if dual is None else dual.theta


class _Dual(NamedTuple):
    theta: Array
    value: Array


def _dual(problem: Composite, theta: Array, shares: list[Share]) -> _Dual | None:
    """Return a feasible θ near this one with its D, or None if the terms do not give enough."""
    design, A = problem._design, problem._map
    apart, zero = design.separable, np.zeros((design.F.shape[1], theta.shape[1]))
    anchors = _anchors([share.operand for share in shares], len(design.tail))
    if not (anchors and design.data_fit.offers("conjugate")):
        return None
    theta = A.balance(theta)
    left = (A.adjoint(theta)[: len(zero)] - sum(share.V for share in shares)) * A.allowed[
        : len(zero)
    ]
    others = [share for share in shares if share.operand not in anchors]
    price: Any = sum(share.conjugate(apart) for share in others)
    price += 0 if design.offset is None else inner(theta, design.offset, apart)
    penalties = [o for o, _, _ in others if not isinstance(o.term, Constraint)]
    least = sum(o.cost(o.prox(zero, 1e12 / o.weight), apart) for o in penalties)
    tails = design.tail[:, None] * (theta**2).sum(0) * design.allowed
    anchored = [(o, V + left) for o, V, _ in shares if o in anchors]
    norms = [o.dual(V, apart, tails) for o, V in anchored if o.term.dual_norm]
    s = 1 / np.max([np.ones_like(design.floor), *norms], axis=0)

    def dual(s: Array) -> Array:
        # By convexity g*(sV) ≤ s g*(V) + (1 - s) g*(0), and g*(0) is minus the least of g.
        total = design.data_fit.dual(s * theta) - s * price + (1 - s) * least
        conjugates = [(o, V) for o, V in anchored if not o.term.dual_norm]
        return total - sum(o.weight * o.dual(s * V, apart, s**2 * tails) for o, V in conjugates)

    lower, first = dual(s), s
    # No shrinking reaches a flat domain, and a term that falls without end makes it cost too much.
    flat = not s.all() or not (np.isfinite(lower).all() or np.isfinite(dual(1e-12 * s)).all())
    if flat or np.sum(least) < -1e6 * np.sum(design.projected[0] ** 2):
        return None
    # Each trial of a conjugate that is a conic problem takes a solve, so then there are fewer.
    for retreat in (
        4.0 ** np.arange(-12, 1, 2) if design.by_conic_prox else 4.0 ** np.arange(-22, 1)
    ):
        if (finite := np.isfinite(lower)).all():
            break
        s = np.where(finite, s, first * (1 - retreat))
        lower = np.where(finite, lower, dual(s))
    return _Dual(s * theta, lower)


def _anchors(operands: list[Operand], groups: int) -> list[Operand]:
    """Return terms that cover each group once and can absorb a remainder; or none."""
    able = [operand for operand in operands if _absorbs(operand)]
    # A group lasso is the best anchor: it also accounts for the tail of the kernel.
    able.sort(key=lambda o: (o.term._stage != 2, o.term.dual_norm is None))
    for first in range(len(able)):
        covered, chosen = np.zeros(groups, dtype=bool), []
        for operand in able[first:]:
            if not covered[operand.groups].any():
                covered[operand.groups] = True
                chosen.append(operand)
        if covered.all():
            return chosen
    return []


def _absorbs(operand: Operand) -> bool:
    term = operand.term
    if isinstance(term, FunctionNorm) and not term.smoothness and not operand.layout.finite.all():
        return False  # What the factor leaves out of K would cost it nothing.
    return bool(term.dual_norm or term.conjugate)
