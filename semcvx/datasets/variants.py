"""For each variant of the catalogue, data with the difficulty that it is meant for."""

from collections.abc import Callable
from dataclasses import replace
from graphlib import TopologicalSorter

import numpy as np
import pandas as pd
from numpy.random import Generator

from semcvx._base.errors import unknown
from semcvx._base.memory import require
from semcvx._base.types import Array, whole
from semcvx.datasets.dataset import Dataset, generator, names, simulated, square
from semcvx.datasets.equations import (
    LINEAR,
    NONLINEAR,
    Shapes,
    acyclic,
    among,
    cyclic,
    damped,
    gains,
    observe,
    weighted,
)


def for_variant(name: str, *, nodes: int = 6, samples: int = 48, seed: int = 0) -> Dataset:
    """Simulate data that suit a variant of the catalogue.

    The default size is small enough for the literal CVXPY problem. To see a variant do what
    it is for, take more: 10 nodes and 200 samples, say.

    - ``kernel``, ``linear``: as `forward`, with nonlinear and with linear edges.
    - ``polynomial``: parabolas, which have no linear part.
    - ``elastic-net``: sources come in near-identical pairs, and both drive the same targets.
    - ``adaptive``: strong edges in chains, so that a false source resembles a true one.
    - ``multi-kernel``: half the edges are straight and half are waves.
    - ``additive``: slow and fast waves of one height.
    - ``robust``: a tenth of the targets' values are far off; ``details["outliers"]`` marks them.
    - ``instrumental``: noise as strong as the inputs, so that a child predicts its parent.
    - ``lagged``: a time series in which an edge acts after one step or two.
    - ``dynamic``: the network changes at row ``details["change"]``, from ``details["before"]``
      to `truth`.
    - ``fused``: two `conditions`, whose ``details["networks"]`` differ in a few edges;
      `truth` is their union.
    - ``low-rank``: ``details["hidden"]``, an unobserved cause, acts on every node.
    - ``subspace``: each node is a point on one of two planes, given by `labels`; the rows are
      coordinates, and `truth` joins the points of a plane.
    - ``logistic``, ``poisson``: every node is 0 or 1, or a count.
    - ``mixed``: binary, count and continuous nodes, as ``details["kinds"]`` says.
    - ``quantile``: the targets' noise is Cauchy's, and has no mean.
    - ``monotone``: every edge rises, as a threshold or a saturation.
    - ``undirected``: a Gaussian graphical model, without inputs; `truth` is symmetric.
    - ``hub``: the few ``details["hubs"]`` drive many nodes, each of them weakly.
    - ``mcp``: as ``adaptive``, with more noise.
    - ``likelihood``: nonlinear edges with feedback, and no inputs.

    With one fixed network, ``details["edges"]`` has each edge's weight, and its shape or lag.

    Parameters
    ----------
    name : str
    nodes : int
        At least 6.
    samples : int
        In all, over conditions or times. At least 8.
    seed : int

    Examples
    --------
    >>> from semcvx import datasets
    >>> datasets.for_variant("fused").conditions.value_counts().to_dict()
    {'control': 24, 'treated': 24}
    """
    if name not in SIMULATORS:
        raise unknown("variant", name, list(SIMULATORS))
    N, M = whole("nodes", nodes, least=6), whole("samples", samples, least=8)
    require(8 * (6 * N * N + 8 * M * N), "This simulation", "Take fewer nodes or samples.")
    return SIMULATORS[name](generator(seed), N, M)


def _network(rng: Generator, N: int) -> Array:
    return weighted(rng, acyclic(rng, N, N))


def _two_layers(rng: Generator, N: int) -> Array:
    """Let half the nodes drive the rest, so that no large value or outlier spreads down a chain."""
    drives = rng.permutation(N) < N // 2
    return weighted(rng, among(rng, np.outer(drives, ~drives), N))


def _rewired(rng: Generator, N: int, moved: int) -> tuple[Array, Array]:
    """Draw two networks that are equal but for `moved` edges of each."""
    both = weighted(rng, acyclic(rng, N, N + moved))
    old = among(rng, both != 0, moved)
    new = among(rng, (both != 0) & ~old, moved)
    return both * ~new, both * ~old


def _in_turn(rng: Generator, first: Array, second: Array, M: int) -> tuple[Array, Array]:
    """Return Y and X, the first half of the rows from one network and the rest from another."""
    b, X = gains(rng, len(first)), rng.standard_normal((M, len(first)))
    halves = (first, X[: M // 2]), (second, X[M // 2 :])
    return np.vstack([observe(rng, A, len(x), b=b, X=x).Y for A, x in halves]), X


def _kernel(rng: Generator, N: int, M: int) -> Dataset:
    return observe(rng, _network(rng, N), M, NONLINEAR, noise=0.3)


def _polynomial(rng: Generator, N: int, M: int) -> Dataset:
    return observe(rng, _two_layers(rng, N), M, {"square": lambda u: (u**2 - 1) / 2}, noise=0.3)


def _linear(rng: Generator, N: int, M: int) -> Dataset:
    return observe(rng, _network(rng, N), M, noise=0.3)


def _elastic_net(rng: Generator, N: int, M: int) -> Dataset:
    pairs = N // 3
    first, twin, targets = np.split(rng.permutation(N), [pairs, 2 * pairs])
    support = np.zeros((N, N), dtype=bool)
    support[np.resize(first, len(targets)), targets] = True
    A, b, X = weighted(rng, support), gains(rng, N), rng.standard_normal((M, N))
    A[twin], b[twin], X[:, twin] = A[first], b[first], X[:, first]
    shock = 0.5 * rng.standard_normal((M, N)) * support.any(axis=0)
    return observe(rng, A, M, noise=0.02, b=b, X=X, shock=shock)


def _adaptive(rng: Generator, N: int, M: int) -> Dataset:
    return observe(rng, weighted(rng, acyclic(rng, N, 3 * N // 2), 0.7, 1.2), M, noise=0.3)


def _multi_kernel(rng: Generator, N: int, M: int) -> Dataset:
    shapes = {**LINEAR, "wave": lambda u: 1.5 * np.cos(2 * u)}
    return observe(rng, _two_layers(rng, N), M, shapes, noise=0.3)


def _additive(rng: Generator, N: int, M: int) -> Dataset:
    shapes: Shapes = {"slow": np.sin, "fast": lambda u: np.sin(3 * u)}
    return observe(rng, _two_layers(rng, N), M, shapes, noise=0.3)


def _robust(rng: Generator, N: int, M: int) -> Dataset:
    A = _two_layers(rng, N)
    outliers = (rng.random((M, N)) < 0.1) & A.any(axis=0)
    data = observe(rng, A, M, NONLINEAR, noise=0.3, shock=weighted(rng, outliers, 5, 15))
    return replace(
        data, details={**data.details, "outliers": pd.DataFrame(outliers, None, names(N))}
    )


def _instrumental(rng: Generator, N: int, M: int) -> Dataset:
    return observe(rng, _network(rng, N), M, noise=1)


def _lagged(rng: Generator, N: int, M: int) -> Dataset:
    A, b, warm_up = _network(rng, N), gains(rng, N), 50
    lag = rng.integers(1, 3, (N, N))
    # The only feedback is from a node's own past, with weight 0.4, so the series is stationary.
    A1, A2 = A * (lag == 1) + 0.4 * np.eye(N), A * (lag == 2)
    X = rng.standard_normal((warm_up + M, N))
    Y = X * b + 0.3 * rng.standard_normal(X.shape)
    for t in range(2, len(Y)):
        Y[t] += Y[t - 1] @ A1 + Y[t - 2] @ A2
    i, j = np.nonzero(A)
    nodes = np.array(names(N))
    edges = {"source": nodes[i], "target": nodes[j], "weight": A[i, j], "lag": lag[i, j]}
    return simulated(Y[warm_up:], X[warm_up:], A, edges=pd.DataFrame(edges))


def _dynamic(rng: Generator, N: int, M: int) -> Dataset:
    before, after = _rewired(rng, N, N // 2)
    Y, X = _in_turn(rng, before, after, M)
    return simulated(Y, X, after, before=square(before != 0), change=M // 2)


def _fused(rng: Generator, N: int, M: int) -> Dataset:
    control, treated = _rewired(rng, N, N // 5)
    Y, X = _in_turn(rng, control, treated, M)
    networks = {"control": square(control != 0), "treated": square(treated != 0)}
    data = simulated(Y, X, (control != 0) | (treated != 0), networks=networks)
    conditions = np.where(np.arange(M) < M // 2, "control", "treated")
    return replace(data, conditions=pd.Series(conditions, name="condition"))


def _low_rank(rng: Generator, N: int, M: int) -> Dataset:
    A, hidden = weighted(rng, acyclic(rng, N, N // 2)), rng.standard_normal(M)
    data = observe(rng, A, M, noise=0.3, shock=np.outer(hidden, gains(rng, N)))
    return replace(data, details={**data.details, "hidden": pd.Series(hidden, name="hidden")})


def _subspace(rng: Generator, N: int, M: int) -> Dataset:
    labels = rng.permutation(N) % 2
    planes = rng.standard_normal((2, M, 2))
    angle = rng.uniform(0, 2 * np.pi, N)
    Y = planes[labels, :, 0].T * np.cos(angle) + planes[labels, :, 1].T * np.sin(angle)
    together = (labels[:, None] == labels) & ~np.eye(N, dtype=bool)
    data = simulated(Y + 0.05 * rng.standard_normal((M, N)), None, together)
    return replace(data, labels=pd.Series(labels, names(N), name="cluster"))


def _of_kinds(*kinds: str) -> Callable[[Generator, int, int], Dataset]:
    """Return a simulator whose nodes are of these kinds in turn, each drawn given its sources."""

    def simulate(rng: Generator, N: int, M: int) -> Dataset:
        A, b, X = _network(rng, N), gains(rng, N), rng.standard_normal((M, N))
        kind, Y, acts = np.resize(kinds, N), np.zeros((M, N)), np.zeros((M, N))
        sources = {j: np.flatnonzero(column).tolist() for j, column in enumerate(A.T)}
        for j in TopologicalSorter[int](sources).static_order():
            drive = acts @ A[:, j] + b[j] * X[:, j]
            if kind[j] == "binary":
                Y[:, j] = 1.5 * drive > rng.logistic(size=M)
            elif kind[j] == "count":
                Y[:, j] = rng.poisson(np.exp(1 + 0.6 * drive))
            else:
                Y[:, j] = drive + 0.5 * rng.standard_normal(M)
            u = np.log1p(Y[:, j]) if kind[j] == "count" else Y[:, j]
            acts[:, j] = (u - u.mean()) / (u.std() or 1)
        return simulated(Y, X, A, kinds=pd.Series(kind, names(N), name="kind"))

    return simulate


def _quantile(rng: Generator, N: int, M: int) -> Dataset:
    A = _two_layers(rng, N)
    shock = 0.3 * rng.standard_cauchy((M, N)) * A.any(axis=0)
    return observe(rng, A, M, NONLINEAR, noise=0.1, shock=shock)


def _monotone(rng: Generator, N: int, M: int) -> Dataset:
    shapes = {name: NONLINEAR[name] for name in ("tanh", "hinge")}
    return observe(rng, np.abs(_two_layers(rng, N)), M, shapes, noise=0.7)


def _undirected(rng: Generator, N: int, M: int) -> Dataset:
    A = _network(rng, N)
    A += A.T
    precision = A + (0.3 - np.linalg.eigvalsh(A)[0]) * np.eye(N)
    root = np.linalg.cholesky(precision)
    return simulated(np.linalg.solve(root.T, rng.standard_normal((N, M))).T, None, A)


def _hub(rng: Generator, N: int, M: int) -> Dataset:
    hubs = rng.permutation(N) < max(N // 10, 1)
    A = weighted(rng, among(rng, np.outer(hubs, ~hubs), 3 * hubs.sum() * N // 5), 0.2, 0.4)
    data = observe(rng, A, M, noise=1)
    return replace(data, details={**data.details, "hubs": np.array(names(N))[hubs].tolist()})


def _mcp(rng: Generator, N: int, M: int) -> Dataset:
    return observe(rng, weighted(rng, acyclic(rng, N, 3 * N // 2), 0.7, 1.2), M, noise=0.5)


def _likelihood(rng: Generator, N: int, M: int) -> Dataset:
    return observe(
        rng, damped(weighted(rng, cyclic(rng, N, 3 * N // 2))), M, NONLINEAR, inputs=False
    )


SIMULATORS: dict[str, Callable[[Generator, int, int], Dataset]] = {
    "kernel": _kernel,
    "polynomial": _polynomial,
    "linear": _linear,
    "elastic-net": _elastic_net,
    "adaptive": _adaptive,
    "multi-kernel": _multi_kernel,
    "additive": _additive,
    "robust": _robust,
    "instrumental": _instrumental,
    "lagged": _lagged,
    "dynamic": _dynamic,
    "fused": _fused,
    "low-rank": _low_rank,
    "subspace": _subspace,
    "logistic": _of_kinds("binary"),
    "poisson": _of_kinds("count"),
    "mixed": _of_kinds("binary", "count", "continuous"),
    "quantile": _quantile,
    "monotone": _monotone,
    "undirected": _undirected,
    "hub": _hub,
    "mcp": _mcp,
    "likelihood": _likelihood,
}
