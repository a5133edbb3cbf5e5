"""Recognise a weighted group lasso among the models, and hand it to Newton's method."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from semcvx._base.types import Array
from semcvx.solvers.newton.batch import LassoBatch
from semcvx.solvers.newton.blocks import Blocks
from semcvx.solvers.shared.design import Design
from semcvx.terms.base import Reduction, Summand
from semcvx.terms.layout import Layout


def reduce(parts: Sequence[Summand], layout: Layout) -> Reduction | str:
    """Return the terms as one group lasso with (G, T) weights, or say which term is in the way."""
    total = Reduction(np.zeros((len(layout.source), len(layout.targets))))
    for part in parts:
        term, weight, kernel = part
        groups = layout.scope(kernel)
        whole = len(groups) == len(layout.source)
        found = term._reduce and term._reduce(layout if whole else layout.take(groups))
        if not found:
            return f"{part.name} is not a weighted group lasso"
        if (found.ridge and not whole) or (found.metric is not None and len(parts) > 1):
            return f"{part.name} does not combine with the rest into one group lasso"
        np.asarray(total.weights)[slice(None) if whole else groups] += weight * found.weights
        total = Reduction(total.weights, total.ridge + weight * found.ridge, found.metric)
    return total if np.all(total.weights) else "the penalty lacks a group lasso on some edges"


def blocks_of(design: Design) -> Blocks:
    """Return F by groups. All chunks of targets share it, with its caches."""
    return design.of_features.setdefault("blocks", Blocks(design.F, design.layout.starts))


def as_lasso(design: Design, lam: float) -> tuple[LassoBatch, Array | None]:
    """Return the group lasso of a design, and the metric d if its variables are d ∘ w."""
    found = reduce(design.parts, design.layout)
    assert not isinstance(found, str)
    (Y, Q), starts = design.projected, design.layout.starts
    lasso = LassoBatch(
        F=design.F,
        starts=starts,
        tail=design.tail,
        Y=Y,
        Q=Q,
        kept=None if design.weights is None else design.weights.T > 0,
        weights=np.where(design.allowed, found.weights, np.inf),
        ridge=found.ridge,
        lam=lam,
        blocks=blocks_of(design),
    )
    if found.metric is None:
        return lasso, None
    F = np.asfortranarray(design.F / found.metric)
    smoothness = np.maximum.reduceat(found.metric**2 - design.layout.scales**2, starts[:-1])
    tail = design.tail / np.maximum(smoothness, 1e-100)
    return replace(lasso, F=F, tail=tail, blocks=Blocks(F, starts)), found.metric
