"""From a table of booleans to a list of fixed length, several times faster than `nonzero`."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

WORD = 32


def positions(
    mask: Bool[Array, "words 32"], capacity: int
) -> tuple[Int[Array, " capacity"], Int[Array, " capacity"], Int[Array, ""]]:
    """The word and bit of the first `capacity` true entries, in order, and the count of all.

    Places past the count hold indices that are in range but mean nothing.
    """
    bits = jnp.uint32(1) << jnp.arange(WORD, dtype=jnp.uint32)
    words = jnp.sum(jnp.where(mask, bits, 0), axis=1, dtype=jnp.uint32)
    counts = _ones_in(words)
    ends = jnp.cumsum(counts)
    word = jnp.cumsum(jnp.zeros(capacity, jnp.int32).at[ends[:-1]].add(1, mode="drop"))
    rank = jnp.arange(capacity, dtype=jnp.int32) - (ends - counts)[word]

    # Bisect for the highest bit that has no more than `rank` ones below it.
    own, bit = words[word], jnp.zeros(capacity, jnp.uint32)
    for stride in (16, 8, 4, 2, 1):
        below = _ones_in(own & ((jnp.uint32(1) << (bit + stride)) - 1))
        bit = jnp.where(below <= rank, bit + stride, bit)
    return word, bit.astype(jnp.int32), ends[-1]


def _ones_in(words: Array) -> Array:
    return jax.lax.population_count(words).astype(jnp.int32)
