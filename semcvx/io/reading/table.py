"""Read one file as samples × nodes, remembering where each value came from."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import chain
from typing import Self

import numpy as np

from semcvx._base.errors import InputError
from semcvx._base.text import counted, nearest
from semcvx._base.types import Array
from semcvx.io.reading import labels, numbers
from semcvx.io.reading.grid import Grid, Options, read_grid
from semcvx.io.reading.messages import listed, note
from semcvx.io.reading.streams import PathLike


@dataclass(frozen=True)
class FileTable:
    """Numbers, NaN where missing. `nodes` and `samples` are None if the file does not name them.

    `places` says where each sample is in the file, such as "line 7", and broadcasts to `values`.
    If the file has the nodes in rows, it says where each node is.
    """

    source: str
    values: Array
    nodes: list[str] | None
    samples: list[str] | None
    places: Array
    conditions: list[str] | None = None
    kept: Array | None = None  # After samples were dropped: the original row numbers, from 0.

    @property
    def names(self) -> list[str]:
        """The nodes, numbered from 0 where the file has no header."""
        return self.nodes or [str(k) for k in range(self.values.shape[1])]

    def transposed(self) -> Self:
        """Return the table with rows and columns exchanged."""
        turned = replace(self, values=self.values.T, places=self.places.T)
        return replace(turned, nodes=self.samples, samples=self.nodes)

    def take(self, indices: Array | list[int], axis: int) -> Self:
        """Return these samples (axis 0) or these nodes (axis 1), in this order."""

        def picked(names: list[str] | None) -> list[str] | None:
            return None if names is None else [names[k] for k in indices]

        places = self.places.take(indices, axis) if self.places.shape[axis] > 1 else self.places
        table = replace(self, values=self.values.take(indices, axis), places=places)
        if axis == 1:
            return replace(table, nodes=picked(self.names))
        return replace(table, samples=picked(self.samples), conditions=picked(self.conditions))

    def describe(self, where: Array, what: str) -> str:
        """Name the first column that has cells `where`, and the line of the first of them."""
        columns = np.flatnonzero(where.any(axis=0))
        column, row = columns[0], where[:, columns[0]].argmax()
        place = np.broadcast_to(self.places, where.shape)[row, column]
        by_column = self.places.shape[1] == 1
        sample = f", sample {self.samples[row]!r}" if self.samples and not by_column else ""
        total = f" In all there are {where.sum()}, in {len(columns)} columns."
        others = total if len(columns) > 1 else ""
        return (
            f"{self.source}: {'column' if by_column else 'node'} {self.names[column]!r} has "
            f"{counted(where[:, column].sum(), what)} (first on {place}{sample}).{others}"
        )


def read_file(path: PathLike, options: Options, *, main: bool) -> FileTable:
    """Read a file's table. Only the main file must have the columns that `options` names."""
    grid = read_grid(path, options)
    names = grid.names or [str(k) for k in range(len(grid.columns))]
    excluded = {*options.ignore, options.conditions}
    free = [k for k, name in enumerate(names) if name not in excluded]
    if not free:
        raise InputError(f"{grid.source} has no columns left. Ignore fewer.")
    label_columns = _labels(grid, names, free, options, main=main)
    measured = [k for k in free if k not in label_columns]
    ids = _ids(grid, names, label_columns[-1], options) if label_columns else None
    if not measured:
        raise InputError(f"{grid.source} has IDs but no columns of numbers.")
    _check_names(grid, names, measured)
    table = FileTable(
        grid.source,
        _values(grid, names, measured, options),
        [names[k] for k in measured] if grid.names or options.ignore else None,
        ids,
        np.array([grid.place(row) for row in range(len(grid.lines))], dtype=object)[:, None],
    )
    if options.transpose:
        table = table.transposed()
        table = _without(table, options.ignore) if table.nodes else table
    elif main:
        heading = names[label_columns[-1]] if label_columns else ""
        if reason := labels.looks_transposed(heading, ids or [], table.names, table.values):
            note(f"{grid.source} may have the nodes in rows: {reason}. If so, pass --transpose.")
    if main and grid.names is None and grid.separator and options.header is None:
        note(
            f"{grid.source} has no header, so its columns are numbered from 0. "
            f"If {grid.place(0)} holds names, pass --header {grid.lines[0]}."
        )
    if main and options.conditions in names and not options.transpose:
        conditions = labels.as_text(grid.columns[names.index(options.conditions)])
        table = replace(table, conditions=conditions)
    for name in options.ignore if main else ():
        if name not in names and name not in (ids or []):
            raise InputError(f"{grid.source} has no column {name!r}.{nearest(name, names)}")
    if np.isinf(table.values).any():
        raise InputError(
            f"{table.describe(np.isinf(table.values), 'infinite value')} Correct or empty such "
            "cells. If they are logarithms of zero, give the raw values and --transform log."
        )
    return table


def _labels(
    grid: Grid, names: list[str], free: list[int], options: Options, *, main: bool
) -> list[int]:
    if options.id in names:
        unnamed = [k for k in free[:1] if labels.UNNAMED.fullmatch(names[k])]
        return [*unnamed, names.index(options.id)]
    if options.id == "none":
        return []
    if options.id is not None and main:
        raise InputError(
            f"{grid.source} has no column {options.id!r} for --id.{nearest(options.id, names)}"
        )
    return labels.label_columns(grid, free, transpose=options.transpose)


def _ids(grid: Grid, names: list[str], column: int, options: Options) -> list[str]:
    ids, seen = labels.as_text(grid.columns[column]), dict[str, int]()
    what = "node name" if options.transpose else "sample ID"
    for row, name in enumerate(ids):
        if not name:
            raise InputError(f"{grid.source}: {grid.place(row)} has no {what}. Give it one.")
        if seen.setdefault(name, row) != row:
            way_out = f", or pass --ignore {names[column]!r} to do without IDs"
            if numbers.is_whole(name):
                way_out += ", or --id none if the column is a node"
            raise InputError(
                f"{grid.source}: duplicate {what} {name!r}, on {grid.place(seen[name])} and "
                f"{grid.place(row)}. Rename or merge them{'' if options.transpose else way_out}."
            )
    return ids


def _check_names(grid: Grid, names: list[str], measured: list[int]) -> None:
    for name, count in Counter(names[k] for k in measured).items():
        places = [str(k + 1) for k in measured if names[k] == name] if count > 1 or not name else []
        if not name:
            raise InputError(f"{grid.source}: column {places[0]} has no name. Give it one.")
        if places:
            raise InputError(
                f"{grid.source}: duplicate name {name!r}, in columns {' and '.join(places[:4])}. "
                "Rename or remove all but one."
            )


def _values(grid: Grid, names: list[str], measured: list[int], options: Options) -> Array:
    written = chain.from_iterable(c for k in measured if (c := grid.columns[k]).dtype == object)
    mark = options.decimal or numbers.decimal_mark(written, grid.separator, grid.source)
    values = np.empty((len(grid.lines), len(measured)))
    for position, k in enumerate(measured):
        values[:, position], text = numbers.parse(grid.columns[k], mark)
        if text.any():
            row = int(text.argmax())
            cell = grid.columns[k][row]
            raise InputError(
                f"{grid.source}: column {names[k]!r} has text, not a number, on {grid.place(row)}: "
                f"{cell[:40]!r}. {_remedy(grid, names, k, cell, mark)}"
            )
    return values


def _remedy(grid: Grid, names: list[str], k: int, cell: str, mark: str) -> str:
    if numbers.is_number(cell):
        return f"The decimal mark is taken to be {mark!r}. Correct the cell, or pass --decimal."
    if cell == names[k]:
        return "The header is repeated there: remove that line."
    if not labels.is_text(grid.columns[k]):
        return "Write a plain number there, or empty the cell and pass --missing."
    others = [name for j, name in enumerate(names) if j > k and labels.is_text(grid.columns[j])]
    more = f" There is text in {listed(others)} too." if others else ""
    name = repr(names[k])
    return (
        f"Pass --ignore {name} to leave it out, --id {name} if it names the rows, or "
        f"--conditions {name} if it labels conditions.{more}"
    )


def _without(table: FileTable, ignore: tuple[str, ...]) -> FileTable:
    return table.take([k for k, name in enumerate(table.names) if name not in ignore], axis=1)
