"""Ask the inputs which way an edge runs.

A child predicts its parent, so least squares selects many edges both ways. The source's own input
x_i tells them apart. If i → j, then x_i reaches y_j, and does so only through y_i. If j → i, it
does not reach y_j, yet seems to once y_i is held fixed, because y_i is then their common effect.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from semcvx._base.types import Array
from semcvx.model import Prepared
from semcvx.selection.refit import EXACT, Refit, Sizes
from semcvx.solvers.shared.design import Design

STRONG = 10.0  # An input is strong, or plainly reaches a node, from this χ² on.
MARGIN = 4.0  # One account is preferred to another from this difference of χ² on.
LEANS, DECIDES = 1.0, 3.0  # Standard errors by which one direction fits better.
KNOWN_SIZE = 4  # The features with which a known edge is held fixed.


class Evidence(NamedTuple):
    """What speaks for i → j. The first three are likelihood-ratio χ² of the input x_i."""

    strength: float  # In y_i, beyond what the inputs of j explain.
    reach: float  # In y_j.
    leak: float  # In y_j, given y_i.
    gain: float  # The fall in the BIC of y_j that y_i brings.
    lead: float  # The standard errors by which i → j fits the pair better than j → i.

    @property
    def confirmed(self) -> bool:
        """Whether the source's input shows that the edge runs this way."""
        passes = self.reach > self.leak + MARGIN or (self.lead > DECIDES and self.leak < STRONG)
        return self.strength > STRONG and passes

    @property
    def refuted(self) -> bool:
        """Whether the edge was selected only because of a path that runs the other way."""
        if self.strength <= STRONG:
            return self.lead < -DECIDES
        reversed_ = self.lead < -LEANS and self.leak > 2 * self.reach + MARGIN
        return reversed_ or (self.gain < 0 and self.reach < STRONG)


class DirectionTest:
    """Weighs the two directions of a pair, with the other sources of both nodes held fixed."""

    def __init__(self, problem: Prepared, refit: Refit) -> None:
        instance = problem.instance
        if instance.first_stage is not None:  # The tests need the sources as they were observed.
            plain = replace(instance, first_stage=None)
            design = Design.of(plain, problem.encoding.features, refit.design.tail)
            refit = Refit.of(problem, 0, design)
        self._refit, self._instance, self._layout = refit, instance, instance.layout
        self._open = instance.allowed.copy()
        self._known: list[Sizes] = [{} for _ in self._layout.nodes]
        for g, j, _ in instance.known:
            self._open[g, j], self._known[j][g] = True, KNOWN_SIZE
        self._seen: dict[tuple, tuple[Evidence, Evidence]] = {}

    def settled(self, g: int, j: int) -> bool:
        """Whether time or prior knowledge gives the direction of this block."""
        i = self._layout.source[g]
        reverse = self._open[self._present(j), i].any()
        return bool(self._layout.lag[g] > 0 or g in self._known[j] or not reverse)

    def evidence(self, i: int, j: int, network: list[Sizes]) -> Evidence:
        """Return the evidence for i → j, in a network that has the groups of each target."""
        held: Sizes = {}
        for sizes in (network[i], network[j], self._known[i], self._known[j]):
            for g, size in sizes.items():
                if self._layout.lag[g] or self._layout.source[g] not in (i, j):
                    held[g] = max(size, held.get(g, 0))
        key = (min(i, j), max(i, j), *sorted(held.items()))
        if key not in self._seen:
            self._seen[key] = self._weigh(min(i, j), max(i, j), held)
        return self._seen[key][int(i > j)]

    def _weigh(self, i: int, j: int, held: Sizes) -> tuple[Evidence, Evidence]:
        design, input_count = self._refit.design, self._instance.input_count
        base = design.Z.shape[2] - design.known_rows.shape[1]
        features = (self._refit.features(g, size) for g, size in held.items())
        Q = _span(np.hstack([design.Z[i, :, input_count:base], *features]))
        (tests_ij, gain_ij), (tests_ji, gain_ji) = self._side(i, j, Q), self._side(j, i, Q)
        difference, n = gain_ij - gain_ji, self._refit.samples
        spread = np.sqrt(n) * difference.std()
        # Vuong's statistic. The 1 keeps it small where the two fits are the same.
        lead = float(n * difference.mean() / np.hypot(spread, 1))
        return (
            Evidence(*tests_ij, float(n * gain_ij.mean()), lead),
            Evidence(*tests_ji, float(n * gain_ji.mean()), -lead),
        )

    def _side(self, i: int, j: int, Q: Array) -> tuple[tuple[float, float, float], Array]:
        """Return the tests of x_i, and what y_i adds to twice the log-likelihood of each y_j."""
        design, n, input_count = self._refit.design, self._refit.samples, self._instance.input_count
        Q = np.hstack([Q, _span(design.Z[j, :, :input_count], Q)])
        source, target = _off(design.Y[:, [i, j]], Q).T
        free, x = max(n - Q.shape[1], 0), design.Z[i, :, :input_count]
        floor = EXACT * (design.Y[:, [i, j]] ** 2).sum(0) + 1e-300

        def chi2(y: Array, basis: Array, floor: float) -> float:
            rest = _off(y, basis)
            ratio = (y @ y + floor) / (rest @ rest + floor)
            return float(free * np.log(ratio) - max(basis.shape[1] - 1, 0) * 2)

        edge = self._edge(i, target, Q)
        rest, alone = _off(target, edge), _span(x, Q)
        tests = (
            chi2(source, alone, floor[0]),
            chi2(target, alone, floor[1]),
            chi2(rest, _span(x, np.hstack([Q, edge])), floor[1]),
        )
        before, after = ((r**2 + floor[1] / len(r)) for r in (target, rest))
        gain = np.log(before.mean() / after.mean()) + before / before.mean() - after / after.mean()
        return tests, gain - edge.shape[1] * np.log(n) / n

    def _edge(self, i: int, y: Array, Q: Array) -> Array:
        """Return an orthonormal basis of the features of source i that BIC keeps for y."""
        blocks, n = [self._refit.features(g) for g in self._present(i)], self._refit.samples
        most = int(max(min(max(b.shape[1] for b in blocks), (n - Q.shape[1]) / 4), 1))
        A = _off(np.hstack([b[:, d : d + 1] for d in range(most) for b in blocks]), Q)
        if not A.size:
            return A
        L = np.linalg.cholesky(A.T @ A + 1e-10 * np.eye(A.shape[1]))
        rss = y @ y - np.cumsum(np.linalg.solve(L, A.T @ y) ** 2)
        bic = n * np.log(np.maximum(rss, EXACT * (y @ y) + 1e-300))
        return _span(A[:, : 1 + np.argmin(bic + np.log(n) * np.arange(len(rss)))])

    def _present(self, node: int) -> Array:
        return np.flatnonzero((self._layout.source == node) & (self._layout.lag == 0))


def _off(A: Array, Q: Array) -> Array:
    return A - Q @ (Q.T @ A)


def _span(A: Array, Q: Array | None = None) -> Array:
    """Return an orthonormal basis of what the columns of A add to those of Q."""
    A = A / np.maximum(np.linalg.norm(A, axis=0), 1e-300)
    A = A if Q is None else _off(A, Q)
    squares, axes = np.linalg.eigh(A.T @ A)
    return A @ (axes[:, squares > 1e-9] / np.sqrt(squares[squares > 1e-9]))
