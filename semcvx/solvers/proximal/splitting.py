"""Cut a sum of terms into pieces whose prox is known exactly.

The prox of a sum is not in general the proxes in turn. It is for a sign constraint, a lasso, a
group lasso and a ridge, in that order; for any norm and then a ridge; and for terms on different
groups. Such terms form one piece. PG and APG need a single piece, and ADMM takes any number.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from semcvx._base.errors import InputError
from semcvx._base.types import Array
from semcvx.terms.base import Constraint, Summand
from semcvx.terms.layout import Layout
from semcvx.terms.penalties import Ridge
from semcvx.terms.quantities import Coefficients


@dataclass(frozen=True, eq=False)
class Operand:
    """A term on its rows of W. `weight` includes lam."""

    term: Any
    weight: float
    groups: Array
    rows: Array | slice
    layout: Layout

    @classmethod
    def of(cls, part: Summand, layout: Layout, lam: float) -> "Operand":
        """Place a part in the layout."""
        weight = 1.0 if isinstance(part.term, Constraint) else lam * part.weight
        groups = layout.scope(part.kernel)
        if len(groups) == len(layout.source):
            return cls(part.term, weight, groups, slice(layout.starts[-1]), layout)
        return cls(part.term, weight, groups, layout.rows(groups), layout.take(groups))

    def prox(self, W: Array, step: Array | float) -> Array:
        """Apply the term's prox to its rows, and leave the others."""
        if not self.term.separable:
            step = float(np.ravel(step)[0])
        # A user's prox may write to its argument.
        given = W[self.rows] if self.term._builtin else W[self.rows].copy()
        moved = self.term.prox(Coefficients(given, self.layout), step * self.weight)
        if np.shape(moved) != given.shape:
            raise InputError(
                f"{self.term._name}.prox must return an array shaped like w.W, {given.shape}, "
                f"not {np.shape(moved)}."
            )
        if len(given) == len(W):
            return moved
        W = W.copy()
        W[self.rows] = moved
        return W

    def measure(self, method: str, W: Array, apart: bool, slack: Array | None = None) -> Array:
        """Call a method of the term on its rows: for each target if `apart`, or once for all."""

        def call(columns: Any) -> Any:
            whole = isinstance(columns, slice)
            layout = self.layout if whole else self.layout.select(columns)
            extra = None if slack is None else slack[self.groups][:, columns]
            return getattr(self.term, method)(Coefficients(W[self.rows][:, columns], layout, extra))

        return by_target(call, W.shape[1], apart, np.max if method == "dual_norm" else np.sum)


def by_target(call: Callable[[Any], Any], T: int, apart: bool, join: Any = np.sum) -> Array:
    """Return `call` of each column if `apart`, or else of all, whichever way the term answers."""
    values = np.ravel(np.asarray(call(slice(None)), dtype=float))
    if not apart:
        return join(values, keepdims=True)
    return values if len(values) == T else np.ravel([call([j]) for j in range(T)]).astype(float)


def split(parts: Sequence[Summand], layout: Layout, lam: float) -> list[list[Operand]]:
    """Return the pieces: lists of terms whose proxes, in turn, are the prox of their sum."""
    operands = [Operand.of(part, layout, lam) for part in _merge_ridges(parts)]
    pieces: list[list[Operand]] = [[]]
    for operand in sorted(operands, key=lambda o: 2.5 if o.term._stage is None else o.term._stage):
        if not operand.weight:
            continue
        fitting = (piece for piece in pieces if all(_follows(o, operand) for o in piece))
        if (piece := next(fitting, None)) is None:
            pieces.append(piece := [])
        piece.append(operand)
    return pieces


def shrink(piece: list[Operand], W: Array, step: Array | float) -> Array:
    """Return the prox of a piece."""
    for operand in piece:
        W = operand.prox(W, step)
    return W


def keeps_zeros(piece: list[Operand], allowed: Array) -> bool:
    """Whether the prox leaves absent edges at zero, so that it is exact under them too."""
    if all(operand.term._stage is not None for operand in piece):
        return True
    W = np.random.default_rng(0).normal(size=allowed.shape) * allowed
    sizes = [(scale, step) for scale in (1e-3, 1.0, 1e3) for step in (0.01 * scale, scale)]
    return all(
        np.abs(shrink(piece, scale * W, step)[~allowed]).max(initial=0) <= 1e-12 * scale
        for scale, step in sizes
    )


def _follows(first: Operand, second: Operand) -> bool:
    shared = np.isin(first.groups, second.groups)
    if not shared.any():
        return True
    if type(second.term) is Ridge:
        staged = first.term._stage is not None and type(first.term) is not Ridge
        return staged or (callable(first.term.dual_norm) and bool(shared.all()))
    return first.term._stage is not None and second.term._stage is not None


def _merge_ridges(parts: Sequence[Summand]) -> list[Summand]:
    ridges: dict[str | None, float] = {}
    for term, weight, kernel in parts:
        if type(term) is Ridge:
            ridges[kernel] = ridges.get(kernel, 0.0) + weight
    others = [part for part in parts if type(part.term) is not Ridge]
    return others + [Summand(Ridge(), weight, kernel) for kernel, weight in ridges.items()]
