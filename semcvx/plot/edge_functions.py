"""An edge's fitted function over its partial residuals."""

from collections.abc import Hashable
from itertools import cycle, product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from semcvx.model import Fit, estimate
from semcvx.plot import style
from semcvx.plot.graph import describe, picked, require_fit
from semcvx.plot.style import COLOURS, DASHES, GREY, short

MOST_POINTS = 2000


def function(
    fit: Fit, source: Hashable, target: Hashable, *, ax: Axes | None = None, **which: Any
) -> Axes:
    """Draw what the source adds to the target, f_ij(y_i), over the points (y_i, r_j + f_ij(y_i)).

    The points are the target less all else that the fit explains it by, in the data's units. The
    penalty shrinks f_ij, so it is flatter than they are. An absent edge is a line at zero.

    Parameters
    ----------
    **which
        ``lag=``, ``kernel=`` or ``condition=``. By default kernels are summed, and each lag and
        condition that has the edge gets a curve.

    Examples
    --------
    >>> import semcvx as sc
    >>> fit = sc.SEM(sc.Gaussian()).problem(sc.datasets.forward(3, 40).Y).solve(1.0)
    >>> sc.plot.function(fit, "y0", "y1").get_xlabel()
    'y0'
    """
    return draw(require_fit(fit), residuals(fit), source, target, ax, **which)


def residuals(fit: Fit) -> pd.DataFrame:
    """Return what the fit leaves unexplained, in the data's units."""
    return estimate(fit).problem.table.Y - fit.predict().to_numpy()


def draw(
    fit: Fit, R: pd.DataFrame, source: Hashable, target: Hashable, ax: Axes | None, **which: Any
) -> Axes:
    """Draw `function` from residuals that several pictures can share."""
    problem = estimate(fit).problem
    i, j, table = problem.layout.index(source), problem.layout.index(target), problem.table
    problem.encoding.chosen(**which)  # Refuses an unknown keyword or label.
    free = {n: problem.encoding.facets[n][0] for n in ("lag", "condition") if n not in which}
    free = {name: labels for name, labels in free.items() if len(labels) > 1}
    curves = []
    for labels in product(*free.values()):
        group = dict(zip(free, labels, strict=True)) | which
        rows = problem.rows[problem.encoding.counted]
        if "condition" in group and table.conditions is not None:
            rows = rows[table.conditions.iloc[rows].isin([group["condition"]]).to_numpy()]
        lag = group.get("lag", fit.problem.model.lags[0])
        x = table.Y.iloc[:, i].to_numpy()[rows - lag]
        if len(x):
            grid = np.linspace(x.min(), x.max(), 200)
            f, line = (fit.function(source, target, at, **group) for at in (x, grid))
            words = describe({name: group[name] for name in free})
            curves.append((words, lag, x, R.iloc[:, j].to_numpy()[rows] + f, grid, line))
    present = {lag for _, lag, *_, line in curves if line.any()}
    # A condition that lacks the edge is worth seeing beside one that has it; a lag is not.
    curves = [curve for curve in curves if curve[1] in (present or {curves[0][1]})]

    ax, entries, thinned = style.axes(ax, (4.8, 3.6)), [], False
    for (words, _, x, y, grid, line), colour, dash in zip(curves, cycle(COLOURS), cycle(DASHES)):
        shown = np.random.default_rng(0).permutation(len(x))[:MOST_POINTS]
        dots: Any = {"ms": np.clip(60 / np.sqrt(len(shown)), 2, 4.5), "mew": 0, "alpha": 0.45}
        ax.plot(x[shown], y[shown], "o", color=colour if len(curves) > 1 else GREY, **dots)
        entries += [(ax.plot(grid, line, color=colour, ls=dash, lw=2.2, zorder=3)[0], words)]
        thinned |= len(shown) < len(x)
    lags = {lag for _, lag, *_ in curves}
    earlier = f", at lag {max(lags)}" if len(lags) == 1 and max(lags) else ""
    some = f" ({MOST_POINTS:,} random samples)" if thinned else ""
    style.frame(ax, short(source, 32) + earlier + some, f"partial residual of {short(target, 16)}")
    heading = f"{short(source, 18)} → {short(target, 18)}{picked(which)}"
    style.title(ax, heading if present else f"{heading}: no edge")
    style.legend(ax, entries if len(curves) > 1 else [])
    return ax
