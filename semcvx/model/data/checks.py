"""Warn of data that can be fitted, but will mislead."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from semcvx._base.errors import DataWarning
from semcvx._base.types import Array
from semcvx.model.data.table import moments

ENOUGH = 40  # With fewer samples, one of them often holds half of a Gaussian column's variance.


def scrutinise(Y: pd.DataFrame) -> None:
    """Name constant, duplicated and row-counting columns, and samples that outweigh the rest."""
    nodes, (mean, scale) = Y.columns.tolist(), moments(Y.to_numpy())
    Z = (Y.to_numpy() - mean) / np.where(scale > 0, scale, np.inf)
    findings = {
        "Constant columns, which say nothing about edges: {}.": [
            node for node, spread in zip(nodes, scale, strict=True) if not spread
        ],
        "Duplicated columns, up to their units: {}. Each explains its twin, and other edges can "
        "fall to either. Consider dropping one of each pair.": _twins(Z, nodes),
        "Column {} looks like a saved index, and is fitted as a node. Drop it.": [
            node for node in nodes if node == "Unnamed: 0"
        ],
        "One sample holds over half the variance of a column, and can make its edges alone: "
        "(column, sample) = {}. Samples without an ID count from 0. Check that row, or take ranks "
        "(--transform rank).": _outliers(Z, nodes, Y.index.tolist()),
    }
    for message, found in findings.items():
        if found:
            more = f" and {len(found) - 5} more" if len(found) > 5 else ""
            warnings.warn(message.format(", ".join(map(repr, found[:5])) + more), DataWarning, 3)


def _twins(Z: Array, nodes: list[Any]) -> list[tuple[Any, Any]]:
    seen: dict[bytes, int] = {}
    twins = []
    for j in np.flatnonzero(Z.any(0)).tolist() if len(Z) > 4 else []:
        z = np.round(Z[:, j], 8)
        first = seen.setdefault((z * np.sign(z[z.nonzero()[0][0]]) + 0.0).tobytes(), j)
        if first != j:
            twins.append((nodes[first], nodes[j]))
    return twins


def _outliers(Z: Array, nodes: list[Any], samples: list[Any]) -> list[tuple[Any, Any]]:
    shares, rows = np.abs(Z).max(0) ** 2 / len(Z), np.abs(Z).argmax(0)
    worst = np.argsort(-shares, kind="stable").tolist() if len(Z) >= ENOUGH else []
    return [(nodes[j], samples[rows[j]]) for j in worst if shares[j] > 0.5]
