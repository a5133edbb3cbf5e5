"""Match new data to the table that was fitted."""

import warnings
from typing import Any

import pandas as pd

from semcvx._base.errors import DataWarning, InputError
from semcvx.model.data.table import Table


def new_table(old: Table, Y: Any, X: Any, conditions: Any) -> Table:
    """Read new data, which must have the nodes, inputs and conditions that were fitted."""
    columns = old.Y.columns
    if isinstance(Y, pd.DataFrame):
        for node in columns[~columns.isin(Y.columns)].tolist():
            raise InputError(f"Y has no column {node!r}. It needs every node that was fitted.")
        Y = Y[columns]
    new = Table.of(Y, X, conditions, nodes=columns)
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
    return new
