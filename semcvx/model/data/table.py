"""The caller's data, checked, with everything else lined up with the rows of Y."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from semcvx._base.errors import InputError, unknown
from semcvx._base.types import Array
from semcvx.model.data.frames import frame, is_unnamed, match_rows
from semcvx.model.data.study import covariates_of, interventions_of, labels_of

TRANSFORM = "semcvx.transform"


@dataclass(frozen=True, eq=False)
class Table:
    """Finite copies of the data. Every X has the rows and columns of Y, with zeros for no input."""

    Y: pd.DataFrame
    X: list[pd.DataFrame] | None
    conditions: pd.Series | None
    transform: str | None = None  # What `io.read_data` did to Y, as it noted in `Y.attrs`.
    covariates: pd.DataFrame | None = None
    interventions: pd.DataFrame | None = None
    series: pd.Series | None = None

    @classmethod
    def of(
        cls,
        Y: Any,
        X: Any = None,
        conditions: Any = None,
        *,
        covariates: Any = None,
        interventions: Any = None,
        series: Any = None,
        nodes: pd.Index | None = None,
    ) -> Self:
        """Read arrays or DataFrames, or say what is wrong with them and where.

        `nodes` names the columns of a Y that is an array.
        """
        transform = Y.attrs.get(TRANSFORM) if isinstance(Y, pd.DataFrame) else None
        named, Y = isinstance(Y, pd.DataFrame), frame(Y, "Y")
        if not named and nodes is not None and len(nodes) == Y.shape[1]:
            Y.columns = nodes
        several = isinstance(X, list | tuple) and all(np.ndim(x) == 2 for x in X)
        given = [] if X is None else X if several else [X]
        inputs = [_inputs(x, Y, named) for x in given]
        return cls(
            Y,
            inputs or None,
            None if conditions is None else labels_of(conditions, Y, "conditions", "condition"),
            transform,
            None if covariates is None else covariates_of(covariates, Y),
            None if interventions is None else interventions_of(interventions, Y),
            None if series is None else labels_of(series, Y, "series", "series"),
        )

    def earlier(self, rows: Array, lag: int) -> Array:
        """Return the rows that are `lag` steps before these in their own series, or -1."""
        if self.series is None:
            return np.maximum(rows - lag, -1)
        for _ in range(lag):
            rows = self._previous[rows]
        return rows

    def rows_with_a_past(self, lag: int) -> Array:
        """Return the rows from which this lag can reach back."""
        return np.flatnonzero(self.earlier(np.arange(len(self.Y)), lag) >= 0)

    @cached_property
    def _previous(self) -> Array:
        """The row before each, and a last entry so that -1 leads to -1."""
        rows = pd.Series(np.arange(len(self.Y))).groupby(pd.factorize(self.series)[0])
        return np.append(rows.shift(fill_value=-1), -1)


def moments(values: Array) -> tuple[Array, Array]:
    """Return each column's mean and standard deviation, which is exactly 0 if it is constant."""
    size = np.abs(values).max(0)
    unit = values / np.where(size > 0, size, 1)  # So that no square overflows.
    varies = np.ptp(unit, axis=0) > 8 * np.finfo(float).eps
    return np.where(varies, unit.mean(0) * size, values[0]), unit.std(0) * size * varies


def _inputs(X: Any, Y: pd.DataFrame, named: bool) -> pd.DataFrame:
    framed, X = isinstance(X, pd.DataFrame), frame(X, "X")
    if framed and named:
        X = match_rows(X, Y, "X")
    # Beside an array Y, the columns of X go by name only if they have the names of nodes.
    known = X.columns.isin(Y.columns)
    by_name = (named and known.all()) if is_unnamed(X.columns) else (named or known.any())
    if framed and by_name:
        for name in X.columns[~X.columns.isin(Y.columns)].tolist():
            hint = unknown("node", name, Y.columns.tolist())
            raise InputError(f"Each column of X must be named for the node that it drives. {hint}")
        return X.reindex(columns=Y.columns, fill_value=0.0)
    if X.shape != Y.shape:
        raise InputError(
            f"X has shape {X.shape} and Y has shape {Y.shape}. Give X a row for each sample and "
            "a column for each node, or pass DataFrames, so that X can name the nodes it drives."
        )
    return pd.DataFrame(X.to_numpy(), Y.index, Y.columns)
