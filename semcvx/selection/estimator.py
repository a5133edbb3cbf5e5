"""The scikit-learn face of a model. Only this file imports scikit-learn when it is loaded."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted, validate_data

from semcvx._base.types import Array, positive
from semcvx.model import SEM
from semcvx.selection.inference import DEFAULT_MODEL, as_model, infer


class SEMEstimator(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """A network among the columns of a table, for pipelines and searches.

    In scikit-learn's terms the table of nodes is ``X``, and there is no target. The inputs, which
    are X elsewhere in semcvx, are passed as ``exog=``.

    Parameters
    ----------
    model : SEM, optional
        By default that of `infer`.
    lam : float, optional
        The penalty for each sample: the problem is solved at lam · M, so that one value suits
        folds of any size. By default `infer` chooses the network.
    select, solver, tol, n_jobs
        As for `infer`.
    random_state : int
        The seed of `infer`.

    Attributes
    ----------
    fit_ : Fit
    adjacency_ : (N, N) array
        The strengths, with row = source and column = target.

    Examples
    --------
    >>> import semcvx as sc
    >>> Y = sc.datasets.forward(4, 80).Y
    >>> sc.SEMEstimator(sc.variants.linear(), lam=0.1).fit(Y).adjacency_.shape
    (4, 4)
    """

    def __init__(
        self,
        model: SEM | None = None,
        *,
        lam: float | None = None,
        select: str = "auto",
        solver: Any = "auto",
        tol: float = 1e-6,
        n_jobs: int | None = None,
        random_state: int = 0,
    ) -> None:
        self.model = model
        self.lam = lam
        self.select = select
        self.solver = solver
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, *, exog: Any = None, conditions: Any = None) -> Self:
        """Fit the network among the columns of X. `y` is ignored."""
        Y = self._nodes(X, ensure_min_samples=2, ensure_min_features=2)
        model = as_model(self.model, DEFAULT_MODEL)
        options: dict[str, Any] = {
            "solver": self.solver,
            "tol": self.tol,
            "n_jobs": self.n_jobs or 1,
        }
        if self.lam is None:
            choice: dict[str, Any] = {"select": self.select, "seed": self.random_state or 0}
            self.fit_ = infer(Y, exog, model=model, conditions=conditions, **choice, **options)
        else:
            problem = model.problem(Y, exog, conditions=conditions)
            lam = positive("lam", self.lam, or_zero=True) * problem.samples
            self.fit_ = problem.solve(lam, **options)
        self.adjacency_ = self.fit_.strength.to_numpy()
        return self

    def transform(self, X: Any, *, exog: Any = None, conditions: Any = None) -> Array:
        """Return each node as its sources and inputs predict it; NaN where a lag cannot reach."""
        check_is_fitted(self)
        Y = self._nodes(X, reset=False)
        return self.fit_.predict(Y, exog, conditions=conditions).to_numpy()

    def fit_transform(self, X: Any, y: Any = None, **given: Any) -> Array:
        """Fit, and predict the same samples, with the same `exog` and `conditions`."""
        return self.fit(X, y, **given).transform(X, **given)

    def score(self, X: Any, y: Any = None, *, exog: Any = None, conditions: Any = None) -> float:
        """Return the mean R² of the nodes."""
        check_is_fitted(self)
        Y, first = self._nodes(X, reset=False), self.fit_.problem.model.lags[-1]
        predicted = self.fit_.predict(Y, exog, conditions=conditions)
        return float(r2_score(np.asarray(Y)[first:], predicted.to_numpy()[first:]))

    def _nodes(self, X: Any, **checks: Any) -> Any:
        """Validate as scikit-learn expects, and keep the names that the model's terms may use."""
        values = validate_data(self, X, dtype=float, **checks)
        if checks.get("reset", True):
            return (
                pd.DataFrame(values, X.index, X.columns) if isinstance(X, pd.DataFrame) else values
            )
        index = X.index if isinstance(X, pd.DataFrame) else None
        return values if index is None else pd.DataFrame(values, index, self.fit_.strength.columns)
