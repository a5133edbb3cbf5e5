"""The value that every simulator and download returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from semcvx._base.types import Array, whole


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """Measurements, and the network that they came from.

    Attributes
    ----------
    Y : DataFrame, samples x nodes
    X : DataFrame or None
        Each node's input, under the node's name.
    truth : DataFrame of bool, nodes x nodes
        Row = source, column = target.
    conditions : Series or None
        The condition of each sample, where there are several.
    labels : Series or None
        The cluster of each node, where nodes form clusters.
    details : mapping
        Whatever else is known. The function that made the data lists the keys.

    Examples
    --------
    >>> from semcvx import datasets
    >>> datasets.forward(5, 100)
    <Dataset: 100 samples x 5 nodes, 10 edges, with inputs>
    """

    Y: pd.DataFrame
    X: pd.DataFrame | None
    truth: pd.DataFrame
    conditions: pd.Series | None = field(default=None, kw_only=True)
    labels: pd.Series | None = field(default=None, kw_only=True)
    details: Mapping[str, Any] = field(default_factory=dict, kw_only=True)

    def __repr__(self) -> str:
        samples, nodes = self.Y.shape
        edges = np.count_nonzero(self.truth)
        inputs = "no" if self.X is None else "with"
        return f"<Dataset: {samples} samples x {nodes} nodes, {edges} edges, {inputs} inputs>"


def generator(seed: int) -> np.random.Generator:
    """Return the random stream of a seed."""
    return np.random.default_rng(whole("seed", seed, least=0))


def names(nodes: int) -> list[str]:
    """Return the names of simulated nodes: y0, y1, ..."""
    return [f"y{i}" for i in range(nodes)]


def square(A: Array) -> pd.DataFrame:
    """Put the nodes' names on both sides of a nodes x nodes array."""
    nodes = names(len(A))
    return pd.DataFrame(A, pd.Index(nodes, name="source"), pd.Index(nodes, name="target"))


def simulated(Y: Array, X: Array | None, A: Array, **details: Any) -> Dataset:
    """Return arrays as a `Dataset` whose edges are the non-zero entries of `A`."""
    nodes = names(len(A))
    inputs = None if X is None else pd.DataFrame(X, columns=nodes)
    return Dataset(pd.DataFrame(Y, columns=nodes), inputs, square(A != 0), details=details)
