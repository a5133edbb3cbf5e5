"""From a user's files to the tables that a model takes."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from semcvx._base.errors import InputError
from semcvx.io.reading import cleaning
from semcvx.io.reading.conditions import conditions_of
from semcvx.io.reading.grid import Options
from semcvx.io.reading.matching import match_nodes, match_samples
from semcvx.io.reading.streams import PathLike
from semcvx.io.reading.table import FileTable, read_file
from semcvx.model.data.table import TRANSFORM

DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}


class Data(NamedTuple):
    """The arguments of ``model.problem(Y, X, conditions=conditions)``, on the same rows."""

    Y: pd.DataFrame
    X: pd.DataFrame | list[pd.DataFrame] | None
    conditions: pd.Series | None


def read_data(
    path: PathLike,
    exog: PathLike | Sequence[PathLike] = (),
    *,
    conditions: PathLike | None = None,
    transpose: bool = False,
    missing: str | None = None,
    transform: str | None = None,
    id: str | None = None,
    ignore: str | Sequence[str] = (),
    header: int | Sequence[int] | None = None,
    sheet: str | Sequence[str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Data:
    """Read measurements and their inputs, and match them by column name and sample ID.

    Format, compression, encoding, separator, decimal mark, header and ID column are detected.
    What had to be guessed is told in a `DataWarning`, and what cannot be is an `InputError`. Both
    name the command line's flag that settles it; the keywords here have the same names.

    Parameters
    ----------
    path : path
        Y, samples × nodes: delimited text, xlsx, xls, Parquet, .npy or .h5ad. "-" is stdin.
    exog : path or list of paths
        X. Each file gives at most one input per node, in a column named after the node.
    conditions : str or path
        The column of Y, or a file, that gives each sample's condition.
    transpose : bool
        The files have the nodes in rows.
    missing : {"drop", "impute"}
        Drop the samples with a missing value, or fill in the node's median. By default, raise.
    transform : {"log", "rank"}
        Replace Y by log(y + c), where c is 0 or, in a column with zeros, half its least positive
        value; or by the normal scores Φ⁻¹((rank − ½) / M). X is left as it is.
    id : str
        The column that names the rows, or "none".
    ignore : str or list of str
        Columns to leave out.
    header : int or list of int
        The line with the column names, counted from 1; 0 for none. A list has one per file.
    sheet : str or list of str
        The sheet of a workbook, or the layer of an .h5ad file. A list has one per file.
    decimal : {"point", "comma"}
        The decimal mark.
    encoding : str
        The encoding of text without a byte-order mark, such as "cp1250".

    Returns
    -------
    Y, X, conditions
        A named tuple. X is None, a DataFrame, or a list of them if there are several files.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "Y.csv")
    ...     _ = path.write_text("sample;raf;mek\\ns1;1,5;2\\ns2;0,25;3\\n")
    ...     read_data(path).Y
         raf  mek
    s1  1.50  2.0
    s2  0.25  3.0
    """
    _choice("missing", missing, cleaning.MISSING)
    _choice("transform", transform, cleaning.TRANSFORMS)
    _choice("decimal", decimal, list(DECIMALS))
    paths = [path, *_several(exog)]
    shared = Options(
        transpose=transpose,
        id=id,
        ignore=tuple(_several(ignore)),
        decimal=DECIMALS.get(decimal or ""),
        encoding=encoding,
        conditions=None if conditions is None else os.fspath(conditions),
    )
    headers, sheets = _per_file("header", header, paths), _per_file("sheet", sheet, paths)
    Y, *inputs = (
        read_file(file, replace(shared, header=headers[k], sheet=sheets[k]), main=k == 0)
        for k, file in enumerate(paths)
    )
    if conditions is not None:
        Y = replace(Y, conditions=conditions_of(Y, conditions, encoding))
    inputs = [match_samples(match_nodes(X, Y), Y, drop=missing == "drop") for X in inputs]
    Y, *inputs = cleaning.complete([Y, *inputs], missing)
    frame, *frames = (_frame(table) for table in [cleaning.transformed(Y, transform), *inputs])
    if transform is not None:
        frame.attrs[TRANSFORM] = transform
    return Data(
        frame,
        frames if len(frames) > 1 else next(iter(frames), None),
        None if Y.conditions is None else pd.Series(Y.conditions, index=frame.index),
    )


def _frame(table: FileTable) -> pd.DataFrame:
    return pd.DataFrame(table.values, index=table.samples or table.kept, columns=table.names)


def _choice(name: str, value: str | None, allowed: Sequence[str]) -> None:
    if value is not None and value not in allowed:
        raise InputError(f"{name} must be {allowed[0]!r} or {allowed[1]!r}, not {value!r}.")


def _several(value: Any) -> list[Any]:
    if value is None:
        return []
    return [value] if isinstance(value, str | int | os.PathLike) else list(value)


def _per_file(name: str, value: Any, paths: list[PathLike]) -> list[Any]:
    values = _several(value) or [None]
    if len(values) not in (1, len(paths)):
        raise InputError(f"Give --{name} once for all files, or once for each of the {len(paths)}.")
    return values * len(paths) if len(values) == 1 else values
