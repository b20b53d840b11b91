"""A sweep's two pictures. Bands and bars are 95% intervals of the mean."""

from collections.abc import Iterator, Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jmpda.plots.style import axis_label, finish, plain, series_style

MOST_PANELS = 12


def summary_figure(summary: pd.DataFrame, axes: Sequence[str], unit: str | None) -> Figure:
    """OSPA against the grid's longest axis, with a panel for each value of the others."""
    along = max(axes, key=lambda name: summary[name].nunique()) if axes else "method"
    figure = Figure(layout="constrained", dpi=110)
    for ax, panel, with_legend in _panels(figure, summary, [a for a in axes if a != along]):
        if numeric := panel[along].dtype.kind in "if":
            panel = panel.sort_values(along, kind="stable")
            if 0 < 50 * panel[along].min() <= panel[along].max():
                ax.set_xscale("log")
        lines = []
        for index, (method, rows) in enumerate(panel.groupby("method", sort=False)):
            x, style = rows[along] if numeric else rows[along].map(plain), series_style(index)
            lines += ax.plot(x, rows["ospa"], "-" if numeric else " ", label=method, **style)
            ax.vlines(x, rows["ospa_low"], rows["ospa_high"], color=style["color"])
        finish(ax, plain(along), axis_label("OSPA", unit), lines if with_legend else ())
    return figure


def scans_figure(scans: pd.DataFrame, axes: Sequence[str], unit: str | None) -> Figure:
    """OSPA against time, with a panel for each case."""
    figure = Figure(layout="constrained", dpi=110)
    for ax, panel, with_legend in _panels(figure, scans, list(axes)):
        lines = []
        for index, (method, rows) in enumerate(panel.groupby("method", sort=False)):
            time, style = rows["time"], series_style(index)
            lines += ax.plot(time, rows["ospa"], label=method, lw=1, ms=3, markevery=0.15, **style)
            band = rows["ospa_low"], rows["ospa_high"]
            ax.fill_between(time, *band, color=style["color"], alpha=0.2, linewidth=0)
        finish(ax, "time (s)", axis_label("OSPA", unit), lines if with_legend else ())
    return figure


def _panels(
    figure: Figure, table: pd.DataFrame, keys: list[str]
) -> Iterator[tuple[Axes, pd.DataFrame, bool]]:
    """Each panel's axes and rows, and whether the legend goes beside it."""
    groups = list(table.groupby(keys, sort=False)) if keys else [((), table)]
    if len(groups) > MOST_PANELS:
        figure.suptitle(f"The first {MOST_PANELS} of {len(groups)} panels; the tables have all")
    groups = groups[:MOST_PANELS]
    columns = 2 if len(groups) == 4 else min(len(groups), 3)
    rows = -(-len(groups) // columns)
    figure.set_size_inches(2.5 + 3 * columns, 1 + 2.5 * rows)
    for place, (values, panel) in enumerate(groups, start=1):
        ax = figure.add_subplot(rows, columns, place, sharey=figure.axes[0] if place > 1 else None)
        names = (plain(f"{key} = {value}") for key, value in zip(keys, values, strict=True))
        ax.set_title("\n".join(names), fontsize="medium")
        yield ax, panel, place == columns
