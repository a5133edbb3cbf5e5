"""Try a user's prox, gradient and duals against the term's expression, without solving anything.

A prox from W to P says that V = (W - P)/step is a subgradient at P, and a gradient says the like.
Either claim, and any conjugate, must then obey inequalities that need only values of the term.
`semcvx.testing.check_term` is slower and far more thorough.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from semcvx._base.identity import is_builtin
from semcvx._base.types import Array
from semcvx.terms.base import Constraint, Loss, Summand, call, has_methods
from semcvx.terms.inspection import measure, state
from semcvx.terms.layout import Layout
from semcvx.terms.own import minimise, start
from semcvx.terms.quantities import Coefficients, variables

SLACK = 1e-5  # Relative errors below this may be those of a prox that iterates.
TRIALS = ((1.0, 0.5), (0.01, 0.001), (100.0, 150.0))  # The size of a point, and a step.
TARGETS = 8  # Of a separable term, only so many are tried.


def fault_of(part: Summand, layout: Layout) -> str:
    """Return a sentence on the first method that contradicts the expression, or nothing."""
    term = part.term
    if is_builtin(term) or not has_methods(term):
        return ""
    probe = _Probe(part, layout)
    mains = ["gradient", "prox"] if isinstance(term, Loss) else ["prox"]
    mains = [name for name in mains if callable(getattr(term, name))]
    with np.errstate(all="ignore"):
        wrong = next((method for m in mains for t in TRIALS for method in probe.wrong(m, *t)), "")
    return wrong and (
        f"{part.name}.{wrong} contradicts {part.name}.expression, so no answer could be trusted. "
        f"Correct or remove it. semcvx.testing.check_term shows a case in which it is wrong."
    )


def behaviour(part: Summand, layout: Layout) -> list[Array] | None:
    """Return the values of a user's expression at some fixed points; None for a built-in term."""
    if is_builtin(part.term):
        return None
    probe = _Probe(part, layout, targets=None)
    return [np.array(probe.g(probe.point(size)), dtype=float) for size, _ in TRIALS]


class _Probe:
    """A term as a function g of one array: the residual for a loss, and otherwise W."""

    def __init__(self, part: Summand, layout: Layout, targets: int | None = TARGETS) -> None:
        import cvxpy as cp

        self.term, self.random = part.term, np.random.default_rng(0)
        layout = layout.take(layout.scope(part.kernel))
        self.layout = layout.select(layout.targets[:targets]) if self.term.separable else layout
        assert layout.features is not None
        (M, D), T = layout.features.shape, len(self.layout.targets)
        shapes: list[Any] = [(D, T), T, (M, T)]
        W, b, R = (cp.Variable(s, value=np.cos(np.ones(s).cumsum(0))) for s in shapes)
        self.owned: dict[str, Any] = {}
        self.pieces = state(self.term, variables(W, self.layout, b, R, self.owned))
        self.Y = variables(W, self.layout).Y
        self.loss = isinstance(self.term, Loss)
        self.x = R if self.loss else W
        # A prox may be exact with self-loops or without them, and the two agree where they are 0.
        self.mask = np.ones((M, T)) if self.loss else self.layout.spread(self.layout.possible)

    def point(self, size: float) -> Array:
        """Draw a point whose blocks differ in size."""
        blocks = self.mask.shape if self.loss else self.layout.possible.shape
        sizes = size * np.exp(self.random.uniform(-2, 1, blocks))
        return (
            self.mask
            * self.random.normal(size=self.mask.shape)
            * (sizes if self.loss else self.layout.spread(sizes))
        )

    def g(self, U: Array) -> float:
        """Return the expression's value, or a constraint's largest violation."""
        self.x.value = U
        if self.owned and not isinstance(self.term, Constraint):
            return float(minimise(self.pieces[0], self.owned)[0])
        start(self.x, self.owned)
        join = np.max if isinstance(self.term, Constraint) else np.sum
        return float(join([0, *map(join, measure(self.pieces))]))

    def call(self, method: str, U: Array, *step: float) -> Array:
        """Return what a method gives for a copy of U."""
        given = U.copy() if self.loss else Coefficients(U.copy(), self.layout)
        found = call(getattr(self.term, method), given, *step, Y=self.Y, layout=self.layout)
        return np.asarray(found, dtype=float)

    def wrong(self, main: str, size: float, step: float) -> Iterator[str]:
        """Yield the methods that fail at one point. `main` is "gradient" or "prox"."""
        term, W, by_prox = self.term, self.point(size), main == "prox"
        if (found := self.call(main, W, *([step] if by_prox else []))).shape != W.shape:
            return  # The solver says which shape it needs.
        P, V = (found, (W - found) / step) if by_prox else (W, found)
        moves = [P * self.mask, V * step * self.mask, self.point(size)]
        nearby = [P + t * move for move in moves for t in (0.1, -0.1, 1e-3, -1e-3)]
        if not np.isfinite(found).all():
            yield from [] if self.loss and not np.isfinite(self.g(W)) else [main]
        elif isinstance(term, Constraint):
            slack = SLACK * max(self.g(W), size)
            closer = (U for U in nearby if np.vdot(V, U - P) > SLACK * np.abs(V * W).sum())
            if self.g(P) > slack or any(self.g(U) == 0 for U in closer):
                yield main
        elif np.isfinite(value := self.g(P)):
            slack = SLACK * (abs(value) + np.abs(V * P).sum()) + 1e-9 * np.abs(V * W).sum()
            if callable(term.value) and not abs(self.call("value", P).sum() - value) <= slack:
                yield "value"
            if any(self.g(U) < value + np.vdot(V, U - P) - slack for U in nearby):
                yield main
            if callable(term.conjugate) and not self._conjugate_holds(P, V, value, slack):
                yield "conjugate"
            if callable(term.dual_norm) and not self.loss and not self._dual_norm_holds(W):
                yield "dual_norm"

    def _conjugate_holds(self, P: Array, V: Array, value: float, slack: float) -> bool:
        """Fenchel and Young: g*(V) ≥ ⟨V, U⟩ - g(U), with equality where V is a subgradient."""
        found, wanted = self.call("conjugate", V).sum(), np.vdot(V, P) - value
        if found != np.inf and not abs(found - wanted) <= slack:  # Rounding can put V outside.
            return False
        beyond = [(s * V, self.call("conjugate", s * V).sum()) for s in (1.01, 2)]
        far = [(t * P, self.g(t * P)) for t in (2, 1e3)]
        return not any(h < np.vdot(S, U) - g - 1e3 * slack for S, h in beyond for U, g in far)

    def _dual_norm_holds(self, W: Array) -> bool:
        """The dual norm is the least step at which the prox gives zero. A norm is homogeneous."""
        found = self.call("dual_norm", W).ravel()
        each = len(found) == W.shape[1] and self.term.separable
        step: Any = found if each else found.max()
        if not np.isfinite(step).all():
            return not np.isnan(step).any()

        def remains(factor: float) -> Array:
            sizes = np.abs(self.call("prox", W, factor * step) * self.mask).max(0)
            return (sizes if each else sizes.max()) > SLACK / 10 * np.abs(W).max(0).min()

        homogeneous = np.isclose(self.g(2 * W), 2 * self.g(W), rtol=SLACK)
        return bool(
            homogeneous and not remains(1.0001).any() and np.all(remains(0.99) | (step == 0))
        )
