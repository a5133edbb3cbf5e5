"""Match new data to the table that was fitted."""

import warnings
from dataclasses import replace
from typing import Any

import pandas as pd

from semcvx._base.errors import DataWarning, InputError
from semcvx.model.data.table import Table


def new_table(old: Table, Y: Any, X: Any, conditions: Any, lagged: bool, **study: Any) -> Table:
    """Read new data, which must have all the columns and labels that were fitted."""
    columns = old.Y.columns
    if isinstance(Y, pd.DataFrame):
        for node in columns[~columns.isin(Y.columns)].tolist():
            raise InputError(f"Y has no column {node!r}. It needs every node that was fitted.")
        Y = Y[columns]
    new = Table.of(Y, X, conditions, nodes=columns, **study)
    if new.transform != old.transform:
        message = (
            f"The fit is of data read with transform={old.transform!r}, and this Y is marked "
            f"{new.transform!r}. The predictions hold only if both are on the same scale."
        )
        warnings.warn(message, DataWarning, stacklevel=3)
    if new.Y.shape[1] != len(columns):
        raise InputError(f"Y has {new.Y.shape[1]} columns, and the fit has {len(columns)} nodes.")
    if len(new.X or []) != len(old.X or []):
        raise InputError(f"The fit has {len(old.X or [])} table(s) of inputs. Pass as many in X.")
    if (new.conditions is None) != (old.conditions is None):
        raise InputError("Pass conditions= if and only if the fit has conditions.")
    tables = X if isinstance(X, list | tuple) else [X]
    for given, learnt in zip(tables, old.X or [], strict=False):
        if isinstance(given, pd.DataFrame) and given.shape[1] < len(columns):
            for node in columns[learnt.any() & ~columns.isin(given.columns)].tolist():
                raise InputError(f"X has no column {node!r}. It needs every input that was fitted.")
    if new.series is None and old.series is not None and lagged:
        raise InputError("The fit has several series. Pass series=, with a label for each row.")
    return replace(new, covariates=_covariates(old.covariates, new.covariates))


def _covariates(old: pd.DataFrame | None, new: pd.DataFrame | None) -> pd.DataFrame | None:
    if old is None or new is None:
        if old is not new:
            raise InputError("Pass covariates= if and only if the fit has covariates.")
        return None
    if new.columns.equals(pd.RangeIndex(old.shape[1])):
        new = new.set_axis(old.columns, axis=1)
    for name, column in old.items():
        if name not in new or (new[name].dtype.kind == "f") != (column.dtype.kind == "f"):
            kind = "numbers" if column.dtype.kind == "f" else "labels"
            raise InputError(f"covariates needs the column {name!r}, of {kind}, as in the fit.")
    return new
