"""Write a value as the Python source that makes it again, to the last digit."""

import math
from collections.abc import Callable
from textwrap import indent
from typing import Any, NoReturn

import numpy as np

WIDTH = 88  # A longer vector or list is written on several lines.
BRACKETS: dict[type, str] = {list: "[]", tuple: "()", set: "{}"}


class NotWritableError(Exception):
    """Something cannot be put into a script. The message completes "…, because"."""


def refuse(value: Any) -> NoReturn:
    """Raise the error for a value that has no literal."""
    raise NotWritableError(
        f"it uses an object of type {type(value).__name__}, which has no literal. Hold its data "
        "as numbers, text, lists or NumPy arrays"
    )


def literal(value: Any, otherwise: Callable[[Any], str] = refuse) -> str:
    """Return the source of plain data. Any other value, however deep, is left to `otherwise`."""
    if isinstance(value, np.number | np.bool_ | np.str_):
        value = value.item()
    kind = type(value)
    if kind is float and not math.isfinite(value):
        return repr(value).replace("inf", "np.inf").replace("nan", "np.nan")
    if value is None or kind in (bool, int, float, str, bytes, range):
        return repr(value)
    if kind is np.ndarray and value.dtype.kind in "biufU":
        if not value.size:
            return f"np.zeros({value.shape}, dtype={value.dtype.name!r})"
        return f"np.array({_rows(value)})"
    if kind is slice:
        return f"slice{literal((value.start, value.stop, value.step), otherwise)}"
    if kind is frozenset or (kind is set and not value):
        return f"{kind.__name__}({literal(set(value), otherwise) if value else ''})"
    if kind is dict:
        pairs = [f"{literal(k, otherwise)}: {literal(v, otherwise)}" for k, v in value.items()]
        return _enclosed(pairs, "{}")
    if kind in BRACKETS:
        items = [literal(item, otherwise) for item in value]
        if kind is tuple and len(items) == 1:
            return f"({items[0]},)"
        return _enclosed(sorted(items) if kind is set else items, BRACKETS[kind])
    return otherwise(value)


def rounded(number: float) -> str:
    """Return a computed number without the noise in its last digits: 1 for 0.9999999999999998."""
    return f"{number:.12g}"


def _rows(array: Any) -> str:
    """Return nested lists, with a line for each row of a matrix."""
    if array.ndim < 2:
        return literal(array.tolist())
    if array.ndim == 2:
        rows = [f"[{', '.join(map(literal, row))}]" for row in array.tolist()]
    else:
        rows = [_rows(matrix) for matrix in array]
    return "[\n" + indent(",\n".join(rows), "    ") + ",\n]"


def _enclosed(items: list[str], brackets: str) -> str:
    """Return the items between brackets, on as few lines as the width allows."""
    if len(text := ", ".join(items)) <= WIDTH:
        return brackets[0] + text + brackets[1]
    lines = [f"{items[0]},"]
    for item in items[1:]:
        if len(lines[-1]) + len(item) < WIDTH:
            lines[-1] += f" {item},"
        else:
            lines.append(f"{item},")
    return "\n".join([brackets[0], indent("\n".join(lines), "    "), brackets[1]])
