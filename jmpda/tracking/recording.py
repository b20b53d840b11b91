"""The tracker over a recording: scans go in batches, and capacities follow what they need."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jmpda.association.direct import rung
from jmpda.tracking.batch import Outcome, run_batch
from jmpda.tracking.diagnosis import explain_failure
from jmpda.tracking.history import (
    CLUTTER,
    NEGLIGIBLE,
    Assignments,
    Estimates,
    History,
    Recording,
    Solves,
)
from jmpda.tracking.types import Scan, Tracker, Tracks

Progress = Callable[[int], None]

_LONGEST_BATCH = 50
_BATCH_EDGES = 2**18
_EDGES_PER_ROW = 8


class LiveTracker:
    """A tracker that keeps its tracks between calls, and makes room for whatever arrives."""

    def __init__(self, tracker: Tracker, tracks: Tracks, *, dtype: Any = np.float64) -> None:
        self._dtype = np.dtype(dtype)
        self._tracker = jax.tree.map(self._dtype.type, tracker)
        self._tracks = jax.tree.map(self._in_precision, tracks)
        rows = len(tracks.mean) * len(tracker.model.sensor.paths)
        self._edges = tracker.max_edges or rung(_EDGES_PER_ROW * rows, 128)
        self._width = 0
        self._scans_done = 0

    @property
    def tracks(self) -> Tracks:
        return jax.tree.map(np.array, self._tracks)

    def update(
        self, elapsed: float, detections: Any, settings: dict[str, float] | None = None
    ) -> History:
        """Take in one scan, `elapsed` after the last. `detections` has one row each."""
        columns = len(self._tracker.model.sensor.measurements)
        points = np.asarray(detections, float) if len(detections) else np.empty((0, columns))
        own = {name: np.array([value], float) for name, value in (settings or {}).items()}
        return self.run(Recording(np.array([elapsed]), np.array([0, len(points)]), points, own))

    def run(self, recording: Recording, progress: Progress | None = None) -> History:
        """Take in several scans. The history counts scans and detections from the first of them."""
        counts, parts, first = np.diff(recording.offsets), [], 0
        with jax.enable_x64(self._dtype == np.float64):
            while first < len(counts):
                ahead = counts[first:][:_LONGEST_BATCH]
                self._choose_width(int(ahead.max()), counts)
                length = min(max(_BATCH_EDGES // max(self._edges, self._width), 1), _LONGEST_BATCH)
                length = 1 if len(counts) == 1 else length
                count = min(length, len(ahead))
                scans = _padded(recording, first, count, (length, self._width), self._dtype)
                outcomes, done = self._run_batch(scans, count)
                parts.append(_history_of(outcomes, done, first, np.asarray(scans.valid), recording))
                first += done
                if progress:
                    progress(done)
        return joined(parts)

    def _run_batch(self, scans: Scan, count: int) -> tuple[Outcome, int]:
        tracker = replace(self._tracker, max_edges=self._edges)
        self._tracks, *results = run_batch(tracker, self._tracks, scans, np.int32(count))
        outcomes, done = jax.tree.map(np.asarray, results)
        self._scans_done += int(done)
        needed = int(outcomes.edges_needed.max())
        if done < count and needed <= self._edges:
            scan = jax.tree.map(lambda column: column[done], scans)
            raise explain_failure(tracker, self._tracks, scan, self._scans_done)
        # Each new size is a compilation, so grow with room to spare and shrink only after a burst.
        if needed > self._edges or 16 * max(needed, len(outcomes.mean[0]), 256) < self._edges:
            self._edges = rung(3 * needed // 2, 128)
        return outcomes, int(done)

    def _choose_width(self, needed: int, counts: np.ndarray) -> None:
        """Room for the recording's largest scan, unless that dwarfs the scans at hand."""
        if not needed <= self._width <= 8 * max(needed, 64):
            usual = int(counts[counts <= 4 * max(needed, 64)].max())
            self._width = rung(usual, 32, per_doubling=2)

    def _in_precision(self, values: Any) -> np.ndarray:
        values = np.asarray(values)
        return values.astype(self._dtype) if values.dtype.kind == "f" else values


def track_recording(
    tracker: Tracker,
    tracks: Tracks,
    recording: Recording,
    *,
    dtype: Any = np.float64,
    progress: Progress | None = None,
) -> History:
    """Track a whole recording. `progress` is told how many more scans are done."""
    return LiveTracker(tracker, tracks, dtype=dtype).run(recording, progress)


def joined(parts: Sequence[History]) -> History:
    """One history from consecutive parts, whose indices already count from the first."""
    return jax.tree.map(lambda *columns: np.concatenate(columns), *parts)


def _padded(
    recording: Recording, first: int, count: int, shape: tuple[int, int], dtype: np.dtype
) -> Scan:
    def column(values: np.ndarray) -> np.ndarray:
        padded = np.zeros(shape[0], values.dtype)
        padded[:count] = values[first : first + count]
        return padded

    offsets = recording.offsets[first : first + count + 1]
    valid = np.zeros(shape, bool)
    valid[:count] = np.arange(shape[1]) < np.diff(offsets)[:, None]
    detections = np.zeros((*shape, *recording.detections.shape[1:]), dtype)
    detections[valid] = recording.detections[offsets[0] : offsets[-1]]
    settings = {name: column(values).astype(dtype) for name, values in recording.settings.items()}
    return Scan(column(recording.elapsed).astype(dtype), detections, valid, settings)


def _history_of(
    batch: Outcome, done: int, first: int, valid: np.ndarray, recording: Recording
) -> History:
    starts = recording.offsets[first : first + done]
    shown = np.nonzero(batch.existence[:done])
    estimates = Estimates(
        first + shown[0],
        *(x[shown] for x in (batch.identity, batch.mean, batch.covariance, batch.existence)),
    )
    scan, edge = np.nonzero(batch.hit[:done] >= NEGLIGIBLE)
    detection, identity, path = batch.origin[scan, :, edge].T
    hits = Assignments(starts[scan] + detection, identity, path, batch.hit[scan, edge])
    scan, detection = np.nonzero(valid[:done] & (batch.clutter[:done] >= NEGLIGIBLE))
    nobody = np.full(len(scan), CLUTTER, np.int32)
    clutter = Assignments(starts[scan] + detection, nobody, nobody, batch.clutter[scan, detection])
    return History(
        estimates,
        Assignments(*map(np.concatenate, zip(hits, clutter, strict=True))),
        Solves(
            batch.sweeps[:done].copy(),
            batch.error_bound[:done].copy(),
            batch.converged[:done].copy(),
        ),
    )
