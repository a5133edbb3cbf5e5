import numpy as np
import pytest

import semcvx as sc
from semcvx.model import prepared
from semcvx.selection import DEFAULT_MODEL
from semcvx.selection.refit import Refit, Regression


def test_the_criterion_is_that_of_plain_least_squares():
    data = sc.datasets.forward(4, 50)
    Y, X = data.Y.to_numpy(), data.X.to_numpy()
    regression = Regression(Refit.of(prepared(sc.variants.linear().problem(Y, X)), 0.5), 0)
    regression.offer([1, 2, 3])

    def rss(sources):
        A = np.column_stack([np.ones(50), X[:, 0], Y[:, sources]])
        return np.linalg.lstsq(A, Y[:, 0])[1][0]

    cost = 2 * (np.log(50) + np.log(12)) * 48 / 45
    expected = 50 * np.log(rss([3, 1]) / rss([])) + cost
    assert regression.profile({3: 1}, 1)[1] == pytest.approx(expected)


def test_a_line_takes_one_degree_of_freedom_and_a_curve_more():
    rng = np.random.default_rng(0)
    Y = rng.normal(size=(300, 4))
    Y[:, 0] = Y[:, 1] + np.cos(2 * Y[:, 2]) + 0.3 * Y[:, 0]
    regression = Regression(Refit.of(prepared(DEFAULT_MODEL.problem(Y)), 0.75), 0)
    regression.offer([1, 2, 3])
    sizes = regression.improve({3: 2})
    assert set(sizes) == {1, 2}
    assert sizes[1] == 1 < sizes[2]
