"""Bring a file of any format to one form: named columns of cells, not yet interpreted."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from semcvx._base.errors import InputError
from semcvx._base.types import Array
from semcvx.io.reading import arrays, header
from semcvx.io.reading.rows import clean, read_rows
from semcvx.io.reading.streams import PathLike, label, opened


@dataclass(frozen=True)
class Options:
    """The user's options for reading a file. `read_data` describes each field."""

    transpose: bool = False
    id: str | None = None
    ignore: tuple[str, ...] = ()
    header: int | None = None
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    conditions: str | None = None


@dataclass(frozen=True)
class Grid:
    """Columns as the file has them. Each is an array of numbers, or of strings as objects."""

    source: str
    names: list[str] | None
    columns: list[Array]
    lines: Array
    separator: str = ""

    def place(self, row: int) -> str:
        """Say where the user finds this row."""
        return f"{'line' if self.separator else 'row'} {self.lines[row]}"


def read_grid(path: PathLike, options: Options) -> Grid:
    """Read a file, whose format is told by its first bytes."""
    source = label(path)
    with opened(path) as (stream, kind):
        if kind == "parquet":
            return _from_frame(arrays.read_parquet(stream, source), source)
        if kind == "npy":
            return _from_frame(arrays.read_npy(stream, source), source)
        if kind == "h5ad":
            extra = {name for name in (options.conditions, options.id) if name}
            return _from_frame(arrays.read_h5ad(stream, source, options.sheet, extra), source)
        rows, separator = read_rows(
            stream, kind, source, encoding=options.encoding, sheet=options.sheet
        )
    names, body = header.split(rows, options.header, source)
    cells = np.array([row.cells for row in body], dtype=object)
    kept = [k for k in range(cells.shape[1]) if (names and names[k]) or any(cells[:, k])]
    return Grid(
        source,
        [clean(names[k]) for k in kept] if names else None,
        [cells[:, k] for k in kept],
        np.array([row.line for row in body]),
        separator,
    )


def _from_frame(frame: pd.DataFrame, source: str) -> Grid:
    if frame.empty:
        raise InputError(f"{source} is empty: its shape is {frame.shape}.")
    names = None if isinstance(frame.columns, pd.RangeIndex) else list(map(clean, frame.columns))
    columns = [_cells(column) for _, column in frame.items()]
    if not isinstance(frame.index, pd.RangeIndex):
        names = ["", *(names or map(str, frame.columns))]
        columns.insert(0, np.array([clean(name) for name in frame.index], dtype=object))
    return Grid(source, names, columns, np.arange(1, len(frame) + 1))


def _cells(column: pd.Series) -> Array:
    if column.dtype.kind in "biuf":
        return column.to_numpy(float, na_value=np.nan) if column.hasnans else np.asarray(column)
    return np.array(["" if cell is None or cell is pd.NA else clean(cell) for cell in column], "O")
