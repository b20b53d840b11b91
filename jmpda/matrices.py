"""Algebra on one small matrix, written out so that it stays fast under `vmap`.

On the CPU, XLA turns each product or solve of a batch into its own library call. Sums of
elementwise products are fused into one loop.
"""

from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Matrix = Float[Array, "_rows _columns"]
Tree = TypeVar("Tree")
Vector = Float[Array, " _size"]

# Beyond this size, writing out takes longer to compile than it saves.
_LARGEST_UNROLLED = 6


@jax.jit
def product(left: Matrix, right: Matrix) -> Matrix:
    first, *rest = (left[:, k : k + 1] * right[k : k + 1] for k in range(len(right)))
    return sum(rest, first)


def apply(matrix: Matrix, vector: Vector) -> Vector:
    return product(matrix, vector[:, None])[:, 0]


def sandwich(outer: Matrix, inner: Matrix) -> Matrix:
    """outer · inner · outerᵀ"""
    return product(product(outer, inner), outer.T)


def outer(vectors: Array) -> Array:
    return vectors[..., :, None] * vectors[..., None, :]


def choose(mask: Array, chosen: Tree, otherwise: Tree) -> Tree:
    """`where` along the leading axes of every array in a tree."""

    def pick(first: Array, second: Array) -> Array:
        return jnp.where(jnp.expand_dims(mask, range(mask.ndim, first.ndim)), first, second)

    return jax.tree.map(pick, chosen, otherwise)


def symmetric(matrix: Matrix) -> Matrix:
    return (matrix + matrix.T) / 2


@jax.jit
def cholesky(matrix: Matrix) -> Matrix:
    """The lower triangular L with L·Lᵀ = matrix."""
    if len(matrix) > _LARGEST_UNROLLED:
        return jnp.linalg.cholesky(matrix)
    return jnp.tril(_eliminated(matrix).T)


@jax.jit
def whitener(covariance: Matrix) -> Matrix:
    """The lower triangular W with W·covariance·Wᵀ = I, so that Wᵀ·W is the inverse."""
    size = len(covariance)
    if size > _LARGEST_UNROLLED:
        return jnp.tril(jnp.linalg.inv(jnp.linalg.cholesky(covariance)))
    return _eliminated(jnp.hstack([covariance, np.eye(size, dtype=covariance.dtype)]))[:, size:]


def _eliminated(table: Matrix) -> Matrix:
    """L⁻¹·table, where the table's first columns are L·Lᵀ."""
    rows, size = [], len(table)
    for j in range(size):
        rows.append(table[:1] / jnp.sqrt(table[:1, j : j + 1]))
        table = table[1:] - rows[-1][:, j + 1 : size].T * rows[-1]
    return jnp.concatenate(rows)
