"""A user's methods are tried against the expression before a solver relies on them."""

import cvxpy as cp
import numpy as np
import pytest

import semcvx as sc

DATA = sc.datasets.forward(4, 40, nonlinear=True, seed=2)


class Rows(sc.Penalty):
    def expression(self, v):
        return sum(cp.norm(block, "fro") for block in v.blocks)

    def prox(self, w, step):
        sizes = np.linalg.norm(w.norms, axis=1, keepdims=True)
        return w.with_norms(w.norms * (1 - step / np.maximum(sizes, step)))

    def dual_norm(self, w):
        return np.linalg.norm(w.norms, axis=1).max()

    def value(self, w):
        return np.linalg.norm(w.norms, axis=1).sum()


class Elastic(sc.Penalty):
    def expression(self, v):
        return cp.sum(v.norms) + cp.sum_squares(v.W) / 2

    def prox(self, w, step):
        return w.with_norms(np.maximum(w.norms - step, 0) / (1 + step))

    def conjugate(self, w):
        return np.sum(np.maximum(w.norms - 1, 0) ** 2) / 2


class Lopsided(sc.Loss):
    curvature = 2.0

    def expression(self, v):
        return (cp.sum_squares(v.residual) + cp.sum_squares(cp.pos(v.residual))) / 2

    def gradient(self, R):
        return R + np.maximum(R, 0)

    def conjugate(self, theta):
        return np.sum(theta**2 / np.where(theta > 0, 4, 2))


class Ball(sc.Constraint):
    def expression(self, v):
        return v.norms <= 0.5

    def prox(self, w, step):
        return w.with_norms(np.minimum(w.norms, 0.5))


def problem_with(term, kernel=None):
    role = "loss" if isinstance(term, sc.Loss) else "penalty"
    given = {"constraints": [term]} if isinstance(term, sc.Constraint) else {role: term}
    return sc.SEM(kernel or sc.Gaussian(), **given).problem(DATA.Y, DATA.X)


def spoilt(kind, method, factor):
    def wrong(self, *arguments):
        return factor * getattr(kind, method)(self, *arguments)

    return type("Spoilt", (kind,), {method: wrong})()


METHODS = [(Rows, "prox"), (Rows, "dual_norm"), (Rows, "value"), (Elastic, "prox")]
METHODS += [(Elastic, "conjugate"), (Lopsided, "gradient"), (Lopsided, "conjugate"), (Ball, "prox")]


@pytest.mark.parametrize("factor", [0.5, 0.97, 1.03, 2])
@pytest.mark.parametrize(("kind", "method"), METHODS)
def test_a_wrong_method_is_refused_by_name(kind, method, factor):
    with pytest.raises(sc.InputError, match=rf"Spoilt\.{method} contradicts Spoilt\.expression"):
        problem_with(spoilt(kind, method, factor)).solve(2.0)


@pytest.mark.parametrize("kernel", [sc.Linear(), sc.Gaussian()])
@pytest.mark.parametrize("kind", [Rows, Elastic, Lopsided, Ball])
def test_a_right_term_is_let_through(kind, kernel):
    assert sc.validate(problem_with(kind(), kernel), 2.0, solvers=["admm"]).passed


@pytest.mark.parametrize(
    "use",
    [
        lambda problem: problem.lam_max,
        lambda problem: problem.path([3.0, 2.0], solver="admm"),
        lambda problem: problem.certify(2.0, W=np.zeros((4, 4))),
        lambda problem: sc.infer(DATA.Y, model=problem.model),
    ],
)
def test_nothing_rests_on_a_wrong_dual(use):
    with pytest.raises(sc.InputError, match="dual_norm"):
        use(problem_with(spoilt(Rows, "dual_norm", 0.5), sc.Linear()))


def test_the_expression_alone_still_solves_and_claims_no_certificate():
    fit = problem_with(spoilt(Rows, "dual_norm", 0.5)).solve(2.0, "clarabel")
    assert fit.objective == pytest.approx(problem_with(Rows()).solve(2.0).objective, rel=2e-6)
    assert fit.converged
    assert fit.gap is None
    assert fit.problem.solve(1e3, "clarabel").message.endswith("The network is empty.")


def test_the_log_determinant_of_a_matrix_that_is_not_symmetric_is_refused():
    def problem(matrix):
        class Barrier(sc.Penalty):
            def expression(self, v):
                return -cp.log_det(np.eye(4) - matrix(v.A))

        return problem_with(sc.GroupLasso() + Barrier(), sc.Linear())

    with pytest.raises(sc.InputError, match=r"Barrier.*symmetric"):
        problem(lambda A: A)
    assert problem(lambda A: (A + A.T) / 2).solve(2.0).converged


@pytest.mark.parametrize("radius", [0.9, 1.05])
def test_a_conjugate_with_the_wrong_domain_is_found_or_harmless(radius):
    """Too small a domain only weakens the bound. Too large a one would certify a wrong answer."""

    class Sparse(sc.Penalty):
        def expression(self, v):
            return cp.sum(v.norms)

        def prox(self, w, step):
            return w.with_norms(np.maximum(w.norms - step, 0))

        def conjugate(self, w):
            return 0.0 if w.norms.max() <= radius else np.inf

    outcome = pytest.raises(sc.InputError, match="conjugate")
    with outcome if radius > 1 else pytest.warns(sc.ConvergenceWarning):
        problem_with(Sparse()).solve(2.0, max_iter=200)


@pytest.mark.parametrize("solver", ["admm", "clarabel"])
def test_an_iterate_outside_a_terms_domain_is_no_divergence(solver):
    class Barrier(sc.Penalty):
        def expression(self, v):
            return -cp.sum(cp.log(v.A + 0.05))

        def prox(self, w, step):
            return (w.A + 0.05 + np.sqrt((w.A + 0.05) ** 2 + 4 * step)) / 2 - 0.05

    problem = problem_with(0.1 * Barrier() + sc.GroupLasso(), sc.Linear())
    fit = problem.solve(2.0, solver)
    assert fit.converged
    assert fit.objective == pytest.approx(problem.to_cvxpy(2.0).solve("CLARABEL"), rel=2e-6)


def test_lam_max_gives_a_prox_no_step_that_is_lost_in_rounding():
    class Watched(Rows):
        def prox(self, w, step):
            assert w.norms.max() - step < w.norms.max() or not w.W.any()
            return super().prox(w, step)

    assert problem_with(Watched()).lam_max == problem_with(Rows()).lam_max
