"""Several scans in one compiled call, which stops short of any scan that overflows."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jmpda.tracking.step import step
from jmpda.tracking.types import Scan, Tracker, Tracks


class Outcome(NamedTuple):
    """What is kept of one step. In a batch, each field gains a leading axis of scans."""

    mean: Float[Array, "slots state"]
    covariance: Float[Array, "slots state state"]
    existence: Float[Array, " slots"]
    """Zero unless the track is confirmed and its time has come."""
    identity: Int[Array, " slots"]
    origin: Int[Array, "3 edges"]
    """Each edge's detection, track identity and path."""
    hit: Float[Array, " edges"]
    clutter: Float[Array, " detections"]
    sweeps: Int[Array, ""]
    error_bound: Float[Array, ""]
    converged: Bool[Array, ""]
    edges_needed: Int[Array, ""]


def _take(tracker: Tracker, tracks: Tracks, scan: Scan) -> tuple[Tracks, Outcome]:
    after, report = step(tracker, tracks, scan)
    beliefs = report.association
    return after, Outcome(
        after.mean,
        after.covariance,
        jnp.where(after.lead > 0, 0, after.existence),
        after.identity,
        jnp.stack([report.detection, after.identity[report.slot], report.path]),
        beliefs.hit,
        beliefs.clutter,
        beliefs.sweeps,
        beliefs.error_bound,
        beliefs.converged,
        report.edges_needed,
    )


@jax.jit
def run_batch(
    tracker: Tracker, tracks: Tracks, scans: Scan, count: Int[Array, ""]
) -> tuple[Tracks, Outcome, Int[Array, ""]]:
    """Step through the first `count` scans, and return how many were done.

    If that is fewer, the next outcome tells what room its scan needs, or that it met a NaN.
    """

    def scan_at(index: Array | int) -> Scan:
        return jax.tree.map(lambda column: column[index], scans)

    def advance(carry: tuple) -> tuple:
        tracks, outcomes, done, _ = carry
        after, outcome = _take(tracker, tracks, scan_at(done))
        good = (outcome.edges_needed <= outcome.hit.size) & (outcome.error_bound <= 1)
        good &= jnp.all(jnp.isfinite(after.mean)) & jnp.all(jnp.isfinite(after.covariance))
        tracks = jax.tree.map(lambda new, old: jnp.where(good, new, old), after, tracks)
        outcomes = jax.tree.map(lambda rows, row: rows.at[done].set(row), outcomes, outcome)
        return tracks, outcomes, done + good, good

    length = len(jnp.asarray(scans.elapsed))
    shapes = jax.eval_shape(_take, tracker, tracks, scan_at(0))[1]
    blank = jax.tree.map(lambda one: jnp.zeros((length, *one.shape), one.dtype), shapes)
    start = tracks, blank, jnp.int32(0), jnp.array(True)
    return jax.lax.while_loop(lambda carry: carry[3] & (carry[2] < count), advance, start)[:3]
