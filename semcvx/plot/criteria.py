"""The curve by which a network was chosen."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from semcvx._base.errors import InputError
from semcvx._base.text import counted
from semcvx.model import Fit
from semcvx.plot import style
from semcvx.plot.graph import require_fit
from semcvx.plot.paths import lam_axis
from semcvx.plot.style import BLUE, GREY, INK, RED


def selection(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Draw the criterion of `infer` against lam, with its standard error and the lam it chose.

    Along the top is the number of edges on the path. The extended BIC chooses for each target
    apart, so its curve is the sum over the targets and no one lam is marked.

    Examples
    --------
    >>> import semcvx as sc
    >>> fit = sc.infer(sc.datasets.forward(3, 40).Y)
    >>> sc.plot.selection(fit).get_ylabel() == fit.selection.criterion
    True
    """
    if (chosen := require_fit(fit).selection) is None:
        raise InputError("This fit's lam was given, so it has no selection curve. Use sc.infer.")
    lam, score, error, edges = chosen.curve[["lam", "score", "error", "edges"]].to_numpy(float).T
    ax = style.axes(ax, (6.4, 3.9))
    entries: list[tuple[Artist, str]] = []
    ax.plot(lam, score, color=BLUE, lw=1.8, marker="o", ms=3.5, zorder=3)
    if np.isfinite(error).any():
        band = ax.fill_between(lam, score - error, score + error, color=BLUE, alpha=0.16, lw=0)
        entries.append((band, "± 1 standard error"))
    if chosen.method == "cv":
        limit = ax.axhline((score + error)[score.argmin()], color=GREY, lw=1, ls=":")
        entries.append((limit, "least + 1 standard error"))
    if chosen.lam is not None:
        line = ax.axvline(chosen.lam, color=RED, lw=1.3, ls="--")
        entries.append((line, f"chosen: λ = {chosen.lam:.4g}"))
    lam_axis(ax, lam, chosen.criterion)
    ticks = np.unique(np.linspace(0, len(lam) - 1, 7).round().astype(int))
    top = ax.secondary_xaxis("top")
    top.set_xticks(lam[ticks], [f"{number:,.0f}" for number in edges[ticks]])
    top.minorticks_off()
    top.set_xlabel("edges on the path", color=INK, size=9)
    top.tick_params(color=GREY, labelcolor=INK, labelsize=9)
    top.spines["top"].set_color(GREY)
    each = ", each target at its own λ" if chosen.lam is None else ""
    style.title(ax, f"{counted(len(fit.edges), 'edge')} chosen{each}")
    style.legend(ax, entries)
    return ax
