"""The declaration of a model."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from semcvx._base.errors import DataWarning, InputError
from semcvx._base.types import positive, whole
from semcvx.kernels import Kernel, Linear
from semcvx.kernels.base import as_kernel
from semcvx.model.data.checks import scrutinise
from semcvx.model.data.table import Table
from semcvx.model.formula import formula
from semcvx.model.problem import Problem
from semcvx.terms import Constraint, GroupLasso, LeastSquares, Loss, Penalty
from semcvx.terms.layout import unknown
from semcvx.terms.support import Support


@dataclass(frozen=True, repr=False)
class SEM:
    """A convex structural equation model. It is immutable and holds no data.

    With K_i the kernel matrix of column i of Y, the default is

        minimise ½ ‖Y - [K_1 … K_N] W_α - X B‖_F² + lam Σ_ij ‖K_i^½ α_ij‖

    such that α_jj = 0 and B is diagonal. Those two constraints always hold.

    Parameters
    ----------
    kernel : Kernel, function, or a list or dict of them
        With several, each source has one group of coefficients for each.
    loss : Loss
    penalty : Penalty
    constraints : list of Constraint
    standardize : bool
        Give each column of Y and X mean 0 and variance 1 first.
    intercept : bool
        Fit a constant for each target.
    lags : int or list of int
        Rows are times, and a source acts at lags 0 to `lags`, or at those listed. A node's own
        past is allowed.
    instruments : bool or float
        Project the features on all inputs first, by X(XᵀX + γI)⁻¹Xᵀ. A number is γ. With True,
        γ is 0, or the mean eigenvalue of XXᵀ where inputs are as many as samples.
    inputs : Kernel
        The features of each input: `Linear` or `Polynomial`. They are not penalised.
    latent : str, optional
        The name of a kernel that is fitted but whose blocks are not edges.

    Examples
    --------
    >>> import semcvx as sc
    >>> sc.SEM(sc.Gaussian(sigma2=1.0), penalty=sc.GroupLasso() + 0.1 * sc.Ridge())
    minimise    ½‖R‖_F² + λ (Σ_ij ‖K_i^½ α_ij‖ + 0.1 Σ_ij ‖K_i^½ α_ij‖²)
    where       r_j = y_j - Σ_i K_i α_ij - b_jj x_j - c_j, on standardised columns
                k(u, v) = exp(-(u - v)² / 2)
    subject to  α_jj = 0, B diagonal
    """

    kernel: Any
    _: KW_ONLY
    loss: Loss = LeastSquares()  # noqa: RUF009
    penalty: Penalty = GroupLasso()  # noqa: RUF009
    constraints: Sequence[Constraint] = ()
    standardize: bool = True
    intercept: bool = True
    lags: Any = 0
    instruments: bool | float = False
    inputs: Kernel = Linear()  # noqa: RUF009
    latent: str | None = None

    def __post_init__(self) -> None:
        given: Any = self.constraints
        constraints = tuple(given) if np.iterable(given) else () if given is None else (given,)
        terms = [
            (self.loss, Loss),
            (self.penalty, Penalty),
            *((c, Constraint) for c in constraints),
        ]
        for term, kind in terms:
            if not isinstance(term, kind):
                role, name = kind.__name__, getattr(term, "__name__", "")
                remedy = f"Write {name}()." if isinstance(term, type) else f"Subclass sc.{role}."
                raise InputError(f"{name or repr(term)} is not a {role.lower()}. {remedy}")
        for flag in ("standardize", "intercept"):
            if not isinstance(getattr(self, flag), bool | np.bool_):
                raise InputError(f"{flag} must be True or False, not {getattr(self, flag)!r}.")
        if not isinstance(self.instruments, bool):
            positive("instruments", self.instruments)
        if as_kernel(self.inputs)._features(np.ones(1)) is None:
            raise InputError("Inputs are not penalised, so inputs= must be Linear or Polynomial.")
        object.__setattr__(self, "constraints", constraints)
        object.__setattr__(self, "kernel", _kernels(self.kernel))
        object.__setattr__(self, "lags", _lags(self.lags))
        names = [name for name, _ in self._kernels]
        for name in [self.latent, *(part.kernel for part in self.penalty._parts())]:
            if name is not None and name not in names:
                raise unknown("kernel", name, names)

    def problem(self, Y: Any, X: Any = None, *, conditions: Any = None) -> Problem:
        """Return the model on these data, which are copied and never changed.

        Parameters
        ----------
        Y : array or DataFrame
            Samples × nodes. The nodes of an array are named 0..N-1.
        X : array, DataFrame or a list of them, optional
            Column j is an input of node j. A DataFrame is matched to Y by column name and by
            index, and may leave nodes out. A list gives each node several inputs.
        conditions : sequence, optional
            A label for each row. Each condition then has a network of its own.
        """
        table = Table.of(Y, X, conditions)
        problem = Problem(self, table)
        scrutinise(table.Y)
        if any(isinstance(constraint, Support) for constraint in self.constraints):
            message = (
                "This model comes from infer, and allows only the edges that were chosen there. "
                "To search afresh, use the model that was passed to infer."
            )
            warnings.warn(message, DataWarning, stacklevel=2)
        return problem

    def replace(self, **changes: Any) -> "SEM":
        """Return the model with some of its arguments changed."""
        return dataclasses.replace(self, **changes)

    @property
    def latex(self) -> str:
        """The formula in LaTeX, without delimiters."""
        return formula(self, latex=True)

    def __repr__(self) -> str:
        return formula(self, latex=False)

    def _repr_latex_(self) -> str:
        return f"$${self.latex}$$"

    @property
    def _kernels(self) -> tuple[tuple[str, Kernel], ...]:
        single = isinstance(self.kernel, Kernel)
        return ((_label(self.kernel), self.kernel),) if single else self.kernel


def _kernels(given: Any) -> Kernel | tuple[tuple[str, Kernel], ...]:
    """Return one kernel, or pairs (name, kernel)."""
    if isinstance(given, Mapping):
        given = list(given.items())
    if not isinstance(given, list | tuple):
        return as_kernel(given)
    if not given:
        raise InputError("The list of kernels is empty. Pass at least one.")
    pairs = [k if isinstance(k, list | tuple) else (_label(as_kernel(k)), k) for k in given]
    names = [str(name) for name, _ in pairs]
    numbered = [f"{n}{i + 1}" if names.count(n) > 1 else n for i, n in enumerate(names)]
    return tuple((name, as_kernel(k)) for name, (_, k) in zip(numbered, pairs, strict=True))


def _label(kernel: Kernel) -> str:
    return (
        "sum"
        if len(kernel._summands()) > 1
        else repr(kernel._summands()[0][1]).split("(")[0].lower()
    )


def _lags(given: Any) -> tuple[int, ...]:
    lags = given if np.iterable(given) else range(whole("lags", given, least=0) + 1)
    if not (found := sorted({whole("Each lag", lag, least=0) for lag in lags})):
        raise InputError("The list of lags is empty. Pass lags=0 for a model without time.")
    return tuple(found)
