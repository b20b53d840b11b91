"""The outer loop. It has no convergence theorem, so it is capped and says how it ended."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jmpda.tracking.existence import LIKELY
from jmpda.tracking.history import CLUTTER, NEGLIGIBLE, Assignments, Estimates, History, Recording
from jmpda.tracking.recording import Progress, track_recording
from jmpda.tracking.smoothing.evidence import Findings
from jmpda.tracking.smoothing.gaussians import take
from jmpda.tracking.smoothing.origins import origins_of
from jmpda.tracking.smoothing.rounds import Belief, Smoother
from jmpda.tracking.types import Tracker, Tracks

MOST_ROUNDS = 50
SETTLED = 0.01
"""The change in a round below which a cell is at rest: in standard deviations, and in existence."""


def smooth_recording(
    tracker: Tracker,
    tracks: Tracks,
    recording: Recording,
    *,
    dtype: Any = np.float64,
    progress: Progress | None = None,
    most_rounds: int = MOST_ROUNDS,
) -> History:
    """Track a recording online, then revise every estimate in the light of all the scans.

    The solves are those of the last round. `progress` is told of the scans of every pass.
    """
    online = track_recording(tracker, tracks, recording, dtype=dtype, progress=progress)
    origins = origins_of(tracks, online.estimates, recording)
    if not len(origins.identity):
        return online._replace(notes=(*online.notes, "There were no tracks to smooth."))
    with jax.enable_x64(np.dtype(dtype) == np.float64):
        smoother = Smoother(tracker, recording, dtype)
        before, stride, previous = smoother.start(origins, online.estimates), 0.5, np.inf
        for number in range(most_rounds):
            after, found = smoother.advance(before, number, stride, progress)
            change = _change(before, after)
            before = smoother.respanned(after)
            settled = number >= 2 and before is after and change.max() <= SETTLED * stride
            if settled or not len(before.origins.identity):
                break
            stride = (
                1.0 if number == 0 else stride if change.max() < previous or number < 4 else 0.5
            )
            previous = change.max()
    note = _ending(number + 1, after, change > SETTLED * stride)
    rows = _estimates(after, dtype), _assignments(after, found, len(recording.detections))
    return History(*rows, found.solves, (*online.notes, note))


def _change(before: Belief, after: Belief) -> Float[np.ndarray, " cells"]:
    std = np.sqrt(np.maximum(after.states.variance, np.finfo(float).tiny))
    moved = np.max(np.abs(after.states.mean - before.states.mean) / std, axis=1)
    return np.maximum(
        moved * (after.existence >= LIKELY), np.abs(after.existence - before.existence)
    )


def _ending(rounds: int, belief: Belief, moving: np.ndarray) -> str:
    if not moving.any():
        return f"Smoothing settled after {rounds} rounds."
    restless = len(np.unique(belief.spans.track[moving]))
    return (
        f"Smoothing stopped at its cap of {rounds} rounds without settling: {restless:,} of "
        f"{len(belief.origins.identity):,} tracks were still changing, in {moving.sum():,} rows."
    )


def _estimates(belief: Belief, dtype: Any) -> Estimates:
    spans, shown = belief.spans, np.flatnonzero(belief.existence >= LIKELY)
    cells = shown[np.argsort(spans.scan[shown], kind="stable")]
    values = (x[cells].astype(dtype) for x in (*belief.states, belief.existence))
    return Estimates(spans.scan[cells], belief.origins.identity[spans.track[cells]], *values)


def _assignments(belief: Belief, found: Findings, detections: int) -> Assignments:
    """As online, what a track claims while it is not reported counts as clutter."""
    rows = found.assignments
    shown = (rows.identity != CLUTTER) & (belief.existence[rows.identity] >= LIKELY)
    hits, rest = take(rows, shown), take(rows, ~shown)
    hits = hits._replace(identity=belief.origins.identity[belief.spans.track[hits.identity]])
    clutter = np.bincount(rest.detection, rest.probability, detections).clip(max=1)
    detection = np.flatnonzero(clutter >= NEGLIGIBLE)
    nobody = np.full(len(detection), CLUTTER)
    unowned = detection, nobody, nobody, clutter[detection].astype(rows.probability.dtype)
    return Assignments(*map(np.concatenate, zip(hits, unowned, strict=True)))
