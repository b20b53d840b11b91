"""Experiment II: the iterations of Algorithm 1 among 100 targets on four paths."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from jmpda.models.catalog import OTHR_PATHS
from jmpda.plots.style import INK, finish
from jmpda.sweeps.store import Store

from .bench import ALGORITHM_1, Bench, Finding, beside_told, iterations_note

TABLES = {"scene": {"targets": 100}, "sensor": {"paths": OTHR_PATHS, "clutter_rate": 90.0}}
BINS = 40


def run(bench: Bench) -> Finding:
    tracked = bench.sweep("convergence", TABLES, ["bp", "told"])
    counted = bench.count_iterations("convergence", TABLES)
    table = beside_told(tracked, counted)
    table.insert(0, "targets", 100)
    table.insert(1, "paths", len(OTHR_PATHS))

    figure = Figure(figsize=(10, 3.8), layout="constrained", dpi=100)
    left, right = figure.subplots(1, 2)
    slow = Store(bench.folder(f"convergence-{ALGORITHM_1}")).read(0, ALGORITHM_1, bench.counted)
    quick = Store(bench.folder("convergence")).read(0, "bp", bench.trials)
    assert slow is not None
    assert quick is not None
    _histogram(left, slow.sweeps, "Algorithm 1", "iterations")
    _histogram(right, quick.sweeps, "The default solver", "sweeps")

    scans = {"scan": np.arange(1, slow.sweeps.shape[1] + 1)}
    for name, counts in (("iterations", slow.sweeps), ("sweeps", quick.sweeps)):
        scans |= {name: counts.mean(axis=0), f"most_{name}": counts.max(axis=0)}
    shown = ["iterations", "most_iterations", "sweeps", "most_sweeps", "ospa", "ospa_told"]
    more = {"convergence_scans": pd.DataFrame(scans)}
    return Finding(table, shown, iterations_note(bench), {"convergence": figure}, more)


def _histogram(ax: Axes, counts: np.ndarray, solver: str, unit: str) -> None:
    trials, scans = counts.shape
    scan = np.arange(1, scans + 1)
    # The default solver's counts go up in twos, and other bins would show false stripes.
    height = 2 * (counts.max() // (2 * BINS) + 1)
    bins = np.arange(scans + 1) + 0.5, np.arange(0, counts.max() + height + 1, height)
    colours = LogNorm(0.5, max(trials, 2))
    *_, image = ax.hist2d(np.tile(scan, trials), counts.ravel(), bins, cmap="Blues", norm=colours)
    ax.plot(scan, counts.mean(axis=0), color=INK, linewidth=1.2, label="mean")
    ax.legend(frameon=False)
    ax.figure.colorbar(image, ax=ax, label="trials", format="%g")
    finish(ax, "scan", unit).set_title(f"{solver}, {trials} trials")
