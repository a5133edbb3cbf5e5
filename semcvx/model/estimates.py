"""A solution on its problem, in arrays. `Fit` is its public face."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csc_array

from semcvx._base.errors import InputError, unknown
from semcvx._base.memory import require
from semcvx._base.types import Array
from semcvx.model.data.table import Table
from semcvx.model.preparation import Prepared
from semcvx.model.scores import SCORES, block_scores
from semcvx.statement.instance import unpenalised
from semcvx.statement.solution import Solution


@dataclass(frozen=True, eq=False)
class Estimate:
    """What a solver found at one lam, in the model's units."""

    problem: Prepared
    lam: float
    solution: Solution
    solver: str
    tol: float

    @property
    def W(self) -> csc_array:
        """The coefficients of all edges."""
        return self.solution.W

    @cached_property
    def C(self) -> Array:
        """The coefficients of the inputs, and then of the intercepts."""
        C = self.solution.C
        return self.problem.design.complete(self.W)[1] if C is None else C

    @cached_property
    def blocks(self) -> pd.DataFrame:
        """A row for each nonzero block, strongest first: its group, its target and its scores."""
        scores = block_scores(self.problem.encoding, self.W)
        return scores.sort_values("strength", ascending=False, kind="stable")

    @property
    def edges(self) -> pd.DataFrame:
        """The blocks that are not latent: the rows of `Fit.edges`."""
        return self.blocks[~self.problem.layout.latent[self.blocks.group]]

    @property
    def selected(self) -> pd.DataFrame:
        """The blocks that the penalty let in: the edges that are not known."""
        return self.blocks[self.problem.candidates[self.blocks.group, self.blocks.target]]

    def matrix(self, score: str, **which: Any) -> Array:
        """Return a score of the groups with these labels, as `Fit.matrix` describes."""
        self.require_score(score)
        signed, layout = score == "coefficient", self.problem.layout
        chosen, N = self.one_of_each(("condition",) if signed else (), **which), len(layout.nodes)
        require(8 * N * N, "A nodes × nodes matrix", "Use the table of edges.")
        values, blocks = np.zeros((N, N)), self.blocks[chosen[self.blocks.group]]
        pairs = layout.source[blocks.group], blocks.target.to_numpy()
        (np.add if signed else np.hypot).at(values, pairs, blocks[score].to_numpy())
        return values

    def one_of_each(self, facets: tuple[str, ...], **which: Any) -> Array:
        """Mark the groups with these labels, which must leave one label of each of the facets."""
        chosen = self.problem.encoding.chosen(**which)
        for name in facets:
            labels, codes = self.problem.encoding.facets[name]
            if len(set(codes[chosen])) > 1:
                raise InputError(
                    f"An edge has a group for each {name}. Pass {name}=, from {labels}."
                )
        return chosen

    def require_score(self, score: str) -> None:
        """Refuse a name that is no column of the blocks."""
        scores = [*SCORES, "coefficient"] if self.problem.layout.linear else list(SCORES)
        if score not in scores:
            raise unknown("score", score, scores)

    def alpha(self, g: int, block: Array) -> Array:
        """Return the least α with Fᵀα = w, for each column w of a group's block."""
        F = self.problem.encoding.features[:, self.problem.layout.spans[g]]
        return np.linalg.lstsq(F.T, block, rcond=1e-13)[0]

    def predict(self, table: Table, rows: Array) -> Array:
        """Return the prediction on these rows of a table, old or new."""
        encoding, layout = self.problem.encoding, self.problem.layout
        groups = np.unique(layout.owners(np.unique(self.W.indices)))
        F, W = encoding.regressors(table, rows, groups), self.W.tocsr()[layout.rows(groups)]
        given = encoding.inputs(table, rows), encoding.in_condition(table, rows)
        Z = unpenalised(*given, self.problem.model.intercept)
        return (W.T @ F.T).T + np.einsum("jmq,qj->mj", Z, self.C)

    def residuals(self) -> Array:
        """Return the residuals that the loss sees, with any sample weights in them."""
        design, C = self.problem.design, self.C
        inputs = np.einsum("jmq,qj->mj", design.Z[:, :, : len(C)], C)
        return design.Y - (self.W.T @ design.F.T).T - inputs

    def by_reference(self) -> tuple[float, float]:
        """Return the objective and the violation of constraints, as the reference finds them."""
        from semcvx.reference.formulation import evaluate

        W, problem = self.W.toarray(), self.problem
        pairs = zip(problem.basis_changes, problem.layout.spans, strict=True)
        return evaluate(problem.instance, self.lam, [U.T @ W[span] for U, span in pairs], self.C)

    def as_start(self, problem: Prepared) -> csc_array:
        """Express the edge functions in another problem's bases, as a warm start."""
        old, new = self.problem.encoding, problem.encoding
        if old is new:
            return self.W
        if old.layout.nodes != new.layout.nodes or len(old.bases) != len(new.bases):
            raise InputError(
                "start must be a fit with the same nodes, lags, kernels and conditions."
            )
        W, blocks = self.W.toarray(), []
        for g, size in enumerate(new.layout.sizes):
            block: Array = W[old.layout.spans[g]]
            if not block.any():
                block = np.zeros((size, W.shape[1]))
            elif not (new.layout.explicit[g] and old.layout.explicit[g] and size == len(block)):
                block = new.bases[g](old.columns[g].values).T @ self.alpha(g, block)
            blocks.append(block)
        return csc_array(np.vstack(blocks))
