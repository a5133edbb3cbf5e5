"""One iteration of Newton's method, for many targets, each on its own working set of groups.

With z_i = F_iᵀr, n_i = ‖z_i‖ and the rows u_i = F_i z_i of U, a target's solution has

    e = y - r - Σ η_i u_i = 0,        n_i = t_i where η_i > 0,        n_i ≤ t_i elsewhere.

A step linearises these equations in r and η at once. With H = U C⁻¹ Uᵀ:

    H Δη = n² (n / t - 1) + U C⁻¹e  under η + Δη ≥ 0,        Δr = C⁻¹(e - Uᵀ Δη).

The right-hand side is that of t / n = 1, which is nearly linear in η. Because r is corrected and
never solved for afresh, rounding errors do not accumulate, and C and H need only be approximate.

A ridge ½ κ ‖w‖² raises the limit to t (1 + κη), and puts d = η / (1 + κη) for η in C and w.
"""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from semcvx._base.types import Array
from semcvx.solvers.newton.batch import Guess, LassoBatch, SparseColumn
from semcvx.solvers.newton.nnls import Quadratic
from semcvx.solvers.newton.pairs import Pairs
from semcvx.solvers.newton.systems import System, factorise

CLOSE = 0.1  # After a step of this squared relative length or less, C and H are used again
CHORDS = 8  # (the chord method), up to this many times,
GAIN = 1.5  # while each step divides the gap by this much.
HALVINGS = 20  # Of the step, in the line search.
TINY = np.finfo(float).tiny


class Linearisation(NamedTuple):
    """The matrices of one target's step."""

    C: System
    U: Array
    H: Quadratic


class Restricted:
    """Some targets, each with only its `chosen` groups, linearised at a guess.

    `r` and `e` have a row for each target, and the other arrays one for each chosen pair.
    """

    def __init__(self, problem: LassoBatch, chosen: Array, guesses: list[Guess]) -> None:
        self.problem, self.pairs = problem, Pairs(problem.blocks, chosen)
        self.t = problem.limits[chosen]
        self.max_eta = problem.blocks.max_eta[self.pairs.groups]
        self.eta = np.minimum(np.array([guess.eta for guess in guesses])[chosen], self.max_eta)
        self.r = np.array([guess.r for guess in guesses])
        self.z = self.correlate(self.r)
        self.squares, self.d = np.vecdot(self.z, self.z), self.damped(self.eta)
        # Steps are taken in d, and this is the derivative of η with respect to d.
        self.stretch = (1 + problem.kappa * self.eta) ** 2
        curvature = problem.kappa * np.sqrt(self.stretch) * self.squares
        contributions = self.pairs.contributions(self.z)
        self.e, self.linearisations = problem.Y.T - self.r, []
        for j, own in enumerate(self.pairs.of):
            C = guesses[j].system or self.factorise(j, self.d[own])
            U = problem.projection(j).of_rows(contributions[own])
            H = C.gram(U) + np.diag(curvature[own]) if problem.ridge else C.gram(U)
            self.e[j] -= self.d[own].dot(U)
            self.linearisations.append(Linearisation(C, U, Quadratic(H)))

    def improve(self, aim: Array) -> tuple[list[SparseColumn], list[Guess]]:
        """Iterate to a gap of `aim` near the solution; elsewhere take one line-searched step."""
        pairs, b = self.pairs, self.right_side(self.squares, self.eta)
        change, dr = self.step(np.ones(len(aim), bool), self.e, b, self.eta / self.stretch)
        short = pairs.sum(b * change) <= CLOSE * pairs.sum(self.squares * (self.d + change))
        w, eta, r, done = self.chord_steps(short & (aim > 0), change, dr, aim)
        systems: list[System | None] = [None] * len(aim)
        if not done.all():
            dr[done] = 0
            for j in (~done).nonzero()[0].tolist():
                own = pairs.of[j]
                eta[own], dr[j], systems[j] = self.line_search(j, change[own], eta[own])
            searched = self.damped(eta)[:, None] * (self.z + self.correlate(dr))
            w = np.where(done[pairs.targets, None], w, searched)
            r = np.where(done[:, None], r, self.r + dr)
        weights = np.zeros(self.problem.weights.T.shape)
        weights[pairs.targets, pairs.groups] = eta
        solutions = [
            SparseColumn(pairs.columns[own].ravel(), w[own].ravel(), residual)
            for own, residual in zip(pairs.of, self.residual(w), strict=True)
        ]
        return solutions, list(map(Guess, weights, r, systems))

    def step(self, live: Array, e: Array, b: Array, slack: Array) -> tuple[Array, Array]:
        """Return the change in d, at least -`slack`, and in r, for the targets in `live`."""
        change, dr = np.zeros_like(b), np.zeros_like(e)
        for j in live.nonzero()[0].tolist():
            (C, U, H), own = self.linearisations[j], self.pairs.of[j]
            change[own] = step = H.minimise(b[own] + U.dot(C.solve(e[j])), slack[own])
            dr[j] = C.solve(e[j] - step.dot(U))
        return change, dr

    def chord_steps(self, tried: Array, change: Array, dr: Array, aim: Array) -> tuple[Array, ...]:
        """Take steps that reuse C and H. Return w, η, r, and which targets reached `aim`."""
        pairs, r, z, slack = self.pairs, self.r, self.z, self.eta / self.stretch
        change, dr = change * tried[pairs.targets], dr * tried[:, None]
        w, live, last = self.d[:, None] * z, tried, np.ones(len(aim))
        for remaining in reversed(range(CHORDS)):
            dz = self.correlate(dr)
            # Without the product Δd Δz, this w is the one whose residual is r.
            w += self.d[:, None] * dz + change[:, None] * self.z
            r, z, slack = r + dr, z + dz, slack + change
            eta, squares, sizes = slack * self.stretch, np.vecdot(z, z), np.sqrt(np.vecdot(w, w))
            gap = self.gap(r, squares, sizes, np.vecdot(w, z))
            live, last = live & (gap > aim) & (gap < last / GAIN), gap
            if not (remaining and live.any()):
                break
            moving = live[pairs.targets]
            fresh = (self.damped(eta) * moving)[:, None] * z
            w[moving] = fresh[moving]
            e = self.residual(fresh) - r
            change, dr = self.step(live, e, self.right_side(squares, eta), slack)
        done = tried & (gap <= aim)
        w[eta == 0] = 0
        return w, np.where(done[pairs.targets] & (eta > 0), sizes / self.t, eta), r, done

    def line_search(self, j: int, change: Array, reached: Array) -> tuple[Array, Array, System]:
        """Backtrack until target j's f falls by enough (Armijo). Return η, Δr and C."""
        (C, U, H), own, e = self.linearisations[j], self.pairs.of[j], self.e[j]
        eta, d, squares, t = self.eta[own], self.d[own], self.squares[own], self.t[own]
        correction, scale, stretch = C.solve(e), squares.dot(d), self.stretch[own]
        error, slack = e.dot(correction), eta / stretch
        if error > 0.05 * scale + 1e-20 * self.r[j].dot(self.r[j]):
            return eta, correction, C  # r is too inexact to give a gradient: only correct it.
        descent = (squares - t**2 * stretch) / 2 + U.dot(correction)
        further = reached / stretch - slack
        first = [further, change] if 2 * descent.dot(further) > descent.dot(change) else [change]
        for step in chain(first, shorter_steps(H, descent, np.sqrt(squares / stretch) / t, slack)):
            trial = np.minimum(np.maximum(slack + step, 0) * stretch, self.max_eta[own])
            if (slope := descent.dot(trial / stretch - slack)) <= 0:
                continue
            moved = self.damped(trial)
            system, mismatch = self.factorise(j, moved), e - (moved - d).dot(U)
            dr = system.solve(mismatch)
            # f = yᵀr - ½‖r‖² + ½ Σ (t²η - n²d) + ½ eᵀC⁻¹e for every r. So the rise in f
            # can be found without subtracting two nearly equal values of it.
            rise = (t**2).dot(trial - eta) - squares.dot(moved - d) + mismatch.dot(dr) - error
            if rise / 2 <= 1e-14 * scale - 1e-4 * slope:
                return trial, dr, system
        return eta, correction, C

    def gap(self, r: Array, squares: Array, sizes: Array, inner: Array) -> Array:
        """Return the relative duality gap on the working set, given ‖z_i‖², ‖w_i‖ and w_iᵀz_i."""
        pairs, limit = self.pairs, self.t + self.problem.kappa * sizes
        shrink = 1 / np.maximum(pairs.max(np.sqrt(squares) / limit), 1)
        loss, penalty = np.vecdot(r, r) / 2, pairs.sum(limit * sizes)
        excess = (1 - shrink) ** 2 * loss + penalty - shrink * pairs.sum(inner)
        return excess / (loss + penalty + TINY)

    def right_side(self, squares: Array, eta: Array) -> Array:
        """Return the right-hand side n² (n / t - 1)."""
        return squares * (np.sqrt(squares) / (self.t * (1 + self.problem.kappa * eta)) - 1)

    def factorise(self, j: int, d: Array) -> System:
        """Return target j's C."""
        pairs, own = self.pairs, self.pairs.of[j]
        P = self.problem.projection(j)
        return factorise(pairs.blocks, pairs.groups[own], pairs.columns[own], d, P)

    def correlate(self, r: Array) -> Array:
        """Return each F_iᵀr."""
        return self.pairs.correlate(self.problem.project(r))

    def residual(self, w: Array) -> Array:
        """Return each y - Σ F_i w_i."""
        return self.problem.Y.T - self.problem.project(self.pairs.apply(w))

    def damped(self, eta: Array) -> Array:
        """Return d = η / (1 + κη)."""
        return eta / (1 + self.problem.kappa * eta)


def shorter_steps(H: Quadratic, descent: Array, ratio: Array, slack: Array) -> Iterator[Array]:
    """Yield ever shorter steps: towards the plain Newton step for f, then halves of that."""
    boost = 2 * ratio**2 / (ratio + 1)  # The right-hand side n² (n / t - 1) is this times -∇f.
    most = boost.max()
    while (most := most / 4) > 1:
        yield H.minimise(descent * np.minimum(boost, most), slack)
    step = H.minimise(descent, slack)
    yield from (step / 2**k for k in range(HALVINGS))
