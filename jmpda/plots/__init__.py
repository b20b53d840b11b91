"""Pictures of a run. Each function takes Matplotlib axes, or makes them, and returns them."""

from jmpda.plots.associations import plot_beliefs, plot_detections
from jmpda.plots.error import plot_error
from jmpda.plots.style import MARKERS, PALETTE, plain, series_style
from jmpda.plots.tracks import plot_tracks

__all__ = [
    "MARKERS",
    "PALETTE",
    "plain",
    "plot_beliefs",
    "plot_detections",
    "plot_error",
    "plot_tracks",
    "series_style",
]
