"""Deal with missing values and skewed columns."""

from dataclasses import replace

import numpy as np
import pandas as pd

from semcvx._base.errors import InputError
from semcvx._base.text import counted
from semcvx.io.reading.messages import listed, note
from semcvx.io.reading.table import FileTable

MISSING = ("drop", "impute")
TRANSFORMS = ("log", "rank")


def complete(tables: list[FileTable], missing: str | None) -> list[FileTable]:
    """Return tables of the same samples without missing values, or say where the first one is."""
    for table in tables:
        holes = np.isnan(table.values)
        if (empty := holes.all(axis=0)).any():
            names = [table.names[k] for k in np.flatnonzero(empty)]
            raise InputError(
                f"{table.source}: column {listed(names)} is empty: all its values are missing. "
                f"Pass --ignore {names[0]!r}."
            )
        if holes.any() and missing is None:
            raise InputError(
                f"{table.describe(holes, 'missing value')} Empty cells, NA and NaN count as "
                "missing. Pass --missing drop or --missing impute."
            )
    return _dropped(tables) if missing == "drop" else [_imputed(table) for table in tables]


def _dropped(tables: list[FileTable]) -> list[FileTable]:
    whole = np.all([~np.isnan(table.values).any(axis=1) for table in tables], axis=0)
    if whole.all():
        return tables
    if whole.sum() < 3:
        raise InputError(
            f"{tables[0].source}: --missing drop leaves {whole.sum()} of {len(whole)} samples. "
            "Pass --missing impute, or --ignore the columns with most missing values."
        )
    advice = " --missing impute would keep them." if whole.mean() < 0.8 else ""
    note(f"Dropped {(~whole).sum()} of {len(whole)} samples for their missing values.{advice}")
    kept = np.flatnonzero(whole)
    return [replace(table.take(kept, axis=0), kept=kept) for table in tables]


def _imputed(table: FileTable) -> FileTable:
    holes = np.isnan(table.values)
    if not holes.any():
        return table
    share = holes.mean(axis=0)
    note(
        f"{table.source}: filled {counted(holes.sum(), 'missing value')} with the node's median. "
        f"{table.names[share.argmax()]!r} lacks most: {share.max():.0%}."
    )
    return replace(table, values=np.where(holes, np.nanmedian(table.values, axis=0), table.values))


def transformed(table: FileTable, transform: str | None) -> FileTable:
    """Return logarithms or normal scores. Neither lets a column's units change the edges."""
    values = table.values
    if transform == "rank":
        from scipy.special import ndtri

        values = ndtri((pd.DataFrame(values).rank().to_numpy() - 0.5) / len(values))
    elif transform == "log":
        if (values < 0).any():
            raise InputError(
                f"{table.describe(values < 0, 'negative value')} --transform log cannot take "
                "them: pass --transform rank, or neither if these are logarithms already."
            )
        # The usual log(1 + y) would depend on the units; half the least positive value does not.
        least = np.where(values > 0, values, np.inf).min(axis=0)
        shift = np.where(np.isfinite(least), least / 2, 1) * (values == 0).any(axis=0)
        values = np.log(values + shift)
    return replace(table, values=values)
