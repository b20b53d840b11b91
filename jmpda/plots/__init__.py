"""Pictures of a run. Each function takes Matplotlib axes, or makes them, and returns them."""

from jmpda.plots.associations import plot_beliefs, plot_detections
from jmpda.plots.error import plot_error
from jmpda.plots.tracks import plot_tracks

__all__ = ["plot_beliefs", "plot_detections", "plot_error", "plot_tracks"]
