"""How a recording gets through the compiled step: in batches, at the capacity that they need."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import jax
import numpy as np
from numpy.typing import DTypeLike

from jmpda import checks
from jmpda.diagnostics.failures import explain_failure
from jmpda.diagnostics.hints import Tally
from jmpda.diagnostics.precision import check_precision
from jmpda.engine.batch import run_batch
from jmpda.engine.capacity import (
    LONGEST_BATCH,
    Capacity,
    first_capacity,
    fitted_to,
    with_capacity,
)
from jmpda.engine.collection import history_of, joined, thinned
from jmpda.engine.compiling import compiled
from jmpda.engine.padding import padded_scans
from jmpda.history import History, Progress, Recording
from jmpda.models.interface import Named
from jmpda.tracking import details
from jmpda.tracking.initial_guesses import checked_guesses, survey
from jmpda.tracking.management import confirm_probability
from jmpda.tracking.selection import expects_joint
from jmpda.tracking.state import components_of, init_state, resized
from jmpda.tracking.types import Tracker, TrackerState, Tracks

_survey = compiled()(survey)


class Runner:
    """Keeps the tracks between recordings. It trusts its input."""

    _state: TrackerState

    def __init__(self, tracker: Tracker, tracks: Tracks, dtype: DTypeLike) -> None:
        self.dtype = np.dtype(checks.precision(dtype))
        if tracker.has_births:  # Spelt out, so that giving it compiles nothing new.
            spelt = {"births.confirm_probability": confirm_probability(tracker.model)}
            tracker = replace(tracker, model=tracker.model.with_settings(spelt))
        self.tracker = jax.tree.map(self.dtype.type, tracker)
        self._paths = len(tracker.model.sensor.paths)
        self.capacity = first_capacity(len(tracks.mean), self._paths, tracker.max_edges)
        if expects_joint(tracker, len(tracks.mean)):
            self.capacity = self.capacity.with_joint()
        self._start(jax.tree.map(self._in_precision, tracks))
        self.tally, self.unconfirmed = Tally(tracker), 0.0

    @property
    def tracks(self) -> Tracks:
        return self._state.tracks

    def run(self, recording: Recording, progress: Progress | None = None) -> History:
        check_precision(self.tracker.model, recording, self.dtype)
        counts, start = np.diff(recording.offsets), self.tally.scans
        if any(name.startswith(details.NOISE) for name in recording.details):
            self.capacity = self.capacity.with_joint()
        parts: list[History] = []

        def attempt(capacity: Capacity) -> tuple[None, Capacity]:
            part, needed = self._run_batch(recording, self.tally.scans - start, capacity)
            parts.append(part)
            if progress:
                progress(len(part.solves.sweeps))
            return None, needed

        with jax.enable_x64(self.dtype == np.float64):
            while (ahead := counts[self.tally.scans - start :][:LONGEST_BATCH]).size:
                self.capacity = self.capacity.with_width(int(ahead.max()), counts)
                if self.tracker.has_births and self.tracker.anchors is None:
                    self._prepare_births(recording)
                _, self.capacity = with_capacity(attempt, self.capacity)
        return joined(parts)

    def state(self) -> dict[str, np.ndarray]:
        """All that `restore` needs to go on exactly from here, given the same tracker."""
        arrays = {name: np.array(leaf) for name, leaf in _named(self._state)}
        arrays |= {f"tally.{name}": value for name, value in self.tally.state().items()}
        if self.tracker.anchors is not None:
            arrays["anchors"] = np.array(self.tracker.anchors)
        return arrays | {"capacity": np.array(self.capacity)}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Raises `KeyError` if `state` is another kind of tracker's."""
        self.capacity = Capacity(*state["capacity"].tolist())
        self._start(self.tracks)
        leaves = [state[name] for name, _ in _named(self._state)]
        self.tally.restore({name.removeprefix("tally."): state[name] for name in state})
        self._state = jax.tree.unflatten(jax.tree.structure(self._state), leaves)
        self.tracker = replace(self.tracker, anchors=state.get("anchors"))

    def _start(self, tracks: Tracks) -> None:
        with jax.enable_x64(self.dtype == np.float64):
            self._state = init_state(fitted_to(self.tracker, self.capacity), tracks)

    def _prepare_births(self, recording: Recording) -> None:
        own = {name: self.dtype.type(values[0]) for name, values in recording.settings.items()}
        self.tracker = with_guesses(self.tracker, own)
        self.capacity = self.capacity.with_births(self._paths)

    def _run_batch(
        self, recording: Recording, first: int, capacity: Capacity
    ) -> tuple[History, Capacity]:
        """Take in scans from `first` on, up to any that overflows, and say what they needed."""
        length = 1 if len(recording.elapsed) == 1 else capacity.batch_length()
        fitting = np.diff(recording.offsets[first : first + length + 1]) <= capacity.width
        count = int(np.append(fitting, False).argmin())
        scans = padded_scans(recording, first, count, (length, capacity.width), self.dtype)
        tracker = fitted_to(self.tracker, capacity)
        if len(self.tracks.mean) != capacity.slots or self._lacks_mixture(tracker):
            self._state = resized(tracker, self._state, capacity.slots)
        batches = (len(recording.elapsed) - first) / max(count, 1)
        self._state, *results = run_batch.ahead(batches)(
            tracker, self._state, scans, np.int32(count)
        )
        outcomes, done = jax.device_get(results)
        needed = Capacity(0, *outcomes.needed.max(axis=0).tolist())
        if done < count and capacity.holds(needed):
            scan = jax.tree.map(lambda column: column[done], scans)
            raise explain_failure(tracker, self.tracks, scan, self.tally.scans + int(done))
        offsets = recording.offsets[first : first + done + 1]
        part = history_of(outcomes, first, offsets, tracker.has_births)
        self.tally.add(part, outcomes.misfit, scans)
        self.unconfirmed += float(outcomes.unconfirmed[:done].sum())
        return thinned(part, recording.shown, first), needed

    def _lacks_mixture(self, tracker: Tracker) -> bool:
        return self._state.mixture is None and components_of(tracker) > 1

    def _in_precision(self, values: np.ndarray) -> np.ndarray:
        values = np.asarray(values)
        return values.astype(self.dtype) if values.dtype.kind == "f" else values


def with_guesses(tracker: Tracker, own: Named) -> Tracker:
    """With initial guesses for a scan that has these settings. Each sensor's births are checked."""
    model = tracker.model
    sensors: list[int | None] = [i for i, (_, part) in enumerate(model.sensor.parts) if part.births]
    guesses = [checked_guesses(model, own, sensor, _survey) for sensor in sensors or [None]]
    return replace(tracker, anchors=guesses[0])


def track_recording(
    tracker: Tracker,
    tracks: Tracks,
    recording: Recording,
    *,
    dtype: DTypeLike = np.float64,
    progress: Progress | None = None,
) -> History:
    runner = Runner(tracker, tracks, dtype)
    return runner.run(recording, progress)._replace(notes=runner.tally.hints())


def _named(tree: tuple) -> Iterator[tuple[str, np.ndarray]]:
    for path, leaf in jax.tree.leaves_with_path(tree):
        yield jax.tree_util.keystr(path, simple=True, separator="."), leaf
