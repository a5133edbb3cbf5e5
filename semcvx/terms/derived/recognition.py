"""Recognise, from its atoms, a term whose prox has a formula.

Penalties are sums of: weighted norms of edges, squares, Euclidean norms of sets of edges, sorted
sums such as the largest edge, and the nuclear norm. Constraints are bounds on single edges or on
the spectral norm.
"""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from semcvx._base.types import Array
from semcvx.terms.base import Constraint, Summand
from semcvx.terms.coupling import Nuclear
from semcvx.terms.derived.formulas import Cap, Sets, Sorted, SpectralBall
from semcvx.terms.derived.tree import places_in, take_apart
from semcvx.terms.derived.view import View
from semcvx.terms.penalties import BlockLasso, Ridge

Edges = tuple[int, ...]  # A set of edges, by their flat places among groups × targets.


class UnknownError(Exception):
    """The expression has a part for which there is no formula."""


def recognise(view: View) -> tuple[list[Summand], View | None]:
    """Return the summands that have a formula, and what is left for a conic prox, if anything."""
    value, constraints, owned = view.state(x := view.variable())
    if owned:
        return [], view
    try:
        if isinstance(view.term, Constraint):
            return [Summand(_bound(c, x, view)) for c in constraints], None
        constant, linear, atoms = take_apart(value, x)
    except (UnknownError, NotImplementedError):
        return [], view
    try:
        if constant or (view.quantity == "W" and linear.any()):
            raise UnknownError
        found = _Sum(view, x, linear if view.quantity == "norms" else 0.0)
        for atom, weights in atoms:
            found.add(atom, weights)
        return found.terms(), None
    except UnknownError:
        flat = replace(view, flat=_is_flat(atoms, x))
        # A group lasso is worth splitting off: it gives exact zeros, and the certificate.
        if view.quantity == "norms" and (linear[view.layout.possible] > 0).all():
            return [_lasso(view, linear)], replace(flat, linear=linear)
        return [], view if linear.any() else flat


@np.errstate(all="ignore")
def _is_flat(atoms: list[tuple[Any, Array]], x: Any) -> bool:
    """Whether the atoms vanish faster than x does, as squares do, and not just by rounding."""
    direction, slopes = np.random.default_rng(0).uniform(0.5, 1, x.shape), []
    for t in (1.0, 1e-40, *([] if x.is_nonneg() else [-1e-40])):
        x.value = t * direction
        slopes.append([np.sum(weights * atom.value) / abs(t) for atom, weights in atoms])
    usual, *near = np.array(slopes)
    return bool(np.all((np.array(near) > 0) & (np.array(near) < 1e-15 * usual)))


class _Sum:
    """The atoms of a penalty, collected by kind."""

    def __init__(self, view: View, x: Any, linear: Array | float) -> None:
        self.view, self.x, self.shape = view, x, view.layout.possible.shape
        self.linear = linear + np.zeros(self.shape)
        self.squares, self.nuclear = np.zeros(x.size), 0.0
        self.lengths: dict[Edges, Any] = defaultdict(float)
        self.sorted: dict[Edges, Any] = defaultdict(float)

    def add(self, atom: Any, weights: Array) -> None:
        """Take in an atom, given the weight of each of its entries."""
        kind, p = type(atom).__name__.removesuffix("Approx").lower(), getattr(atom, "p", None)
        p = getattr(p, "value", p)
        by_sign = kind in ("max", "sum_largest", "dotsort")
        places = places_in(atom.args[0], self.x, signed=not by_sign)
        if places is None or not all(argument.is_constant() for argument in atom.args[1:]):
            raise UnknownError
        if kind == "normnuc":
            self.nuclear += float(weights) * _is_all_of_W(atom.args[0], self.x, self.view)
            return
        entrywise = kind in ("abs", "power")
        sets = places.reshape(-1, 1) if entrywise else _along(places, getattr(atom, "axis", None))
        for members, weight in zip(sets, weights.ravel(), strict=True):
            if (kind == "power" and p == 2) or kind == "quad_over_lin":
                divisor = 1 if entrywise else float(atom.args[1].value)
                np.add.at(self.squares, members, weight / divisor)
            elif kind in ("abs", "norm1"):
                for member in members:
                    self.linear.flat[self._edges(np.array([member]))[0]] += weight
            elif kind == "pnorm" and p == 2:
                once, counts = np.unique(members, return_counts=True)
                self._require(not np.ptp(counts))
                self.lengths[self._edges(once)] += weight * np.sqrt(counts[0])
            elif len(edges := self._edges(members)) == len(members):
                self.sorted[edges] += weight * _falling_weights(kind, atom, len(edges))
            else:
                raise UnknownError

    def terms(self) -> list[Summand]:
        """Return a term for each kind."""
        name, found, possible = self.view.term._name, [], self.view.layout.possible
        if all(len(edges) == 1 for edges in self.lengths):
            self.linear.flat[[edge for (edge,) in self.lengths]] += list(self.lengths.values())
            self.lengths = {}
        if (self.linear[possible] > 0).all():
            found.append(_lasso(self.view, self.linear))
        elif self.linear[possible].any():
            self._require(not self.lengths)
            self.lengths = {(e,): w for e, w in enumerate(self.linear.ravel()) if w}
        if lengths := {edges: w for edges, w in self.lengths.items() if w}:
            labels = self._labels(lengths)
            omega = np.append(list(lengths.values()), 0)[labels]
            found.append(self._summand(Sets(name, labels, omega), labels < len(lengths)))
        if falling := {edges: w for edges, w in self.sorted.items() if w.any()}:
            labels = self._labels(falling)
            term = Sorted(name, labels, dict(enumerate(falling.values())))
            found.append(self._summand(term, labels < len(falling)))
        if self.squares.any():
            self._require(not np.ptp(self.squares))
            found.append(Summand(Ridge(), self.squares[0]))
        return found + ([Summand(Nuclear(), self.nuclear)] if self.nuclear else [])

    def _summand(self, term: Any, covered: Array) -> Summand:
        if not covered[self.view.layout.possible].all():  # Then it is no norm.
            vars(term)["dual_norm"] = None
        return Summand(term)

    def _edges(self, members: Array) -> Edges:
        """Return the edges that these entries of x make up, each whole and once."""
        self._require(len(set(members.tolist())) == len(members))
        if self.view.quantity == "norms":
            return tuple(sorted(members.tolist()))
        layout, T = self.view.layout, self.shape[1]
        edges = np.unique(layout.owners(members // T) * T + members % T)
        self._require(layout.sizes[edges // T].sum() == len(members))
        return tuple(edges.tolist())

    def _labels(self, sets: dict[Edges, Any]) -> Array:
        """Number each edge by its set. Those in none get one more number."""
        labels = np.full(self.shape, len(sets))
        for label, edges in enumerate(sets):
            self._require((labels.flat[list(edges)] == len(sets)).all())
            labels.flat[list(edges)] = label
        return labels

    @staticmethod
    def _require(condition: Any) -> None:
        if not condition:
            raise UnknownError


def _lasso(view: View, weights: Array) -> Summand:
    return Summand(BlockLasso(omega=np.where(view.layout.possible, weights, weights.max())))


def _along(places: Array, axis: Any) -> Array:
    """Return a row for each entry of an atom that reduces along this axis, or over all."""
    if axis is None:
        return places.reshape(1, -1)
    if places.ndim > 2 or not isinstance(axis, int):
        raise UnknownError
    return np.moveaxis(places, axis, -1).reshape(-1, places.shape[axis])


def _falling_weights(kind: str, atom: Any, count: int) -> Array:
    if kind in ("max", "norm_inf", "sum_largest"):
        return np.clip(getattr(atom, "k", 1) - np.arange(count), 0, 1).astype(float)
    if kind != "dotsort" or np.min(atom.args[1].value) < 0:
        raise UnknownError
    weights = -np.sort(-np.ravel(atom.args[1].value))
    return np.pad(weights, (0, count - len(weights)))


def _is_all_of_W(argument: Any, x: Any, view: View) -> bool:
    places: Any = places_in(argument, x, signed=True)
    whole = np.arange(x.size).reshape(x.shape)
    if view.quantity != "W" or not argument.is_affine() or not np.array_equal(places, whole):
        raise UnknownError
    return True


def _bound(constraint: Any, x: Any, view: View) -> Constraint:
    """Recognise "left ≤ constant"."""
    import cvxpy as cp

    if not isinstance(constraint, cp.constraints.Inequality):
        raise UnknownError
    (left, right), name = constraint.args, view.term._name
    if not right.is_constant() or np.min(right.value) < 0:
        raise UnknownError
    if isinstance(left, cp.sigma_max) and _is_all_of_W(left.args[0], x, view):
        return SpectralBall(name, float(np.min(right.value)))
    limit = right.value
    if isinstance(left, cp.max):
        left, limit = left.args[0], np.min(limit) if not np.ptp(limit) else None
    places = places_in(left, x, signed=False)
    if places is None or limit is None or x.size != view.layout.possible.size:
        raise UnknownError
    bound = np.full(x.size, np.inf)
    np.minimum.at(bound, *np.broadcast_arrays(places, limit))
    return Cap(name, bound.reshape(x.shape))
