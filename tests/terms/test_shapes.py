"""Monotone, symmetric, undirected and hub networks, against their formulas in raw CVXPY."""

import cvxpy as cp
import numpy as np
import pytest

import semcvx as sc

from ..formulas import bumps, least, unknowns

DATA = sc.datasets.forward(4, 30, nonlinear=True)
Y, X, LAM = DATA.Y, DATA.X, 1.5


def assert_reaches(model, optimum, solvers):
    for solver in solvers:
        fit = model.problem(Y, X).solve(LAM, solver)
        assert (fit.objective, fit.gap <= 1e-6) == (pytest.approx(optimum, rel=1.1e-6), True)
    return fit


@pytest.mark.parametrize(
    "signs", [np.ones((4, 4)), np.random.default_rng(0).integers(-1, 2, (4, 4))]
)
def test_monotone(signs):
    u = unknowns(Y, X, root=bumps)
    rises = [
        np.diff(R[np.argsort(y)], axis=0) @ w @ np.diag(s) >= 0
        for R, w, y, s in zip(u.roots, u.blocks, Y.to_numpy().T, signs, strict=True)
    ]
    objective = cp.sum_squares(u.residual) / 2 + LAM * cp.sum(u.norms)
    optimum = least(objective, u.loops + rises)
    assert optimum > 1.01 * least(objective, u.loops)
    model = sc.SEM(sc.Gaussian(), constraints=[sc.Monotone(signs)])
    assert_reaches(model, optimum, ["apg", "admm", "pg"])


def test_symmetric():
    u = unknowns(Y, X)
    objective = cp.sum_squares(u.residual) / 2 + LAM * cp.sum(u.norms)
    model = sc.SEM(sc.Linear(), constraints=[sc.Symmetric()])
    fit = assert_reaches(model, least(objective, [*u.loops, u.A == u.A.T]), ["auto"])
    assert fit.strength.to_numpy() == pytest.approx(fit.strength.T.to_numpy(), abs=1e-9)
    with pytest.raises(sc.InputError, match="Undirected"):
        model.replace(kernel=sc.Gaussian()).problem(Y)


def test_undirected():
    u = unknowns(Y, X, root=bumps)
    pairs = [cp.hstack([u.norms[i, j], u.norms[j, i]]) for i in range(4) for j in range(i)]
    penalty = np.sqrt(2) * sum(cp.norm(pair) for pair in pairs)
    optimum = least(cp.sum_squares(u.residual) / 2 + LAM * penalty, u.loops)
    assert_reaches(sc.variants.undirected(), optimum, ["apg", "admm", "pg"])


def test_hubs():
    u = unknowns(Y, X, root=bumps)
    penalty = cp.sum(u.norms) + 0.5 * cp.sum(cp.norm(u.norms, axis=1))
    optimum = least(cp.sum_squares(u.residual) / 2 + LAM * penalty, u.loops)
    assert_reaches(sc.variants.hub(hubs=0.5), optimum, ["apg", "admm", "pg"])


@pytest.mark.parametrize("terms", [{"penalty": sc.Undirected()}, {"constraints": [sc.Symmetric()]}])
@pytest.mark.sampled(2)
def test_infer_keeps_both_directions_of_a_pair(terms):
    data = sc.datasets.forward(4, 80, edges_per_node=1)
    found = sc.infer(data.Y, data.X, model=sc.SEM(sc.Linear(), **terms), cv=2).strength > 0
    assert found.equals(found.T)
    assert sc.metrics.score(found, data.truth).recall >= 0.75
