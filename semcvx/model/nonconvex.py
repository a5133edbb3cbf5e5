"""A model whose terms are not all convex: its objective, and its convex model around a point."""

from typing import Any

import numpy as np

from semcvx._base.errors import InputError
from semcvx._base.identity import is_builtin
from semcvx._base.types import Array
from semcvx.model.declaration import Declaration
from semcvx.solvers.shared.data_fit import DataFit
from semcvx.statement.instance import Instance
from semcvx.terms.base import Loss, Penalty, Setting, Sum, Summand, Term, summands, value_of
from semcvx.terms.layout import Layout
from semcvx.terms.likelihood import Likelihood, breakdown
from semcvx.terms.quantities import Current

NUDGE = 1e-6  # The length of the step over which slopes are compared.
RULE = "It must have its term's slope at the point, and rise no less than the term from there."


def nonconvex_terms(model: Declaration) -> list[Term]:
    """Return the terms that give a convex model around a point, in place of an expression."""
    terms = model.loss, *(part.term for part in summands(model.penalty)), *model.constraints
    return [term for term in terms if callable(term.around)]


class Nonconvex:
    """The terms of such a model, bound to some samples. `start` predicts them without edges."""

    def __init__(self, model: Declaration, setting: Setting, start: Array) -> None:
        self.model, self.setting, self.layout, self.start = model, setting, setting.layout, start
        self.name = Summand(nonconvex_terms(model)[0]).name
        for term in nonconvex_terms(model):
            if not isinstance(term, Loss | Penalty) or not callable(term.value):
                raise InputError(
                    f"{Summand(term).name} has around, so it must be a loss or a penalty, and "
                    "have value(w) too."
                )
        self.loss = model.loss._bind(setting) if model.loss.around else model.loss
        self.penalty = Sum(summands(model.penalty))._bind(setting)

    def empty(self, lam: float) -> Current:
        """Return the point at which a sequence starts, which has no edges."""
        W = np.zeros((self.layout.starts[-1], len(self.layout.nodes)))
        return Current(W, self.layout, lam, self.start, {})

    def around(self, w: Current) -> Declaration:
        """Return the model with each such term replaced by its convex model at w."""
        parts = []
        for term, weight, kernel in self.penalty.parts:
            convex = _convex(term, self._on(w, kernel), Penalty) if term.around else term
            parts += [Summand(p.term, weight * p.weight, kernel) for p in summands(convex)]
        loss = _convex(self.loss, w, Loss) if self.loss.around else self.loss
        return self.model.replace(loss=loss, penalty=Sum(tuple(parts)))

    def objective(self, w: Current, step: Instance) -> float:
        """Return the true objective. `step` states any of the convex models."""
        if step.cvxpy_only:
            raise InputError(
                f"{step.cvxpy_only[0]} reads more than the edges or the prediction, or shares a "
                f"variable. That does not combine with {self.name}, which is not convex. "
                "Leave one of them out."
            )
        if self.loss.around:
            total = np.sum(self.loss.value(w))
        else:
            total = DataFit(step.loss, step.Y, step.weights, step.layout, False).value(
                w.prediction
            )[0]
        for term, weight, kernel in self.penalty.parts:
            at = self._on(w, kernel)
            value = term.value(at) if term.around else value_of(term, at.W, self._scope(kernel))
            total += w.lam * weight * np.sum(value)
        return float(total)

    def breakdown(self, w: Current) -> str:
        """Return why the sequence should not go on from this point, or nothing."""
        return breakdown(w) if isinstance(self.loss, Likelihood) else ""

    def too_steep(self, w: Current) -> str:
        """Say so if a penalty's convex model rises faster from w than the penalty itself.

        The sequence would then rest at a point from which the true objective still falls.
        """
        for term, _, kernel in self.penalty.parts:
            if term.around and not is_builtin(term):
                at, layout = self._on(w, kernel), self._scope(kernel)
                convex = Sum(summands(term.around(at)))._bind(self.setting._replace(layout=layout))
                noise = np.random.default_rng(0).normal(size=at.W.shape) * (at.W == 0)
                for direction in (at.W, -at.W, noise * layout.spread(layout.possible)):
                    near = at.moved(at.W + NUDGE * direction, at.prediction, at.variables, 1.0)
                    true = np.sum(term.value(near)) - np.sum(term.value(at))
                    rise = _total(convex, near.W, layout) - _total(convex, at.W, layout)
                    if rise > true + 0.05 * abs(true) + NUDGE**1.5 * np.abs(direction).sum():
                        return f"The model from {term._name}.around has the wrong slope. {RULE}"
        return ""

    def _scope(self, kernel: str | None) -> Layout:
        return self.layout if kernel is None else self.layout.take(self.layout.scope(kernel))

    def _on(self, w: Current, kernel: str | None) -> Current:
        W: Array = w.W[self.layout.rows(self.layout.scope(kernel))]
        return Current(W, self._scope(kernel), w.lam, w.prediction, w.variables, w.damping)


def _total(penalty: Sum, W: Array, layout: Layout) -> float:
    return sum(part.weight * np.sum(value_of(part.term, W, layout)) for part in penalty.parts)


def _convex(term: Term, w: Current, kind: Any) -> Any:
    found = term.around(w)
    if not isinstance(found, kind) or any(part.term.around for part in summands(found)):
        raise InputError(
            f"{Summand(term).name}.around must return a convex {kind.__name__.lower()}, not "
            f"{found!r:.60}."
        )
    return found
