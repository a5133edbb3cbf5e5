"""Terms that read the data or own variables go wherever a built-in one does."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import semcvx as sc
from semcvx.cli import main

from ..formulas import least, standardised, unknowns
from . import prototypes

M, LAM = 45, 4.0
DATA = sc.datasets.forward(3, M, edges_per_node=1)
Y, X, WINDOWS = DATA.Y, DATA.X, np.arange(M) // 15
POSITIVE = np.exp(Y / 3)
NAMES = ["concomitant", "outliers", "gamma", "slope", "stable", "windows"]
pytestmark = pytest.mark.filterwarnings("ignore::semcvx.DataWarning")


def arguments(name):
    return {"Y": POSITIVE if name == "gamma" else Y, "X": X} | (
        {"conditions": WINDOWS} if name == "windows" else {}
    )


def by_formula(name):
    """Own variables are eliminated by hand: they leave a norm, and Huber's function."""
    if name == "windows":
        y, x, A = standardised(Y), standardised(X), [cp.Variable((3, 3)) for _ in range(3)]
        total = sum(LAM * cp.sum(cp.abs(B)) for B in [*A, A[1] - A[0], A[2] - A[1]])
        for c, rows in enumerate(np.split(np.arange(M), 3)):
            rest = x[rows] @ cp.diag(cp.Variable(3)) + np.ones((15, 1)) @ cp.Variable((1, 3))
            total += cp.sum_squares(y[rows] - y[rows] @ A[c] - rest) / 2
        return least(total, [cp.diag(B) == 0 for B in A])
    u = unknowns(arguments(name)["Y"], X)
    loss = {
        "concomitant": np.sqrt(M) * cp.sum(cp.norm(u.residual, axis=0)),
        "outliers": cp.sum(cp.huber(u.residual, 0.5)) / 2,
        "gamma": cp.sum(u.prediction + cp.multiply(POSITIVE.to_numpy(), cp.exp(-u.prediction))),
    }.get(name, cp.sum_squares(u.residual) / 2)
    steps = sum(cp.sum_largest(u.norms, k) for k in range(1, 9)) / 8 + cp.sum(u.norms) / 2
    held = [cp.sigma_max(u.A) <= 0.5] if name == "stable" else []
    return least(loss + LAM * (steps if name == "slope" else cp.sum(u.norms)), u.loops + held)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.sampled(3)
def test_it_matches_raw_cvxpy_along_a_path_and_survives_saving(name, tmp_path):
    model, optimum = getattr(prototypes, name), by_formula(name)
    problem = model.problem(**arguments(name))
    empty, fit = problem.path([1.001 * problem.lam_max, LAM])
    assert (len(empty.edges), len(fit.edges) > 0) == (0, True)
    assert fit.objective == pytest.approx(optimum, rel=1.1e-6)
    report = sc.validate(problem, LAM, ["admm"])
    assert report.passed, report
    sc.io.save(fit, tmp_path / "fit.semcvx")
    loaded = sc.io.load(tmp_path / "fit.semcvx", model=model)
    pd.testing.assert_frame_equal(loaded.predict(), fit.predict())
    np.testing.assert_equal(loaded.variables, fit.variables)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_it_goes_through_infer_and_the_command_line(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit = sc.infer(**arguments(name), model=getattr(prototypes, name))
    assert fit.converged
    assert sc.metrics.score(fit.strength, DATA.truth).recall > 0.3
    given = arguments(name)
    given["Y"].assign(**({"when": WINDOWS} if name == "windows" else {})).to_csv(
        "Y.csv", index=False
    )
    X.to_csv("X.csv", index=False)
    line = ["Y.csv", "--exog", "X.csv", "--model", f"{prototypes.__file__}:{name}"]
    line += ["--conditions", "when"] if name == "windows" else []
    results = {c: CliRunner().invoke(main, [c, *line]) for c in ("fit", "rank", "validate")}
    assert [result.exit_code for result in results.values()] == [0, 0, 0]
    assert len(results["fit"].stdout.splitlines()) == 1 + len(fit.edges)


@pytest.mark.parametrize("solver", ["admm", "clarabel"])
def test_own_variables_come_back_at_their_best(solver):
    fit = prototypes.outliers.problem(Y, X).solve(LAM, solver)
    R = ((Y - fit.predict()) / Y.std(ddof=0)).to_numpy()
    assert fit.variables["O"] == pytest.approx(R - R.clip(-0.5, 0.5), abs=1e-3)
    fit = prototypes.concomitant.problem(Y, X).solve(LAM, solver)
    spread = (Y - fit.predict()).std(ddof=0) / Y.std(ddof=0)
    assert fit.variables["sigma"] == pytest.approx(spread.to_numpy(), rel=1e-3)


class Split(sc.Penalty):
    def expression(self, v):
        hub = v.variable("hub", v.A.shape)
        return cp.sum(cp.abs(v.A - hub)) + 1.2 * cp.sum(cp.norm(hub, axis=1))


@pytest.mark.parametrize("solver", ["admm", "clarabel"])
def test_a_penalty_may_split_the_network_into_parts(solver):
    u, hub = unknowns(Y, X), cp.Variable((3, 3))
    penalty = cp.sum(cp.abs(u.A - hub)) + 1.2 * cp.sum(cp.norm(hub, axis=1))
    optimum = least(cp.sum_squares(u.residual) / 2 + LAM * penalty, u.loops)
    fit = sc.SEM(sc.Linear(), penalty=Split()).problem(Y, X).solve(LAM, solver)
    assert fit.objective == pytest.approx(optimum, rel=1.1e-6)
    assert fit.variables["hub"] == pytest.approx(hub.value, abs=1e-2)


class Shifted(sc.Loss):
    def expression(self, v):
        return cp.sum_squares(v.residual - v.variable("O", v.residual.shape)) / 2


class Shifts(sc.Penalty):
    def expression(self, v):
        return cp.sum(cp.abs(v.variable("O", v.Y.shape))) / 8


def test_terms_that_use_one_name_share_the_variable():
    model = sc.SEM(sc.Linear(), loss=Shifted(), penalty=sc.GroupLasso() + Shifts())
    assert model.problem(Y, X).solve(LAM).objective == pytest.approx(by_formula("outliers"))
    with pytest.raises(sc.InputError, match="clarabel"):
        model.problem(Y, X).solve(LAM, "admm")


class Weighted(sc.Loss):
    def __init__(self, weights):
        self.weights = weights

    def expression(self, v):
        return cp.sum(self.weights[v.rows] @ cp.square(v.residual)) / 2


class Careless(Weighted):
    def expression(self, v):
        return cp.sum(self.weights @ cp.square(v.residual)) / 2


@pytest.mark.parametrize("lags", [0, 1])
def test_an_array_indexed_by_rows_follows_them_into_a_subset(lags):
    weights, rows = np.random.default_rng(0).uniform(0.2, 3, M), np.arange(3, 40, 2)
    mine, built_in = (
        sc.SEM(sc.Linear(), loss=loss, lags=lags).problem(Y, X).subset(rows).solve(LAM)
        for loss in (Weighted(weights), sc.LeastSquares(weights=weights))
    )
    assert mine.objective == pytest.approx(built_in.objective, rel=2e-6)


def test_an_array_of_the_wrong_length_is_told_so():
    problem = sc.SEM(sc.Linear(), loss=Careless(np.ones(M))).problem(Y, X)
    with pytest.raises(sc.InputError, match=r"'weights' has 45 rows.* 20 samples.*v\.rows"):
        problem.subset(np.arange(20))


class Jacobian(sc.Penalty):
    def expression(self, v):
        return -cp.log_det(np.eye(3) - v.A)


def test_a_log_determinant_is_pointed_to_the_likelihood():
    with pytest.raises(sc.InputError, match=r"sc\.Likelihood"):
        sc.SEM(sc.Linear(), penalty=Jacobian()).problem(Y)


class Logit(sc.Loss):
    raw_targets = True

    def expression(self, v):
        return cp.sum(cp.logistic(v.prediction) - cp.multiply(v.Y, v.prediction))


def test_a_link_whose_prediction_starts_at_zero_has_the_right_lam_max():
    mine, built_in = (
        sc.SEM(sc.Linear(), loss=x).problem(Y > 0, X) for x in (Logit(), sc.Logistic())
    )
    assert mine.lam_max == pytest.approx(built_in.lam_max, rel=1e-4)


@pytest.mark.parametrize("scale", [1e-6, 1e4, 1e6])
def test_an_own_variable_may_be_of_any_size(scale):
    """The loss has degree 1 in the data, so the objective grows as they and lam do."""
    model = prototypes.concomitant.replace(standardize=False)
    usual, scaled = (model.problem(s * Y, X).solve(s * LAM, "clarabel") for s in (1, scale))
    assert scaled.objective == pytest.approx(scale * usual.objective, rel=2e-6)
