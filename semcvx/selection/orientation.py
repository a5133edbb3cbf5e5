"""Evidence of direction from non-Gaussianity.

If v = ρu + e with e independent of u, then u and e are further from Gaussian than v and the
residual of the reverse regression, which are mixtures. The difference of their entropies is the
pairwise likelihood ratio of Hyvärinen and Smith (2013). Here it is taken after both nodes have
been regressed on their neighbours and inputs, so that other paths between them do not blur it.
"""

import numpy as np

from semcvx._base.progress import track
from semcvx._base.types import Array
from semcvx.model import Prepared

PAIRS = 10  # So many pairs for each node are weighed, strongest first.
NEIGHBOURS = 20  # The most that are held fixed, and never more than a tenth of the samples.
TEMPER = 3.0  # The model is only roughly true, so the log-likelihood ratio is divided by this.


def log_odds(problem: Prepared, size: Array) -> Array:
    """Return the antisymmetric log-odds of i → j against j → i; 0 for the pairs of least size."""
    instance, N = problem.instance, len(size)
    Y, affinity, odds = instance.Y[instance.counted], size + size.T, np.zeros((N, N))
    in_condition, X = instance.in_condition[instance.counted], instance.X[:, instance.counted]
    in_condition = np.hstack([in_condition, instance.covariates[instance.counted]])
    first, second = np.nonzero(np.triu(affinity))
    strongest = np.argsort(-affinity[first, second], kind="stable")[: PAIRS * N]
    for i, j in track(
        zip(first[strongest], second[strongest], strict=True), len(strongest), "Orienting"
    ):
        nearness = affinity[i] + affinity[j]
        nearness[[i, j]] = 0
        near = np.argsort(-nearness, kind="stable")[: min(NEIGHBOURS, len(Y) // 10)]
        near = near[nearness[near] > 0]
        held = np.hstack([in_condition, Y[:, near], *X[:, :, [i, j]]])
        pair = Y[:, [i, j]] - held @ np.linalg.lstsq(held, Y[:, [i, j]], rcond=1e-9)[0]
        if (pair.std(0) > 1e-6 * Y[:, [i, j]].std(0)).all():
            odds[i, j] = len(Y) * _likelihood_ratio(*(pair / pair.std(0)).T) / TEMPER
    return (odds - odds.T).clip(-50, 50)


def _likelihood_ratio(u: Array, v: Array) -> float:
    """Return the log-likelihood ratio per sample of u → v to v → u, both standardised."""
    rho = np.mean(u * v)
    if (rest := 1 - rho**2) < 1e-10:
        return 0.0
    forward = _negentropy(u) + _negentropy((v - rho * u) / np.sqrt(rest))
    return forward - _negentropy(v) - _negentropy((u - rho * v) / np.sqrt(rest))


def _negentropy(u: Array) -> float:
    """Approximate it by one measure of heavy tails and one of skew, both 0 for a Gaussian."""
    tails = np.mean(np.logaddexp(u, -u)) - np.log(2) - 0.37457
    return float(79.047 * tails**2 + 7.4129 * np.mean(u * np.exp(-(u**2) / 2)) ** 2)
