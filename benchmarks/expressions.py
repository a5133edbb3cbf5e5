"""Terms that have only their expression, beside the whole problem in Clarabel."""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import semcvx as sc
from benchmarks.expression_terms import TERMS
from benchmarks.pages import DOCS, publish, table
from semcvx._runtime.parallel import one_thread

SHARE = 0.2  # Of lam_max.
MONOTONE = (0.2, 0.1, 0.05)


def main(argv: list[str]) -> int:
    """Measure, and write the tables into the page."""
    parser = argparse.ArgumentParser("python -m benchmarks expressions", description=__doc__)
    parser.add_argument("--nodes", type=int, default=30)
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--out", type=Path, default=DOCS, help="the folder of the page")
    options = parser.parse_args(argv)
    data = sc.datasets.forward(options.nodes, options.samples, nonlinear=True, seed=100)
    with one_thread():
        publish(options.out / "benchmarks.md", "expressions", derived(data))
        publish(options.out / "benchmarks.md", "monotone", monotone(data))
    return 0


def derived(data: sc.datasets.Dataset) -> str:
    """Return a row for each term, and the geometric means."""
    rows, ratios = [], dict[str, list[float]](formula=[], conic=[])
    for name, terms in TERMS.items():
        model = sc.SEM(sc.Gaussian(), **terms)
        problem = model.problem(data.Y, data.X)
        whole = problem.to_cvxpy(lam := SHARE * problem.lam_max, "factored")
        fit, ours = timed(solve, model, data, lam)
        optimum, theirs = timed(whole.solve, solver="CLARABEL", max_threads=1)
        kind = "formula" if fit.solver != "clarabel" and "CVXPY" not in fit.message else "conic"
        ratios[kind].append(theirs / ours)
        times = f"{ours:.2f}", f"{theirs:.1f}", f"{theirs / ours:.0f} ×"
        rows.append([name, kind, *times, f"{abs(fit.objective / optimum - 1):.0e}"])
    for kind, found in (*ratios.items(), ("all", ratios["formula"] + ratios["conic"])):
        rows.append(["**geometric mean**", kind, "", "", f"**{geometric_mean(found):.0f} ×**", ""])
    return table(["Term", "Prox", "semcvx", "Clarabel", "Ratio", "Objectives differ by"], rows)


def monotone(data: sc.datasets.Dataset) -> str:
    """Return the time for rising edges at a few values of lam."""
    model, rows = sc.variants.monotone(), []
    for share in MONOTONE:
        fit, seconds = timed(solve, model, data, share * model.problem(data.Y, data.X).lam_max)
        rows.append([share, len(fit.edges), f"{seconds:.1f}", f"{fit.gap:.0e}"])
    return table(["lam / lam_max", "Edges", "Seconds", "Gap"], rows)


def solve(model: sc.SEM, data: sc.datasets.Dataset, lam: float) -> sc.Fit:
    """Start from the table, so that the time includes deriving and compiling the prox."""
    return model.problem(data.Y, data.X).solve(lam)


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    """Return the result, and the CPU seconds that it took."""
    start = time.process_time()
    return work(*arguments, **options), time.process_time() - start
