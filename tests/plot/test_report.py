import re
from html.parser import HTMLParser

import matplotlib
import pytest
from matplotlib import pyplot

import semcvx as sc
from semcvx import plot
from semcvx.model import prepared
from semcvx.plot import html


class Page(HTMLParser):
    """The tags, attributes and texts of a page, as a browser would read them."""

    def __init__(self, source):
        super().__init__()
        self.source, self.tags, self.attributes, self.texts = source, [], [], []
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes += attrs

    def handle_data(self, data):
        self.texts.append((self.tags[-1] if self.tags else "", data))

    def within(self, tag):
        return [data for inside, data in self.texts if inside == tag and data.strip()]


@pytest.fixture(scope="module")
def page(awkward, data, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "out.html"
    settings, figures = dict(matplotlib.rcParams), pyplot.get_fignums()
    plot.report(awkward, path, truth=data.truth.to_numpy(), title="<i>Y</i>", notes=["a <b> c"])
    assert (dict(matplotlib.rcParams), pyplot.get_fignums()) == (settings, figures)
    assert list(path.parent.iterdir()) == [path]
    return Page(path.read_text(encoding="utf-8"))


def test_the_page_has_every_part(page, awkward):
    parts = ["Network", "Edges", "Edge functions", "Recovery", "Selection", "Model", "Certificate"]
    assert page.within("h2") == parts
    assert page.tags.count("svg") == 7
    assert "math" in page.tags
    assert page.within("pre") == [repr(awkward.problem.model)]
    assert {awkward.message, *awkward.selection.summary.splitlines()} <= set(page.within("p"))


def test_the_table_has_every_edge(page, awkward):
    cells, width = page.within("td"), awkward.edges.shape[1]
    assert page.within("th") == list(awkward.edges)
    assert cells[::width] == list(map(str, awkward.edges.source))
    assert cells[1::width] == list(map(str, awkward.edges.target))
    assert list(map(float, cells[2::width])) == pytest.approx(awkward.edges.strength, rel=1e-3)


def test_the_page_needs_nothing_else(page):
    links = [value for name, value in page.attributes if name.endswith(("href", "src"))]
    links += re.findall(r"url\((.*?)\)", page.source)
    ids = [value for name, value in page.attributes if name == "id"]
    assert len(ids) == len(set(ids))
    assert {link[1:] for link in links if not link.startswith("data:")} <= set(ids)
    assert "://" not in page.source


def test_names_and_notes_stay_text(page, awkward):
    assert not {"script", "i", "b"} & set(page.tags)
    assert page.within("h1") == ["<i>Y</i>"]
    assert "a <b> c" in page.within("p")
    assert set(map(str, awkward.nodes)) <= set(page.within("text"))


@pytest.mark.parametrize("name", sc.variants.CATALOGUE)
def test_every_formula_is_typeset(name):
    page = Page(html.formula(sc.variants.get(name)))
    symbols = "".join(data for tag, data in page.texts if tag.startswith("m"))
    assert "λ" in symbols
    assert not set(symbols) & set("\\&^_")


def test_the_page_says_what_it_leaves_out_and_what_went_wrong(problem, tmp_path, monkeypatch):
    monkeypatch.setattr("semcvx.plot.page.MOST_ROWS", 3)
    monkeypatch.setattr("semcvx.plot.page.MOST_FUNCTIONS", 1)
    monkeypatch.setattr(html, "figure", lambda draw, size, caption, *_: caption)
    with pytest.warns(sc.ConvergenceWarning):
        fit = problem.solve(0.5, "pg", max_iter=1)
    plot.report(fit, tmp_path / "out.html")
    page = Page((tmp_path / "out.html").read_text(encoding="utf-8"))
    assert len(page.within("td")) == 3 * fit.edges.shape[1]
    assert f"of {len(fit.edges)}. Get all" in page.source
    for words in ("The 1 strongest of", "path is left out", "This is not the optimum"):
        assert words in page.source


def test_the_truth_goes_by_name_when_the_names_are_shuffled_numbers(lone, tmp_path, monkeypatch):
    monkeypatch.setattr(html, "figure", lambda *_: "")
    problem = lone.problem.model.problem(prepared(lone.problem).table.Y.set_axis([1, 0], axis=1))
    plot.report(problem.solve(0.01), tmp_path / "out.html", truth=[(1, 0)])
    page = Page((tmp_path / "out.html").read_text(encoding="utf-8"))
    assert dict(zip(page.within("dt"), page.within("dd"), strict=True))["F1"] == "1"


def test_a_failure_leaves_the_old_file(fit, tmp_path):
    (path := tmp_path / "out.html").write_text("old")
    with pytest.raises(sc.InputError, match="names 'z'"):
        plot.report(fit, path, truth=[("y0", "z")])
    with pytest.raises(sc.InputError, match="does not exist"):
        plot.report(fit, tmp_path / "missing" / "out.html")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
