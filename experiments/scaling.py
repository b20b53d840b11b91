"""Experiment IV: error, iterations and time against the number of targets and of paths."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from jmpda.models.catalog import OTHR_PATHS
from jmpda.plots.style import finish, series_style

from .bench import Bench, Finding, beside_told, iterations_note

PARTS: Mapping[str, Mapping[str, Any]] = {
    "targets": {"targets": [5, 10, 15, 20, 25, 30], "paths": [["FE", "FF"]]},
    "paths": {"targets": [15], "paths": [OTHR_PATHS[:count] for count in (1, 2, 3, 4)]},
}
_CURVES = {
    "OSPA (km)": {"ospa": "bp", "ospa_told": "told"},
    "per scan": {"iterations": "Algorithm 1's iterations", "sweeps": "default solver's sweeps"},
}


def run(bench: Bench) -> Finding:
    parts = {varied: _part(bench, varied, {"grid": grid}) for varied, grid in PARTS.items()}
    return Finding(
        pd.concat(parts.values(), ignore_index=True),
        ["targets", "paths", "ospa", "ospa_told", "ospa_ratio", "iterations", "sweeps", "time_ms"],
        f"{iterations_note(bench)} Times are the compiled tracker's processor time per scan.",
        {"scaling": _figure(parts)},
    )


def _part(bench: Bench, varied: str, tables: Mapping[str, Any]) -> pd.DataFrame:
    tracked = bench.sweep(f"scaling-{varied}", tables, ["bp", "told"])
    counted = bench.count_iterations(f"scaling-{varied}", tables)
    names = counted.summary["paths"]
    cases = counted.summary[["targets"]].assign(paths=names.str.count(r"\+") + 1, path_names=names)
    return pd.concat([cases, beside_told(tracked, counted), bench.time(tables, ["bp"])], axis=1)


def _figure(parts: Mapping[str, pd.DataFrame]) -> Figure:
    figure = Figure(figsize=(9, 5.5), layout="constrained", dpi=100)
    rows = figure.subplots(2, 2, sharex="col", sharey="row")
    for row, (label, curves) in zip(rows, _CURVES.items(), strict=True):
        for ax, (varied, table) in zip(row, parts.items(), strict=True):
            lines = []
            for index, (column, name) in enumerate(curves.items()):
                x, style = table[varied], series_style(index)
                lines += ax.plot(x, table[column], label=name, markersize=4, **style)
                ax.vlines(x, table[f"{column}_low"], table[f"{column}_high"], style["color"])
            finish(ax, varied, label, lines if ax is row[-1] else ()).set_xticks(table[varied])
    rows[1, 0].set_yscale("log")
    return figure
