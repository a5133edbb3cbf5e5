"""The figures of the paper's experiments."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.paper_runs import DATA, FALSE_ALARMS, MODELS, simulate
from benchmarks.paper_studies import CAP, MAIN, SOLVERS
from semcvx import plot

COLOURS = dict(zip(MODELS, ("#0072B2", "#D55E00", "#009E73"), strict=True))
SOLVER_STYLES = dict(zip(SOLVERS, ("o-", "s--", "^:"), strict=True))
TITLES = {
    "polynomial kernel": "Data from the kernel $(1 + uv)^2$",
    "Gaussian 0.01": r"Data from a Gaussian, $\sigma^2 = 0.01$",
    "Gaussian 1": r"Data from a Gaussian, $\sigma^2 = 1$",
}


def _label(data: str, model: str) -> str:
    return f"{model} SEM" + (f", P = {DATA[data][1]}" if model == "polynomial" else "")


def _error_axes(title: str) -> tuple[Figure, Mapping[str, Axes]]:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    figure.suptitle(title)
    return figure, dict(zip(MAIN, figure.subplots(1, 2, sharey=True), strict=True))


def _finish_error(ax: Axes, rows: pd.DataFrame) -> None:
    ax.axhline(rows["empty"].mean(), color="0.3", linestyle="--", lw=1, label="empty network")
    ax.set(xlabel="M / N", ylabel="EIER (%)", title=TITLES[rows.data.iloc[0]], ylim=(0, None))
    ax.set_xticks((rows.samples / rows.nodes).unique())
    ax.legend(loc="lower left", frameon=False)
    ax.label_outer()


def error(runs: pd.DataFrame) -> Figure:
    """EIER against M/N for the three models."""
    figure, axes = _error_axes(f"Mean of {runs.seed.nunique()} runs ± one standard deviation")
    for data, rows in runs.groupby("data"):
        for model, colour in COLOURS.items():
            mine = rows[rows.model == model]
            groups = mine.groupby(mine.samples / mine.nodes).strength
            mean, spread = groups.mean(), groups.std()
            size = 10 if model == "polynomial" else 6  # It can lie exactly under another curve.
            axes[data].plot(mean, "o-", color=colour, ms=size, label=_label(data, model))
            band = mean.index, mean - spread, mean + spread
            axes[data].fill_between(*band, color=colour, alpha=0.15, lw=0)
    for data, rows in runs.groupby("data"):  # Last, because fixing a shared axis stops its scaling.
        _finish_error(axes[data], rows)
    return figure


def solvers(capped: pd.DataFrame, exact: pd.DataFrame) -> Figure:
    """EIER of ADMM, APG and PG at an iteration cap, beside that of the optimum."""
    exact = exact[(exact.model == "kernel") & exact.seed.isin(capped.seed)]
    figure, axes = _error_axes(
        f"Kernel SEM, at most {CAP:,} iterations, one edge score, {capped.seed.nunique()} runs"
    )
    for data, rows in capped.groupby("data"):
        best = exact[exact.data == data]
        best = best.groupby(best.samples / best.nodes).strength.mean()
        axes[data].plot(best, color="0.8", lw=7, label="Newton, converged")
        for solver, style in SOLVER_STYLES.items():
            mine = rows[rows.solver == solver]
            mean = mine.groupby(mine.samples / mine.nodes).strength.mean()
            axes[data].plot(mean, style, label=solver.upper())
        axes[data].update_datalim([(1, 1.02 * rows["empty"].mean())])
    for data, rows in capped.groupby("data"):
        _finish_error(axes[data], rows)
    return figure


def adjacency(runs: pd.DataFrame) -> Figure:
    """The true and the inferred networks of the first run at the most samples."""
    runs = runs[(runs.seed == runs.seed.min()) & (runs.samples == runs.samples.max())]
    figure = Figure(figsize=(9, 5.4), layout="constrained")
    for data, row in zip(MAIN, figure.subfigures(2), strict=True):
        rows, axes = runs[runs.data == data], row.subplots(1, 4)
        first = rows.iloc[0]
        truth = simulate(data, first.nodes, first.samples, first.seed).truth.to_numpy()
        panels = {f"truth, {truth.sum()} edges": truth}
        for run in rows.itertuples():
            found = np.isin(np.arange(truth.size), run.edges).reshape(truth.shape)
            panels[f"{run.model} SEM, EIER {run.strength:.2f} %"] = found
        for ax, (title, edges) in zip(axes, panels.items(), strict=True):
            colours = np.dstack([edges, edges & truth, edges & truth]).astype(float)
            ax.imshow(colours, interpolation="nearest")
            ax.set(xticks=[], yticks=[], xlabel="target", ylabel="source")
            ax.set_title(title, fontsize=9)
        row.suptitle(f"{TITLES[data]}, M = {first.samples}")
    return figure


def _curve(ax: Axes, rows: pd.DataFrame, label: str, **style: object) -> None:
    mean = np.mean(rows.curve.tolist(), axis=0)
    ax.plot(FALSE_ALARMS, mean, label=f"{label}: {rows.auc.mean():.3f}", **style)


def roc(paths: pd.DataFrame, by_lam: pd.DataFrame) -> Figure:
    """Two panels with each model at the lam of its largest area, and a third by lam."""
    figure = Figure(figsize=(11, 5), layout="constrained")
    axes = figure.subplots(1, 3, sharey=True)
    for ax, letter, (data, rows) in zip(axes, "ab", paths.groupby("data"), strict=False):
        for model, colour in COLOURS.items():
            mine = rows[rows.model == model]
            best = mine[mine["at"] == mine.groupby("at").auc.mean().idxmax()]
            _curve(ax, best, _label(data, model), color=colour)
        ax.set_title(f"({letter}) {TITLES[data]}")
    for model, line in (("polynomial", "-"), ("linear", "--")):
        for k, (lam, rows) in enumerate(by_lam[by_lam.model == model].groupby("at")):
            _curve(axes[2], rows, f"{model}, λ = {lam:g}", color=f"C{k}", linestyle=line)
    axes[2].set_title("(c) Data from a polynomial SEM, P = 2")
    for ax in axes:
        ax.set(xlabel="probability of false alarm", ylabel="probability of detection")
        ax.set(xlim=(-0.02, 1), ylim=(0, 1.02))
        below = {
            "loc": "upper center",
            "bbox_to_anchor": (0.5, -0.17),
            "ncols": 1 + (ax is axes[2]),
        }
        ax.legend(title="area under the curve", frameon=False, fontsize=8, **below)
        ax.label_outer()
    return figure


def genes(fits: pd.DataFrame, shown: int = 30) -> Figure:
    """The strongest edges of the four networks on all samples, with each gene in one place."""
    fits = fits[fits.samples == fits.samples.max()]
    names = sorted({name for edges in fits.edges for edge in edges[:shown] for name in edge[:2]})
    turn = np.linspace(0, 2 * np.pi, len(names), endpoint=False)
    positions = dict(zip(names, zip(np.cos(turn), np.sin(turn), strict=True), strict=True))
    figure = Figure(figsize=(10, 9), layout="constrained")
    for ax, fit in zip(figure.subplots(2, 2).flat, fits.itertuples(), strict=True):
        strength = pd.DataFrame(0.0, names, names)
        for source, target, value in fit.edges[:shown]:
            strength.loc[source, target] = value
        plot.network(strength, positions=positions, ax=ax)
        ax.set_title(f"{fit.model}: {len(fit.edges)} edges, the strongest {shown} drawn")
    return figure
