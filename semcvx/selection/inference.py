"""A network from data, with no lam to give."""

from dataclasses import replace
from typing import Any

import numpy as np

from semcvx._base.errors import InputError, unknown
from semcvx._base.identity import is_builtin
from semcvx._base.types import positive, whole
from semcvx._runtime.parallel import one_thread
from semcvx.kernels import Gaussian, Linear
from semcvx.model import SEM, Fit, Prepared, prepared
from semcvx.selection import ebic, network, paths
from semcvx.selection.cautions import cautions
from semcvx.selection.cross_validation import cross_validate, split
from semcvx.selection.direction import DirectionTest
from semcvx.selection.refit import Refit, Sizes, stand_in
from semcvx.selection.result import Selection
from semcvx.selection.stability import stability
from semcvx.solvers.choice import Method, choose
from semcvx.terms import FunctionNorm, GroupLasso, Lasso, Ridge
from semcvx.terms.base import Summand

DEFAULT_MODEL = SEM(Gaussian() + 0.25 * Linear())
METHODS = ("auto", "ebic", "cv", "cv-min", "stability")


def infer(
    Y: Any,
    X: Any = None,
    *,
    model: SEM | None = None,
    select: str = "auto",
    conditions: Any = None,
    covariates: Any = None,
    interventions: Any = None,
    series: Any = None,
    gamma: float = 0.75,
    cv: Any = None,
    groups: Any = None,
    resamples: int = 50,
    threshold: float = 0.8,
    false_edges: float = 5.0,
    solver: Any = "auto",
    tol: float = 1e-6,
    n_jobs: int = 1,
    seed: int = 0,
) -> Fit:
    """Fit a network, and choose its sparsity from the data.

    The default refits the supports along each target's path and takes the least

        extended BIC = M log RSS + Σ_edges (degrees of freedom · log M + 2 gamma log p)

    for p possible edges. It then drops the edges that only echo their reverse.

    Parameters
    ----------
    Y, X, conditions, covariates, interventions, series
        As for `SEM.problem`.
    model : SEM, optional
        By default ``SEM(Gaussian() + 0.25 * Linear())``.
    select : {"auto", "ebic", "cv", "cv-min", "stability"}
        "cv" is cross-validation with the one-standard-error rule, and "cv-min" takes the least
        held-out loss. "auto" is "ebic", or "cv" if `cv` or `groups` is given or a refit would
        not do justice to the model. The summary names the method that ran.
    gamma : float
        For "ebic". A larger one gives fewer edges, and 0 is the plain BIC.
    cv : int, scikit-learn splitter, or pairs (training rows, test rows), optional
        By default 5 folds: random, or blocks of time if the model has lags or forgets.
    groups : sequence, optional
        A label for each row, such as the subject. Folds keep each group whole.
    resamples, threshold, false_edges
        For "stability": the number of halves, the frequency that an edge needs, and the bound
        on the expected number of edges that reach it by chance.
    solver, tol, n_jobs
        As for `Problem.solve`.
    seed : int
        For random folds and halves. "ebic" draws nothing.

    Returns
    -------
    Fit
        Its `selection` says what was chosen. Its `edges` have the column `directed`, which is
        False where the data cannot tell the direction, and for "stability" `frequency`. After
        a refit or "stability", its problem is constrained to the chosen edges.

    Examples
    --------
    >>> import semcvx as sc
    >>> data = sc.datasets.forward(5, 200, edges_per_node=1, nonlinear=True)
    >>> fit = sc.infer(data.Y, data.X)
    >>> float(sc.metrics.score(fit.edges, data.truth).f1)
    1.0
    """
    if select not in METHODS:
        raise unknown("selection method", select, METHODS)
    gamma, seed = positive("gamma", gamma, or_zero=True), whole("seed", seed, least=0)
    resamples, tol = whole("resamples", resamples, least=2), positive("tol", tol)
    if not 0.5 < positive("threshold", threshold) <= 1:
        raise InputError(f"threshold must be above 0.5 and at most 1, not {threshold}.")
    folded = cv is not None or groups is not None
    if folded and select in ("ebic", "stability"):
        raise InputError(f"{select!r} has no folds. Leave cv and groups out, or use select='cv'.")
    study = {"covariates": covariates, "interventions": interventions, "series": series}
    whole_problem = as_model(model, DEFAULT_MODEL).problem(Y, X, conditions=conditions, **study)
    problem = prepared(whole_problem)
    method, note = _method(problem, "cv" if folded and select == "auto" else select, solver)
    options: dict[str, Any] = {"solver": solver, "n_jobs": n_jobs}

    with one_thread():
        other_loss = problem.design.data_fit.offers("_working") and not problem.design.quadratic
        stands_in = other_loss and (method == "ebic" or bool(note)) and 0 < problem.lam_max < np.inf
        given = stand_in(problem, solver, n_jobs) if stands_in else ()
        refit = Refit.of(problem, gamma, *given)
        direction = DirectionTest(problem, refit)
        if method == "ebic":
            fit, selection, sizes = _by_ebic(problem, refit, direction, gamma, tol, **options)
        elif method == "stability":
            selection, frequency = stability(
                problem,
                resamples=resamples,
                threshold=threshold,
                false_edges=positive("false_edges", false_edges),
                seed=seed,
                **options,
            )
            stable = [block for block, share in frequency.items() if share >= threshold]
            fit = network.solve_on(problem, stable, selection.lam or 0, tol=tol, **options)
            shares = [frequency.get(block, 1.0) for block in network.edge_blocks(fit)]
            fit.edges = fit.edges.assign(frequency=np.array(shares, dtype=float))
            sizes = network.skeleton(fit, refit)
        else:
            folds, kind = split(problem, 5 if cv is None else cv, groups, seed)
            selection = cross_validate(problem, folds, kind, method=method, **options)
            fit = whole_problem.solve(selection.lam or 0, tol=tol, **options)
            sizes = network.skeleton(fit, refit)
            if note and _can_thin(problem):
                fit, sizes, said = network.thin(fit, refit, direction, sizes, tol=tol, **options)
                selection = replace(selection, summary=f"{selection.summary} {said}")
        directed, caveat = network.directions(fit, direction, sizes)

    fit.edges = fit.edges.assign(directed=directed)
    lines = [note, selection.summary, caveat if len(directed) else "No edge stands out from noise."]
    lines += cautions(problem) if len(directed) else []
    fit.selection = replace(selection, summary="\n".join(filter(None, lines)))
    return fit


def as_model(model: Any, default: SEM) -> SEM:
    """Return the caller's model, or the default."""
    if model is not None and not isinstance(model, SEM):
        raise InputError(f"model must be an SEM, such as sc.SEM(sc.Linear()), not {model!r}.")
    return default if model is None else model


def _method(problem: Prepared, select: str, solver: Any) -> tuple[str, str]:
    """Return the method that applies, and the reason if it is not the extended BIC."""
    if select not in ("auto", "ebic"):
        return select, ""
    design, instance = problem.design, problem.instance
    sparse = (GroupLasso, Lasso, FunctionNorm)
    others = [part.name for part in instance.penalty.parts if type(part.term) not in sparse]
    if problem.nonconvex:
        why = f"{problem.nonconvex.name} is not convex"
    elif not design.data_fit.offers("_working"):
        why = f"least squares cannot stand in for the loss {Summand(design.loss).name}"
    elif others and select == "auto":
        why = f"a refit would ignore {others[0]}"
    elif not (design.separable and instance.separable) or problem.model.latent:
        why = "the model is not known to treat each target on its own"
    elif not isinstance(choose(solver, design), Method):
        why = "it needs one of the built-in solvers, not CVXPY"
    elif problem.lam_max == np.inf:
        why = "no lam empties the network"
    else:
        return "ebic", ""
    return "cv", f"Cross-validation stands in for the extended BIC, because {why}."


def _by_ebic(
    problem: Prepared,
    refit: Refit,
    direction: DirectionTest,
    gamma: float,
    tol: float,
    solver: Any,
    n_jobs: int,
) -> tuple[Fit, Selection, list[Sizes]]:
    searches = ebic.search(problem, refit, solver, n_jobs)
    entered, lams = [found.entered for found in searches], paths.grid(problem)
    sizes, echoes = network.drop_echoes(
        refit, direction, entered, [found.sizes for found in searches]
    )
    blocks = [(g, j) for j, groups in enumerate(sizes) for g in groups]
    lam = min((entered[j][g] for g, j in blocks), default=lams[0])
    fit = network.solve_on(problem, blocks, lam, solver=solver, tol=tol, n_jobs=n_jobs)
    summary = (
        f"The extended BIC (gamma = {gamma:g}) of refitted supports chose {len(blocks)} of the "
        f"{problem.candidates.sum()} possible edges."
    )
    if echoes:
        summary += (
            f" It dropped {echoes} more that only echo an effect in the other direction: a child "
            "predicts its parent without causing it."
        )
    if blocks:
        summary += f" The chosen edges were then fitted alone, at lam = {fit.lam:.4g}."
    curve = ebic.curve(searches, lams)
    return (
        fit,
        Selection(method="ebic", summary=summary, criterion="extended BIC", curve=curve),
        sizes,
    )


def _can_thin(problem: Prepared) -> bool:
    """Whether edges can be taken out of a fit without undoing what its terms are for."""
    instance = problem.instance
    shared = problem.model.latent or any(type(p.term) is Ridge for p in instance.penalty.parts)
    plain = all(is_builtin(constraint) for constraint in instance.constraints)
    return problem.design.data_fit.offers("_working") and plain and not shared
