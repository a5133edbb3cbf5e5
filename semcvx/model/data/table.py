"""Check the caller's data, and line X and the conditions up with Y."""

from dataclasses import dataclass
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from semcvx._base.errors import InputError, unknown
from semcvx._base.memory import require
from semcvx._base.types import Array

TRANSFORM = "semcvx.transform"


@dataclass(frozen=True, eq=False)
class Table:
    """Finite copies of the data. Every X has the rows and columns of Y, with zeros for no input."""

    Y: pd.DataFrame
    X: list[pd.DataFrame] | None
    conditions: pd.Series | None
    transform: str | None = None  # What `io.read_data` did to Y, as it noted in `Y.attrs`.

    @classmethod
    def of(
        cls, Y: Any, X: Any = None, conditions: Any = None, *, nodes: pd.Index | None = None
    ) -> Self:
        """Read arrays or DataFrames, or say what is wrong with them and where.

        `nodes` names the columns of a Y that is an array.
        """
        transform = Y.attrs.get(TRANSFORM) if isinstance(Y, pd.DataFrame) else None
        named, Y = isinstance(Y, pd.DataFrame), _frame(Y, "Y")
        if not named and nodes is not None and len(nodes) == Y.shape[1]:
            Y.columns = nodes
        several = isinstance(X, list | tuple) and all(np.ndim(x) == 2 for x in X)
        given = [] if X is None else X if several else [X]
        inputs = [_inputs(x, Y, named) for x in given]
        labels = None if conditions is None else _labels(conditions, Y)
        return cls(Y, inputs or None, labels, transform)


def moments(values: Array) -> tuple[Array, Array]:
    """Return each column's mean and standard deviation, which is exactly 0 if it is constant."""
    size = np.abs(values).max(0)
    unit = values / np.where(size > 0, size, 1)  # So that no square overflows.
    varies = np.ptp(unit, axis=0) > 8 * np.finfo(float).eps
    return np.where(varies, unit.mean(0) * size, values[0]), unit.std(0) * size * varies


def _frame(data: Any, name: str) -> pd.DataFrame:
    if isinstance(data, str | PathLike):
        raise InputError(f"{name} is a path. Read it first, with sc.io.read_data.")
    if not isinstance(data, pd.DataFrame):
        try:
            data = data.toarray() if issparse(data) else np.asanyarray(data)
        except ValueError:
            raise InputError(f"The rows of {name} differ in length. Pass a table.") from None
        if not data.ndim:
            kind = type(data.item()).__name__
            raise InputError(
                f"{name} must be a table, not a {kind}. Other arguments go by keyword."
            )
        if data.ndim != 2:
            raise InputError(
                f"{name} must be a table of samples × nodes, but its shape is {data.shape}."
            )
        data = pd.DataFrame(data)
    if not data.size:
        raise InputError(f"{name} is empty: its shape is {data.shape}.")
    if data.columns.has_duplicates:
        twice = data.columns[data.columns.duplicated()].tolist()[0]
        raise InputError(f"{name} has two columns named {twice!r}. Give each node its own name.")
    for label, dtype in data.dtypes.items():
        if dtype.kind not in "biuf":
            _require_numbers(data[label], f"{name}: column {label!r}")
    # The copy, and the three that standardising it takes.
    require(32 * data.size, f"Preparing {name}", "Use fewer nodes or samples.")
    values = data.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if (bad := ~np.isfinite(values)).any():
        j = bad.any(0).argmax()
        first = bad[:, j].argmax()
        what = "a missing value (NaN)" if np.isnan(values[first, j]) else "an infinite value"
        raise InputError(
            f"{name}: column {data.columns.tolist()[j]!r} has {what} in row "
            f"{data.index.tolist()[first]!r}; {bad.sum()} cells in all are not finite. Drop or "
            "fill them."
        )
    return pd.DataFrame(values, data.index, data.columns)


def _require_numbers(column: pd.Series, where: str) -> None:
    if column.dtype.kind in "cmM":
        raise InputError(f"{where} holds {column.dtype}, not real numbers. Convert or drop it.")
    text = pd.to_numeric(column.astype(object), errors="coerce").isna() & column.notna()
    if text.any():
        raise InputError(
            f"{where} holds text, such as {column[text].iloc[0]!r}, where numbers are needed. "
            "Drop the column, or make it the index if it names the samples."
        )


def _inputs(X: Any, Y: pd.DataFrame, named: bool) -> pd.DataFrame:
    framed, X = isinstance(X, pd.DataFrame), _frame(X, "X")
    if framed and named:
        X = _match_rows(X, Y, "X")
    # Beside an array Y, the columns of X go by name only if they have the names of nodes.
    known = X.columns.isin(Y.columns)
    by_name = (named and known.all()) if _unnamed(X.columns) else (named or known.any())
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


def _match_rows(other: Any, Y: pd.DataFrame, name: str) -> Any:
    """Put rows in Y's order by their index. Go by position only where one side has no index."""
    unnamed = _unnamed(other.index) or _unnamed(Y.index)
    if len(other) != len(Y) and _unnamed(other.index) and _unnamed(Y.index):
        raise InputError(f"{name} has {len(other)} rows and Y has {len(Y)}. They must match.")
    if other.index.equals(Y.index):
        return other
    if other.index.is_unique and Y.index.isin(other.index).all():
        return other.loc[Y.index]
    if unnamed and len(other) == len(Y):
        return other.set_axis(Y.index)
    lost = Y.index[~Y.index.isin(other.index)].tolist()
    cause = f"has no row for sample {lost[0]!r}" if lost else "repeats a sample's name"
    raise InputError(
        f"{name} {cause}, so its {len(other)} rows cannot be matched to the {len(Y)} of Y. Give "
        "both the same index, or pass arrays to match by position."
    )


def _labels(conditions: Any, Y: pd.DataFrame) -> pd.Series:
    if isinstance(conditions, pd.Series):
        conditions = _match_rows(conditions, Y, "conditions")
    if np.ndim(conditions) != 1 or len(conditions) != len(Y):
        raise InputError(f"conditions must hold one label for each of the {len(Y)} rows of Y.")
    labels = pd.Series(list(conditions), Y.index)
    if labels.isna().any():
        raise InputError(f"Row {Y.index[labels.isna().argmax()]!r} has no condition. Give it one.")
    return labels


def _unnamed(index: pd.Index) -> bool:
    return index.equals(pd.RangeIndex(len(index)))
