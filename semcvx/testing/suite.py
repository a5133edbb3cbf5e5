"""The hard problems.

Each is hard in one way, in which solvers tend to be wrong. None is so badly conditioned that a
correct first-order method is merely slow.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from semcvx._base.errors import DataWarning, InputError
from semcvx._base.types import Array, whole
from semcvx.kernels import Gaussian, Kernel, Linear, Polynomial
from semcvx.kernels.base import has_finite_rank
from semcvx.model import SEM, Problem
from semcvx.model.declaration import kernels_of
from semcvx.terms import Fusion
from semcvx.terms.base import summands

Change = Callable[[Array, Array], tuple[Array, Array | None]]


class Case(NamedTuple):
    """A recipe. `ratio` is lam / lam_max, and `start` is that of the fit to start from."""

    about: str
    kernel: Kernel = Gaussian()
    ratio: float = 0.2
    change: Change = lambda Y, X: (Y, X)
    raw: bool = False
    shape: tuple[int, int] = (24, 4)
    start: float | None = None


def _few_values(Y: Array, X: Array) -> tuple[Array, Array]:
    return np.column_stack([Y[:, 0] > np.median(Y[:, 0]), Y[:, 1].round(), Y[:, 2:]]), X


def _constant(Y: Array, X: Array) -> tuple[Array, Array]:
    return Y * [1, 0, 1, 1], X


def _duplicated(Y: Array, X: Array) -> tuple[Array, Array]:
    return Y[:, [0, 1, 2, 1]], X


CASES = {
    "plain": Case("a Gaussian kernel, with inputs"),
    "linear": Case("one coefficient for each edge, so that W is square", Linear(), 0.1),
    "no-inputs": Case("X is all zeros", Polynomial(2), change=lambda Y, X: (Y, None)),
    "singular-kernels": Case(
        "a column with two values makes the features of its block dependent",
        Polynomial(2, explicit=True),
        change=_few_values,
    ),
    "constant-column": Case("one node is constant, so its factor is zero", change=_constant),
    "duplicated-columns": Case("two nodes are equal", change=_duplicated),
    "few-samples": Case("fewer samples than nodes", Linear(), 0.3, shape=(6, 9)),
    "scaled-columns": Case(
        "the columns of Y differ tenfold in scale",
        Linear(),
        0.02,
        lambda Y, X: (Y * [0.3, 3, 1, 0.5], X),
        raw=True,
    ),
    "scaled-inputs": Case(
        "the columns of X range from 1e-4 to 1e4, so that B cannot share a step with W",
        change=lambda Y, X: (Y, X * [1e4, 1e-4, 1, 30]),
        raw=True,
    ),
    "small-units": Case(
        "Y is about 1e-4, which defeats absolute tolerances",
        change=lambda Y, X: (1e-4 * Y, X),
        raw=True,
    ),
    "large-units": Case("Y is about 1e4", change=lambda Y, X: (1e4 * Y, X), raw=True),
    "zero-lam": Case("lam = 0", Linear(), 0.0),
    "tiny-lam": Case("lam = 1e-5 lam_max", Polynomial(2), 1e-5, shape=(40, 4)),
    "below-lam-max": Case("lam = 0.97 lam_max, where the first edge has just entered", ratio=0.97),
    "at-lam-max": Case("lam = lam_max", ratio=1.0),
    "above-lam-max": Case("lam = 1.05 lam_max, where the network is empty", ratio=1.05),
    "warm-start": Case("the start is a denser network", ratio=0.5, start=0.05),
}


def hard_problems(*, model: SEM | None = None, seed: int = 0) -> dict[str, tuple[Problem, float]]:
    """Return the suite of `check_solver`: each problem and its lam, by name.

    Parameters
    ----------
    model : SEM, optional
        Put this model on the hard data. By default it is the paper's, with several kernels.
        The nodes are named 0, 1, 2, ….
    seed : int
        Of the data.

    Examples
    --------
    >>> problem, lam = hard_problems()["few-samples"]
    >>> problem
    <Problem: 6 samples × 9 nodes>
    """
    return {name: build(name, model, seed) for name in CASES}


def build(name: str, model: SEM | None, seed: int) -> tuple[Problem, float]:
    """Return one problem and its lam."""
    if not isinstance(model, SEM | None):
        raise InputError(f"model must be an SEM, not {model!r}.")
    case = CASES[name]
    Y, X = case.change(*_simulate(*case.shape, whole("seed", seed, least=0)))
    model = model or SEM(case.kernel)
    if case.raw:
        model = model.replace(standardize=False, intercept=False)
    if case.ratio < 1e-3:  # A kernel of infinite rank would interpolate, and have no optimum.
        kernels = {n: k if has_finite_rank(k) else case.kernel for n, k in kernels_of(model)}
        model = model.replace(kernel=kernels)
    if X is None:
        model = model.replace(instruments=False)
    fused = any(isinstance(part.term, Fusion) for part in summands(model.penalty))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # The odd columns are there on purpose.
        problem = model.problem(Y, X, conditions=np.arange(len(Y)) % 2 if fused else None)
    return problem, case.ratio * float(problem.lams(1)[0])


def _simulate(M: int, N: int, seed: int) -> tuple[Array, Array]:
    """Return a chain of curved edges, with noise enough to keep it well conditioned."""
    random = np.random.default_rng(seed)
    X, noise = random.uniform(-1, 1, (2, M, N))
    Y = X * random.uniform(0.6, 1.2, N) * random.choice([-1, 1], N) + noise
    for j in range(1, N):
        Y[:, j] += (-1) ** j * 0.6 * Y[:, j - 1] + 0.5 * np.cos(2 * Y[:, j - 1])
    return Y, X
