import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from semcvx import metrics
from semcvx._base.errors import InputError

NODES = list("abcd")
EDGES = [("a", "b"), ("b", "c"), ("c", "d")]
TRUTH = pd.DataFrame(np.eye(4, k=1, dtype=bool), NODES, NODES)
# Two hits, one reversed edge between them in rank, one miss, and a self-loop that must not count.
TABLE = pd.DataFrame(
    [("a", "b", 0.9), ("b", "a", 0.5), ("b", "c", -0.2), ("d", "d", 7.0)],
    columns=["source", "target", "strength"],
)
ESTIMATE = pd.DataFrame(
    [[0, 0.9, 0, 0], [0.5, 0, -0.2, 0], [0, 0, 0, 0], [0, 0, 0, 7.0]], NODES, NODES
)
EXPECTED = {
    "eier": 100 * 2 / 12,
    "eier_empty": 25,
    "precision": 2 / 3,
    "recall": 2 / 3,
    "f1": 2 / 3,
    "auroc": (9 + 8 + 8 / 2) / 27,
    "average_precision": (1 + 2 / 3 + 3 / 12) / 3,
}


@pytest.mark.parametrize(
    ("estimate", "truth"),
    [
        (ESTIMATE, TRUTH),
        (ESTIMATE.to_numpy(), TRUTH.to_numpy()),
        (ESTIMATE.to_numpy(), TRUTH),
        (ESTIMATE, TRUTH.to_numpy()),
        (ESTIMATE, TRUTH.reset_index(drop=True)),
        (ESTIMATE, TRUTH.loc[list("dbac"), list("cadb")]),
        (ESTIMATE, EDGES),
        (ESTIMATE, [list(edge) for edge in EDGES]),
        (ESTIMATE.to_numpy(), [(0, 1), (1, 2), (2, 3)]),
        (TABLE, TRUTH),
        (TABLE.rename(columns={"strength": "score"}), set(EDGES)),
        (pd.concat([TABLE, TABLE.assign(strength=0.01)]), TRUTH),
        (TABLE, pd.DataFrame(EDGES, columns=["source", "target"])),
    ],
)
def test_every_form_gives_the_scores_worked_out_from_the_definitions(estimate, truth):
    assert metrics.score(estimate, truth).to_dict() == pytest.approx(EXPECTED)


def test_a_threshold_changes_the_edges_and_not_the_ranking():
    scores = metrics.score(ESTIMATE, TRUTH, threshold=0.5)
    assert (scores.precision, scores.recall) == (1, 1 / 3)
    assert scores.auroc == pytest.approx(EXPECTED["auroc"])


def test_nodes_without_an_edge_count_when_named():
    assert metrics.score(TABLE, EDGES, nodes=[*NODES, "e"]).eier == pytest.approx(100 * 2 / 20)


def test_empty_networks():
    scores = metrics.score([], TRUTH)
    assert (scores.eier, scores.f1, scores.auroc) == (scores.eier_empty, 0, 0.5)
    assert np.isnan(scores.precision)
    assert metrics.score(ESTIMATE, [])[["recall", "auroc", "average_precision"]].isna().all()


def test_the_areas_under_the_curves_are_the_scores():
    roc, curve = metrics.roc(ESTIMATE, TRUTH), metrics.precision_recall(ESTIMATE, TRUTH)
    assert np.trapezoid(roc.detection, roc.false_alarm) == pytest.approx(EXPECTED["auroc"])
    area = np.diff(curve.recall, prepend=0) @ curve.precision
    assert area == pytest.approx(EXPECTED["average_precision"])


@pytest.mark.parametrize("curve", [metrics.roc, metrics.precision_recall])
def test_a_curve_needs_a_true_edge(curve):
    with pytest.raises(InputError, match="at least one edge"):
        curve(ESTIMATE, [])


@pytest.mark.parametrize(
    ("estimate", "truth", "message"),
    [
        (ESTIMATE, [("a", "bb")], "truth names 'bb'.*Did you mean 'b'"),
        (ESTIMATE, TRUTH.rename(index={"a": "z"}, columns={"a": "z"}), "truth names 'z'"),
        (ESTIMATE, TRUTH.rename(index={"a": "z"}), "each node once"),
        (ESTIMATE, np.eye(3), "3 nodes where 4"),
        (np.ones((3, 4)), TRUTH, "3 x 4"),
        (ESTIMATE * np.nan, TRUTH, "NaN"),
        (object(), TRUTH, "must be a square matrix"),
        ([], [], "two or more nodes"),
    ],
)
def test_bad_input_is_named(estimate, truth, message):
    with pytest.raises(InputError, match=message):
        metrics.score(estimate, truth)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.permutations(NODES), st.permutations(NODES), st.floats(1e-6, 1e6))
def test_order_and_units_do_not_matter(rows, columns, scale):
    scores = metrics.score(scale * ESTIMATE.loc[rows, columns], TRUTH)
    assert scores.to_dict() == pytest.approx(EXPECTED)


def test_a_fit_is_scored_by_its_strengths():
    import semcvx as sc

    data = sc.datasets.forward(4, 30)
    fit = sc.SEM(sc.Linear()).problem(data.Y, data.X).solve(3.0)
    assert sc.metrics.score(fit, data.truth).equals(sc.metrics.score(fit.strength, data.truth))
