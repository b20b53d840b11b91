"""Anderson acceleration of a map on positive vectors, in their logarithms.

The history holds only changes of logarithm, which float32 carries well however small they are, and
rational functions stand in for log and exp. A step then costs about as much as one sweep. None of
this can harm the answer, since the certificate does not ask how a point was found.

Reference:
    Walker and Ni, Anderson Acceleration for Fixed-Point Iterations, 2011.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Float32, Int

Point = Float[Array, " edges"]

_MEMORY = 6
_RIDGE = 2e-5
_LONGEST_JUMP = 1.0


class Anderson(NamedTuple):
    image: Point
    """The newest result of the map."""
    residuals: Float32[Array, "memory edges"]
    """How far the map moved each recent point. A ring, like `moves`."""
    moves: Float32[Array, "memory edges"]
    """How far each image is from the one before."""
    gram: Float32[Array, "memory memory"]
    steps: Int[Array, ""]
    trusted: Int[Array, ""]
    """How many of the newest steps to extrapolate from."""
    size: Float32[Array, ""]
    """The largest entry of the newest residual."""


def start(point: Point) -> Anderson:
    history, zero = jnp.zeros((_MEMORY, point.size), jnp.float32), jnp.int32(0)
    gram = jnp.zeros((_MEMORY, _MEMORY), jnp.float32)
    return Anderson(point, history, history, gram, zero, zero, jnp.float32(jnp.inf))


def advance(state: Anderson, update: Callable[[Point], Point]) -> Anderson:
    """Apply `update` at the mix of recent images whose residuals come nearest to cancelling."""
    slots, slot = jnp.arange(_MEMORY, dtype=jnp.int32), state.steps % _MEMORY
    age = (slot + _MEMORY - 1 - slots) % _MEMORY
    weights = _least_norm_mix(state.gram, age < state.trusted)
    undone = jnp.sum(jnp.where(age[:, None] > age, weights[:, None], 0), axis=0)
    jump = jnp.clip(-undone @ state.moves, -_LONGEST_JUMP, _LONGEST_JUMP)
    point = state.image + state.image * (jump / (1 - jump / 2))

    image = update(point)
    residual = (2 * (image - point) / (image + point + _tiny(point))).astype(jnp.float32)
    residuals = jax.lax.dynamic_update_index_in_dim(state.residuals, residual, slot, 0)
    moves = jax.lax.dynamic_update_index_in_dim(state.moves, jump + residual, slot, 0)
    overlap, newest = residuals @ residual, slots == slot
    gram = jnp.where(newest, overlap[:, None], jnp.where(newest[:, None], overlap, state.gram))
    size = _largest(jnp.abs(residual))
    # The safeguard: a plain sweep never makes the residual grow, so growth discredits the history.
    trusted = jnp.where(size > 2 * state.size, 1, state.trusted + 1)
    return Anderson(image, residuals, moves, gram, state.steps + 1, trusted, size)


def _tiny(like: Array) -> float:
    return float(jnp.finfo(like.dtype).tiny / jnp.finfo(like.dtype).eps ** 2)


def _largest(values: Array) -> Array:
    """The maximum. Folding first keeps it too short for XLA to hand to other threads."""
    return jnp.max(reduce(jnp.maximum, jnp.split(values, math.gcd(values.size, 16))))


def _least_norm_mix(gram: Array, used: Array) -> Array:
    """The weights, adding up to 1 over those `used`, that minimise wᵀ·gram·w."""
    unit = jnp.eye(_MEMORY, _MEMORY + 1, dtype=gram.dtype)
    gram = jnp.where(used & used[:, None], gram / jnp.max(gram, where=used, initial=1e-36), 0)
    system = (
        jnp.column_stack([gram, used])
        + unit * jnp.where(used, _RIDGE * jnp.diag(gram) + 1e-20, 1)[:, None]
    )

    def eliminate(j: int, system: Array) -> Array:
        return system - (system[:, j] - unit[:, j])[:, None] * (system[j] / system[j, j])

    weights = jax.lax.fori_loop(0, _MEMORY, eliminate, system)[:, -1]
    weights /= weights.sum()
    return jnp.where(jnp.all(jnp.isfinite(weights)), weights, 0)
