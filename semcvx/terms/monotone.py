"""The constraint that an edge's function only rises, or only falls."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from semcvx._base.errors import InputError
from semcvx._base.identity import is_builtin
from semcvx._base.types import Array
from semcvx.terms.base import Constraint, Setting
from semcvx.terms.cone import MET, Cone
from semcvx.terms.edges import EdgeValues
from semcvx.terms.quantities import Coefficients, Variables

TIED = 1e-7  # Values of a source that are so close, beside its range, differ mostly by rounding.


@dataclass(frozen=True)
class Monotone(Constraint):
    """s_ij (f_ij(u) - f_ij(v)) ≥ 0 wherever u > v are values that source i takes in the samples.

    The direction s_ij must be given, since "rising or falling" is not a convex set. Between two
    samples, and beyond the last, a function may still turn.

    Parameters
    ----------
    signs : dict, DataFrame, array or int
        +1 for a rising edge and -1 for a falling one, as for `Sign`. By default all rise.

    Examples
    --------
    >>> import semcvx as sc
    >>> Y = sc.datasets.for_variant("monotone").Y
    >>> fit = sc.SEM(sc.Gaussian(), constraints=[sc.Monotone()]).problem(Y).solve(2.0)
    >>> source, target = fit.edges.iloc[0][["source", "target"]]
    >>> bool(np.diff(fit.function(source, target, np.sort(Y[source]))).min() > -1e-8)
    True
    """

    signs: Any = 1

    separable = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "signs", EdgeValues.of(self.signs, "Monotone"))
        if not np.isin(self.signs.values, (-1, 0, 1)).all():
            raise InputError("Each sign must be +1, -1, or 0 where the edge is free.")

    def expression(self, v: Variables) -> list[Any]:
        signs, held = v._layout.per_group(self.signs.values) * v._layout.possible, []
        groups = v._layout.names, v._features, v.blocks, v.source_values.T, signs
        for name, F, block, u, sign in zip(*groups, strict=True):
            if sign.any() and len(steps := _steps(F, u, v._samples.counted)):
                columns = np.flatnonzero(sign)
                held.append(steps @ block[:, columns] @ np.diag(sign[columns]) >= 0)
                held[-1].label = f"Monotone in {name}"
        return held

    def _bind(self, setting: Setting) -> Any:
        layout, signs = setting.layout, self.signs.matrix(setting.layout, 0.0, "Monotone")
        if not is_builtin(self):
            return self._with(signs=signs)
        assert layout.features is not None
        assert layout.samples is not None
        pairs = zip(layout.spans, layout.samples.sources, strict=True)
        cones = tuple(_steps(layout.features[:, s], u, setting.counted) for s, u in pairs)
        return Cones(signs, cones)

    def _formula(self) -> tuple[str, str]:
        return "s_ij f_ij rises", r"s_{ij} f_{ij} \text{ rises}"


@dataclass(frozen=True, eq=False)
class Cones(Monotone):
    """`Monotone` on given features: each s_ij w_ij is in the cone {w: D_i w ≥ 0}."""

    steps: tuple[Array, ...] = ()

    _stage = 1

    def prox(self, w: Coefficients, step: Array | float, memory: Any = None) -> Array:
        """Project each block on its cone. `memory` keeps a `Cone` for each group between calls."""
        U, signs = w.W.copy(), w._layout.per_group(self.signs.values) * w._layout.possible
        memory = {} if memory is None else memory
        for g, (D, rows) in enumerate(zip(self.steps, w._layout.spans, strict=True)):
            lengths = np.linalg.norm(U[rows], axis=0)
            block = U[rows] * signs[g] / np.where(lengths > 0, lengths, 1)
            if len(j := np.flatnonzero((D @ block).min(0, initial=0) < -MET)):
                cone = memory.get(g) or memory.setdefault(g, Cone(D, len(lengths)))
                moved = cone.project(block[:, j].T, j).T
                U[rows, j] = signs[g, j] * lengths[j] * moved * ((moved**2).sum(0) > 1e-18)
        return U

    @property
    def _name(self) -> str:
        return "Monotone"


def _steps(F: Array, u: Array, counted: Array) -> Array:
    """Return D: the change in the features from each value of u to the next, at length 1."""
    order = np.flatnonzero(counted)[np.argsort(u[counted], kind="stable")]
    apart = np.diff(u[order], prepend=-np.inf) > TIED * np.ptp(u[order])
    D = np.diff(F[order[apart]], axis=0)
    lengths = np.linalg.norm(D, axis=1)
    moves = lengths > 1e-12 * np.abs(F).max()
    return D[moves] / lengths[moves, None]
