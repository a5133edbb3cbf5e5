"""How close an estimated network is to the true one."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from semcvx._base.errors import InputError
from semcvx._base.text import nearest
from semcvx._base.types import Array, positive
from semcvx.model import Fit

__all__ = ["precision_recall", "roc", "score"]

SCORE_COLUMNS = ("score", "strength")


def score(
    estimate: Any, truth: Any, *, threshold: float = 0, nodes: Sequence[Hashable] | None = None
) -> pd.Series:
    """Score a network over the N (N - 1) ordered pairs of different nodes.

    An edge is found if the size of its entry exceeds `threshold`. The paper's edge
    identification error rate is::

        EIER = 100 (false edges + missed edges) / (N (N - 1))

    On a sparse truth the empty network already has a low one, so that is given too.

    Parameters
    ----------
    estimate, truth
        Each is a nodes x nodes array or DataFrame (row = source), a table with columns
        ``source`` and ``target``, or a list of (source, target) tuples. A table's ``score``
        or else ``strength`` column ranks its edges, and a pair listed twice takes the larger.
        Named matrices are aligned by name, unnamed ones by position.
    threshold : float
    nodes : sequence, optional
        All the nodes. The default is those of a matrix, or else those that the edges mention:
        pass it if there are only lists, and a node may have no edge in either.

    Returns
    -------
    Series
        ``eier`` and ``eier_empty`` in percent, ``precision``, ``recall``, ``f1``, and, from
        the ranking alone, ``auroc`` and ``average_precision``. What is 0 / 0 is NaN, such as
        the precision of an empty network.

    Examples
    --------
    >>> from semcvx import metrics
    >>> estimate = [[0, 0.9, 0.2], [0, 0, 0.5], [0, 0, 0]]
    >>> metrics.score(estimate, [(0, 1), (1, 2)]).round(2)
    eier                 16.67
    eier_empty           33.33
    precision             0.67
    recall                1.00
    f1                    0.80
    auroc                 1.00
    average_precision     1.00
    dtype: float64
    """
    from sklearn.metrics import average_precision_score, roc_auc_score

    size, true = _pairs(estimate, truth, nodes)
    found = size > positive("threshold", threshold, or_zero=True)
    hits = (found & true).sum()
    return pd.Series(
        {
            "eier": 100 * np.mean(found != true),
            "eier_empty": 100 * np.mean(true),
            "precision": _ratio(hits, found.sum()),
            "recall": _ratio(hits, true.sum()),
            "f1": _ratio(2 * hits, found.sum() + true.sum()),
            "auroc": roc_auc_score(true, size) if 0 < true.mean() < 1 else np.nan,
            "average_precision": average_precision_score(true, size) if true.any() else np.nan,
        }
    )


def roc(estimate: Any, truth: Any, *, nodes: Sequence[Hashable] | None = None) -> pd.DataFrame:
    """Return the shares of absent and of true edges whose size reaches each threshold.

    The arguments are those of `score`.

    Examples
    --------
    >>> from semcvx import metrics
    >>> metrics.roc([[0, 0.9], [0.2, 0]], [(0, 1)])
       threshold  false_alarm  detection
    0        inf          0.0        0.0
    1        0.9          0.0        1.0
    2        0.2          1.0        1.0
    """
    from sklearn.metrics import roc_curve

    size, true = _pairs(estimate, truth, nodes)
    if not 0 < true.mean() < 1:
        raise InputError("An ROC curve needs a truth with at least one edge and one absent edge.")
    alarm, detection, threshold = roc_curve(true, size, drop_intermediate=False)
    return pd.DataFrame({"threshold": threshold, "false_alarm": alarm, "detection": detection})


def precision_recall(
    estimate: Any, truth: Any, *, nodes: Sequence[Hashable] | None = None
) -> pd.DataFrame:
    """Return the recall and the precision of the edges whose size reaches each threshold.

    The arguments are those of `score`.

    Examples
    --------
    >>> from semcvx import metrics
    >>> metrics.precision_recall([[0, 0.9], [0.2, 0]], [(0, 1)])
       threshold  recall  precision
    0        0.9     1.0        1.0
    1        0.2     1.0        0.5
    """
    from sklearn.metrics import precision_recall_curve

    size, true = _pairs(estimate, truth, nodes)
    if not true.any():
        raise InputError("A precision-recall curve needs a truth with at least one edge.")
    precision, recall, threshold = precision_recall_curve(true, size)
    return pd.DataFrame(
        {"threshold": threshold[::-1], "recall": recall[-2::-1], "precision": precision[-2::-1]}
    )


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else np.nan


def _pairs(estimate: Any, truth: Any, nodes: Sequence[Hashable] | None) -> tuple[Array, Array]:
    """Return the estimate's size, and whether there is an edge, for each ordered pair."""
    networks = {"estimate": as_network(estimate, "estimate"), "truth": as_network(truth, "truth")}
    index = nodes_of(list(networks.values())) if nodes is None else pd.Index(list(nodes))
    if len(index) < 2 or not index.is_unique:
        raise InputError("Scoring needs two or more nodes with distinct names. Pass nodes=.")
    off_diagonal = ~np.eye(len(index), dtype=bool)
    size, true = (as_matrix(network, index, what) for what, network in networks.items())
    return size[off_diagonal], true[off_diagonal] > 0


def as_network(given: Any, what: str) -> pd.DataFrame | pd.Series:
    """Return sizes: a square DataFrame, or a Series indexed by (source, target)."""
    if isinstance(given, Fit):
        given = given.strength
    if isinstance(given, list | tuple | set) and all(
        isinstance(edge, tuple | list) and len(edge) == 2 and _is_edge(edge) for edge in given
    ):
        given = pd.DataFrame(list(given), columns=["source", "target"])
    try:
        if isinstance(given, pd.DataFrame) and {"source", "target"} <= set(given.columns):
            columns = [given[name] for name in SCORE_COLUMNS if name in given]
            values = columns[0].to_numpy(float) if columns else np.ones(len(given))
            network = pd.Series(values, pd.MultiIndex.from_frame(given[["source", "target"]]))
        else:
            network = pd.DataFrame(given).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The {what} must be a square matrix of numbers, a table with columns 'source' and "
            f"'target', or a list of (source, target) tuples. Reading it gave: {error}"
        ) from error
    if not np.isfinite(network.to_numpy()).all():
        raise InputError(f"The {what} has NaN or infinite entries. Put 0 where there is no edge.")
    return network.abs() if network.ndim == 1 else _square(network.abs(), what)


def _is_edge(pair: Sequence[Any]) -> bool:
    """Tell an edge from a row of a 2 x 2 matrix, which is a list of numbers."""
    return isinstance(pair, tuple) or isinstance(pair[0], str)


def _square(matrix: pd.DataFrame, what: str) -> pd.DataFrame:
    """Return a matrix with its rows in the order of its columns."""
    rows, columns = matrix.axes
    if len(rows) != len(columns):
        raise InputError(
            f"The {what} is {len(rows)} x {len(columns)}. Pass a square matrix, or a table with "
            "columns 'source' and 'target'."
        )
    if columns.is_unique and set(rows) == set(columns):
        return matrix.loc[columns]
    if columns.is_unique and is_unnamed(rows):
        return matrix.set_axis(columns)
    raise InputError(f"The {what} must name each node once in its rows and once in its columns.")


def is_unnamed(index: pd.Index) -> bool:
    return index.equals(pd.RangeIndex(len(index)))


def nodes_of(networks: list[pd.DataFrame | pd.Series]) -> pd.Index:
    matrices = [network.columns for network in networks if network.ndim == 2]
    if matrices:
        return min(matrices, key=is_unnamed)
    return pd.Index([node for edges in networks for pair in edges.index for node in pair]).unique()


def as_matrix(network: pd.DataFrame | pd.Series, nodes: pd.Index, what: str) -> Array:
    """Lay a network out in the order of `nodes`."""
    if network.ndim == 1:
        ends = tuple(_places(network.index.get_level_values(k), nodes, what) for k in (0, 1))
        matrix = np.zeros((len(nodes), len(nodes)))
        np.maximum.at(matrix, ends, network.to_numpy())
        return matrix
    if len(network) != len(nodes):
        raise InputError(
            f"The {what} has {len(network)} nodes where {len(nodes)} are expected. "
            "Restrict the estimate and the truth to the nodes that they share."
        )
    if is_unnamed(network.columns) and set(network.columns) != set(nodes):
        return network.to_numpy()
    order = np.argsort(_places(network.columns, nodes, what))
    return network.to_numpy()[np.ix_(order, order)]


def _places(names: pd.Index, nodes: pd.Index, what: str) -> Array:
    places = nodes.get_indexer(names)
    if (places < 0).any():
        name = names[places < 0].tolist()[0]
        hint = nearest(name, nodes.tolist()) or " Give both networks the same names."
        raise InputError(f"The {what} names {name!r}, which is not among the nodes.{hint}")
    return places
