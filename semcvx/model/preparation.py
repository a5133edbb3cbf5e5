"""A model on its data, as the package works with it. `Problem` is its public face."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from semcvx._base.errors import InputError
from semcvx._base.progress import track
from semcvx._base.types import Array
from semcvx._runtime.parallel import one_thread
from semcvx.model.assembly import assemble
from semcvx.model.data.encoding import Encoding
from semcvx.model.data.table import Table
from semcvx.model.declaration import Declaration
from semcvx.reference.roots import basis_changes
from semcvx.solvers.choice import obstacle
from semcvx.solvers.lam_max import by_formula, by_prox
from semcvx.solvers.path import chunks
from semcvx.solvers.shared.design import Design
from semcvx.terms.base import Setting, Summand, Term, summands
from semcvx.terms.losses import counted_rows
from semcvx.terms.probing import behaviour, fault_of


class Prepared:
    """Some rows of a table, their `encoding`, the `instance` that states the model on them, and
    the `design` that the hand-written solvers take.
    """

    def __init__(
        self,
        model: Declaration,
        table: Table,
        rows: Array | None = None,
        encoding: Encoding | None = None,
    ) -> None:
        rows = np.arange(model.lags[-1], len(table.Y)) if rows is None else rows
        if len(rows) < 2 or table.Y.shape[1] < 2:
            raise InputError(
                f"A network needs at least 2 samples (rows) and 2 nodes (columns), beyond any "
                f"lags, and there are {len(rows)} and {table.Y.shape[1]}."
            )
        self.model, self.table, self.rows = model, table, rows
        with one_thread():
            counted = counted_rows(model.loss, len(table.Y), rows)
            self.encoding = encoding or Encoding.learn(model, table, rows, counted)
            self.instance = assemble(model, table, rows, self.encoding)
            tails = np.array([basis.tail for basis in self.encoding.bases])
            self.design = Design.of(self.instance, self.encoding.features, tails)
        self.layout = self.encoding.layout

    def subset(self, places: Array) -> "Prepared":
        """Return the problem on some of its samples. Scales and kernels are learnt again."""
        return Prepared(self.model, self.table, self.rows[places])

    def bind(self, term: Term) -> Any:
        """Return a term with its names resolved and its weights worked out for these data."""
        table, counted = self.table, self.encoding.counted
        return term._bind(Setting(self.layout, table.Y, table.X, self.rows, counted))

    @cached_property
    def lam_max(self) -> float:
        """The smallest lam at which all penalised coefficients are zero."""
        if self.fault:
            raise InputError(self.fault)
        design, found = self.design.compact, np.nan
        with one_thread():
            if not obstacle("admm", design):
                method = by_prox if obstacle("newton", design) else by_formula
                parts = chunks(design)
                found = np.max(
                    [method(design.select(t)) for t in track(parts, len(parts), "lam_max")]
                )
            if np.isnan(found):
                from semcvx.reference.lam_max import lam_max

                found = lam_max(self.instance)
        return float(found)

    def lams(self, count: int, ratio: float) -> Array:
        """Return values of lam on a log scale, as `Problem.lams` describes."""
        top = self.lam_max if 0 < self.lam_max < np.inf else self.design.spectral
        return top * np.geomspace(1, ratio, count)

    @property
    def candidates(self) -> Array:
        """Mark the groups × targets among which there is a choice: neither known nor latent."""
        return self.instance.allowed & ~self.layout.latent[:, None]

    @property
    def sample_weights(self) -> Array:
        """What each sample counts for in the loss."""
        weights = self.instance.weights
        return np.ones(len(self.rows)) if weights is None else weights.mean(1)

    @property
    def counted_Y(self) -> pd.DataFrame:
        """The table without the rows that the user gave no weight."""
        left_out = np.isin(np.arange(len(self.table.Y)), self.rows[~self.encoding.counted])
        return self.table.Y[~left_out] if left_out.any() else self.table.Y

    @cached_property
    def basis_changes(self) -> list[Array]:
        """For each group, the matrix that takes the reference's coefficients to ours."""
        return basis_changes(self.instance, self.encoding.features)

    @cached_property
    def fault(self) -> str:
        """Which method of a user's term contradicts its expression, or nothing."""
        instance = self.instance
        parts = [p for p in self._parts if p.name not in instance.cvxpy_only]
        return next(filter(None, (fault_of(p, instance.layout) for p in parts)), "")

    @property
    def behaviour(self) -> list[Any]:
        """Numbers that show what the user's own code does now, wherever that code is kept."""
        found = [behaviour(part, self.instance.layout) for part in self._parts]
        if any(callable(getattr(p.term, "weights", None)) for p in summands(self.model.penalty)):
            found += [getattr(part.term, "weights", None) for part in self._parts]
        return [numbers for numbers in found if numbers is not None]

    @property
    def _parts(self) -> tuple[Summand, ...]:
        return Summand(self.instance.loss), *self.instance.parts

    @property
    def identity(self) -> tuple:
        """What a checkpoint knows the problem by. Coefficients hold only for these very factors."""
        table = self.table
        return self.model, table.Y, table.X, table.conditions, self.rows, self.encoding.features

    @property
    def former(self) -> "Prepared":
        """The problem as checkpoints of version 1 knew it: every row set the scales."""
        given = self.model, self.table, self.rows
        with one_thread():
            return Prepared(*given, Encoding.learn(*given, counted=self.rows >= 0))
