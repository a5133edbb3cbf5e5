"""A score for every ordered pair."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from semcvx._base.memory import require
from semcvx._base.progress import track
from semcvx._base.types import Array
from semcvx._runtime.parallel import one_thread
from semcvx.model import SEM, Prepared, prepared, with_terms
from semcvx.model.data.checks import scrutinise
from semcvx.model.data.table import Table, moments
from semcvx.model.solving import solve_path
from semcvx.selection import paths
from semcvx.selection.inference import DEFAULT_MODEL, as_model
from semcvx.selection.interventions import intervention_odds
from semcvx.selection.orientation import log_odds
from semcvx.solvers.path import chunks
from semcvx.solvers.proximal.inputs import with_best_inputs
from semcvx.solvers.proximal.linear_map import LinearMap
from semcvx.solvers.shared.design import Design
from semcvx.terms import GroupLasso, Lasso, Ridge
from semcvx.terms.base import Sum, summands
from semcvx.terms.losses import counted_rows
from semcvx.terms.outcomes import Outcomes

# The ridge lets correlated sources share an edge, where a lasso would pick one by chance.
RANKING_MODEL = DEFAULT_MODEL.replace(penalty=GroupLasso() + 0.3 * Ridge())

STEP, STEPS = 1.6, 12  # From one lam to the next, and the most that are taken.
TIE = 0.03  # The weight of a source's fit on its own, which orders the pairs that never enter.
DOUBT = 0.2  # What is left of the score of an edge that is surely reversed.


def rank_edges(
    Y: Any,
    X: Any = None,
    *,
    model: SEM | None = None,
    orient: bool = False,
    conditions: Any = None,
    covariates: Any = None,
    interventions: Any = None,
    series: Any = None,
    n_jobs: int = 1,
) -> pd.DataFrame:
    """Score every ordered pair of different nodes, with nothing to tune and nothing random.

    Let s_ij be the size of the fitted function, averaged along the path down to the noise level
    of target j, and h_i = Σ_j s_ij over its mean. The path is solved again with the penalty on
    source i divided by (h_i + 0.2)^0.3, since a source of many edges is a likelier source of one
    more. From that path,

        score_ij = s_ij √h_i (0.2 + 0.8 p_ij),    p_ij = s_ij / (s_ij + s_ji).

    Parameters
    ----------
    Y, X, conditions, covariates, interventions, series
        As for `SEM.problem`.
    model : SEM, optional
        By default that of `infer`, with the penalty ``GroupLasso() + 0.3 * Ridge()``. With
        that model's kernel, values beyond 3 standard deviations are clipped first.
    orient : bool
        Add evidence of direction from non-Gaussianity to the odds p_ij, in place of √h_i. It suits
        nearly linear systems, such as fMRI, and harms the ranking of genes.
    n_jobs : int
        As for `Problem.solve`.

    Returns
    -------
    DataFrame
        `source`, `target` and `score`, best first. A score is a rank, not a probability. It is 0
        for a pair that the model rules out.

    Examples
    --------
    >>> import semcvx as sc
    >>> data = sc.datasets.forward(5, 200, edges_per_node=1, nonlinear=True)
    >>> ranking = sc.rank_edges(data.Y, data.X)
    >>> len(ranking), float(sc.metrics.score(ranking, data.truth).auroc)
    (20, 1.0)
    """
    study = {"covariates": covariates, "interventions": interventions, "series": series}
    table = Table.of(Y, X, conditions, **study)
    N, names = table.Y.shape[1], table.Y.columns.to_flat_index()
    require(96 * N * N, "A score for every pair", "Take fewer nodes, or use infer.")
    model = as_model(model, RANKING_MODEL)
    counted = counted_rows(model.loss, len(table.Y), np.arange(len(table.Y)))
    clip = model.standardize and model.kernel == RANKING_MODEL.kernel
    clip = clip and not Outcomes.of(model.loss, table.Y).raw.any()
    problem = Prepared(model, replace(table, Y=_clipped(table.Y, counted)) if clip else table)
    scrutinise(table.Y[counted])
    with one_thread():
        path = _Path(problem)
        size = path.average(problem, n_jobs)
        if (weighted := _reweighted(problem, (_hubs(size) + 0.2) ** -0.3)) is not None:
            size = path.average(weighted, n_jobs)
        size += TIE * path.alone
        odds = log_odds(problem, size) if orient else 0
        forward = size * np.exp((odds + intervention_odds(problem, size)) / 2)
    share = forward / np.maximum(forward + forward.T, 1e-300)
    score = size * (DOUBT + (1 - DOUBT) * share) * (1 if orient else np.sqrt(_hubs(size)))
    i, j = np.nonzero(~np.eye(N, dtype=bool))
    pairs = pd.DataFrame({"source": names[i], "target": names[j], "score": score[i, j]})
    return pairs.sort_values("score", ascending=False, kind="stable", ignore_index=True)


class _Path:
    """The values of lam to average over, and where each target's noise begins.

    Attributes
    ----------
    alone : (N, N) array
        About the share of each target that each source explains on its own.
    """

    def __init__(self, problem: Prepared) -> None:
        design, layout = problem.on_samples, problem.layout
        Y = np.hstack([_first_residual(design.select(targets)) for targets in chunks(design)])
        blocks = [design.F[:, span] for span in layout.spans]
        correlations = np.array([np.linalg.norm(F.T @ Y, axis=0) for F in blocks])
        correlations *= problem.candidates
        lengths = np.sqrt([np.linalg.eigvalsh(F.T @ F)[-1] for F in blocks])
        shares = correlations / np.maximum(np.outer(lengths, np.linalg.norm(Y, axis=0)), 1e-300)
        self.alone = shares[layout.views].max(0) ** 2
        np.fill_diagonal(self.alone, 0)
        top = problem.lam_max if 0 < problem.lam_max < np.inf else correlations.max() or 1.0
        self._lams = top / STEP ** np.arange(0.5, STEPS)
        # A residual of pure noise with length 1 lets a few of the groups in at about this lam.
        chance = 0.55 * np.sqrt(2 * np.log(len(blocks)) / paths.effective_samples(problem))
        self._noise = chance * np.median(lengths) * top / (correlations.max() or 1.0)

    def average(self, problem: Prepared, n_jobs: int) -> Array:
        """Return the mean size of each edge's function, over the lam above its target's noise."""
        N, fit, short = len(problem.layout.nodes), None, 0
        total, count = np.zeros((N, N)), np.zeros(N)
        for lam in track(self._lams, STEPS, "Ranking"):
            how: Any = {"tol": paths.TOL, "n_jobs": n_jobs, "certify": False}
            (fit,) = solve_path(problem, [lam], "auto", start=fit, **how)
            if problem.nonconvex and not fit.solution.converged and count.any():
                break  # It has broken down, and would at any smaller lam.
            noise = np.maximum(self._noise * np.linalg.norm(fit.residuals(), axis=0), 1e-300)
            # The weight fades over one step, so that no score jumps with the data.
            weight = np.clip(1 + np.log(lam / noise) / np.log(STEP), 0.1 * (not count.any()), 1)
            total += weight * fit.matrix("effect")
            count += weight
            short += not fit.solution.converged
            if np.mean(weight == 1) < 0.1:
                break
        paths.warn_if_short(short)
        np.fill_diagonal(total, 0)
        return total / count * _in_deviations(problem.design)


def _in_deviations(design: Design) -> Array | float:
    """Return by how many of its standard deviations a unit of log-odds or log-rate moves a node."""
    if design.start is None or not design.data_fit.offers("_working"):
        return 1.0
    slopes = design.data_fit.working(design.baseline)[1].mean(0)
    return slopes / np.maximum(design.Y.std(0), 1e-300)


def _first_residual(design: Design) -> Array:
    """Return what `Estimate.residuals` does, for the empty network."""
    if design.quadratic or not design.has_gradients:
        return design.projected[0]
    return with_best_inputs(LinearMap(design), np.zeros((design.F.shape[1], len(design.Z)))).theta


def _clipped(Y: pd.DataFrame, counted: Array) -> pd.DataFrame:
    """Clip outliers to 3 standard deviations, as measured without the outermost hundredths."""
    values, k = Y.to_numpy()[counted], -(-counted.sum() // 100)
    if len(values) < 20:
        return Y
    ordered = np.sort(values, axis=0)
    mean, scale = moments(values.clip(ordered[k], ordered[-1 - k]))
    reach = np.where(scale > 0, 3 * scale, np.inf)
    return pd.DataFrame(Y.to_numpy().clip(mean - reach, mean + reach), Y.index, Y.columns)


def _hubs(size: Array) -> Array:
    """Return, as a column, each source's outgoing total over the mean of those that have one."""
    totals = size.sum(1, keepdims=True)
    return totals / totals[totals > 0].mean() if totals.any() else totals


def _reweighted(problem: Prepared, factor: Array) -> Prepared | None:
    """Multiply the penalty of each source by its factor, or return None if no term has weights."""
    N, parts = (
        len(problem.layout.nodes),
        list((problem.nonconvex or problem.instance).penalty.parts),
    )
    weighted = [k for k, part in enumerate(parts) if type(part.term) in (GroupLasso, Lasso)]
    given = summands(problem.model.penalty)
    if len(given) == len(parts):  # Other terms are bound afresh, as their authors expect.
        parts = [part if k in weighted else given[k] for k, part in enumerate(parts)]
    for k in weighted:
        term = parts[k].term
        old = np.ones((N, N)) if term.weights is None else term.weights.values
        parts[k] = parts[k]._replace(term=replace(term, weights=old * factor))
    return prepared(with_terms(problem, penalty=Sum(tuple(parts)))) if weighted else None
