"""Which detections lie in each row's gate, without forming the table of all pairs if it is large.

A large scan is sorted along a space-filling curve and boxed 32 at a time, level upon level. Each
gate then descends only into the boxes that it touches.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jmpda.association.compact import WORD, packed, positions

LARGEST_TABLE = 2**19
"""Up to this many pairs, it is quicker to test them all."""
_BLOCK = 2**12
"""Pairs of a row and a box that are tested at once. Their arrays then stay in the cache."""

Wrap = Callable[[Array], Array]
Index = Int[Array, " pairs"]


class Gates(NamedTuple):
    """Row i takes detection j if ‖whitener·(point − centre)‖² + penalty[j] < size[i]."""

    centre: Float[Array, "rows measurements"]
    whitener: Float[Array, "rows measurements measurements"]
    variance: Float[Array, "rows measurements"]
    size: Float[Array, " rows"]


class Pairs(NamedTuple):
    row: Index
    detection: Index
    listed: Bool[Array, " pairs"]
    """False in the places that are only padding."""
    needed: Int[Array, ""]
    """The capacity that would leave no pair out. After an overflow it may be an underestimate."""


def pairs_within(
    gates: Gates,
    points: Float[Array, "detections measurements"],
    penalty: Float[Array, " detections"],
    wrap: Wrap,
    capacity: int,
) -> Pairs:
    """The pairs that pass, in order of row. An infinite penalty marks padding."""
    rows = len(gates.size)
    if rows * len(points) <= LARGEST_TABLE:
        points, penalty = _grouped(points, 0), _grouped(penalty, jnp.inf)
        inside = jax.vmap(_inside, (0, None, None, None))(gates, points, penalty, wrap)
        word, bit, needed = positions(packed(inside.reshape(-1, WORD)), capacity)
        row, group = jnp.divmod(word, len(points))
        listed = jnp.arange(capacity) < needed
        return Pairs(row, jnp.where(listed, group * WORD + bit, 0), listed, needed)

    reach = jnp.sqrt((gates.size - penalty.min())[:, None] * gates.variance)
    order = jnp.argsort(_curve(points, penalty < jnp.inf, reach)).astype(jnp.int32)
    points, penalty = _grouped(points[order], 0), _grouped(penalty[order], jnp.inf)
    every = jnp.arange(rows, dtype=jnp.int32)
    pairs = Pairs(every, jnp.zeros_like(every), jnp.ones(rows, bool), jnp.int32(0))
    for low, high in _boxes(points, penalty < jnp.inf):
        touches = partial(_touches, gates.centre, reach, (high + low) / 2, (high - low) / 2, wrap)
        pairs = _descend(pairs, touches, capacity)

    def holds(row: Array, group: Array) -> Array:
        gate = jax.tree.map(lambda column: column[row], gates)
        return _inside(gate, points[group], penalty[group], wrap)

    pairs = _descend(pairs, holds, capacity)
    return pairs._replace(detection=order[pairs.detection])


def _inside(gate: Gates, points: Array, penalty: Array, wrap: Wrap) -> Array:
    residual = wrap(points - gate.centre)
    distance = penalty
    for i, weights in enumerate(gate.whitener):
        distance += sum(weights[k] * residual[..., k] for k in range(i + 1)) ** 2
    return distance < gate.size


def _touches(
    centre: Array, reach: Array, middle: Array, half: Array, wrap: Wrap, row: Array, box: Array
) -> Bool[Array, " 32"]:
    """Which of a box's 32 boxes the row's gate may reach into."""
    near = jnp.abs(wrap(middle[box] - centre[row])) - half[box] <= reach[row]
    return reduce(jnp.logical_and, near.T)


def _descend(pairs: Pairs, test: Callable[[Array, Array], Array], capacity: int) -> Pairs:
    """From pairs of a row and a box to pairs of that row and the box's contents that pass.

    The pairs are tested a block at a time, so that the padding after them costs nothing.
    """
    size, count = min(_BLOCK, len(pairs.row)), pairs.listed.sum(dtype=jnp.int32)

    def take_block(index: Array, words: Array) -> Array:
        row, box, listed = (jax.lax.dynamic_slice_in_dim(x, index * size, size) for x in pairs[:3])
        found = jnp.where(listed, packed(jax.vmap(test)(row, box)), 0)
        return jax.lax.dynamic_update_slice_in_dim(words, found, index * size, 0)

    blank = jnp.zeros(len(pairs.row), jnp.uint32)
    words = jax.lax.fori_loop(jnp.int32(0), -(-count // size), take_block, blank)
    parent, child, count = positions(words, capacity)
    listed = jnp.arange(capacity) < count
    content = jnp.where(listed, pairs.detection[parent] * WORD + child, 0)
    return Pairs(pairs.row[parent], content, listed, jnp.maximum(pairs.needed, count))


def _grouped(values: Array, padding: float) -> Array:
    widths = [(0, -len(values) % WORD)] + [(0, 0)] * (values.ndim - 1)
    return jnp.pad(values, widths, constant_values=padding).reshape(-1, WORD, *values.shape[1:])


def _boxes(points: Array, valid: Array) -> list[tuple[Array, Array]]:
    """The corners of each level's boxes, 32 to a parent, from the top down."""
    far = float(jnp.finfo(points.dtype).max) / 4
    low, high = (jnp.where(valid[..., None], points, end) for end in (far, -far))
    levels = []
    while len(low) > 1:
        low, high = _grouped(low.min(axis=1), far), _grouped(high.max(axis=1), -far)
        levels.append((low, high))
    return levels[::-1]


def _curve(points: Array, valid: Array, reach: Array) -> Array:
    """Each point's place on a Z-order curve through cells about as large as a gate."""
    dimensions = min(points.shape[1], 6)
    bits = 30 // dimensions
    low = jnp.min(points, axis=0, where=valid[:, None], initial=jnp.inf)
    high = jnp.max(points, axis=0, where=valid[:, None], initial=-jnp.inf)
    typical = jnp.exp(jnp.mean(jnp.log(reach), axis=0, where=reach > 0))
    cell = (points - low) / jnp.fmax(typical / 4, (high - low) / (2**bits - 1))
    cell = cell.astype(jnp.int32)
    place = sum(
        ((cell[:, axis] >> bit) & 1) << (bit * dimensions + axis)
        for axis in range(dimensions)
        for bit in range(bits)
    )
    return jnp.where(valid, place, 2**30)
