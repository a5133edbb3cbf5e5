"""Models that are not convex: the objective is the formula's, never rises, and ends stationary."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import semcvx as sc

from ..formulas import standardised

M, LAM = 80, 6.0
DATA = sc.datasets.forward(4, M, edges_per_node=1, nonlinear=True, cycles=True)
Y, X = DATA.Y, DATA.X


class LogSum(sc.Penalty):
    def __init__(self, slope=1.0):
        self.slope = slope

    def value(self, w):
        return np.log1p(w.norms).sum()

    def around(self, w):
        return sc.GroupLasso(weights=self.slope / (1 + w.norms))


MODELS = {
    "mcp": sc.variants.mcp(),
    "mcp, curves": sc.variants.mcp(kernel=sc.Gaussian()),
    "mcp, huber": sc.variants.mcp().replace(loss=sc.Huber()),
    "likelihood": sc.variants.likelihood(),
    "heavy tails": sc.variants.likelihood(kernel=sc.Linear(), heavy_tails=True),
    "both": sc.SEM(sc.Linear(), loss=sc.Likelihood(), penalty=sc.MCP()),
    "own": sc.SEM(sc.Gaussian(), penalty=LogSum()),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.sampled(3)
def test_the_sequence_descends_to_a_fit_that_solves_its_own_step(name, tmp_path):
    problem = MODELS[name].problem(Y, X)
    fit = problem.solve(LAM)
    assert fit.history.objective.is_monotonic_decreasing
    assert (fit.gap, len(fit.history) > 2) == (None, True)
    assert "stationary" in fit.message
    assert "not certified as the global optimum" in fit.message
    report = sc.validate(problem.around(fit), LAM, ["auto"])
    assert report.passed, report
    assert report.reference.strength.to_numpy() == pytest.approx(fit.strength.to_numpy(), abs=5e-3)
    sc.io.save(fit, tmp_path / "fit.semcvx")
    loaded = sc.io.load(tmp_path / "fit.semcvx", model=MODELS[name])
    pd.testing.assert_frame_equal(loaded.predict(), fit.predict(), atol=1e-6)


def test_mcp_reports_the_textbook_objective():
    fit = sc.SEM(sc.Linear(), penalty=sc.MCP(3, floor=1e-9)).problem(Y).solve(LAM)
    y, lam = standardised(Y), LAM / M
    A = fit.strength.to_numpy() * np.sign(fit.matrix("coefficient").to_numpy())
    penalty = np.where(abs(A) < 3 * lam, lam * abs(A) - A**2 / 6, 3 * lam**2 / 2)
    assert fit.objective == pytest.approx(np.sum((y - y @ A) ** 2) / 2 + M * penalty.sum())


@pytest.mark.parametrize("heavy", [False, True])
def test_the_linear_likelihood_is_at_a_local_minimum_of_its_formula(heavy):
    fit = sc.variants.likelihood(kernel=sc.Linear(), heavy_tails=heavy).problem(Y, X).solve(LAM)
    y, x, off = standardised(Y), standardised(X), ~np.eye(4, dtype=bool)

    def objective(z):
        (up, down), (rho, b, c), A = z[:24].reshape(2, 12), z[24:].reshape(3, 4), np.zeros((4, 4))
        A[off] = up - down
        r = rho * y - y @ A - b * x - c
        h = np.log(np.cosh(np.pi * r / 2)) if heavy else r**2 / 2
        return h.sum() - M * np.log(np.linalg.det(np.diag(rho) - A)) + LAM * z[:24].sum()

    A = (fit.strength * np.sign(fit.matrix("coefficient"))).to_numpy()[off]
    rho = fit.variables["precision"]
    b = fit.b * X.std(ddof=0) / Y.std(ddof=0) * rho
    start = np.concatenate([A.clip(0), (-A).clip(0), rho, b, np.zeros(4)])
    best = minimize(objective, start, bounds=[(0, None)] * 28 + [(None, None)] * 8)
    assert fit.objective == pytest.approx(best.fun, rel=2e-5)


def test_the_likelihood_of_curves_has_their_slopes_in_its_jacobian():
    fit = sc.variants.likelihood().problem(Y).solve(LAM)
    rho, J = fit.variables["precision"], np.zeros((M, 4, 4))
    for i, j in zip(*fit.strength.to_numpy().nonzero(), strict=True):
        ends = [fit.function(Y.columns[i], Y.columns[j], Y.iloc[:, i] + h) for h in (1e-4, -1e-4)]
        J[:, i, j] = (ends[0] - ends[1]) / 2e-4
    r = rho * (Y - fit.predict()) / Y.std(ddof=0)
    logs = np.linalg.slogdet(np.eye(4) - J)[1] + np.log(rho).sum()
    expected = np.sum(r.to_numpy() ** 2) / 2 - logs.sum() + LAM * fit.edges.strength.sum()
    assert fit.objective == pytest.approx(expected, rel=1e-5)


def test_under_interventions_the_likelihood_turns_a_linear_edge_the_right_way():
    random, names = np.random.default_rng(0), np.array(["", "a", "b"] * 60)
    a = random.normal(size=180)
    b = np.where(names == "b", 0, a) + random.normal(size=180)
    model = sc.variants.likelihood(kernel=sc.Linear())
    found = model.problem(pd.DataFrame({"a": a, "b": b}), interventions=names).solve(5.0).strength
    assert found.b.a > 5 * found.a.b


def test_a_likelihood_that_breaks_down_says_so():
    problem = sc.variants.likelihood().problem(Y[:20])
    with pytest.warns(sc.ConvergenceWarning, match="overfit the Jacobian. Raise lam"):
        problem.solve(0.02 * problem.lam_max)
    assert problem.solve(0.6 * problem.lam_max).converged


@pytest.mark.parametrize("slope", [0.3, 2, 50])
def test_a_convex_model_with_the_wrong_slope_is_not_called_stationary(slope):
    problem = sc.SEM(sc.Linear(), penalty=LogSum(slope)).problem(Y, X)
    with pytest.warns(sc.ConvergenceWarning, match="slope"):
        assert not problem.solve(LAM).converged
    assert "sequence" in sc.validate(problem, LAM, ["newton"]).failures


def test_there_is_no_single_convex_problem_to_export():
    problem = MODELS["mcp"].problem(Y)
    for export in (problem.to_cvxpy, problem.to_script, problem.to_arrays):
        with pytest.raises(sc.InputError, match=r"problem\.around\(fit\)"):
            export(LAM)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mcp", "likelihood"])
def test_infer_and_the_ranking_take_a_sequence(name):
    data = sc.datasets.forward(10, 300, edges_per_node=1.5, nonlinear=True, inputs=name == "mcp")
    model = sc.variants.get(name, kernel=sc.Gaussian() + 0.25 * sc.Linear())
    fit = sc.infer(data.Y, data.X, model=model)
    assert "is not convex" in fit.selection.summary
    assert sc.metrics.score(fit.edges, data.truth).f1 > 0.75
    ours, plain = (
        sc.metrics.score(sc.rank_edges(data.Y, data.X, model=m), data.truth).average_precision
        for m in (model, sc.SEM(model.kernel))
    )
    assert ours > min(plain + 0.05, 0.9)


@pytest.mark.parametrize(
    "study",
    [{}, {"covariates": Y.y0 + X.y1}, {"interventions": [None] * 60 + ["y1"] * 20}],
    ids=["inputs", "covariates", "interventions"],
)
def test_the_likelihoods_first_edge_enters_at_lam_max(study):
    problem = sc.variants.likelihood(kernel=sc.Linear()).problem(Y, X, **study)
    above, below = (problem.solve(share * problem.lam_max) for share in (1.001, 0.98))
    assert len(above.edges) == 0 < len(below.edges)


@pytest.mark.parametrize(
    "given",
    [{"X": X.assign(y2=3 * Y.y2)}, {"covariates": Y.y2.rename("z")}],
    ids=["input", "covariate"],
)
def test_a_node_that_needs_no_noise_is_named(given):
    with pytest.raises(sc.InputError, match="'y2' has no noise"):
        sc.variants.likelihood().problem(Y, **given)


def test_the_fit_passes_on_what_its_last_step_says():
    class Steep(sc.Penalty):
        def expression(self, v):
            return cp.sum(cp.exp(v.norms))

    problem = sc.SEM(sc.Linear(), penalty=sc.MCP() + Steep()).problem(Y, X)
    assert "The prox of Steep is CVXPY's" in problem.solve(LAM, "admm", tol=1e-4).message
    direct = sc.variants.likelihood(kernel=sc.Linear()).problem(Y, X).solve(0.0)
    assert "Of its last step: lam = 0 leaves plain least squares" in direct.message
