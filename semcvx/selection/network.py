"""From chosen blocks to a fit: drop the echoes, solve on what is left, and mark the directions."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from semcvx._base.progress import track
from semcvx.model import Fit, Problem
from semcvx.selection import paths
from semcvx.selection.direction import STRONG, DirectionTest
from semcvx.selection.refit import Refit, Regression, Sizes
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
    offered, encoding = _groups(fit), fit.problem._encoding
    sizes, _ = drop_echoes(refit, direction, offered, sizes)
    period, G = len(encoding.bases), len(encoding.layout.source)
    blocks = {
        (h, j) for j, kept in enumerate(sizes) for g in kept for h in range(g % period, G, period)
    }
    thinned = _restricted(fit.problem, list(blocks)).solve(fit.lam, **options)
    said = (
        f"That lam predicts well but selects too much: of its {len(fit.edges)} edges, "
        f"{len(thinned.edges)} were left after a refit by the extended BIC."
    )
    return thinned, sizes, said * (len(thinned.edges) < len(fit.edges))


def solve_on(problem: Problem, blocks: list[tuple[int, int]], lam: float, **options: Any) -> Fit:
    """Solve with only these (group, target), at a lam low enough to shrink none of them away."""
    problem = _restricted(problem, blocks)
    for _ in range(3):
        lam /= RELAX
        fit = problem.solve(lam, **options)
        if len(paths.penalised_blocks(fit)) == len(blocks):
            break
    return fit


def edge_blocks(fit: Fit) -> list[tuple[int, int]]:
    """Return the group and the target of each row of `fit.edges`."""
    blocks = fit._blocks[fit._chosen()[fit._blocks.group]]
    blocks = blocks.sort_values("strength", ascending=False, kind="stable")
    return list(zip(blocks.group.tolist(), blocks.target.tolist(), strict=True))


def directions(fit: Fit, direction: DirectionTest, network: list[Sizes]) -> tuple[pd.Series, str]:
    """Return whether each edge's direction is established, and say why where it is not."""
    instance, causes = fit.problem._instance, []
    driven = np.asarray(instance.X.any((0, 1)))
    for g, j in edge_blocks(fit):
        i = instance.layout.source[g]
        if direction.settled(g, j):
            causes.append("")
        elif not driven[i]:
            causes.append("the source has no input")
        elif (evidence := direction.evidence(i, j, network)).strength <= STRONG:
            causes.append("the source's input is weak or shared")
        else:
            causes.append("" if evidence.confirmed else "the source's input does not confirm it")
    found = pd.Series(causes, dtype=object)
    doubts, total = found[found != ""].value_counts(), len(found)
    if doubts.empty:
        return found == "", "Inputs, time or prior knowledge give every direction." * bool(total)
    why = "; ".join(f"for {count}, {cause}" for cause, count in doubts.items())
    return found == "", (
        f"The data cannot tell the direction of {doubts.sum()} of the {total} edges: "
        f"{why if driven.any() else 'there are no inputs X'}. They are marked directed = False; "
        "read them as associations."
    )


def _groups(fit: Fit) -> list[list[int]]:
    blocks = paths.penalised_blocks(fit).sort_values("strength", ascending=False)
    return [blocks.group[blocks.target == j].tolist() for j in range(len(fit.nodes))]


def _restricted(problem: Problem, blocks: list[tuple[int, int]]) -> Problem:
    """Rule out every penalised edge but these. Known edges and latent parts stay."""
    instance, nodes, N = problem._instance, problem.nodes, len(problem.nodes)
    latent = np.argwhere(instance.allowed & ~paths.candidates(problem))
    free = sorted([*blocks, *map(tuple, instance.known), *map(tuple, latent)])
    support = Support([(nodes[g % N], nodes[j], int(g // N)) for g, j in free])
    return problem._with_terms(constraints=[*problem.model.constraints, support])
