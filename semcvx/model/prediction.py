"""Apply fitted coefficients to rows of a table, old or new."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from semcvx._base.errors import DataWarning, InputError
from semcvx._base.types import Array
from semcvx.model.data.table import Table
from semcvx.statement.instance import covariates

if TYPE_CHECKING:
    from semcvx.model.fit import Fit
    from semcvx.model.problem import Problem


def fitted(fits: Sequence["Fit"], table: Table, rows: Array) -> list[Array]:
    """Return what each fit of one problem predicts on these rows, in the model's units."""
    encoding, intercept = fits[0].problem._encoding, fits[0].problem.model.intercept
    layout = encoding.layout
    used = np.concatenate([fit._coefficients[0].indices for fit in fits])
    groups = np.unique(layout.starts.searchsorted(np.unique(used), "right") - 1)
    F, kept = encoding.regressors(table, rows, groups), layout.rows(groups)
    Z = covariates(encoding.inputs(table, rows), encoding.in_condition(table, rows), intercept)
    return [
        (W.tocsr()[kept].T @ F.T).T + np.einsum("jmq,qj->mj", Z, C)
        for W, C in (fit._coefficients for fit in fits)
    ]


def new_table(problem: "Problem", Y: Any, X: Any, conditions: Any) -> Table:
    """Read new data, which must have the nodes, inputs and conditions that were fitted."""
    old, columns = problem._table, problem._table.Y.columns
    if isinstance(Y, pd.DataFrame):
        for node in columns[~columns.isin(Y.columns)].tolist():
            raise InputError(f"Y has no column {node!r}. It needs every node that was fitted.")
        Y = Y[columns]
    new = Table.of(Y, X, conditions)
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
