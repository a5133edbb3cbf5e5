"""A job's result as bytes, without pickle: a NumPy archive of its arrays, and its shape in JSON.

Only plain values and the named tuples that are marked `stored` are rebuilt, so reading runs no
foreign code.
"""

import builtins
import io
import json
from typing import Any

import numpy as np
from scipy import sparse

from semcvx._base import errors
from semcvx._base.identity import TAGS
from semcvx._base.types import Array

SEQUENCES: dict[str, Any] = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}
COMPRESSED = {"csc": sparse.csc_array, "csr": sparse.csr_array}
WARNINGS = {
    name: kind
    for name, kind in (vars(builtins) | vars(errors)).items()
    if isinstance(kind, type) and issubclass(kind, Warning)
}


def dumps(value: Any) -> bytes:
    """Return the bytes of a value."""
    arrays: list[Array] = []
    tree, stream = json.dumps(_encode(value, arrays)), io.BytesIO()
    np.savez(stream, *arrays, tree=np.frombuffer(tree.encode(), np.uint8))
    return stream.getvalue()


def loads(content: bytes) -> Any:
    """Return the value of these bytes."""
    with np.load(io.BytesIO(content), allow_pickle=False) as archive:
        return _decode(json.loads(archive["tree"].tobytes()), archive)


def _encode(value: Any, arrays: list[Array]) -> Any:
    """Return a JSON scalar, or a list of a tag and the parts."""

    def node(tag: str, *parts: Any) -> list[Any]:
        return [tag, *(_encode(part, arrays) for part in parts)]

    kind = type(value)
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        arrays.append(np.asarray(value))
        return node("array" if isinstance(value, np.ndarray) else "scalar", len(arrays) - 1)
    if value is None or kind in (bool, int, float, str):
        return value
    if sparse.issparse(value):
        matrix = value if value.format in COMPRESSED else value.tocsr()
        shape = tuple(map(int, matrix.shape))
        return node(value.format, matrix.data, matrix.indices, matrix.indptr, shape)
    if kind in TAGS:
        return node("record", TAGS[kind], value._asdict())
    if isinstance(value, dict):
        return node("dict", *value.items())
    if kind in SEQUENCES.values():
        return node(kind.__name__, *value)
    if isinstance(value, type) and issubclass(value, Warning):
        return node("warning", next(k.__name__ for k in value.mro() if k in WARNINGS.values()))
    raise TypeError(f"A checkpoint cannot hold a {kind.__name__}.")


def _decode(tree: Any, archive: Any) -> Any:
    if not isinstance(tree, list):
        return tree
    tag, *parts = (_decode(part, archive) for part in tree)
    match tag, *parts:
        case "array", place:
            return archive[f"arr_{place}"]
        case "scalar", place:
            return archive[f"arr_{place}"][()]
        case "warning", name:
            return WARNINGS[name]
        case "record", *_, name, values:  # Version 1 has a module's path before the name.
            records = {known: kind for kind, known in TAGS.items() if isinstance(kind, type)}
            return records[name](**values)
        case "dict", *_:
            return dict(parts)
        case _ if tag in SEQUENCES:
            return SEQUENCES[tag](parts)
    matrix = COMPRESSED.get(tag, sparse.csr_array)(tuple(parts[:3]), shape=parts[3])
    return matrix.asformat(tag)
