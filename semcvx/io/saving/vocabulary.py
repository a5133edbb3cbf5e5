"""Spell models, names and tables in JSON, in the words of the saved format.

The words here are those of files on users' disks. Add to them, and never change one: if a class
or an argument is renamed, map the old word to it.
"""

import datetime
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from semcvx import kernels, terms
from semcvx._base.errors import InputError
from semcvx._base.types import Array
from semcvx.kernels.base import Kernel, KernelSum
from semcvx.model import SEM
from semcvx.selection import Selection
from semcvx.terms.base import Sum, Summand, Term
from semcvx.terms.edges import EdgeValues
from semcvx.terms.support import Support

# Each word's class, and the arguments that rebuild it.
WORDS: dict[str, tuple[Any, str]] = {
    "SEM": (
        SEM,
        "kernel loss penalty constraints standardize intercept lags instruments inputs latent",
    ),
    "Linear": (kernels.Linear, ""),
    "Polynomial": (kernels.Polynomial, "degree offset explicit"),
    "Gaussian": (kernels.Gaussian, "sigma2"),
    "Laplacian": (kernels.Laplacian, "scale"),
    "KernelSum": (KernelSum, "summands"),
    "LeastSquares": (terms.LeastSquares, "weights forgetting"),
    "Huber": (terms.Huber, "delta"),
    "Logistic": (terms.Logistic, ""),
    "Poisson": (terms.Poisson, "offset"),
    "Quantile": (terms.Quantile, "tau"),
    "SquareRoot": (terms.SquareRoot, ""),
    "Mixed": (terms.Mixed, "losses default"),
    "Likelihood": (terms.Likelihood, "heavy_tails"),
    "MCP": (terms.MCP, "gamma floor"),
    "Hubs": (terms.Hubs, ""),
    "Undirected": (terms.Undirected, ""),
    "Monotone": (terms.Monotone, "signs"),
    "Symmetric": (terms.Symmetric, ""),
    "PenaltySum": (Sum, "parts"),
    "Part": (Summand, "term weight kernel"),
    "GroupLasso": (terms.GroupLasso, "weights"),
    "Lasso": (terms.Lasso, "weights"),
    "SparseGroupLasso": (terms.SparseGroupLasso, "mix"),
    "Ridge": (terms.Ridge, ""),
    "FunctionNorm": (terms.FunctionNorm, "smoothness"),
    "Fusion": (terms.Fusion, ""),
    "Nuclear": (terms.Nuclear, ""),
    "Forbid": (terms.Forbid, "edges"),
    "Known": (terms.Known, "edges"),
    "Sources": (terms.Sources, "nodes"),
    "Tiers": (terms.Tiers, "tiers"),
    "Sign": (terms.Sign, "signs"),
    "Support": (Support, "blocks"),
    "Selection": (Selection, "method summary criterion curve lam frequency bound"),
    "EdgeValues": (EdgeValues, "values sources targets paired"),
}
_WORD_OF = {kind: word for word, (kind, _) in WORDS.items()}


def spell(value: Any, store: Callable[[Array], str]) -> Any:
    """Return the value as JSON data. `store` keeps an array of numbers and returns its name."""

    def each(values: Any) -> list[Any]:
        return [spell(item, store) for item in values]

    if word := _WORD_OF.get(type(value)):
        names = WORDS[word][1].split()
        return {"is": word, **{name: spell(getattr(value, name), store) for name in names}}
    if isinstance(value, Kernel | Term):
        return {"is": "own", "name": repr(value)}
    if isinstance(value, pd.DataFrame):
        columns = each(column for _, column in value.items())
        return {"is": "table", "names": each(value.columns), "columns": columns}
    if isinstance(value, pd.RangeIndex) and value.start == 0 and value.step == 1:
        return {"is": "count", "length": len(value), "name": spell(value.name, store)}
    if isinstance(value, pd.Index):
        return {"is": "labels", "labels": each(value), "names": each(value.names)}
    if isinstance(value, pd.Series):
        numeric = isinstance(value.dtype, np.dtype) and value.dtype.kind in "biuf"
        return spell(value.to_numpy(), store) if numeric else each(value)
    if isinstance(value, np.ndarray):
        return {"is": "array", "file": store(value)}
    if isinstance(value, list | tuple):
        return each(value)
    if isinstance(value, dict):
        return {"is": "mapping", "items": each(value.items())}
    if isinstance(value, datetime.datetime):
        return {"is": "time", "iso": value.isoformat()}
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not np.isfinite(value):
        return {"is": "float", "text": str(value)}
    return value if isinstance(value, str | int | float | None) else str(value)


def understand(data: Any, fetch: Callable[[str], Array]) -> Any:
    """Undo `spell`. Only the classes of `WORDS` are ever called; lists come back as tuples."""
    if isinstance(data, list):
        return tuple(understand(item, fetch) for item in data)
    if not isinstance(data, dict):
        return data
    fields = {name: understand(value, fetch) for name, value in data.items() if name != "is"}
    match data["is"]:
        case "own":
            raise InputError(
                f"Its model has {data['name']}, which is your own code, and code is not saved. "
                "Pass the model again: load(path, model=model)."
            )
        case "table":
            columns = [list(c) if isinstance(c, tuple) else c for c in fields["columns"]]
            columns = [c if len(c) else np.asarray(c, getattr(c, "dtype", object)) for c in columns]
            return pd.DataFrame(dict(zip(fields["names"], columns, strict=True)))
        case "count":
            return pd.RangeIndex(fields["length"], name=fields["name"])
        case "labels":
            labels, names = list(fields["labels"]), list(fields["names"])
            return pd.Index(labels, tupleize_cols=len(names) > 1).set_names(names)
        case "array":
            return fetch(fields["file"])
        case "mapping":
            return dict(fields["items"])
        case "time":
            return pd.Timestamp(fields["iso"])
        case "float":
            return float(fields["text"])
    return WORDS[data["is"]][0](**fields)
