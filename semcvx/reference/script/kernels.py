"""Write the kernels: their formulas, their matrices, and the square roots of those."""

from collections.abc import Sequence
from math import comb
from typing import Any

import numpy as np

from semcvx._base.types import Array
from semcvx.kernels import Gaussian, Kernel, Laplacian, Linear, Polynomial
from semcvx.kernels.base import FunctionKernel
from semcvx.reference.script.copying import Copier
from semcvx.reference.script.literals import rounded
from semcvx.reference.script.program import Program
from semcvx.reference.script.quantities import suffix_of
from semcvx.statement.instance import Column, Instance

# Rounding in K would lose a part of it that is so many times smaller than another.
LOPSIDED = 1e6
SQUARE_ROOT = '''\
def square_root(K):
    """Return R with R R' = K. Eigenvalues that are only rounding are left out."""
    values, vectors = np.linalg.eigh(K)
    keep = values >= 1e-14 * K.trace()
    return vectors[:, keep] * np.sqrt(values[keep])'''


def write_roots(program: Program, instance: Instance, values: str, copier: Copier) -> Array:
    """Define `root`: for each kernel and each column of `values`, R with R Rᵀ = K.

    Return which groups have their K written out. The others have no α.
    """
    layout, counted = instance.layout, instance.counted
    with_matrix = np.zeros(len(layout.source), dtype=bool)
    if not layout.explicit.all():
        program.write(SQUARE_ROOT)
        program.paragraph()
    for k in range(len(layout.kernels)):
        groups = np.flatnonzero((layout.kernel == k) & (layout.condition == 0))
        columns = [Column(instance.columns[g][0], instance.columns[g][1][counted]) for g in groups]
        suffix = suffix_of(layout.kernels, k) if len(layout.kernels) > 1 else ""
        assign, each = f"root {'+=' if k else '='}", f"for u in {values}.T"
        summands = _summands(columns)
        if layout.explicit[groups[0]]:
            which = f" of the kernel {layout.kernels[k]!r}" if suffix else ""
            comment = f"The features R{which}, for each column u. Its kernel matrix is R R'."
            program.write(f"{assign} [{_joined(summands, copier)} {each}]", comment)
        elif _is_lopsided(columns):
            comment = (
                "A root R of each kernel matrix R R'. Forming that would lose its small parts."
            )
            program.write(f"{assign} [{_joined(summands, copier)} {each}]", comment)
        else:
            with_matrix |= layout.kernel == k
            formula = " + ".join(_times(c, _formula(part, copier)) for c, part in summands)
            program.write(f"def kernel{suffix}(u, v):\n    return {formula}")
            program.paragraph()
            program.write(f"K{suffix} = [kernel{suffix}(u[:, None], u) {each}]")
            program.write(f"{assign} [square_root(K_i) for K_i in K{suffix}]")
        program.paragraph()
    return with_matrix


def _summands(columns: list[Column]) -> list[tuple[float, list[Column]]]:
    """Return each summand's multiplier, and the summand as it is on each column."""
    return [
        (c, [Column(kernel._summands()[s][1], u) for kernel, u in columns])
        for s, (c, _) in enumerate(columns[0].kernel._summands())
    ]


def _formula(columns: list[Column], copier: Copier) -> str:
    """Return k(u, v), for a kernel that is no sum."""
    kernel: Any = columns[0].kernel
    author = next(kind for kind in type(kernel).__mro__ if "__call__" in vars(kind))
    if author is Linear:
        return "u * v"
    if author is Polynomial and kernel.offset is None:
        return f"sum((u * v) ** p for p in range(1, {kernel.degree + 1}))"
    if author is Polynomial:
        return f"({kernel.offset} + u * v) ** {kernel.degree}"
    if author is Gaussian:
        return f"np.exp(-((u - v) ** 2) / (2 * {_width(columns, 'sigma2', 'u.var()')}))"
    if author is Laplacian:
        return f"np.exp(-np.abs(u - v) / {_width(columns, 'scale', 'u.std()')})"
    if author is not FunctionKernel:
        return f"{copier.kernel(kernel, type(kernel).__name__)}(u, v)"
    name = copier.kernel(kernel.function, repr(kernel))
    broadcasts = all(getattr(column.kernel, "broadcasts", True) for column in columns)
    return f"{name}(u, v)" if broadcasts else f"np.vectorize({name}, [float])(u, v)"


def _width(columns: list[Column], field: str, spread: str) -> str:
    """Return a bandwidth: the number that all columns share, or else the spread that gave it."""
    widths = {rounded(getattr(column.kernel, field)) for column in columns}
    if len(widths) == 1:
        return widths.pop()
    return spread if all(np.ptp(column.values) for column in columns) else f"({spread} or 1)"


def _joined(summands: Sequence[tuple[float, list[Column]]], copier: Copier) -> str:
    """Return a root of the kernel matrix of `u`, as the roots of its summands side by side."""
    roots = []
    for c, columns in summands:
        root = _features(columns[0].kernel)
        if root is None:
            root = f"square_root((lambda u, v: {_formula(columns, copier)})(u[:, None], u))"
        roots.append(root if c == 1 else f"np.sqrt({c}) * {root}")
    return roots[0] if len(roots) == 1 else f"np.hstack([{', '.join(roots)}])"


def _features(kernel: Kernel) -> str | None:
    """Return the features of `u`, if the kernel has a finite list of them."""
    if isinstance(kernel, Linear):
        return "u[:, None]"
    if not isinstance(kernel, Polynomial):
        return None
    P, c = kernel.degree, kernel.offset
    if c is None:
        return f"u[:, None] ** np.arange(1, {P + 1})"
    binomial = [comb(P, p) * float(c) ** (P - p) for p in range(P + 1)]
    return f"np.sqrt({binomial}) * u[:, None] ** np.arange({P + 1})"


def _is_lopsided(columns: list[Column]) -> bool:
    """Whether, on some column, the summands or the features of a kernel differ vastly in size."""
    for kernel, u in columns:
        sizes: Array = np.concatenate([c * _sizes(part, u) for c, part in kernel._summands()])
        if sizes.max() > LOPSIDED * sizes.min(where=sizes > 0, initial=np.inf):
            return True
    return False


def _sizes(kernel: Kernel, u: Array) -> Array:
    """Return what each feature adds to the trace of K, or else the whole trace."""
    features = kernel._features(u)
    return np.atleast_1d(np.sum(kernel(u, u)) if features is None else (features**2).sum(0))


def _times(factor: float, formula: str) -> str:
    return formula if factor == 1 else f"{factor} * {formula}"
