import numpy as np
import pytest
from cvxpy.reductions.solvers.solving_chain import SolvingChain

import semcvx as sc
from semcvx.reference import backend
from semcvx.reference.screening import Screen

DATA = sc.datasets.forward(12, 30)
PROBLEM = sc.SEM(sc.Polynomial(2)).problem(DATA.Y, DATA.X)
LAM = 0.15 * PROBLEM.lam_max


def test_a_wrong_guess_of_the_groups_costs_only_time(monkeypatch):
    monkeypatch.setattr(Screen, "guess", lambda *_: np.array([0]))
    exact = PROBLEM.solve(LAM, tol=1e-10)
    assert PROBLEM.solve(LAM, "clarabel").objective == pytest.approx(exact.objective, rel=1e-7)


def test_the_guess_spares_most_groups_and_most_second_solves(monkeypatch):
    sizes, run = [], backend.run
    monkeypatch.setattr(backend, "LONG", 0)  # Clarabel on a thread of its own.
    monkeypatch.setattr(
        backend, "run", lambda p, *rest: sizes.append(p.var_dict["W"].size) or run(p, *rest)
    )
    fit = PROBLEM.solve(LAM, "clarabel")
    assert fit.gap <= 1e-7
    assert len(sizes) <= 14
    assert sum(sizes) / 2 <= 1.5 * len(fit.edges) + 12


@pytest.mark.parametrize(
    ("solver", "info"), [("ecos", {"exitFlag": -4}), ("scs", {"status_val": -5})]
)
def test_ctrl_c_inside_a_conic_solver_is_not_taken_for_a_failure(monkeypatch, solver, info):
    pytest.importorskip(solver)
    monkeypatch.setattr(SolvingChain, "solve_via_data", lambda *_, **__: {"info": info})
    with pytest.raises(KeyboardInterrupt):
        PROBLEM.solve(LAM, solver)
