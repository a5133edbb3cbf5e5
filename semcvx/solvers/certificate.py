"""The duality gap of any loss and any sum of terms.

For θ with Zᵀθ = 0, and shares V_k of Fᵀθ, one for each term, that add up on the allowed edges,

    D = ⟨θ, Y⟩ - ℓ*(θ) - Σ_k g_k*(V_k)

is at most the optimum. θ is the gradient of the loss. A prox step of term k, from U to P, gives a
share V_k = (U - P)/step, and with it g_k*(V_k) = ⟨V_k, P⟩ - g_k(P) for nothing. Whatever is left
over goes to an anchor: a term that knows its dual norm or its conjugate. Then θ and the shares
shrink together until every conjugate is finite.

For the plain group lasso this is θ = r min(1, lam / max_i ‖F_iᵀr‖) and D = θᵀy - ½‖θ‖².
"""

from typing import NamedTuple

import numpy as np

from semcvx._base.types import Array
from semcvx.solvers.proximal.smooth import Smooth
from semcvx.solvers.proximal.splitting import Operand, by_target
from semcvx.terms.base import Constraint
from semcvx.terms.function_norm import FunctionNorm

Pieces = list[list[Operand]]


class Share(NamedTuple):
    """V is a subgradient of the operand at P."""

    operand: Operand
    V: Array
    P: Array


class Verdict(NamedTuple):
    """`excess` bounds objective - optimum if `certified`; otherwise it estimates it."""

    objective: Array
    excess: Array
    certified: bool
    stationarity: Array


def share(
    pieces: Pieces, W: Array, G: Array, allowed: Array, step: Array, duals: Array, sweeps: int
) -> list[Share]:
    """Divide G among the terms, by block coordinate ascent on the prox of their sum at W + step G.

    `duals` holds each piece's total. It is the starting point and is updated in place.
    """
    for _ in range(sweeps):
        shares = []
        for k, piece in enumerate(pieces):
            U = start = W + step * (duals[k] + allowed * (G - duals.sum(0)))
            for operand in piece:
                P = operand.prox(U, step)
                shares.append(Share(operand, (U - P) / step, P))
                U = P
            duals[k] = (start - U) / step
    return shares


def anchors(pieces: Pieces, groups: int) -> list[Operand]:
    """Return terms that cover each group once and can absorb a remainder; or none."""
    able = [o for piece in pieces for o in piece if _absorbs(o)]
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


def judge(
    smooth: Smooth, pieces: Pieces, w: Array, step: Array, duals: Array, sweeps: int
) -> Verdict:
    """Return the objective of a feasible iterate and its gap: by target, if those are separable."""
    design, D = smooth.design, smooth.design.F.shape[1]
    apart, W, allowed = design.separable, w[:D], smooth.allowed[:D]

    def inner(A: Array, B: Array) -> Array:
        products = np.einsum("ij,ij->j", A, B)
        return products if apart else products.sum(keepdims=True)

    def cost(operand: Operand, at: Array) -> Array:
        return operand.weight * operand.measure("_evaluate", at, apart)

    R = smooth.Y - smooth.apply(w)
    costs = {operand: cost(operand, W) for piece in pieces for operand in piece}
    objective = smooth.value(R, apart) + sum(costs.values())
    slope = design.loss.gradient(R)
    theta, pull = smooth.project(slope), smooth.adjoint(slope)
    shares = share(pieces, W, pull[:D], allowed, step, duals, sweeps)
    leftover = np.vstack([allowed * (pull[:D] - duals.sum(0)), pull[D:]])
    stationarity = np.sqrt(inner(leftover, leftover))
    if design.quadratic and not costs:
        reachable = smooth.apply(smooth.least_squares(R))
        return Verdict(
            objective, inner(reachable, reachable) / 2, not design.tail.any(), stationarity
        )

    def estimate() -> Verdict:
        """This would be a bound if the optimum were within `reach` of w."""
        moved = w + step * leftover
        # Short steps keep w near zero for long, so allow at least for the scale of the data.
        natural = inner(smooth.Y, smooth.Y) / design.spectral
        reach = np.sqrt(np.max([inner(w, w), inner(moved, moved), natural], axis=0))
        slackness = sum(costs[o] - cost(o, P) + inner(V, P - W) for o, V, P in shares)
        return Verdict(objective, np.abs(slackness) + stationarity * reach, False, stationarity)

    chosen = anchors(pieces, len(design.tail)) if design.loss.conjugate else []
    if not chosen:
        return estimate()
    prices = {o: inner(V, P) - cost(o, P) for o, V, P in shares if o not in chosen}
    least = sum(cost(o, _minimiser(o, W)) for o in prices if not isinstance(o.term, Constraint))
    slack = design.tail[:, None] * (theta**2).sum(0) * design.allowed[:, smooth.layout.targets]
    anchored = [(o, (V + leftover[:D]) / o.weight) for o, V, _ in shares if o in chosen]
    norms = [o.measure("dual_norm", V, apart, slack / o.weight**2) for o, V in anchored if _norm(o)]
    s = 1 / np.max([np.ones_like(objective), *norms], axis=0)

    def dual(s: Array) -> Array:
        # By convexity g*(sV) ≤ s g*(V) + (1 - s) g*(0), and g*(0) is minus the least of g.
        total = s * (inner(theta, smooth.Y) - sum(prices.values())) + (1 - s) * least
        total -= by_target(lambda j: design.loss.conjugate((s * theta)[:, j]), W.shape[1], apart)
        for o, V in anchored:
            if not _norm(o):
                total -= o.weight * o.measure(
                    "conjugate", s * V, apart, slack * (s / o.weight) ** 2
                )
        return total

    lower = dual(s)
    # No shrinking reaches a flat domain, and a term that falls without end makes it cost too much.
    flat = not s.all() or not (np.isfinite(lower).all() or np.isfinite(dual(1e-12 * s)).all())
    if flat or np.sum(least) < -1e6 * np.sum(smooth.Y**2):
        return estimate()
    for retreat in 4.0 ** np.arange(-22, 1):
        if np.isfinite(lower).all():
            break
        lower = np.where(np.isfinite(lower), lower, dual(s * (1 - retreat)))
    excess = np.where(np.isfinite(lower), objective - lower, np.inf)
    # A bound above the objective is impossible, so a wrong dual must not pass for convergence.
    return Verdict(objective, np.abs(excess), True, stationarity)


def _absorbs(operand: Operand) -> bool:
    term = operand.term
    if isinstance(term, FunctionNorm) and not term.smoothness and not operand.layout.finite.all():
        return False  # What the factor leaves out of K would cost it nothing.
    return bool(term.dual_norm or term.conjugate)


def _norm(operand: Operand) -> bool:
    return operand.term.dual_norm is not None


def _minimiser(operand: Operand, like: Array) -> Array:
    return operand.prox(np.zeros_like(like), 1e12 / operand.weight)
