"""Newton's method on the kernel weights.

Since t‖w‖ is the least of ‖w‖²/(2η) + t²η/2 over η ≥ 0, a group lasso with limits
t_i = lam weight_i is a smooth convex problem in one number for each group:

    C = I + Σ η_i K_i,    r = C⁻¹y,    f(η) = ½ yᵀr + ½ Σ t_i² η_i,    w_i = η_i F_iᵀr.

This file decides where to start and which groups to work on; `restricted` takes the steps. With
hundreds of groups, `sweeps` is tried first, and the steps finish whatever it cannot.
"""

from collections.abc import Iterator

import numpy as np

from semcvx._base.identity import stored
from semcvx._base.types import Array
from semcvx.solvers.driver import State
from semcvx.solvers.newton import sweeps
from semcvx.solvers.newton.batch import Guess, LassoBatch, Point, SparseColumn, Trail, pack
from semcvx.solvers.newton.correlations import measured
from semcvx.solvers.newton.restricted import TINY, Restricted

AIM = 5e-7  # The relative gap that the first iteration at each lam goes for.
NEARLY = 0.98  # A group that pulls this share of its limit may well enter.
ENTERING = 8  # So many groups may always enter at once.
PATIENCE = 10  # Iterations without a gain.
ROOM = 25_000_000  # The entries of all the matrices that are held at one time.


@stored("newton")
def newton(problem: LassoBatch, w: Array) -> Iterator[State]:
    """Improve every target on its working set, then measure the pull of all groups.

    The iterates end if rounding, or what the factors leave out, keeps all targets from gaining.
    """
    points, lams = list(w), [problem.lam] * len(w)
    guesses, pulls, trails = predict(problem, points)
    aim, best, idle = np.full(len(w), AIM), np.full((2, len(w)), np.inf), 0
    rounds = np.array([p.rounds if p.lam == problem.lam else min(p.rounds, 0) for p in points])
    while True:
        swept = (rounds >= 0) & (rounds < sweeps.ROUNDS) & sweeps.suit(problem)
        if points[0].lam == problem.lam:  # The driver is not satisfied with these.
            objective, excess, _ = problem.bounds(State(pack(points)))
            aim = np.clip(excess / (objective + TINY) / 100, 1e-15, AIM)
            swept &= excess > sweeps.FLOOR * objective
            gained = (objective < (1 - 1e-11) * best[0]) | (excess < 0.9 * best[1])
            best, idle = np.minimum(best, [objective, excess]), 0 if gained.any() else idle + 1
            if idle == PATIENCE:
                return
        chosen, complete = working_sets(guesses, pulls / problem.limits, swept)
        solutions, guesses = improve(problem, chosen & ~swept[:, None], guesses, aim * complete)
        found = sweeps.sweep(problem, chosen & swept[:, None], guesses, complete)
        for j, solution, guess, settled in found:
            solutions[j], guesses[j], rounds[j] = solution, guess, rounds[j] + 1 if settled else -1
        pulls = measure(problem, points, solutions)
        points = list(map(Point, solutions, pulls, guesses, lams, trails, rounds))
        yield State(pack(points))


def predict(problem: LassoBatch, points: list[Point]) -> tuple[list[Guess], Array, list[Trail]]:
    """Guess each target's solution and pulls at this lam, from those at the last two.

    The sizes ‖w_i‖, the pulls and the residual are nearly linear in lam; for a lasso, exactly so
    until a group enters or leaves.
    """
    guesses, trails = [point.guess for point in points], [point.trail for point in points]
    pulls, lam, last = np.array([point.pulls for point in points]), problem.lam, points[0].lam
    if last in (lam, np.inf):
        return guesses, pulls, trails
    eta, r = np.array([g.eta for g in guesses]), np.array([g.r for g in guesses])
    now = np.hstack([last * eta, pulls, r])
    reach = (lam - last) / (last - trails[0].lam)
    if reach and abs(reach) < 2 and lam > last / 3:
        ahead = now + reach * (now - np.array([trail.values for trail in trails]))
        sizes, pulls, r = np.hsplit(ahead, [eta.shape[1], 2 * eta.shape[1]])
        pulls = np.where(eta > 0, problem.lam * problem.weights.T, pulls)
        guesses = list(map(Guess, np.maximum(sizes, 0) * (eta > 0) / lam, r))
    elif problem.ridge:  # Then C depends on lam.
        guesses = list(map(Guess, eta, r))
    return guesses, pulls, [Trail(last, values) for values in now]


def working_sets(guesses: list[Guess], ratios: Array, swept: Array) -> tuple[Array, Array]:
    """Mark each target's active groups and the nearest to entering, at most as many again.

    Also return, for each target, whether that takes in every group above its limit.
    """
    active = np.array([guess.eta for guess in guesses]) > 0
    ratios[active] = 0
    entering = ratios > np.where(swept, sweeps.NEARLY, NEARLY)[:, None]
    most = np.maximum(active.sum(1), np.where(swept, sweeps.ENTERING, ENTERING))
    for j in (entering.sum(1) > most).nonzero()[0]:
        entering[j, ratios[j].argpartition(-most[j])[: -most[j]]] = False
    return active | entering, np.all(entering | (ratios <= 1), axis=1)


def improve(
    problem: LassoBatch, chosen: Array, guesses: list[Guess], aim: Array
) -> tuple[list[SparseColumn], list[Guess]]:
    """Take the targets' steps, batch by batch. A target with no chosen group is zero."""
    solutions = [SparseColumn(np.zeros(0, int), np.zeros(0), y) for y in problem.Y.T]
    parts, guesses = batches(problem, chosen), list(guesses)
    for targets in parts:
        part = Restricted(problem.select(targets), chosen[targets], [guesses[j] for j in targets])
        for j, solution, guess in zip(targets, *part.improve(aim[targets]), strict=True):
            solutions[j] = solution
            guesses[j] = guess if len(parts) == 1 else guess._replace(system=None)
    return solutions, guesses


def batches(problem: LassoBatch, chosen: Array) -> list[Array]:
    """Split the targets that have work to do, so that the matrices of each part fit in `ROOM`."""
    M, counts, ranks = len(problem.Y), chosen.sum(1), chosen @ problem.blocks.sizes
    (busy,) = counts.nonzero()
    entries = M * np.minimum(ranks, M).sum() + (counts * (M + 2 * counts)).sum()
    return np.array_split(busy, min(len(busy), entries // ROOM + 1)) if len(busy) else []


def measure(problem: LassoBatch, points: list[Point], solutions: list[SparseColumn]) -> Array:
    """Return the pulls on the new residuals: one product with F, for those that have changed."""
    R = np.array([solution.residual for solution in solutions])
    before = np.array([point.solution.residual for point in points])
    pulls, limits = np.array([point.pulls for point in points]), problem.limits
    # A pull that was only bounded must be measured once its limit has fallen below it.
    changed = np.any(before != R, axis=1) | np.any(pulls > limits, axis=1)
    if changed.any():
        pulls[changed] = measured(problem.blocks, R[changed], limits[changed])
    return pulls
