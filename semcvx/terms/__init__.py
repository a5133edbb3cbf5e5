"""Losses, penalties and constraints: each a CVXPY expression, beside its prox or gradient."""

from semcvx.terms.base import Constraint, Loss, Penalty
from semcvx.terms.concave import MCP
from semcvx.terms.constraints import Forbid, Known, Sign, Sources, Symmetric, Tiers
from semcvx.terms.coupling import Fusion, Nuclear
from semcvx.terms.function_norm import FunctionNorm
from semcvx.terms.glm import Logistic, Poisson
from semcvx.terms.likelihood import Likelihood
from semcvx.terms.losses import Huber, LeastSquares, Quantile, SquareRoot
from semcvx.terms.mixed import Mixed
from semcvx.terms.monotone import Monotone
from semcvx.terms.penalties import GroupLasso, Lasso, Ridge, SparseGroupLasso
from semcvx.terms.quantities import Coefficients, Variables
from semcvx.terms.sets import Hubs, Undirected

__all__ = [
    "MCP",
    "Coefficients",
    "Constraint",
    "Forbid",
    "FunctionNorm",
    "Fusion",
    "GroupLasso",
    "Huber",
    "Hubs",
    "Known",
    "Lasso",
    "LeastSquares",
    "Likelihood",
    "Logistic",
    "Loss",
    "Mixed",
    "Monotone",
    "Nuclear",
    "Penalty",
    "Poisson",
    "Quantile",
    "Ridge",
    "Sign",
    "Sources",
    "SparseGroupLasso",
    "SquareRoot",
    "Symmetric",
    "Tiers",
    "Undirected",
    "Variables",
]
