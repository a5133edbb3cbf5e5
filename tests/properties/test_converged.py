"""No fit says that it converged and is further than `tol` from the optimum.

A seed fixes the model, the data, lam, tol and the solvers. To run one draw:

    pytest "tests/properties/test_converged.py::test_a_fit_is_what_it_says[7]"
"""

import warnings
from functools import cache
from itertools import islice
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pytest

import semcvx as sc

from .draws import describe, draw, draw_plain, pick, problem_of
from .oracle import SIGNED, Oracle, finite

QUICK, SLOW = range(18), range(18, 300)
# Each draw meets so many of each family's solvers, of those that apply.
FAMILIES = {("newton",): 1, ("apg", "admm", "pg"): 2, ("clarabel", "ecos", "scs"): 1}
MAX_ITER = {"newton": 60, "apg": 1000, "admm": 600, "pg": 1500}
MAX_ITER |= {"clarabel": 200, "ecos": 200, "scs": 2000}
ROUNDING = 1e-9  # Of an objective, as a share of it.
READING = 1e-6  # The same, once the fit has gone through `predict` and the scores of its edges.


class Outcome(NamedTuple):
    """`sharp`: the oracle was within tol of the fit, so it would have seen a worse one."""

    solver: str
    converged: bool = False
    certified: bool = False
    sharp: bool = False
    read: bool = False
    faults: tuple[str, ...] = ()


def scores(fit, oracle, score):
    """Return a score of the fit's edges as groups × targets, with zeros for the known ones."""
    rows = [fit.matrix(score, **labels(oracle, g)).to_numpy()[g.source] for g in oracle.groups]
    return np.array(rows) * ~oracle.known


def labels(oracle, group):
    condition = {} if oracle.case.conditions is None else {"condition": group.condition}
    return {"kernel": group.kernel, "lag": group.lag, **condition}


def coefficients(fit, oracle):
    """Return each group's block where the fit's edge functions determine it well, or else None."""
    case, blocks = oracle.case, []
    for g, (group, R) in enumerate(zip(oracle.groups, oracle.roots, strict=True)):
        kernel, lengths = case.kernels[group.kernel], np.linalg.norm(R, axis=0)
        if len(kernel) > 1 or not finite(kernel) or lengths.max() > 1e4 * lengths.min():
            blocks.append(None)
            continue
        x, which = case.Y[oracle.rows - group.lag, group.source], labels(oracle, group)
        values = np.array([fit.function(group.source, j, x, **which) for j in fit.nodes]).T
        values = (values - case.intercept * values.mean(0)) / oracle.deviation
        blocks.append(np.linalg.lstsq(R / lengths, values)[0] / lengths[:, None] * ~oracle.known[g])
    return blocks


def own_value(fit, oracle):
    """Return the formula at the fit's predictions and edges, or None if those do not tell it."""
    case, blocks = oracle.case, None
    if signed := [part for part in case.penalty if part.formula in SIGNED]:
        blocks = coefficients(fit, oracle)
        if any(blocks[g] is None for part in signed for g in oracle.scope(part)):
            return None
    R = (case.Y - fit.predict().to_numpy())[oracle.rows] / oracle.deviation
    norms, sizes = scores(fit, oracle, "strength"), np.sqrt(len(R)) * scores(fit, oracle, "effect")
    return oracle.loss(R).sum() + fit.lam * oracle.penalty(blocks, norms, sizes)


def judge(fit, oracle, optimum, tol):
    scale = max(abs(fit.objective), 1e-10 * oracle.empty.sum())
    # Where a fit is nearly exact, its residual has the rounding of Y.
    rounding = ROUNDING + 1e-15 * oracle.empty.sum() / scale
    above, faults = (fit.objective - optimum.upper) / scale, []
    if fit.converged and not above <= tol + rounding:
        faults.append(f"converged, but is {above:.1e} above a feasible point (gap {fit.gap})")
    if fit.gap is not None and not above <= fit.gap + rounding:
        faults.append(f"has gap {fit.gap:.1e}, but is {above:.1e} above a feasible point")
    if fit.converged and fit.gap is not None and not fit.gap <= tol:
        faults.append(f"converged with gap {fit.gap:.1e}")
    if scores(fit, oracle, "strength")[~oracle.allowed].any():
        faults.append("has an edge that is ruled out")
    value = own_value(fit, oracle) if fit.converged else None
    if value is not None and not abs(value - fit.objective) <= (READING + rounding) * scale:
        faults.append(f"reports {fit.objective:.9g}, but its own network has {value:.9g}")
    # Only here is the oracle's accuracy relied on: for what `own_value` cannot see.
    unseen = value is None or oracle.signs.any() or oracle.cap < np.inf
    if fit.converged and unseen and optimum.tight and above < -max(tol, 1e-5):
        faults.append(f"converged {-above:.1e} below the optimum")
    sharp, certified = above >= -tol, fit.gap is not None
    return Outcome(fit.solver, fit.converged, certified, sharp, value is not None, tuple(faults))


@cache
def run(seed):
    """Return the draw in words, and the outcome of each solver that it met."""
    rng = np.random.default_rng(seed)
    case = draw_plain(rng) if seed % 4 == 3 else draw(rng)
    oracle, tol = Oracle(case), pick(rng, 1e-3, 1e-6, 1e-6, 1e-8)
    share = pick(rng, 3, 1, 1e-4, *10 ** rng.uniform(-4, 0, 3), *10 ** rng.uniform(-2, 0, 6))
    lam, fits = share * oracle.top(), []
    optimum = oracle.solve(lam)
    with warnings.catch_warnings(action="ignore"):
        problem = problem_of(case)
        for family, count in FAMILIES.items():
            tried = (attempt(problem, lam, s, tol) for s in rng.permutation(family).tolist())
            fits += islice(filter(None, tried), count)
        outcomes = [
            Outcome(f) if isinstance(f, str) else judge(f, oracle, optimum, tol) for f in fits
        ]
    return f"{describe(case)}\nlam={lam:.6g} ({share:.1e} of the top), tol={tol:g}", outcomes


def attempt(problem, lam, solver, tol):
    """Return the fit; the solver's name if it gave up, or None if it does not apply."""
    if solver == "ecos" and (
        "ECOS" not in cp.installed_solvers() or "Nuclear" in repr(problem.model.penalty)
    ):
        return None
    try:
        return problem.solve(lam, solver, tol=tol, max_iter=MAX_ITER[solver])
    except sc.SolverError:
        return solver
    except sc.InputError as error:
        if "cannot solve" not in str(error):
            raise
        return None


@pytest.mark.parametrize("seed", [*QUICK, *(pytest.param(s, marks=pytest.mark.slow) for s in SLOW)])
def test_a_fit_is_what_it_says(seed):
    words, outcomes = run(seed)
    faults = [f"{outcome.solver} {fault}" for outcome in outcomes for fault in outcome.faults]
    assert outcomes
    assert not faults, "\n".join([f"seed {seed}", words, *faults])


@pytest.mark.parametrize(
    "seeds",
    [pytest.param(QUICK, id="quick"), pytest.param(SLOW, id="slow", marks=pytest.mark.slow)],
)
def test_the_draws_could_have_shown_a_wrong_fit(seeds):
    outcomes = [outcome for seed in seeds for outcome in run(seed)[1]]
    converged = [outcome for outcome in outcomes if outcome.converged]
    assert len(converged) >= 0.6 * len(outcomes)
    assert {outcome.solver for outcome in converged} >= set(MAX_ITER) - {"ecos"}
    assert {outcome.certified for outcome in converged} == {True, False}
    assert np.mean([outcome.sharp for outcome in converged]) >= 0.95
    assert np.mean([outcome.read for outcome in converged]) >= 0.8
