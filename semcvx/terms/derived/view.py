"""A term as a function of the one quantity that it reads: the norms, W, or the residual."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from semcvx._base.types import Array
from semcvx.terms.base import Constraint, Loss, Term, constraints_of
from semcvx.terms.layout import Layout
from semcvx.terms.own import minimise
from semcvx.terms.quantities import Variables, variables


class Stated(NamedTuple):
    """A term in CVXPY. A constraint has the value 0, and a penalty no constraints."""

    value: Any
    constraints: list[Any]
    owned: dict[str, Any]


@dataclass(frozen=True, eq=False)
class View:
    """The term as g(x), less ⟨linear, x⟩ where a group lasso has been split off.

    It is `flat` if it is known to have no slope at zero.
    """

    term: Term
    layout: Layout
    quantity: str
    linear: Array | None = None
    flat: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of x."""
        layout = self.layout
        assert layout.samples is not None
        rows = {
            "norms": len(layout.source),
            "W": layout.starts[-1],
            "residual": len(layout.samples.Y),
        }
        return int(rows[self.quantity]), len(layout.targets)

    def on(self, layout: Layout) -> "View":
        """Return the view on the targets or the samples that a solver has at hand."""
        return replace(self, layout=layout)

    def variable(self) -> Any:
        """Return a variable for x."""
        import cvxpy as cp

        return cp.Variable(self.shape, nonneg=self.quantity == "norms")

    def state(self, x: Any) -> Stated:
        """Return the term at a CVXPY expression x."""
        import cvxpy as cp

        v = self._variables(x)
        if isinstance(self.term, Constraint):
            return Stated(cp.Constant(0.0), constraints_of(self.term, v), v._owned)
        value = cp.sum(self.term.expression(v))
        if self.linear is not None:
            value = value - cp.sum(cp.multiply(self.linear[:, self.layout.targets], x))
        return Stated(value, [], v._owned)

    def value(self, x: Array) -> float:
        """Return g(x), with the term's own variables at their best."""
        import cvxpy as cp

        value, _, owned = self.state(cp.Constant(x))
        with np.errstate(all="ignore"):
            return float(minimise(value, owned)[0])

    def _variables(self, x: Any) -> Variables:
        import cvxpy as cp

        if self.quantity == "W":
            return variables(x, self.layout)
        # Whatever is not read stands as a variable, so that `view_of` would notice it.
        v = variables(cp.Variable((self.layout.starts[-1], x.shape[1])), self.layout)
        setattr(v, self.quantity, x)
        return v


def view_of(term: Term, layout: Layout) -> View:
    """Return the view of a term on the smallest quantity that it can be written in."""
    if isinstance(term, Loss):
        return View(term, layout, "residual")
    view = View(term, layout, "norms")
    value, constraints, owned = view.state(x := view.variable())
    used = {each.id for piece in (value, *constraints) for each in piece.variables()}
    return view if used <= {each.id for each in (x, *owned.values())} else View(term, layout, "W")
