"""One page that shows a fit."""

import os
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from semcvx import metrics
from semcvx._base.atomic import check_writable, replacing
from semcvx._base.errors import ConvergenceWarning
from semcvx._base.identity import VERSION
from semcvx._base.text import counted
from semcvx.model import Fit, prepared, with_terms
from semcvx.plot import edge_functions, html, paths
from semcvx.plot.criteria import selection
from semcvx.plot.curves import convergence, precision_recall, roc
from semcvx.plot.drawing import FEW_NODES
from semcvx.plot.graph import Graph, require_fit
from semcvx.plot.matrices import adjacency
from semcvx.plot.networks import network
from semcvx.plot.positions import MOST_EDGES
from semcvx.terms.support import Support

MOST_ROWS, MOST_FUNCTIONS, CLOSE_UP = 5000, 6, 50


def report(
    fit: Fit,
    path: str | os.PathLike[str],
    *,
    truth: Any = None,
    fits: Sequence[Fit] | None = None,
    title: str | None = None,
    notes: Iterable[str] = (),
) -> None:
    """Write one HTML file with the pictures, the edges, the formula and the certificate.

    The page has no script and loads nothing. Wherever it leaves something out, it says so. The
    file is written whole or not at all.

    Parameters
    ----------
    truth : matrix or table of edges, optional
        Adds the scores, ROC and precision-recall, and marks false and missed edges.
    fits : list of Fit, optional
        The lam path to show. By default a short one is solved, if Newton's method serves the model
        and there are at most 100 nodes.
    title : str, optional
    notes : list of str
        Sentences for the top of the page, such as where the data came from.

    Examples
    --------
    >>> import os, semcvx as sc
    >>> fit = sc.SEM(sc.Linear()).problem(sc.datasets.forward(3, 40).Y).solve(1e3)
    >>> sc.plot.report(fit, os.devnull, title="An empty network")
    """
    graph = Graph.of(require_fit(fit))
    true = None if truth is None else pd.DataFrame(graph.truth(truth), *fit.strength.axes)
    check_writable(path)
    sections = {
        "Network": _network(fit, graph, true),
        "Edges": _edges(fit),
        "Edge functions": _functions(fit, graph),
        "Recovery": "" if true is None else _recovery(fit, true),
        "Selection": _selection(fit) + _lam_path(fit, fits, true),
        "Model": html.formula(fit.problem.model),
        "Certificate": _certificate(fit),
    }
    lead = _lead(fit, [notes] if isinstance(notes, str) else notes)
    page = html.page(title or "Network report", lead, {k: v for k, v in sections.items() if v})
    with replacing(path) as stream:
        stream.write(page.encode("utf-8", "backslashreplace"))


def _lead(fit: Fit, notes: Iterable[str]) -> str:
    sizes = {"nodes": len(fit.nodes), "samples": fit.problem.samples, "edges": len(fit.edges)}
    figures = {name: f"{size:,}" for name, size in sizes.items()}
    lead = html.tiles(figures | {"λ": f"{fit.lam:.4g}", "certified gap": _gap(fit)})
    if not fit.converged:
        lead += html.paragraph(f"This is not the optimum. {fit.message}", "warning")
    if fit.selection is not None:
        lead += "".join(map(html.paragraph, fit.selection.summary.splitlines()))
    return lead + "".join(html.paragraph(note, "note") for note in notes)


def _network(fit: Fit, graph: Graph, true: Any) -> str:
    N, small = len(fit.nodes), len(fit.nodes) <= 15
    if graph.edges.empty and true is None:
        return html.paragraph("The network has no edges.")
    caption = "Arrows run from source to target; wider ones are stronger."
    caption += "" if small else " Names are written where there is room."
    caption += " The matrix below has all the edges." if len(graph.edges) > MOST_EDGES else ""
    size = (6.4, 4.4) if small else (10, 7.5) if N <= FEW_NODES else (10, 9)
    picture = html.figure(lambda ax: network(fit, true, ax=ax), size, caption)
    if len(graph.edges) > 5 * CLOSE_UP:
        caption = f"A closer look at the {CLOSE_UP} strongest edges."
        picture += html.figure(lambda ax: network(fit, max_edges=CLOSE_UP, ax=ax), (10, 8), caption)
    caption = "The strength of each edge, with row = source and column = target. White is no edge."
    side, panels = 3.6 if small else 7.2 if true is None else 4.6, 1 + (true is not None)
    size = (panels * side + 1.4, side + 0.3)
    return picture + html.figure(lambda ax: adjacency(fit, true, ax=ax), size, caption, (1, panels))


def _edges(fit: Fit) -> str:
    if fit.edges.empty:
        return ""
    units = "standard deviations" if fit.problem.model.standardize else "the data's units"
    words = (
        "Strongest first. Strength is the norm of the edge's function that the penalty weighs. "
        f"Effect is the root mean square of what it adds to the target, in {units}."
    )
    if "directed" in fit.edges:
        words += " Where directed is False, the data cannot tell which way the edge runs."
    if "frequency" in fit.edges:
        words += " Frequency is the share of half-samples that selected it."
    parts = html.paragraph(words)
    if (left := len(fit.edges) - MOST_ROWS) > 0:
        words = f"The table leaves out the weakest {counted(left, 'edge')} of {len(fit.edges):,}."
        parts += html.paragraph(f"{words} Get all from --out edges.csv or fit.edges.", "note")
    return parts + html.table(fit.edges.head(MOST_ROWS), ("source", "target", "condition", "time"))


def _functions(fit: Fit, graph: Graph) -> str:
    if graph.edges.empty:
        return ""
    pairs = graph.pairs().edges
    shown, R = pairs.head(MOST_FUNCTIONS), edge_functions.residuals(fit)
    columns = 2 if len(shown) == 4 else min(len(shown), 3)
    rows = -(-len(shown) // columns)

    def draw(axes: Any) -> None:
        for ax, i, j in zip(np.ravel(axes), shown.source, shown.target, strict=False):
            edge_functions.draw(fit, R, fit.nodes[i], fit.nodes[j], ax)
        for ax in np.ravel(axes)[len(shown) :]:
            ax.remove()

    some = f"The {len(shown)} strongest of {len(pairs):,} linked pairs. "
    some = some if len(shown) < len(pairs) else ""
    caption = (
        f"{some}The line is what the source adds to the target. The points are the target less all "
        "else that explains it. The penalty makes the line flatter than the points. A bend "
        "that rests on one or two points is an outlier's doing: try --transform rank."
    )
    return html.figure(draw, (3.3 * columns, 2.9 * rows), caption, (rows, columns))


def _recovery(fit: Fit, true: Any) -> str:
    scores = metrics.score(fit.strength, true)
    names = ["EIER, %", "EIER with no edges, %", "precision", "recall", "F1", "AUROC", "AP"]
    figures = ["undefined" if np.isnan(score) else f"{score:.3g}" for score in scores]
    tiles = html.tiles(dict(zip(names, figures, strict=True)))
    if np.isnan(scores.auroc):
        return tiles + html.paragraph("No curves: they need both true and absent edges.", "note")

    def draw(axes: Any) -> None:
        roc(fit, true, ax=axes[0])
        precision_recall(fit, true, ax=axes[1])

    caption = "Pairs ranked by their strength in this fit. Those without an edge tie for last."
    return tiles + html.figure(draw, (8, 3.7), caption, (1, 2))


def _selection(fit: Fit) -> str:
    if fit.selection is None:
        return html.paragraph(f"λ = {fit.lam:.4g} was given, not chosen from the data.")
    caption = "The criterion by which the network was chosen."
    return html.figure(lambda ax: selection(fit, ax=ax), (7, 4), caption)


def _lam_path(fit: Fit, fits: Sequence[Fit] | None, true: Any) -> str:
    problem = fit.problem
    if fits is None:
        if fit.solver != "newton" or len(fit.nodes) > FEW_NODES:
            words = "The λ path is left out, since it would take many more solves. To see it, pass "
            return html.paragraph(words + "a path to semcvx.plot.report as fits=.", "note")
        if fit.selection is not None:  # Show the edges that selection turned down, too.
            free = [c for c in problem.model.constraints if not isinstance(c, Support)]
            problem = with_terms(prepared(problem), constraints=free)
        top = problem.lams(1)[0]
        low = min(fit.lam or top, top / 2) / 2
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            fits = problem.path(np.geomspace(top, low, 16), tol=1e-4)

    def draw(ax: Any) -> None:
        paths.path(fits, true, ax=ax)
        if fit.lam > 0:
            ax.axvline(fit.lam, color="black", lw=0.8)

    caption = "The strength of each edge as the penalty falls. The upright line is this fit's λ."
    if fit.selection is not None and fit.selection.method in ("ebic", "stability"):
        caption += " The path has every edge; the fit has only those that selection kept."
    if short := sum(not step.converged for step in fits):
        caption += f" {counted(short, 'solve')} of the path did not converge."
    return html.figure(draw, (7, 4), caption)


def _certificate(fit: Fit) -> str:
    figures = {"solver": fit.solver, "iterations": f"{fit.iterations:,}"}
    figures |= {"objective": f"{fit.objective:.9g}", "certified gap": _gap(fit)}
    meaning = (
        "The terms of this model give no dual bound, so the distance to the optimum is not known."
        if fit.gap is None
        else "The gap is a bound from duality on (objective − optimum) / objective. It shows how "
        "well the problem above was solved, not whether its edges are real."
    )
    parts = html.tiles(figures | {"converged": "yes" if fit.converged else "no"})
    parts += html.paragraph(fit.message) + html.paragraph(meaning)
    if len(fit.history) > 1:
        caption = "The gap at the iterations where it was checked."
        parts += html.figure(lambda ax: convergence(fit, ax=ax), (5.6, 3.2), caption)
    return parts + html.paragraph(f"Written by semcvx {VERSION}.")


def _gap(fit: Fit) -> str:
    return "none" if fit.gap is None else f"{fit.gap:.1e}"
