"""The named quantities that a term is written in: as CVXPY expressions, and as arrays."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from semcvx._base.errors import InputError
from semcvx._base.types import Array
from semcvx.terms.layout import Layout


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
    """What a term's `expression` receives. Every quantity is a CVXPY expression.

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
    residual : (M, T)

    Examples
    --------
    >>> import cvxpy as cp, semcvx as sc
    >>> class Hubs(sc.Penalty):
    ...     def expression(self, v):
    ...         return sum(cp.norm(block, "fro") for block in v.blocks)
    >>> Y = sc.datasets.forward(4, 30).Y
    >>> sc.SEM(sc.Gaussian(), penalty=Hubs()).problem(Y).solve(5.0).solver
    'clarabel'
    """

    def __init__(
        self,
        layout: Layout,
        blocks: Sequence[Any],
        features: Sequence[Array],
        b: Any = None,
        residual: Any = None,
    ) -> None:
        super().__init__(layout)
        self.blocks, self.b, self.residual = list(blocks), b, residual
        self._features = features

    def _take(self, groups: Array) -> "Variables":
        if len(groups) == len(self.blocks):
            return self
        blocks = [self.blocks[g] for g in groups]
        features = [self._features[g] for g in groups if self._features]
        return Variables(self._layout.take(groups), blocks, features, self.b, self.residual)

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


def variables(W: Any, layout: Layout, b: Any = None, residual: Any = None) -> Variables:
    """Return the quantities of an expression W that is laid out as `layout` says."""
    features = [] if layout.features is None else [layout.features[:, s] for s in layout.spans]
    return Variables(layout, [W[span] for span in layout.spans], features, b, residual)
