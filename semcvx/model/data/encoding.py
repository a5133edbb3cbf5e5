"""What is learnt from the samples before any solving: scales, and the basis of each kernel."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd

from semcvx._base.memory import require
from semcvx._base.progress import track
from semcvx._base.types import Array
from semcvx.kernels import Kernel
from semcvx.kernels.factor import Basis, factorise
from semcvx.model.data.table import Table, moments
from semcvx.statement.instance import Column
from semcvx.terms.layout import Layout, unknown

if TYPE_CHECKING:
    from semcvx.model.sem import SEM


class Units(NamedTuple):
    """The shift and scale of each column. A scale of 0 turns a constant column into zeros."""

    mean: Array
    scale: Array

    @classmethod
    def of(cls, values: Array, standardize: bool) -> "Units":
        """Learn the units of these columns, or leave them as they are."""
        N = values.shape[1]
        return cls(*moments(values)) if standardize else cls(np.zeros(N), np.ones(N))

    def apply(self, values: Array, column: Any = slice(None)) -> Array:
        """Go from the data's units to the model's."""
        return (values - self.mean[column]) / np.where(self.scale > 0, self.scale, np.inf)[column]


@dataclass(frozen=True, kw_only=True, eq=False)
class Encoding:
    """The map from a table to the model's matrices. It applies to new samples too.

    Groups run over sources, then lags, kernels and conditions, the first fastest. Group g has
    ``bases[g % len(bases)]``. `features` holds all groups on the samples that were learnt from.
    """

    units: Units
    input_units: list[Units]
    input_kernel: Kernel
    input_means: Array
    conditions: pd.Index | None
    columns: tuple[Column, ...]
    bases: tuple[Basis, ...]
    layout: Layout
    features: Array

    @classmethod
    def learn(cls, model: "SEM", table: Table, rows: Array) -> Self:
        """Learn from these rows of the table, and from those that their lags reach back to."""
        values, nodes = table.Y.to_numpy(), tuple(table.Y.columns.tolist())
        units = Units.of(values[rows], model.standardize)
        conditions = None if table.conditions is None else pd.Index(table.conditions.unique())
        shape = (1 if conditions is None else len(conditions), len(model._kernels), len(model.lags))
        condition, kernel, lag, source = np.indices((*shape, len(nodes))).reshape(4, -1)
        lag, count = np.array(model.lags)[lag], len(source) // shape[0]
        columns, bases, shelf = [], [], _Shelf(len(rows), count // shape[1], copies=shape[0])
        # The mask of edges as it is built, and each group's values.
        require(3 * len(source) * len(nodes) + 8 * count * len(rows), "The problem", SMALLER)
        for g in track(range(count), count, "Factorising"):
            u = units.apply(values[rows - lag[g], source[g]], source[g])
            columns.append(Column(model._kernels[kernel[g]][1]._adapt(u), u))
            basis, F = factorise(*columns[-1], centre=model.intercept, name=repr(nodes[source[g]]))
            bases.append(basis)
            shelf.append(F)
        sizes = shelf.sizes * shape[0]
        layout = Layout(
            nodes=nodes,
            kernels=tuple(name for name, _ in model._kernels),
            source=source,
            lag=lag,
            kernel=kernel,
            condition=condition,
            explicit=np.array([k._explicit for _, k in model._kernels])[kernel],
            finite=np.array([k._features(np.ones(1)) is not None for _, k in model._kernels])[
                kernel
            ],
            starts=np.concatenate([[0], np.cumsum(sizes)]),
            scales=np.tile(np.concatenate([basis.scales for basis in bases]), shape[0]),
            targets=np.arange(len(nodes)),
        )
        input_units = [Units.of(X.to_numpy()[rows], model.standardize) for X in table.X or []]
        raw = _input_features(model.inputs, input_units, table, rows)
        centres = [moments(feature)[0] * model.intercept for feature in raw]
        return cls(
            units=units,
            input_units=input_units,
            input_kernel=model.inputs,
            input_means=np.reshape(centres, (len(raw), 1, len(nodes))),
            conditions=conditions,
            columns=tuple(columns),
            bases=tuple(bases),
            layout=layout,
            features=shelf.matrix(),
        )

    def basis(self, g: int) -> Basis:
        """Return the basis of a group."""
        return self.bases[g % len(self.bases)]

    def targets(self, table: Table, rows: Array) -> Array:
        """Return these rows of Y in the model's units."""
        return self.units.apply(table.Y.to_numpy()[rows])

    def inputs(self, table: Table, rows: Array) -> Array:
        """Return the features of the inputs: features × samples × nodes."""
        return _input_features(self.input_kernel, self.input_units, table, rows) - self.input_means

    def in_condition(self, table: Table, rows: Array) -> Array:
        """Return which condition each row is in: samples × conditions."""
        if self.conditions is None or table.conditions is None:
            return np.ones((len(rows), 1), dtype=bool)
        codes = self.conditions.get_indexer(labels := table.conditions.iloc[rows])
        if (codes < 0).any():
            raise unknown("condition", labels.tolist()[codes.argmin()], self.conditions.tolist())
        return codes[:, None] == np.arange(len(self.conditions))

    def regressors(self, table: Table, rows: Array, groups: Array) -> Array:
        """Return the features of these groups on these rows, zero outside each one's condition."""
        layout, values, in_condition = (
            self.layout,
            table.Y.to_numpy(),
            self.in_condition(table, rows),
        )
        blocks = [np.zeros((len(rows), 0))]
        for g in groups:
            u = self.units.apply(values[rows - layout.lag[g], layout.source[g]], layout.source[g])
            blocks.append(self.basis(g)(u) * in_condition[:, [layout.condition[g]]])
        return np.hstack(blocks)


SMALLER = (
    "Use fewer nodes or samples, or a kernel of lower rank: Polynomial(3), or a larger sigma2."
)


def _input_features(kernel: Kernel, units: list[Units], table: Table, rows: Array) -> Array:
    shape = (len(rows), table.Y.shape[1])
    found = [np.zeros((0, *shape))]
    for unit, X in zip(units, table.X or [], strict=True):
        features = np.asarray(kernel._features(unit.apply(X.to_numpy()[rows]).ravel()))
        found.append(features.T.reshape(-1, *shape))
    return np.concatenate(found)


class _Shelf:
    """Puts factors side by side as they come, so that they are never held twice."""

    def __init__(self, samples: int, alike: int, copies: int) -> None:
        self.sizes: list[int] = []
        self._rows, self._used, self._alike, self._copies = np.empty((0, samples)), 0, alike, copies

    def append(self, F: Array) -> None:
        """Add a factor. When room runs out, make enough for the `alike` factors of its kernel."""
        self.sizes.append(F.shape[1])
        first, self._used = self._used, self._used + F.shape[1]
        if self._used > len(self._rows):
            seen = (len(self.sizes) - 1) % self._alike + 1
            rank = float(np.median(self.sizes[-seen:]))
            # One rough column among the first should not condemn the rest.
            expected = self._used + int(rank * (self._alike - seen)) * (seen >= 3)
            more = 8 * len(F) * (expected * self._copies - len(self._rows))
            require(more, f"Factorising the kernels, of rank about {rank:.0f},", SMALLER)
            self._rows.resize((expected, len(F)), refcheck=False)
        self._rows[first : self._used] = F.T

    def matrix(self) -> Array:
        """Return all factors, once for each condition, in Fortran order."""
        self._rows.resize((self._copies * self._used, self._rows.shape[1]), refcheck=False)
        for first in range(self._used, len(self._rows), self._used):
            self._rows[first : first + self._used] = self._rows[: self._used]
        return self._rows.T
