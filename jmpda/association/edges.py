"""The compiled solver on an edge list, which every caller reaches in the end."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jmpda.association.derivatives import differentiable_solve
from jmpda.association.evidence import Evidence
from jmpda.association.graph import Graph, Side
from jmpda.association.result import AnyArray, Association

MAX_SWEEPS = 100_000
GATE_SHARE = 0.25
"""The share of the tolerance that gating may use up."""


class Edges(NamedTuple):
    """A sparse problem. Pairs that are not listed are impossible, and -inf pads `log_hit`."""

    row: Int[AnyArray, " edges"]
    detection: Int[AnyArray, " edges"]
    log_hit: Float[AnyArray, " edges"]
    log_miss: Float[AnyArray, " rows"]
    log_clutter: Float[AnyArray, " detections"]


def gate_level(tol: Any, most: Any) -> Any:
    """The ψ below which pairs may be dropped at a cost of `GATE_SHARE * tol` in the bound.

    `most` is how many may go from one row or detection. Dropping pairs whose ψ add up to at most d
    in each moves no belief by more than d. One part in a hundred is left for rounding.
    """
    return 0.99 * GATE_SHARE * tol / most


@jax.jit
def solve_edges(
    edges: Edges, tol: Any, dropped: Any = 0.0, max_sweeps: Any = MAX_SWEEPS
) -> Association:
    """The compiled solver, which trusts the indices. `hit` has one probability per edge.

    `dropped` bounds the total ψ that gating took from any one row or detection.
    """
    count, dtype = edges.log_hit.size, edges.log_hit.dtype
    tol, dropped = (jax.lax.stop_gradient(jnp.asarray(x, dtype)) for x in (tol, dropped))
    valid = Evidence(*edges[2:]).is_valid()
    log_scale = edges.log_miss.sum() + edges.log_clutter.sum()
    if 0 in (count, edges.log_miss.size, edges.log_clutter.size):
        beliefs = jnp.zeros(count, dtype), *map(jnp.ones_like, edges[3:])
        log_partition, bound, sweeps = jnp.zeros((), dtype), jnp.zeros((), dtype), jnp.int32(0)
    else:
        # Neighbours in a list tend to share a row, and their additions would wait on each other.
        lanes = math.gcd(count, 8)
        row, detection, log_hit = (x.reshape(lanes, -1).T.ravel() for x in edges[:3])
        graph = _graph_of(Edges(row, detection, log_hit, *edges[3:]), valid)
        # After an overflow nothing can be certified, so no effort goes into trying.
        share = jnp.where(dropped < 1, tol - dropped, jnp.maximum(tol, 0.01))
        _, (hit, miss, clutter), log_partition, bound, sweeps = differentiable_solve(
            graph, share, jnp.asarray(max_sweeps, jnp.int32)
        )
        beliefs = hit.reshape(-1, lanes).T.ravel(), miss, clutter
    hit, miss, clutter = (jnp.where(valid, belief, jnp.nan) for belief in beliefs)
    bound = jnp.where(valid, jnp.minimum(bound + dropped, 1), jnp.inf)
    log_partition = jnp.where(valid, log_partition + log_scale, jnp.nan)
    return Association(hit, miss, clutter, log_partition, bound, sweeps, valid & (bound <= tol))


def _graph_of(edges: Edges, valid: Array) -> Graph:
    listed = valid & (edges.log_hit > -jnp.inf)

    def side(node: Array, size: int) -> Side:
        # Padding is spread over the nodes, for the same reason that edges are dealt into lanes.
        spare = jnp.arange(node.size, dtype=jnp.int32) & (2 ** (size.bit_length() - 1) - 1)
        return Side(jnp.where(listed, node.astype(jnp.int32), spare), size)

    rows = side(edges.row, edges.log_miss.size)
    detections = side(edges.detection, edges.log_clutter.size)
    partial = edges.log_hit - rows.spread(edges.log_miss)
    log_ratio = partial - detections.spread(edges.log_clutter)
    roundoff = jnp.finfo(log_ratio.dtype).epsneg
    # Pairs this weak add up to less than the rounding of a sweep.
    live = listed & (log_ratio > 2 * math.log(roundoff))
    # Each subtraction is off by at most one unit of roundoff of its result.
    magnitude = jnp.max(jnp.where(live, jnp.abs(partial) + jnp.abs(log_ratio), 0))
    rounding = roundoff * (jax.lax.stop_gradient(magnitude) + 4)
    return Graph(rows, detections, jnp.where(live, log_ratio, -jnp.inf), rounding)
