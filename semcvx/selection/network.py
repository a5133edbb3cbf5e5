"""From chosen blocks to a fit: drop the echoes, solve on what is left, and mark the directions."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from semcvx._base.progress import track
from semcvx.model import Fit, Prepared, Problem, estimate, with_terms
from semcvx.selection.direction import STRONG, DirectionTest
from semcvx.selection.refit import Refit, Regression, Sizes
from semcvx.terms import Symmetric, Undirected
from semcvx.terms.support import Support

RELAX = 4  # The last solve is at the lam where the weakest edge entered, divided by this.


def prune(refit: Refit, target: int, offered: Collection[int], sizes: Sizes) -> Sizes:
    """Return the best support that single steps reach from `sizes`, among the offered groups."""
    regression = Regression(refit, target)
    regression.offer(list(offered))
    return regression.improve(sizes)


def drop_echoes(
    refit: Refit, direction: DirectionTest, offered: Sequence[Collection[int]], network: list[Sizes]
) -> tuple[list[Sizes], int]:
    """Bar the edges that only echo their reverse, and choose again, until none is left."""
    source = refit.design.layout.source
    barred: set[tuple[int, int]] = set()
    while True:
        echoes = {
            (g, j)
            for j, sizes in track(enumerate(network), len(network), "Directing")
            for g in sizes
            if not direction.settled(g, j) and direction.evidence(source[g], j, network).refuted
        }
        if not echoes:
            return network, len(barred)
        barred, network = barred | echoes, list(network)
        for j in {j for _, j in echoes}:
            left = [g for g in offered[j] if (g, j) not in barred]
            network[j] = prune(refit, j, left, {g: d for g, d in network[j].items() if g in left})


def skeleton(fit: Fit, refit: Refit) -> list[Sizes]:
    """Return the edges of a fit that survive a refit: what a test of direction holds fixed."""
    return [prune(refit, j, groups, {}) for j, groups in enumerate(_groups(fit))]


def thin(
    fit: Fit, refit: Refit, direction: DirectionTest, sizes: list[Sizes], **options: Any
) -> tuple[Fit, list[Sizes], str]:
    """Solve again on the edges of a fit that survive a refit, in any of their conditions."""
    offered, problem = _groups(fit), estimate(fit).problem
    sizes, _ = drop_echoes(refit, direction, offered, sizes)
    alike = problem.layout.in_all_conditions
    blocks = {(h, j) for j, kept in enumerate(sizes) for g in kept for h in alike(g).tolist()}
    if any(isinstance(part.term, Undirected | Symmetric) for part in problem.instance.parts):
        blocks |= {problem.layout.reverse_of(g, j) for g, j in blocks}
    thinned = _restricted(problem, list(blocks)).solve(fit.lam, **options)
    said = (
        f"That lam predicts well but selects too much: of its {len(fit.edges)} edges, "
        f"{len(thinned.edges)} were left after a refit by the extended BIC."
    )
    return thinned, sizes, said if len(thinned.edges) < len(fit.edges) else ""


def solve_on(problem: Prepared, blocks: list[tuple[int, int]], lam: float, **options: Any) -> Fit:
    """Solve with only these (group, target), lowering lam a few times if it shrinks one away."""
    restricted = _restricted(problem, blocks)
    for _ in range(3):
        lam /= RELAX
        fit = restricted.solve(lam, **options)
        if len(estimate(fit).selected) == len(blocks):
            break
    return fit


def edge_blocks(fit: Fit) -> list[tuple[int, int]]:
    """Return the group and the target of each row of `fit.edges`."""
    blocks = estimate(fit).edges
    return list(zip(blocks.group.tolist(), blocks.target.tolist(), strict=True))


def directions(fit: Fit, direction: DirectionTest, network: list[Sizes]) -> tuple[pd.Series, str]:
    """Return whether each edge's direction is established, and say why where it is not."""
    instance, causes = estimate(fit).problem.instance, []
    driven = np.asarray(instance.X.any((0, 1)))
    for g, j in edge_blocks(fit):
        i = instance.layout.source[g]
        if direction.settled(g, j):
            causes.append("")
        elif instance.clamped is not None and direction.evidence(i, j, network).by_intervention:
            shown = direction.evidence(i, j, network).confirmed
            causes.append("" if shown else "the interventions speak against it")
        elif not driven[i] and instance.clamped is not None:
            causes.append("the interventions do not decide it")
        elif not driven[i]:
            causes.append("the source has no input")
        elif (evidence := direction.evidence(i, j, network)).strength <= STRONG:
            causes.append("the source's input is weak or shared")
        else:
            causes.append("" if evidence.confirmed else "the source's input does not confirm it")
    found = pd.Series(causes, dtype=object)
    doubts, total = found[found != ""].value_counts(), len(found)
    if doubts.empty:
        means = "Inputs," if instance.clamped is None else "Interventions, inputs,"
        return (
            found == "",
            f"{means} time or prior knowledge give every direction." if total else "",
        )
    why = "; ".join(f"for {count}, {cause}" for cause, count in doubts.items())
    why = why if driven.any() or instance.clamped is not None else "there are no inputs X"
    return found == "", (
        f"The data cannot tell the direction of {doubts.sum()} of the {total} edges: {why}. They "
        "are marked directed = False; read them as associations."
    )


def _groups(fit: Fit) -> list[list[int]]:
    blocks = estimate(fit).selected
    return [blocks.group[blocks.target == j].tolist() for j in range(len(fit.nodes))]


def _restricted(problem: Prepared, blocks: list[tuple[int, int]]) -> Problem:
    """Rule out every penalised edge but these. Known edges and latent parts stay."""
    latent = np.argwhere(problem.instance.allowed & ~problem.candidates)
    free = [*blocks, *map(tuple, problem.instance.known[:, :2]), *map(tuple, latent)]
    support = Support.of(problem.layout, free)
    return with_terms(problem, constraints=[*problem.model.constraints, support])
