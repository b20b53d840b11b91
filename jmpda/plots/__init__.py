"""Pictures of a run. Each function takes Matplotlib axes, or makes them, and returns them."""

from jmpda.plots.style import MARKERS, PALETTE, plain, series_style
from jmpda.plots.tracks import plot_tracks

__all__ = ["MARKERS", "PALETTE", "plain", "plot_tracks", "series_style"]
