"""The named quantities that a term is written in: as CVXPY expressions, and as arrays."""

import re
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from semcvx._base.errors import InputError
from semcvx._base.types import Array
from semcvx.terms.layout import Layout, Samples

# The names that the CVXPY forms give to their own variables.
RESERVED = re.compile(r"W|[bB](_\d+)?|intercept|covariates|(alpha|gamma|w|known)_.+")


class _Quantities:
    """What reads the same for expressions and for arrays."""

    W: Any
    blocks: Any

    def __init__(self, layout: Layout) -> None:
        self._layout = layout

    @property
    def nodes(self) -> tuple[Hashable, ...]:
        """The names of the nodes."""
        return self._layout.nodes

    @property
    def sources(self) -> Array:
        """The source of each group, as its place in `nodes`."""
        return self._layout.source

    @property
    def targets(self) -> Array:
        """The target of each column, as its place in `nodes`."""
        return self._layout.targets

    @property
    def lags(self) -> Array:
        """The lag of each group."""
        return self._layout.lag

    @property
    def conditions(self) -> Array:
        """The condition of each group, numbered in order of first appearance."""
        return self._layout.condition

    @property
    def A(self) -> Any:
        """The linear adjacency, groups × targets. Only a linear model has one."""
        if not self._layout.linear:
            raise InputError(
                "A, the linear adjacency, exists only with the Linear() kernel: a single "
                "coefficient depends on the basis of any other kernel's factor. Use norms."
            )
        return self.W

    def edge(self, source: Hashable, target: Hashable) -> Any:
        """Return the coefficients of source → target as a vector, all its groups in turn."""
        groups = np.flatnonzero(self.sources == self._layout.index(source))
        (columns,) = np.nonzero(self.targets == self._layout.index(target))
        if not len(columns):
            raise InputError("A term that names an edge must leave separable = False.")
        return self._join([self.blocks[g][:, columns[0]] for g in groups])

    def _join(self, vectors: list[Any]) -> Any:
        return np.concatenate(vectors)


class Coefficients(_Quantities):
    """What `prox`, `value`, `dual_norm` and `conjugate` receive: `Variables`, as arrays.

    Attributes
    ----------
    W : (D, T) array
        All coefficients: a block of rows for each group, a column for each target.
    blocks : list of array
        The rows of W, group by group.
    norms : (G, T) array
        ‖w_ij‖ = ‖K_i^½ α_ij‖.

    Examples
    --------
    >>> import numpy as np, semcvx as sc
    >>> class Cap(sc.Constraint):
    ...     def expression(self, v):
    ...         return v.norms <= 0.5
    ...     def prox(self, w, step):
    ...         return w.with_norms(np.minimum(w.norms, 0.5))
    >>> Y = np.random.default_rng(0).normal(size=(20, 1)) + [0.0, 0.0]
    >>> Y[0, 0] += 1
    >>> fit = sc.SEM(sc.Gaussian(), constraints=[Cap()]).problem(Y).solve(0.1)
    >>> fit.edges.strength.round(6).tolist()
    [0.5, 0.5]
    """

    def __init__(self, W: Array, layout: Layout, slack: Array | None = None) -> None:
        super().__init__(layout)
        self.W = W
        # A dual point also has a part outside the factors. `slack` bounds its squared norm.
        self._slack = slack

    @cached_property
    def blocks(self) -> list[Array]:
        return np.split(self.W, self._layout.starts[1:-1])

    @cached_property
    def norms(self) -> Array:
        squares = self._layout.gather(self.W * self.W)
        return np.sqrt(squares if self._slack is None else squares + self._slack)

    def with_norms(self, norms: Array) -> Array:
        """Return W with each block rescaled to these norms. A zero block stays zero."""
        factors = np.divide(norms, self.norms, out=np.zeros_like(self.norms), where=self.norms > 0)
        return self.W * self._layout.spread(factors)


class Variables(_Quantities):
    """What a term's `expression` receives. The unknowns are CVXPY expressions.

    There are M samples, T targets and G groups. In the plain model a group is a source, so that
    ``norms[i, j]`` belongs to the edge i → j.

    Attributes
    ----------
    norms : (G, T)
        ‖K_i^½ α_ij‖.
    blocks : list of (rank, T)
        Column j of ``blocks[i]`` is K_i^½ α_ij, up to a rotation. `W` stacks them.
    fitted : list of (M, T)
        Column j of ``fitted[i]`` is K_i α_ij, centred if the model has an intercept.
    b : (T,), or (inputs, T) if a node has several
        The diagonal of B.
    prediction : (M, T)
        The sum of the fitted functions, the inputs, the intercept and the covariates.
    residual : (M, T)
        ``Y - prediction``.

    Examples
    --------
    >>> import cvxpy as cp, semcvx as sc
    >>> class Outliers(sc.Loss):
    ...     def expression(self, v):
    ...         O = v.variable("O", v.residual.shape)
    ...         return cp.sum_squares(v.Y - v.prediction - O) / 2 + cp.sum(cp.abs(O))
    >>> Y = sc.datasets.forward(4, 30).Y
    >>> sc.SEM(sc.Gaussian(), loss=Outliers()).problem(Y).solve(5.0).variables["O"].shape
    (30, 4)
    """

    def __init__(
        self,
        layout: Layout,
        blocks: Sequence[Any],
        features: Sequence[Array],
        b: Any = None,
        residual: Any = None,
        *,
        owned: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(layout)
        self.blocks, self.b, self.residual = list(blocks), b, residual
        self._features, self._owned = features, {} if owned is None else owned

    @property
    def Y(self) -> Array:
        """The targets, samples × targets, as the loss sees them: an array."""
        return self._samples.Y[:, self.targets]

    @property
    def rows(self) -> Array:
        """The place of each sample among the rows of the table. Index your own arrays by it."""
        return self._samples.rows.copy()

    @property
    def source_values(self) -> Array:
        """What each group's kernel acts on, samples × groups: an array."""
        return np.column_stack(self._samples.sources)

    @cached_property
    def prediction(self) -> Any:
        return self.Y - self.residual

    def variable(self, name: str, shape: Any = (), **attributes: bool) -> Any:
        """Return a variable of the term's own, which is optimised with the rest.

        Its value is ``fit.variables[name]``. Terms that use the same name share the variable.

        Parameters
        ----------
        name : str
        shape : int or tuple
            Take it from `v`, as in ``v.residual.shape``, so that it suits any subset of the rows.
        **attributes
            Those of `cvxpy.Variable`, such as ``nonneg=True``.
        """
        import cvxpy as cp

        if not isinstance(name, str) or RESERVED.fullmatch(name):
            raise InputError(f"A variable cannot be called {name!r}. Give it another name.")
        if attributes.get("integer") or attributes.get("boolean"):
            raise InputError(f"The variable {name!r} takes whole values, which is not convex.")
        new = cp.Variable(shape, name=name, **attributes)
        if (known := self._owned.setdefault(name, new)).shape != new.shape:
            raise InputError(
                f"The variable {name!r} has the shapes {known.shape} and {new.shape}. Give each "
                "its own name."
            )
        return known

    @property
    def _samples(self) -> Samples:
        assert self._layout.samples is not None
        return self._layout.samples

    def _with(self, residual: Any, columns: Array | None = None) -> "Variables":
        """Return the quantities of a loss that is given another residual, or only some columns."""
        layout = self._layout if columns is None else self._layout.select(columns)
        return Variables(layout, self.blocks, self._features, self.b, residual, owned=self._owned)

    def _take(self, groups: Array) -> "Variables":
        if len(groups) == len(self.blocks):
            return self
        blocks = [self.blocks[g] for g in groups]
        features = [self._features[g] for g in groups if self._features]
        layout = self._layout.take(groups)
        return Variables(layout, blocks, features, self.b, self.residual, owned=self._owned)

    @cached_property
    def W(self) -> Any:
        import cvxpy as cp

        return cp.vstack(self.blocks)

    @cached_property
    def norms(self) -> Any:
        import cvxpy as cp

        if all(block.shape[0] == 1 for block in self.blocks):
            return cp.abs(self.W)
        return cp.vstack([cp.norm(block, 2, axis=0) for block in self.blocks])

    @cached_property
    def fitted(self) -> list[Any]:
        return [F @ block for F, block in zip(self._features, self.blocks, strict=True)]

    @property
    def B(self) -> Any:
        """The diagonal matrix of `b`, where each node has one input."""
        import cvxpy as cp

        if self.b.ndim > 1:
            raise InputError("With several inputs per node there is no single B. Use b.")
        return cp.diag(self.b)

    def _join(self, vectors: list[Any]) -> Any:
        import cvxpy as cp

        return cp.hstack(vectors)


def variables(
    W: Any, layout: Layout, b: Any = None, residual: Any = None, owned: dict[str, Any] | None = None
) -> Variables:
    """Return the quantities of an expression W that is laid out as `layout` says.

    `owned` receives the variables that terms make. One that is in it already is used as it is.
    """
    features = [] if layout.features is None else [layout.features[:, s] for s in layout.spans]
    return Variables(layout, [W[span] for span in layout.spans], features, b, residual, owned=owned)


class Current(Coefficients):
    """A point of a sequence of convex problems: what `around` and `value` receive there.

    Attributes
    ----------
    lam : float
    Y, prediction, residual : (M, T) array
    rows : (M,) array
    variables : dict
        The values of the terms' own variables. It is empty at the start.
    damping : float
        It doubles whenever a step has raised the objective. A model that does not lie above its
        term everywhere should add this times a multiple of the squared distance from this point.
    """

    def __init__(
        self,
        W: Array,
        layout: Layout,
        lam: float,
        prediction: Array,
        variables: dict[str, Array],
        damping: float = 1.0,
    ) -> None:
        super().__init__(W, layout)
        assert layout.samples is not None
        self.lam, self.variables, self.damping = lam, variables, damping
        self.Y, self.rows = layout.samples.Y.copy(), layout.samples.rows.copy()
        self.prediction, self.residual = prediction, self.Y - prediction

    def moved(
        self, W: Array, prediction: Array, variables: dict[str, Array], damping: float
    ) -> "Current":
        """Return another point of the same problem."""
        return Current(W, self._layout, self.lam, prediction, variables, damping)
