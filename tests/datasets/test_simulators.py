import pickle
from functools import partial

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from semcvx import datasets
from semcvx._base.errors import InputError, TooLargeError
from semcvx.datasets.equations import LINEAR, NONLINEAR
from semcvx.datasets.variants import SIMULATORS

MAKERS = {
    "kronecker": partial(datasets.kronecker, 16, 20),
    "forward": partial(datasets.forward, 8, 20, nonlinear=True, cycles=True),
    **{name: partial(datasets.for_variant, name) for name in SIMULATORS},
}


def noise_of(data):
    """Put the data back into the equations."""
    E = data.Y - (0 if data.X is None else data.X * data.details["b"])
    for source, target, weight, shape in data.details["edges"].itertuples(index=False):
        E[target] -= weight * {**LINEAR, **NONLINEAR}[shape](data.Y[source])
    return E.to_numpy()


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_simulators_are_seeded_and_named_alike(make):
    data = pickle.loads(pickle.dumps(make(seed=1)))
    assert data.Y.equals(make(seed=1).Y)
    assert not data.Y.equals(make(seed=2).Y)
    assert np.isfinite(data.Y.to_numpy()).all()
    assert list(data.Y) == list(data.truth) == list(data.truth.index)
    assert data.X is None or (data.X.shape == data.Y.shape and list(data.X) == list(data.Y))
    assert data.truth.to_numpy().any()
    assert not np.diag(data.truth).any()


def test_kronecker_keeps_three_tenths_of_the_papers_pattern():
    seed = np.array([[0, 0, 1, 1], [0, 0, 1, 1], [0, 1, 0, 1], [1, 0, 1, 0]])
    pattern = np.kron(seed, np.kron(seed, seed)) > 0
    share = np.mean([datasets.kronecker(64, 2, seed=k).truth for k in range(10)], axis=0)
    assert not share[~pattern].any()
    assert share[pattern].mean() == pytest.approx(0.3, abs=0.02)


def test_kronecker_explains_a_target_by_exactly_its_sources():
    data = datasets.kronecker(16, 40, kernel=np.multiply, noise=0)
    A = np.linalg.lstsq(data.Y, data.Y - data.X * data.details["b"])[0]
    assert ((np.abs(A) > 1e-9) == data.truth).all(axis=None)
    noisy = datasets.kronecker(16, 40, kernel=np.multiply)
    assert np.std(((data.X - noisy.X) * data.details["b"]).to_numpy()) == pytest.approx(0.01, 0.1)
    assert datasets.kronecker(16, 7).truth.equals(data.truth)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(2, 12), st.floats(1, 12), st.booleans(), st.booleans(), st.integers(0, 99))
def test_forward_solves_its_equations(nodes, density, nonlinear, cycles, seed):
    data = datasets.forward(
        nodes, 5, edges_per_node=density, nonlinear=nonlinear, cycles=cycles, noise=0, seed=seed
    )
    assert np.abs(noise_of(data)).max() < 1e-9
    graph = nx.DiGraph(data.truth.to_numpy())
    assert nx.is_directed_acyclic_graph(graph) != cycles
    assert len(graph.edges) == min(round(nodes * density), nodes * (nodes - 1) // (2 - cycles))


@pytest.mark.parametrize("inputs", [True, False])
def test_forward_has_the_noise_asked_for(inputs):
    data = datasets.forward(nonlinear=True, noise=0.7, inputs=inputs)
    assert (data.X is not None) == inputs
    assert noise_of(data).std() == pytest.approx(0.7, rel=0.03)
    assert set(data.details["edges"]["shape"]) == set(NONLINEAR)


def test_column_order_does_not_give_direction_away():
    assert 20 <= np.triu(datasets.forward().truth).sum() <= 40


def test_no_edges_gives_pure_noise():
    assert not datasets.forward(5, 10, edges_per_node=0, cycles=True).truth.any(axis=None)


def test_no_shape_is_steeper_than_the_proof_of_a_fixed_point_allows():
    u = np.linspace(-6, 6, 1001)
    assert all(np.abs(np.gradient(f(u), u)).max() <= 1 + 1e-9 for f in NONLINEAR.values())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: datasets.kronecker(32), "Take 16 or 64"),
        (lambda: datasets.kronecker(kernel="gaussian"), "must be a function"),
        (lambda: datasets.kronecker(kernel=lambda u, v: 1.0), "broadcast"),
        (lambda: datasets.forward(samples=0), "samples"),
        (lambda: datasets.forward(noise=-1), "noise"),
        (lambda: datasets.forward(noise=0, inputs=False), "noise > 0"),
        (lambda: datasets.forward(seed=1.5), "seed"),
        (lambda: datasets.for_variant("lowrank"), "Did you mean 'low-rank'"),
        (lambda: datasets.for_variant("fused", nodes=3), "at least 6"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_size_that_cannot_fit_is_refused():
    with pytest.raises(TooLargeError, match="GB"):
        datasets.kronecker(64, 10**7)
