"""From a table of booleans to a list of fixed length, several times faster than `nonzero`."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, UInt32

WORD = 32


def packed(mask: Bool[Array, "words 32"]) -> UInt32[Array, " words"]:
    """Each row as the bits of one number."""
    bits = np.uint32(1) << np.arange(WORD, dtype=np.uint32)
    return jnp.sum(jnp.where(mask, bits, 0), axis=1, dtype=jnp.uint32)


def positions(
    words: UInt32[Array, " words"], capacity: int
) -> tuple[Int[Array, " capacity"], Int[Array, " capacity"], Int[Array, ""]]:
    """The word and bit of the first `capacity` ones, in order, and the count of all.

    Places past the count hold indices that are in range but mean nothing.
    """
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
