"""The likelihood beside least squares with the same kernel, on networks without inputs."""

import argparse
import warnings
from pathlib import Path

import numpy as np

import semcvx as sc
from benchmarks.accuracy import forward, read
from benchmarks.accuracy_simulations import Simulated
from benchmarks.pages import DOCS, publish, table

SHARE = 0.1  # Of lam_max.
CURVES, LINES = sc.variants.likelihood(), sc.variants.likelihood(kernel=sc.Linear())
HEAVY = sc.variants.likelihood(kernel=sc.Linear(), heavy_tails=True)
NAMES = {CURVES: "default", LINES: "linear", HEAVY: "linear, heavy tails"}
REAL = [("fmri", HEAVY), ("fmri", CURVES), ("syntren", CURVES), ("sachs", CURVES)]


def main(argv: list[str]) -> int:
    """Measure, and write the table into the page."""
    parser = argparse.ArgumentParser("python -m benchmarks likelihood", description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with fmri, syntren and sachs")
    parser.add_argument("--nodes", type=int, default=20)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--out", type=Path, default=DOCS, help="the folder of the page")
    options, rows = parser.parse_args(argv), []
    for shape, model in (("nonlinear", CURVES), ("linear", LINES)):
        for cycles in (False, True):
            how = {"nonlinear": model is CURVES, "cycles": cycles, "inputs": False}
            seeds = range(100, 100 + options.seeds)  # The method was settled on seeds below 10.
            networks = [forward(seed, nodes=options.nodes, **how) for seed in seeds]
            rows.append(row(f"{shape}, cycles" if cycles else shape, model, networks))
    for name, model in REAL if options.data else []:
        if networks := read(options.data / name):
            rows.append(row(name, model, networks))
    header = ["Data", "Model", "Least squares", "Likelihood", "Wins", "Not stationary"]
    publish(options.out / "nonconvex.md", "likelihood", table(header, rows))
    return 0


def row(name: str, model: sc.SEM, networks: list[Simulated]) -> list[object]:
    """Return the mean scores, and on how many networks the likelihood's fit scores higher."""
    plain, ours = (
        np.array([scores(each, network) for network in networks])
        for each in (sc.SEM(model.kernel), model)
    )
    means = ["{:.2f} / {:.2f}".format(*found.mean(0)) for found in (plain, ours)]
    wins = f"{np.sum(ours[:, 0] > plain[:, 0])} of {len(networks)}"
    print(cells := [name, NAMES[model], *means, wins, int(ours[:, 2].sum())], flush=True)
    return cells


def scores(model: sc.SEM, network: Simulated) -> tuple[float, float, bool]:
    """Return the average precision of one fit and of the ranking, and if the fit stopped short."""
    Y, _, truth = network
    with warnings.catch_warnings(action="ignore", category=sc.ConvergenceWarning):
        fit = (problem := model.problem(Y)).solve(SHARE * problem.lam_max, tol=1e-4)
        found = fit.matrix("effect"), sc.rank_edges(Y, model=model)
    one, ranked = (sc.metrics.score(each, truth).average_precision for each in found)
    return one, ranked, not fit.converged
