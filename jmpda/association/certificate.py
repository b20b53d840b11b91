"""Two proofs of where the fixed point lies. Both rest on the sweep being increasing in ν."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jmpda.association.graph import (
    DOMINANT,
    Beliefs,
    Graph,
    PerEdge,
    beliefs_from_logs,
    log_mu_from,
    sweep,
)

Scalar = Float[Array, ""]


class Solution(NamedTuple):
    log_nu: PerEdge
    beliefs: Beliefs
    log_partition: Scalar
    error_bound: Scalar
    sweeps: Int[Array, ""]


def sweep_rounding(graph: Graph) -> PerEdge:
    """A bound on the relative rounding error in each message of a sweep, and in each belief.

    A sum of n positive terms is off by at most n units of roundoff, and taking away a term that
    is not dominant magnifies that by at most 1 / (1 - DOMINANT). ψ enters twice.
    """
    ones = graph.live.astype(graph.log_ratio.dtype)
    terms = jnp.max(graph.rows.sum(ones)) + graph.detections.spread(graph.detections.sum(ones))
    return jnp.finfo(ones.dtype).epsneg * (terms / (1 - DOMINANT) + 16) + 2 * graph.rounding


def encloses(
    graph: Graph, ratio: PerEdge, claim: PerEdge, radius: Scalar, rounding: PerEdge
) -> Bool[Array, ""]:
    """Whether the fixed point is sure to lie between claim·e^-radius and claim·e^radius.

    It does if a sweep moves both ends inwards. No belief is then off by over radius / 2.
    """
    # Claims are only ever added to 1, so those that underflow are covered by `rounding`.
    negligible = 4 * jnp.finfo(claim.dtype).tiny / jnp.finfo(claim.dtype).eps

    def moves_inwards(sign: Scalar) -> Bool[Array, ""]:
        end = claim * jnp.exp(sign * radius)
        return jnp.all(sign * (end - sweep(graph, ratio, end)) >= rounding * end - negligible)

    return jnp.all(jax.lax.map(moves_inwards, jnp.array([1, -1], claim.dtype)))


class _Bracket(NamedTuple):
    ends: Float[Array, "2 edges"]
    """log ν below the fixed point, and above it."""
    low: Beliefs
    high: Beliefs
    moving: Bool[Array, ""]
    sweeps: Int[Array, ""]


def bracket(graph: Graph, first: Solution, tol: Scalar, max_sweeps: Int[Array, ""]) -> Solution:
    """Sweep up from the least ν and down from ν = 1, rounding outwards, until the beliefs meet.

    This is slow in a near tie, but it works on logarithms and so takes evidence of any size.
    `first` is what an earlier attempt found. It stands unless the bracket does better.
    """
    dtype = graph.log_ratio.dtype
    floor = -graph.detections.spread(graph.detections.log_total(graph.log_ratio))
    magnitude = jnp.max(jnp.where(graph.live, jnp.abs(graph.log_ratio) - floor, 0))
    margin = jnp.max(sweep_rounding(graph)) + 12 * jnp.finfo(dtype).epsneg * (magnitude + 4)
    outwards = jnp.array([[-1], [1]], dtype) * margin

    def sweep_from(log_nu: PerEdge) -> tuple[PerEdge, ...]:
        log_mu = log_mu_from(graph, log_nu)
        miss = jnp.exp(-graph.rows.log_total(graph.log_ratio + log_nu))
        clutter = jnp.exp(-graph.detections.log_total(log_mu))
        return -graph.detections.log_others(log_mu), log_mu, miss, clutter

    def narrow(state: _Bracket) -> _Bracket:
        swept, log_mu, miss, clutter = jax.lax.map(sweep_from, state.ends)
        # A belief's odds are μ·ν, and μ falls as ν rises.
        hit = jax.nn.sigmoid(log_mu[::-1] + state.ends + outwards)
        swept += outwards
        ends = jnp.stack(
            [jnp.maximum(swept[0], state.ends[0]), jnp.minimum(swept[1], state.ends[1])]
        )
        moving = jnp.any(jnp.abs(ends - state.ends) > margin / 16)
        low, high = Beliefs(hit[0], miss[1], clutter[0]), Beliefs(hit[1], miss[0], clutter[1])
        return _Bracket(ends, low, high, moving, state.sweeps + 2)

    def unfinished(state: _Bracket) -> Bool[Array, ""]:
        wide = _distance(state.low, state.high) + 2 * margin > tol
        return wide & state.moving & (state.sweeps + 2 <= max_sweeps)

    sizes = floor.size, graph.rows.size, graph.detections.size
    low, high = (Beliefs(*(jnp.full(size, end, dtype) for size in sizes)) for end in (0, 1))
    ends = jnp.stack([floor - margin, jnp.zeros_like(floor)])
    state = _Bracket(ends, low, high, jnp.array(True), first.sweeps)
    state = jax.lax.while_loop(unfinished, narrow, state)

    def bounded(log_nu: PerEdge, beliefs: Beliefs, log_partition: Scalar) -> Solution:
        bound = jnp.maximum(_distance(beliefs, state.low), _distance(beliefs, state.high))
        return Solution(log_nu, beliefs, log_partition, bound + margin, state.sweeps)

    middle = state.ends.mean(axis=0)
    new, old = bounded(middle, *beliefs_from_logs(graph, middle)), bounded(*first[:3])
    old = old._replace(error_bound=jnp.minimum(old.error_bound, first.error_bound))
    # Inside a bracket that is still wide, accelerated beliefs are as a rule the nearer.
    inside = old.error_bound <= _distance(state.low, state.high) + 2 * margin
    stands = (first.sweeps > 0) & inside & (new.error_bound > tol)
    return jax.tree.map(partial(jnp.where, stands), old, new)


def _distance(one: Beliefs, other: Beliefs) -> Scalar:
    return jnp.max(jnp.abs(jnp.concatenate(one) - jnp.concatenate(other)))
