"""A hash of data, models and settings that is the same in every process.

A pickle will not do: it varies with caches and with the sharing of objects. The package's own
classes and functions count by their tag, or else their name. A user's count by their code too, so
that an edit is noticed.
"""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import cached_property, partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from semcvx._base.identity import TAGS, is_builtin


def fingerprint(value: Any) -> str:
    """Return the SHA-256 of a value's content. A problem states that as its `identity`."""
    digest = hashlib.sha256()
    for piece in _pieces(value, ()):
        digest.update(f"{piece}\0".encode(errors="replace") if isinstance(piece, str) else piece)
    return digest.hexdigest()


def _pieces(value: Any, within: tuple[int, ...]) -> Iterator[Any]:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        yield f"{value.dtype.name} {value.shape}"
        yield np.ascontiguousarray(value.T).data  # By columns, as the factors lie.
    elif id(value) in within:
        yield "cycle"
    elif isinstance(parts := _parts(value), str):
        yield parts
    else:
        yield f"({len(parts)}"
        for part in parts:
            yield from _pieces(part, (*within, id(value)))


def _parts(value: Any) -> str | list[Any]:
    """Return what a value is made of, or its text if it has no parts."""
    match value:
        case None | bool() | int() | float() | str() | bytes():
            return repr(value)
        case list() | tuple():
            return list(value)
        case set() | frozenset():
            return sorted(map(fingerprint, value))
        case Mapping():
            return list(value.items())
        case np.ndarray() | pd.Index() | pd.Series():
            return value.tolist()
        case pd.DataFrame():
            return [value.columns, value.to_numpy()]
        case ModuleType():
            return value.__name__
        case type() | FunctionType() | CodeType() | MethodType() | partial():
            return _code(value)
    kind = type(value)
    if issparse(value):
        matrix = value.tocsc()
        return [matrix.shape, matrix.data, matrix.indices.astype(int), matrix.indptr.astype(int)]
    if is_builtin(value) and hasattr(kind, "identity"):
        return list(value.identity)
    if is_dataclass(kind) and _is_own(kind):
        # Options that are off are left out, so that a release with a new one reads older files.
        state = {f.name: getattr(value, f.name) for f in fields(kind)}
        return [kind, {k: v for k, v in state.items() if v is not None and v is not False}]
    slots = [name for base in kind.__mro__ for name in vars(base).get("__slots__", ())]
    names = {*getattr(value, "__dict__", ()), *slots} - {"__weakref__", "__dict__"}
    kept = sorted(n for n in names if not isinstance(getattr(kind, n, None), cached_property))
    state = {name: getattr(value, name, None) for name in kept}
    return [kind, state or repr(value).split(" at 0x")[0]]


def _code(value: Any) -> str | list[Any]:
    match value:
        case partial():
            return [value.func, value.args, value.keywords]
        case MethodType():
            return [value.__func__, value.__self__]
        case CodeType():
            return [value.co_code, value.co_consts, value.co_names]
        case type() if not _is_own(value):
            members = [
                (name, getattr(member, "fget", getattr(member, "__func__", member)))
                for name, member in vars(value).items()
                if not name.startswith(("__", "_abc")) or name == "__call__"
            ]
            return [value.__name__, value.__bases__, members]
        case FunctionType() if not _is_own(value):
            return [value.__code__, value.__defaults__, value.__kwdefaults__, _surroundings(value)]
        case FunctionType() if value.__closure__:
            return [value.__qualname__, [cell.cell_contents for cell in value.__closure__]]
    return TAGS.get(value, value.__qualname__)


def _surroundings(function: Any) -> list[Any]:
    """Return the outside values that a function names. Other modules' code counts by name."""
    found = [cell.cell_contents for cell in function.__closure__ or ()]
    codes = [function.__code__]
    for code in codes:
        codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
        found += [function.__globals__[n] for n in code.co_names if n in function.__globals__]
    home = function.__module__
    return [
        getattr(v, "__qualname__", v) if getattr(v, "__module__", home) != home else v
        for v in found
    ]


def _is_own(definition: Any) -> bool:
    return str(definition.__module__).split(".")[0] in ("semcvx", "builtins", "numpy", "pandas")
