"""Sweeps of coordinate descent, which replace Newton's steps where there are many groups.

A step factorises an M × M matrix, while a sweep only reads the working set. Far from interpolation
a few dozen sweeps are enough. They read the sketch, a truncated single-precision copy of F. The
residual and the gap of their answer are then computed from F itself, in double precision.
"""

from collections.abc import Iterator

import numpy as np

from semcvx._base.types import Array
from semcvx.solvers.newton.batch import Guess, LassoBatch, SparseColumn
from semcvx.solvers.newton.blocks import read_only
from semcvx.solvers.newton.pairs import Pairs

SWEEPS, ROUNDS = 150, 6  # A target that needs more of either is left to Newton's steps.
FLOOR = 1e-6  # The least relative gap that the sketch's precision allows.
ROUGH = 0.1  # The accuracy that is enough while the working set is incomplete.
NEARLY, ENTERING = 0.85, 128  # As in `method`, but wider: groups at zero cost a sweep little.
DEPTH = 0.04  # Down to about this share of lam_max, sweeps finish most targets.
RANK = 48  # With more columns than this in the average group, a step is the cheaper.


def suit(problem: LassoBatch) -> bool:
    """Whether sweeps are worth trying."""
    sketch = problem.blocks.sketch
    return bool(sketch and len(sketch.rows) <= RANK * len(sketch.error) and problem.blocks.loops)


def sweep(
    problem: LassoBatch, chosen: Array, guesses: list[Guess], complete: Array
) -> Iterator[tuple[int, SparseColumn, Guess, bool]]:
    """Yield each target that has a chosen group, its solution, and whether its sweeps converged."""
    targets, sketch = np.flatnonzero(chosen.any(1)), problem.blocks.sketch
    if sketch is None or not len(targets):
        return
    part, chosen = problem.select(targets), chosen[targets]
    pairs, t, kappa = Pairs(problem.blocks, chosen), part.limits[chosen], problem.kappa
    spans = pairs.spans(sketch.starts)
    eta = np.array([guesses[j].eta for j in targets])[chosen]
    w, rows, converged = np.zeros(pairs.columns.shape), read_only(sketch.rows), []
    for j, own in zip(targets.tolist(), pairs.of, strict=True):
        y, aim = problem.Y[:, j], max(problem.tol, FLOOR) if complete[j] else ROUGH
        unit = np.linalg.norm(y) or 1.0  # Keeps the residual in the range of single precision.
        Q, kept = problem.projection(j)
        projection = Q.T.copy(), np.flatnonzero([] if kept is None else ~kept)
        groups = rows, sketch.curvature, spans[own], t[own] / unit, kappa, *projection
        start = eta[own], guesses[j].r / unit, y / unit, w[own]
        converged.append(problem.blocks.loops.descend(*groups, *start, aim, SWEEPS) > 0)
        w[own] *= unit
    # A w_i that changes its own F_iᵀr so little may be rounding error, as at lam_max.
    top = np.maximum.reduceat(sketch.curvature, sketch.starts[:-1])[pairs.groups]
    w[top * np.sqrt(np.vecdot(w, w)) < FLOOR * t] = 0
    R, weights = part.Y.T - part.project(pairs.apply(w)), np.zeros(chosen.shape)
    weights[chosen] = np.sqrt(np.vecdot(w, w)) / t
    for k, (j, own) in enumerate(zip(targets.tolist(), pairs.of, strict=True)):
        solution = SparseColumn(pairs.columns[own].ravel(), w[own].ravel(), R[k])
        yield j, solution, Guess(weights[k], R[k]), converged[k]
