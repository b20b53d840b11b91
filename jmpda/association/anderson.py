"""Anderson acceleration of a fixed-point map, with a safeguard.

Reference:
    Walker and Ni, Anderson Acceleration for Fixed-Point Iterations, 2011.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jmpda.matrices import apply, whitener

Point = Float[Array, " size"]

MEMORY = 5
_RIDGE = 1e-6
_LONGEST_JUMP = 2.0


class Anderson(NamedTuple):
    images: Float[Array, "memory size"]
    residuals: Float[Array, "memory size"]
    gram: Float[Array, "memory memory"]
    steps: Int[Array, ""]
    point: Point
    """Where the map is applied next."""
    best: Point
    least: Float[Array, ""]
    """The smallest residual so far, which the map left at `best`."""
    idle: Int[Array, ""]
    """Steps since `least` fell."""


def start(point: Point) -> Anderson:
    history = jnp.zeros((MEMORY, point.size), point.dtype)
    gram, zero = jnp.zeros((MEMORY, MEMORY), point.dtype), jnp.int32(0)
    return Anderson(
        history, history, gram, zero, point, point, jnp.array(jnp.inf, point.dtype), zero
    )


def advance(state: Anderson, update: Callable[[Point], Point]) -> Anderson:
    image = update(state.point)
    residual = image - state.point
    size = jnp.max(jnp.abs(residual))
    slot = state.steps % MEMORY
    images, residuals = state.images.at[slot].set(image), state.residuals.at[slot].set(residual)
    overlap = residuals @ residual
    gram = state.gram.at[slot].set(overlap).at[:, slot].set(overlap)
    used = jnp.arange(MEMORY) <= state.steps
    ridge = max(_RIDGE, 100 * float(jnp.finfo(image.dtype).eps))
    white = whitener(gram + jnp.diag(jnp.where(used, ridge * jnp.diag(gram) + 1e-30, 1)))
    weights = apply(white.T, apply(white, used.astype(image.dtype)))
    weights = weights / weights.sum()
    jump = jnp.nan_to_num(apply((images - image).T, weights))
    point = jnp.minimum(image + jnp.clip(jump, -_LONGEST_JUMP, _LONGEST_JUMP), 0)
    better = size < state.least
    return Anderson(
        images,
        residuals,
        gram,
        state.steps + 1,
        point,
        jnp.where(better, image, state.best),
        jnp.minimum(size, state.least),
        jnp.where(better, 0, state.idle + 1),
    )
