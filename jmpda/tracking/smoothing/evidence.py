"""Module 3: every scan's association, on evidence about each track from the other scans."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jmpda.association.direct import rung
from jmpda.errors import InputError
from jmpda.tracking import births, filters
from jmpda.tracking.batch import padded_scans
from jmpda.tracking.capacity import LONGEST_BATCH, first_capacity
from jmpda.tracking.collection import assignments_of, joined
from jmpda.tracking.existence import IMPOSSIBLE, claims_of, gains_from_beliefs
from jmpda.tracking.history import Assignments, Recording, Solves
from jmpda.tracking.live import Progress
from jmpda.tracking.smoothing.gaussians import Gaussian, put, take
from jmpda.tracking.smoothing.spans import Spans
from jmpda.tracking.step import associate_scan, init, prepare
from jmpda.tracking.types import Scan, Tracker
from jmpda.tracking.weighing import moments_of, weigh


class Verdicts(NamedTuple):
    """What its own scan says of each cell, if the target exists."""

    shift: Float[Array, "*cells state"]
    covariance: Float[Array, "*cells state state"]
    log_ratio: Float[Array, "*cells"]
    """By how much the target's being there makes the scan likelier."""
    reach: Float[Array, "*cells state state"]
    """JᵀJ, for the Jacobian J of the measurements in units of the region's sides."""
    sound: Bool[Array, "*cells"]


class Findings(NamedTuple):
    verdicts: Any
    assignments: Assignments
    """Their `identity` is a cell."""
    solves: Solves


class _Outcome(NamedTuple):
    verdicts: Verdicts
    origin: Int[Array, "3 edges"]
    hit: Float[Array, " edges"]
    clutter: Float[Array, " detections"]
    solves: tuple[Array, Array, Array]
    needed: Int[Array, ""]


class Associator:
    """Solves the scans in batches, and keeps the room that they needed for the next round."""

    def __init__(self, tracker: Tracker, recording: Recording, dtype: Any) -> None:
        self._tracker, self._recording, self._dtype = tracker, recording, dtype
        self._room = first_capacity(0, 0, None)

    def __call__(
        self, spans: Spans, others: Gaussian, presence: np.ndarray, progress: Progress | None
    ) -> Findings:
        """`others` and `presence` are each cell's state and existence, without its own scan."""
        counts = np.diff(self._recording.offsets)
        order, crowd = (
            np.argsort(spans.scan, kind="stable"),
            np.bincount(spans.scan, None, len(counts)),
        )
        starts = np.append(0, np.cumsum(crowd))
        if crowd.max() > self._room.slots:
            slots, paths = rung(int(crowd.max()), 16), len(self._tracker.model.sensor.paths)
            self._room = first_capacity(slots, paths, None)
        square = others.covariance
        verdicts: Any = Verdicts._make(
            map(np.empty_like, (others.mean, square, presence, square, presence > 0))
        )
        parts, first = [], 0
        while first < len(counts):
            room = self._room.with_width(int(counts[first:][:LONGEST_BATCH].max()), counts)
            length, slot = room.batch_length(), np.arange(room.slots)
            count = min(length, len(counts) - first)
            used = np.zeros((length, room.slots), bool)
            used[:count] = slot < crowd[first : first + count, None]
            cell = np.zeros(used.shape, int)
            cell[used] = order[starts[first] : starts[first + count]]
            scans = padded_scans(self._recording, first, count, (length, room.width), self._dtype)
            given = (*take(others, cell), np.where(used, presence[cell], 0))
            tracker = replace(self._tracker, max_edges=room.edges)
            found = jax.device_get(_solve(tracker, scans, *(x.astype(self._dtype) for x in given)))
            needed = int(found.needed[:count].max())
            self._room = room.fitted(room.slots, needed)
            if needed > room.edges:
                continue
            put(verdicts, cell[used], take(found.verdicts, used))
            origin = found.origin.astype(int)
            origin[:, 1] = np.take_along_axis(cell, origin[:, 1], axis=1)
            offsets = self._recording.offsets[first : first + count + 1]
            assignments = assignments_of(found._replace(origin=origin), offsets)
            parts.append((assignments, Solves(*(column[:count] for column in found.solves))))
            first += count
            if progress:
                progress(count)
        if not self._tracker.has_births and not verdicts.sound.all():
            raise InputError(
                f"scan {spans.scan[~verdicts.sound].min() + 1}: a model is NaN or infinite at a "
                "smoothed state, or its covariance is not positive definite; check the starting "
                "tracks, noise_std and the process noise"
            )
        return Findings(verdicts, *joined(parts))


@jax.jit
def _solve(tracker: Tracker, *scans: Any) -> _Outcome:
    return jax.lax.map(lambda one: _solve_scan(tracker, *one), scans)


def _solve_scan(
    tracker: Tracker, scan: Scan, mean: Array, covariance: Array, presence: Array
) -> _Outcome:
    tracker, scan = prepare(tracker, init(mean, covariance), scan)
    model, detections, valid = tracker.model, jnp.asarray(scan.detections), jnp.asarray(scan.valid)
    expected = jax.vmap(partial(filters.expect, model, tracker.filter))(mean, covariance)
    sound, paths = births.is_sound(expected), len(model.sensor.paths)
    presence = jnp.where(sound, presence, 0)[:, None].repeat(paths, axis=1)
    density = jax.vmap(model.clutter_density)(detections)
    room = tracker.tolerance, tracker.max_edges
    weighed = weigh(model, expected, presence, detections, valid, density, *room)
    beliefs = associate_scan(tracker, weighed)

    row, detection = weighed.edges[:2]
    share, log_ratio, reach = beliefs.hit, jnp.zeros(len(mean)), jnp.zeros_like(covariance)
    if tracker.has_births:
        gains = gains_from_beliefs(weighed, beliefs, presence)
        claims, log_ratio = claims_of(row, detection, gains, births.log_miss_of(expected))
        low, high = model.region()
        share, scaled = jnp.exp(claims.log_share), expected.jacobian / (high - low)[:, None]
        reach = jnp.sum(scaled[..., :, None] * scaled[..., None, :], axis=(1, 2)) / paths
    moments = moments_of(weighed, share, paths)
    shift, after = jax.vmap(filters.correct)(jnp.zeros_like(mean), covariance, expected, moments)
    sound &= jnp.isfinite(shift.sum(axis=1) + after.sum(axis=(1, 2)))
    return _Outcome(
        Verdicts(shift, after, jnp.where(sound, log_ratio, IMPOSSIBLE), reach, sound),
        jnp.stack([detection, *jnp.divmod(row, paths)]),
        beliefs.hit,
        beliefs.clutter,
        (beliefs.sweeps, beliefs.error_bound, beliefs.converged),
        weighed.needed,
    )
