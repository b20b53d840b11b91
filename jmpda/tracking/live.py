"""The tracker on the host: scans go in batches, and capacities follow what they need."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jmpda.tracking.anchors import checked_anchors
from jmpda.tracking.batch import Outcome, padded_scans, run_batch
from jmpda.tracking.capacity import LONGEST_BATCH, first_capacity
from jmpda.tracking.collection import history_of, joined
from jmpda.tracking.diagnosis import explain_failure
from jmpda.tracking.hints import Tally
from jmpda.tracking.history import History, Recording
from jmpda.tracking.step import with_slots
from jmpda.tracking.types import Scan, Tracker, Tracks

Progress = Callable[[int], None]


class LiveTracker:
    """A tracker that keeps its tracks between calls, and makes room for whatever arrives."""

    def __init__(self, tracker: Tracker, tracks: Tracks, *, dtype: Any = np.float64) -> None:
        self._dtype = np.dtype(dtype)
        self._tracker = jax.tree.map(self._dtype.type, tracker)
        self._tracks = jax.tree.map(self._in_precision, tracks)
        self._paths = len(tracker.model.sensor.paths)
        self._room = first_capacity(len(tracks.mean), self._paths, tracker.max_edges)
        self._tally = Tally(tracker)

    @property
    def tracks(self) -> Tracks:
        return jax.tree.map(np.array, self._tracks)

    def hints(self) -> tuple[str, ...]:
        """The settings that the scans so far contradict, each in a sentence."""
        return self._tally.hints()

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
                ahead = counts[first:][:LONGEST_BATCH]
                self._room = self._room.with_width(int(ahead.max()), counts)
                if self._tracker.has_births and self._tracker.anchors is None:
                    self._prepare_births(recording)
                length = 1 if len(counts) == 1 else self._room.batch_length()
                count, shape = min(length, len(ahead)), (length, self._room.width)
                scans = padded_scans(recording, first, count, shape, self._dtype)
                outcomes, done = self._run_batch(scans, count)
                offsets = recording.offsets[first : first + done + 1]
                parts.append(history_of(outcomes, first, offsets, self._tracker.has_births))
                self._tally.add(parts[-1], outcomes.misfit, scans)
                first += done
                if progress:
                    progress(done)
        return joined(parts)

    def _prepare_births(self, recording: Recording) -> None:
        own = {name: self._dtype.type(values[0]) for name, values in recording.settings.items()}
        anchors = checked_anchors(self._tracker.model.with_settings(own))
        self._tracker = replace(self._tracker, anchors=anchors)
        self._room = self._room.with_births(self._paths)

    def _run_batch(self, scans: Scan, count: int) -> tuple[Outcome, int]:
        room, tracker = self._room, replace(self._tracker, max_edges=self._room.edges)
        if len(self._tracks.mean) != room.slots:
            self._tracks = with_slots(_occupied(self.tracks), room.slots)
        self._tracks, *results = run_batch(tracker, self._tracks, scans, np.int32(count))
        outcomes, done = jax.tree.map(np.asarray, results)
        slots, edges = outcomes.needed.max(axis=0).tolist()
        if done < count and slots <= room.slots and edges <= room.edges:
            scan = jax.tree.map(lambda column: column[done], scans)
            raise explain_failure(tracker, self._tracks, scan, self._tally.scans + int(done))
        self._room = room.fitted(slots, edges)
        return outcomes, int(done)

    def _in_precision(self, values: Any) -> np.ndarray:
        values = np.asarray(values)
        return values.astype(self._dtype) if values.dtype.kind == "f" else values


def _occupied(tracks: Tracks) -> Tracks:
    taken = tracks.existence > 0
    return Tracks._make([*(column[taken] for column in tracks[:-1]), tracks.next_identity])
