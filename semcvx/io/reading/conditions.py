"""Find each sample's condition, in a column of the measurements or in a file of its own."""

import os

from semcvx._base.errors import InputError
from semcvx._base.text import nearest
from semcvx.io.reading.messages import listed
from semcvx.io.reading.numbers import is_missing
from semcvx.io.reading.rows import read_list
from semcvx.io.reading.streams import PathLike, label
from semcvx.io.reading.table import FileTable


def conditions_of(Y: FileTable, where: PathLike, encoding: str | None) -> list[str]:
    """Return one label for each row of Y."""
    if Y.conditions is None and not os.path.exists(where):
        raise InputError(
            f"--conditions {label(where)} is neither a column of {Y.source} nor a file."
            + nearest(label(where), Y.names)
        )
    conditions = Y.conditions or _from_file(Y, where, encoding)
    for row, condition in enumerate(conditions):
        # "none" and "-" are good names for an untreated group.
        if is_missing(condition) and condition.lower() not in ("none", "-", "null"):
            sample = repr(Y.samples[row]) if Y.samples else row + 1
            raise InputError(f"{Y.source}: sample {sample} has no condition. Give it one.")
    return conditions


def _from_file(Y: FileTable, path: PathLike, encoding: str | None) -> list[str]:
    """Read lines of `sample, condition`, or of a condition alone, below an optional header."""
    rows, source = [row.cells for row in read_list(path, encoding)], label(path)
    if max(map(len, rows)) == 1:
        if len(rows) - len(Y.values) not in (0, 1):
            raise InputError(
                f"{source} has {len(rows)} lines and {Y.source} has {len(Y.values)} samples. "
                "Give one condition per sample."
            )
        if len(rows) > len(Y.values) and rows[0] in rows[1:]:
            raise InputError(f"{source} has one condition more than {Y.source} has samples.")
        return [cells[0] for cells in rows[-len(Y.values) :]]
    if max(map(len, rows)) > 2 or Y.samples is None:
        raise InputError(
            f"{source} must have one column of conditions, or two columns, sample ID and "
            f"condition, if {Y.source} has sample IDs."
        )
    given: dict[str, str] = {}
    for sample, condition in ([*cells, ""][:2] for cells in rows):
        if given.setdefault(sample, condition) != condition:
            raise InputError(f"{source} gives sample {sample!r} two conditions. Remove one.")
    if absent := [sample for sample in Y.samples if sample not in given]:
        raise InputError(f"{source} has no condition for sample {listed(absent)}. Add it.")
    return [given[sample] for sample in Y.samples]
