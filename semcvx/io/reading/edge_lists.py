"""Read a known network as a list of edges."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from semcvx._base.errors import InputError
from semcvx._base.text import nearest
from semcvx.io.reading.numbers import is_number, to_float
from semcvx.io.reading.rows import Row, read_list
from semcvx.io.reading.streams import PathLike, label

SOURCES = {"source", "from", "regulator", "tf", "parent", "cause", "gene1"}
TARGETS = {"target", "to", "child", "effect", "gene2", "gene"}


def read_edges(
    path: PathLike, *, nodes: Iterable[Any] | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """Read a network, such as a truth to score against.

    The file has a source and a target on each line, below an optional header. Without a header,
    a third column of 0 marks a pair as no edge, as in the DREAM gold standards. SIF files and
    Tetrad's graphs (``1. a --> b``) are read too.

    Parameters
    ----------
    path : path
        Delimited text or a workbook.
    nodes : list, optional
        The names that may occur. Any other is an error that suggests the nearest.
    encoding : str, optional
        As in `read_data`.

    Returns
    -------
    DataFrame
        The columns source and target, with each edge once.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "gold.tsv")
    ...     _ = path.write_text("G1 G2 1\\nG2 G1 0\\n")
    ...     read_edges(path)
      source target
    0     G1     G2
    """
    rows, source = read_list(path, encoding), label(path)
    known = None if nodes is None else {str(node): node for node in nodes}
    if " ".join(rows[0].cells).startswith("Graph Nodes"):
        pairs = _tetrad(rows, source)
    elif source.lower().removesuffix(".gz").endswith(".sif"):
        pairs = [Row(row.line, [row.cells[0], to]) for row in rows for to in row.cells[2:]]
    else:
        pairs = _columns(rows, known or {}, source)
    edges = [tuple(node_named(name, known, source, row) for name in row.cells) for row in pairs]
    return pd.DataFrame(list(dict.fromkeys(edges)), columns=["source", "target"])


def node_named(name: str, known: Mapping[str, Any] | None, source: str, row: Row) -> Any:
    """Return the node that a cell names, without the apostrophe that escapes a formula."""
    if known is None or name not in known:
        name = re.sub(r"^'(?='*[=+@-])", "", name)
    if known is not None and name not in known:
        raise InputError(
            f"{source}, line {row.line}: the data have no node {name!r}."
            + (nearest(name, known) or " Correct or remove the line.")
        )
    return name if known is None else known[name]


def _columns(rows: list[Row], known: Mapping[str, Any], source: str) -> list[Row]:
    headings = [cell.lower() if cell not in known else "" for cell in rows[0].cells]
    ends = [[k for k, name in enumerate(headings) if name in end] for end in (SOURCES, TARGETS)]
    headed = all(ends)
    first, second = (ends[0][0], ends[1][0]) if headed else (0, 1)
    pairs = []
    for row in rows[1:] if headed else rows:
        rest = row.cells[2:]
        if len(row.cells) <= max(first, second) or (not headed and len(rest) > 1):
            raise InputError(
                f"{source}, line {row.line}: {row} is no edge. Give a source and a target on each "
                "line; with more than three columns, head those two 'source' and 'target'."
            )
        if not headed and rest and not is_number(rest[0]) and rest[0] not in ("+", "-"):
            raise InputError(
                f"{source}, line {row.line}: the third column of {row} is no number or sign. "
                "Head the two columns of nodes 'source' and 'target'."
            )
        # A lone third column says whether there is an edge, under whatever heading.
        flag = rest[0] if len(rest) == 1 and max(first, second) == 1 else "1"
        if to_float(flag.replace(",", "."), ".") != 0:
            pairs.append(Row(row.line, [row.cells[first], row.cells[second]]))
    return pairs


def _tetrad(rows: list[Row], source: str) -> list[Row]:
    pairs = []
    for row in rows:
        if edge := re.match(r"\d+\. (\S+) (\S-\S) (\S+)", " ".join(row.cells)):
            if edge[2] != "-->":
                raise InputError(f"{source}, line {row.line}: {row} has no direction. Give it one.")
            pairs.append(Row(row.line, [edge[1], edge[3]]))
    return pairs
