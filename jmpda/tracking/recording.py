"""The tracker over a whole recording."""

from typing import Any

import numpy as np

from jmpda.tracking.history import History, Recording
from jmpda.tracking.live import LiveTracker, Progress
from jmpda.tracking.types import Tracker, Tracks


def track_recording(
    tracker: Tracker,
    tracks: Tracks,
    recording: Recording,
    *,
    dtype: Any = np.float64,
    progress: Progress | None = None,
) -> History:
    """Track a whole recording. `progress` is told how many more scans are done."""
    live = LiveTracker(tracker, tracks, dtype=dtype)
    return live.run(recording, progress)._replace(notes=live.hints())
