"""A model is declared once, meets data as a problem, and is solved into a fit.

The packages below this one read a problem as `prepared(problem)` and a fit as `estimate(fit)`.
"""

from semcvx.model.arrays import Arrays
from semcvx.model.estimates import Estimate
from semcvx.model.fit import Fit
from semcvx.model.preparation import Prepared
from semcvx.model.problem import Problem, estimate, prepared, with_terms
from semcvx.model.sem import SEM

__all__ = [
    "SEM",
    "Arrays",
    "Estimate",
    "Fit",
    "Prepared",
    "Problem",
    "estimate",
    "prepared",
    "with_terms",
]
