"""Module 2, association: every scan, on evidence about each track from the other scans."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import DTypeLike

from jmpda.association.direct import bucket
from jmpda.engine.capacity import (
    LONGEST_BATCH,
    Capacity,
    first_capacity,
    fitted_to,
    with_capacity,
)
from jmpda.engine.collection import assignments_of, joined
from jmpda.engine.compiling import compiled
from jmpda.engine.padding import padded_scans
from jmpda.errors import InputError
from jmpda.filtering import mixtures
from jmpda.filtering.chains import Forward
from jmpda.filtering.gaussians import put, take
from jmpda.filtering.spans import Spans, ranges
from jmpda.history import Assignments, Progress, Recording, Solves
from jmpda.matrices import cholesky, choose
from jmpda.models.model import Model
from jmpda.smoothing.recordings import some_scans
from jmpda.tracking.association import associate_tracks, posteriors
from jmpda.tracking.evidence import is_sound, log_miss_of
from jmpda.tracking.logarithms import IMPOSSIBLE, log_of
from jmpda.tracking.management import survival_of
from jmpda.tracking.placement import without_prior
from jmpda.tracking.selection import expects_joint
from jmpda.tracking.sensing import heeded
from jmpda.tracking.state import init
from jmpda.tracking.step import prepare
from jmpda.tracking.types import Labels, Priors, Scan, Tracker

_FEW = 8
"""Scans with at most this many cells may get a compiled shape of their own."""
_USUAL_ROUNDS = 8
_WORTH_A_SHAPE = 200_000
"""The empty slots, over all scans, that repay its compilation in a few rounds."""


class Updates(NamedTuple):
    """What its own scan says of each cell, if the target exists.

    Attributes:
        weight: Of each motion mode, after the scan.
        shift: Of the mean in each mode.
        covariance: In each mode, after the scan.
        log_ratio: By how much the target's being there makes the scan likelier.
        log_miss: The log probability of its giving no detection.
        log_even: The log density at the state of a new target that is anywhere in the region, over
            the components without a prior. It is not finite if the scan can start no track.
        sound: False where the sensor is not finite at the state.
    """

    weight: Float[np.ndarray, "*cells modes"]
    shift: Float[np.ndarray, "*cells modes state"]
    covariance: Float[np.ndarray, "*cells modes state state"]
    log_ratio: Float[np.ndarray, "*cells"]
    log_miss: Float[np.ndarray, "*cells"]
    log_even: Float[np.ndarray, "*cells"]
    sound: Bool[np.ndarray, "*cells"]


class Turnover(NamedTuple):
    """What each scan means for existence.

    Attributes:
        log_survival: Of a target lasting from the scan before.
        arrivals: The expected number of new targets since then.
        weight: The sensor's `existence_weight`, or 1.
    """

    log_survival: Float[np.ndarray, "*scans"]
    arrivals: Float[np.ndarray, "*scans"]
    weight: Float[np.ndarray, "*scans"]


class Findings(NamedTuple):
    """Of one round. The `identity` of an assignment is a cell."""

    updates: Updates
    assignments: Assignments
    solves: Solves
    turnover: Turnover


class Others(NamedTuple):
    """Each cell's state, existence and reported identity, by all scans but its own."""

    state: Forward
    presence: Float[np.ndarray, "*cells"]
    labels: Labels


class _Outcome(NamedTuple):
    updates: Updates
    origin: Int[Array | np.ndarray, "3 edges"]
    hit: Float[Array, " edges"]
    clutter: Float[Array, " detections"]
    solves: Solves
    turnover: Turnover
    needed: Int[Array, "2"]


class Associator:
    """Solves the scans in batches, and keeps the capacity that they needed for the next round."""

    def __init__(self, tracker: Tracker, recording: Recording, dtype: DTypeLike) -> None:
        self._tracker, self._recording, self._dtype = tracker, recording, dtype
        self._capacities = dict.fromkeys((False, True), first_capacity(0, 0, None))

    def __call__(self, spans: Spans, others: Others, progress: Progress | None) -> Findings:
        crowd = np.bincount(spans.scan, None, len(self._recording.elapsed))
        quiet = crowd <= _FEW
        quiet &= quiet.sum() * (crowd.max() - _FEW) > _WORTH_A_SHAPE
        by_scan, starts = np.argsort(spans.scan, kind="stable"), np.cumsum(crowd) - crowd
        (weight, state), number = others.state, others.presence
        columns = weight, *state, number, number, number, number > 0
        updates, parts = Updates(*map(np.empty_like, columns)), []
        for kind in np.unique(quiet).tolist():
            scans = np.flatnonzero(quiet == kind)
            counts = np.diff(self._recording.offsets)[scans]
            if (most := int(crowd[scans].max())) > self._capacities[kind].slots:
                # Spare slots save a compilation when spans grow.
                slots = _FEW if kind else bucket(most + most // 4, 16)
                paths = len(self._tracker.model.sensor.paths)
                joint = self._capacities[kind].joint or expects_joint(self._tracker, most)
                self._capacities[kind] = first_capacity(slots, paths, None)._replace(
                    joint=int(joint)
                )
            done = 0
            while done < len(scans):
                widest = int(counts[done:][:LONGEST_BATCH].max())
                capacity = self._capacities[kind].with_width(widest, counts)
                batch = scans[done:][: capacity.batch_length()]
                cell = np.full((capacity.batch_length(), capacity.slots), -1)
                row, slot = ranges(0 * batch, crowd[batch])
                cell[row, slot] = by_scan[starts[batch][row] + slot]
                part, self._capacities[kind] = self._batch(batch, cell, others, capacity)
                put(updates, cell[row, slot], take(part.updates, (row, slot)))
                parts.append((batch, *part[1:]))
                done += len(batch)
                if progress:
                    progress(len(batch))
        if not self._tracker.has_births and not updates.sound.all():
            raise InputError(
                f"scan {spans.scan[~updates.sound].min() + 1}: a model is NaN or infinite at a "
                "smoothed state, or its covariance is not positive definite; check the starting "
                "tracks, noise_std and the process noise"
            )
        scans, assignments, solves, turnover = joined(parts)
        order = np.argsort(scans)
        return Findings(updates, assignments, take(solves, order), take(turnover, order))

    def _batch(
        self, batch: np.ndarray, cell: np.ndarray, others: Others, capacity: Capacity
    ) -> tuple[Findings, Capacity]:
        """`cell` has each scan's cell in each slot, or -1. The updates are in that shape."""
        recording, detections = some_scans(self._recording, batch)
        scans = padded_scans(recording, 0, len(batch), (len(cell), capacity.width), self._dtype)
        given = take(others, cell)
        given = given._replace(presence=given.presence * (cell >= 0))
        given = jax.tree.map(lambda x: x.astype(self._dtype) if x.dtype == float else x, given)
        found, capacity = with_capacity(partial(self._attempt, scans, given), capacity)
        origin = np.array(found.origin, int)
        origin[:, 1] = np.take_along_axis(cell, origin[:, 1], axis=1)
        rows = assignments_of(found._replace(origin=origin), recording.offsets)
        rows, own = rows._replace(detection=detections[rows.detection]), np.s_[: len(batch)]
        solves, turnover = take(found.solves, own), take(found.turnover, own)
        return Findings(found.updates, rows, solves, turnover), capacity

    def _attempt(self, scans: Scan, given: Others, capacity: Capacity) -> tuple[_Outcome, Capacity]:
        calls = _USUAL_ROUNDS * len(self._recording.elapsed) / capacity.batch_length()
        tracker = fitted_to(self._tracker, capacity)
        found = jax.device_get(_solve.ahead(calls)(tracker, scans, given))
        edges, joint = found.needed.max(axis=0).tolist()
        return found, capacity._replace(edges=edges, joint=joint)


def _seconds(tracker: Tracker, scans: Scan, given: Others) -> float:
    """Roughly how long a batch takes if it is not optimised."""
    rows = np.count_nonzero(given.presence) * len(tracker.model.sensor.paths)
    each = 30 + given.presence.shape[1] + 0.3 * (tracker.max_edges or 0)
    return 1e-6 * (len(given.presence) * each + 100 * rows * tracker.beam_search)


@compiled(seconds=_seconds)
def _solve(tracker: Tracker, scans: Scan, given: Others) -> _Outcome:
    return jax.lax.map(lambda one: _solve_scan(tracker, *one), (scans, given))


def _solve_scan(tracker: Tracker, scan: Scan, given: Others) -> _Outcome:
    (weight, state), presence, labels = jax.tree.map(jnp.asarray, given)
    never = jnp.zeros(len(presence), bool)
    mixture = mixtures.Mixture(*(x[:, None] for x in (weight, *state)))
    mean, covariance = jax.vmap(mixtures.collapsed)(mixture)
    tracker, scan = prepare(tracker, init(mean, covariance), scan)
    modes = mixture if weight.shape[1] > 1 else None
    priors = Priors(mean, covariance, presence, never, ~never, modes, labels)
    found = associate_tracks(tracker, priors, scan)
    after, model, beliefs = posteriors(priors, found), tracker.model, found.beliefs
    means, covariances = after.mean[:, None], after.covariance[:, None]
    if after.mixture is not None:
        each = choose(presence > 0, after.mixture, mixture)
        weight, means, covariances = (x[:, 0] for x in each)

    sound = is_sound(found.expected)
    sound &= jnp.isfinite(after.mean.sum(axis=1) + after.covariance.sum(axis=(1, 2)))
    log_ratio = jnp.where(sound, found.log_ratio, IMPOSSIBLE)
    log_miss = jnp.where(sound, log_miss_of(found.expected).sum(axis=1), IMPOSSIBLE)
    log_even = _log_even(model, found.expected.jacobian) if tracker.has_births else log_ratio
    log_survival = log_of(jnp.asarray(survival_of(model), mean.dtype))
    heed = heeded(model, 0, jnp.ones_like(log_survival))
    row, detection = found.weighed.edges[:2]
    return _Outcome(
        Updates._make(
            [weight, means - state.mean, covariances, log_ratio, log_miss, log_even, sound]
        ),
        jnp.stack([detection, *jnp.divmod(row, len(model.sensor.paths))]),
        beliefs.hit,
        beliefs.clutter,
        Solves(beliefs.sweeps, beliefs.error_bound, beliefs.converged),
        Turnover._make([log_survival, model.settings.get("births.rate", 0.0), heed]),
        jnp.stack([found.weighed.needed, found.wanting]),
    )


def _log_even(model: Model, jacobian: Float[Array, "slots paths measurements state"]) -> Array:
    """√det(JᵀJ), with J in units of the region's sides and the mean taken over paths."""
    (low, high), free = model.region(), without_prior(model)
    log_density = jnp.zeros(len(jacobian), jacobian.dtype)
    if free.any():
        scaled = jacobian[..., free] / (high - low)[:, None]
        square = jnp.sum(scaled[..., :, None] * scaled[..., None, :], axis=2).mean(axis=1)
        root = jnp.diagonal(jax.vmap(cholesky)(square), axis1=1, axis2=2)
        log_density = jnp.log(root).sum(axis=1) + jnp.log(model.settings.get("view_share", 1.0))
    return jnp.where(model.settings["births.rate"] > 0, log_density, -jnp.inf)
