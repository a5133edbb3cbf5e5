"""What semcvx raises and warns. Every message names the cause and a remedy."""

from collections.abc import Sequence
from typing import Any

from semcvx._base.text import nearest


class InputError(ValueError):
    """The data, the model or an argument cannot be used as given.

    Examples
    --------
    >>> import semcvx as sc
    >>> try:
    ...     sc.Gaussian(sigma2=-1)
    ... except sc.InputError as error:
    ...     print(error)
    sigma2 must be a positive number, not -1.
    """


class TooLargeError(InputError, MemoryError):
    """The work was refused before it began, because it cannot fit or finish.

    Examples
    --------
    >>> import semcvx as sc
    >>> problem = sc.SEM(sc.Linear()).problem(sc.datasets.forward(10, 1000).Y)
    >>> try:
    ...     problem.to_cvxpy(1.0, form="literal")
    ... except sc.TooLargeError as error:
    ...     print(error)
    The literal form ... Use form="factored", ...
    """


class SolverError(RuntimeError):
    """A solver gave no usable answer: the problem is infeasible or unbounded, or it broke down.

    Examples
    --------
    >>> import semcvx as sc
    >>> class Impossible(sc.Constraint):
    ...     def expression(self, v):
    ...         return v.norms <= -1
    >>> model = sc.SEM(sc.Linear(), constraints=[Impossible()])
    >>> try:
    ...     model.problem(sc.datasets.forward(3, 20).Y).solve(1.0)
    ... except sc.SolverError as error:
    ...     print("infeasible" in str(error))
    True
    """


class ConvergenceWarning(UserWarning):
    """A solver stopped short of the tolerance. The fit has ``converged == False``.

    Examples
    --------
    To make it an error:

    >>> import warnings, semcvx as sc
    >>> problem = sc.SEM(sc.Linear()).problem(sc.datasets.forward(4, 30).Y)
    >>> with warnings.catch_warnings(action="error", category=sc.ConvergenceWarning):
    ...     problem.solve(0.1, "pg", max_iter=2)
    Traceback (most recent call last):
    semcvx._base.errors.ConvergenceWarning: Solver pg stopped at lam = 0.1 after 2 iterations, ...
    """


class DataWarning(UserWarning):
    """The data can be used, but something in them deserves a look.

    Examples
    --------
    >>> import warnings, semcvx as sc
    >>> Y = sc.datasets.forward(3, 20).Y.assign(flat=1.0)
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     problem = sc.SEM(sc.Linear()).problem(Y)
    >>> caught[0].category is sc.DataWarning, "'flat'" in str(caught[0].message)
    (True, True)
    """


def unknown(kind: str, name: Any, choices: Sequence[Any]) -> InputError:
    """Return the error for a name that is not among the choices."""
    shown = ", ".join(map(repr, choices[:15])) + (", …" if len(choices) > 15 else "")
    hint = nearest(name, choices, cutoff=0.5) or f" Choose from {shown}."
    return InputError(f"Unknown {kind} {name!r}.{hint}")
