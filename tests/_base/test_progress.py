import pytest

import semcvx as sc
from semcvx._base import progress


@pytest.fixture
def drawn(monkeypatch, capsys):
    """Return a function that does some work, and returns what the bar drew at every step."""
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr(progress, "INTERVAL", 0)

    def draw(work, enabled=True):
        with progress.shown(enabled):
            work()
        return capsys.readouterr().err

    return draw


def problem(nodes):
    return sc.SEM(sc.Linear()).problem(sc.datasets.forward(nodes, 20).Y)


def test_inner_loops_write_on_the_line_of_the_outer_bar(drawn):
    large = problem(70)
    text = drawn(lambda: large.path([15.0, 12.0]))
    assert "\n" not in text
    assert any("Solving" in line and "lam 1/2, iteration 1" in line for line in text.split("\r"))


def test_a_single_path_and_a_single_solve_have_a_bar(drawn):
    small = problem(4)
    assert "2/3" in drawn(lambda: small.path([3.0, 2.0, 1.0]))
    assert "gap" in drawn(lambda: small.solve(1.0, "pg"))


def test_bars_are_off_unless_asked_for(drawn):
    assert drawn(lambda: problem(4).path([2.0, 1.0]), enabled=False) == ""
