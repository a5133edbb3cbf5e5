"""Where a command's edges go, and how they compare with a truth."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from semcvx import io, metrics
from semcvx._base.errors import InputError
from semcvx.cli.console import emit, say
from semcvx.io import writing
from semcvx.io.atomic import check_writable
from semcvx.io.reading.data import Data
from semcvx.io.saving import archive
from semcvx.model import Fit

ROWS = 100_000  # Printed at a time, so that `head` ends a long ranking soon.


def check(
    out: Sequence[str],
    tables: Sequence[str],
    flags: Mapping[str, Any],
    *,
    report: str | None = None,
    whole: bool = False,
) -> None:
    """Refuse, before the long work, to write where it would fail or destroy an input.

    `whole` says that the command has a `Fit` to save.
    """
    others = [flags[name] for name in ("prior", "truth", "conditions", "checkpoint")]
    taken = {os.path.realpath(path) for path in [*tables, *others] if path}
    for path in [*out, *filter(None, [report])]:
        if os.path.realpath(path) in taken:
            raise InputError(f"{path} is in use by this command already. Write to another file.")
        taken.add(os.path.realpath(path))
        check_writable(path)
    for path in out:
        if not _is_archive(path):
            writing.writer_for(path)
            if not whole and Path(path).suffix.lower() == ".sif":
                raise InputError(f"{path}: SIF has no scores. Write a ranking as .csv or .dream.")
        elif not whole:
            raise InputError(f"{path}: a ranking is no fit. Write it as .csv or .dream.")


def write(edges: pd.DataFrame, data: Data, out: Sequence[str], fit: Fit | None = None) -> None:
    """Write to each file of --out, or else to standard output."""
    for path in out:
        if fit is not None and _is_archive(path):
            io.save(fit, path)
        else:
            writing.write_table(edges, list(data.Y.columns), path)
        say(f"Wrote {path}.")
    for start in range(0, 0 if out else max(len(edges), 1), ROWS):
        emit(writing.delimited(edges[start : start + ROWS], header=not start))


def score(edges: pd.DataFrame, truth: pd.DataFrame | None, data: Data, *, ranking: bool) -> None:
    """Say how well the edges match those of --truth, beside what knowing nothing would get."""
    if truth is None:
        return
    found = metrics.score(edges, truth, nodes=list(data.Y.columns))
    if ranking:
        say(
            f"Against the truth: AUROC {found.auroc:.3f} (chance 0.5), average precision "
            f"{found.average_precision:.3f} (chance {_density(truth, data):.3f})."
        )
    else:
        say(
            f"Against the truth: precision {found.precision:.3f}, recall {found.recall:.3f}, "
            f"F1 {found.f1:.3f}, "
            f"pairs wrong (EIER) {found.eier:.2f} % (empty network {found.eier_empty:.2f} %)."
        )


def _density(truth: pd.DataFrame, data: Data) -> float:
    N = data.Y.shape[1]
    return float((truth["source"] != truth["target"]).sum() / (N * (N - 1)))


def _is_archive(path: str) -> bool:
    return Path(path).suffix.lower() == archive.SUFFIX
