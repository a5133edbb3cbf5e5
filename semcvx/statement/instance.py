"""A model on its data, before any kernel is factorised. Both routes start from here."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from semcvx._base.types import Array
from semcvx.kernels import Kernel
from semcvx.terms.base import Constraint, Loss, Sum
from semcvx.terms.layout import Layout

LEADING = 1e-4  # A known edge keeps the eigenvalues of K down to this share of the largest.


class Column(NamedTuple):
    """A kernel and the values that it acts on."""

    kernel: Kernel
    values: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Instance:
    """Minimise loss(Y - Σ_g K_g α_g - X B - intercept) + lam penalty, under the constraints.

    Attributes
    ----------
    columns : tuple of Column
        Group g has ``columns[g % len(columns)]``: the conditions share them.
    X : (p, M, N) array
        The features of each node's inputs; zero where a node has fewer than p.
    in_condition : (M, C) bool array
        The condition of each sample.
    first_stage : (M, k) array or None
        S, if the features are first projected on the inputs by H = S Sᵀ.
    allowed : (G, N) bool array
        The penalised groups of each target. The others are zero, unless they are known.
    known : (n, 2) int array
        The pairs (group, target) that are fitted without a penalty.
    constraints : tuple of Constraint
        Those that `allowed` and `known` do not already express.
    cvxpy_only : tuple of str
        The terms that reach beyond what a prox or a gradient is given.
    """

    layout: Layout
    columns: tuple[Column, ...]
    Y: Array
    X: Array
    in_condition: Array
    intercept: bool
    first_stage: Array | None
    allowed: Array
    known: Array
    loss: Loss
    penalty: Sum
    constraints: tuple[Constraint, ...]
    cvxpy_only: tuple[str, ...]

    @property
    def separable(self) -> bool:
        """Whether each target is a problem of its own."""
        terms = [self.loss, *self.constraints, *(part.term for part in self.penalty.parts)]
        return all(term.separable for term in terms)

    @property
    def input_count(self) -> int:
        """The number of input coefficients of each target."""
        return len(self.X) * self.in_condition.shape[1]


def covariates(X: Array, in_condition: Array, intercept: bool) -> Array:
    """Return each target's inputs and then its intercepts, by condition: targets × samples × q."""
    _, M, N = X.shape
    inputs = np.einsum("pmn,mc->nmcp", X, in_condition).reshape(N, M, -1)
    return (
        np.dstack([inputs, np.broadcast_to(in_condition, (N, *in_condition.shape))])
        if intercept
        else inputs
    )
