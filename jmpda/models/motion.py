"""The built-in motion models' equations.

A chain names a coordinate and then its derivatives, such as `("x", "x_rate")`.
"""

from collections.abc import Sequence
from math import factorial

import jax.numpy as jnp
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float

from jmpda.models.interface import Named

Chains = Sequence[Sequence[str]]


def integrate(chains: Chains, state: Named, elapsed: Array, settings: Named) -> dict[str, Array]:
    """Move on with the last derivative of each chain held constant."""
    return {
        name: state[name]
        + sum(state[rate] * elapsed**k / factorial(k) for k, rate in enumerate(chain[i + 1 :], 1))
        for chain in chains
        for i, name in enumerate(chain)
    }


def turn(chains: Chains, state: Named, elapsed: Array, settings: Named) -> dict[str, Array]:
    """Move along a circle in the first two coordinates, anticlockwise at `turn_rate`."""
    (x, x_rate), (y, y_rate) = chains[:2]
    angle = state["turn_rate"] * elapsed
    # sin(a)/a and (1 - cos a)/a, in forms that stay smooth on a straight course.
    ahead = elapsed * _sinc(angle)
    aside = elapsed * angle / 2 * _sinc(angle / 2) ** 2
    return integrate(chains[2:], state, elapsed, settings) | {
        x: state[x] + ahead * state[x_rate] - aside * state[y_rate],
        y: state[y] + aside * state[x_rate] + ahead * state[y_rate],
        x_rate: jnp.cos(angle) * state[x_rate] - jnp.sin(angle) * state[y_rate],
        y_rate: jnp.sin(angle) * state[x_rate] + jnp.cos(angle) * state[y_rate],
    }


def white_noise(
    chains: Chains, state: Named, elapsed: Array, settings: Named
) -> Float[Array, "state state"]:
    """The covariance from continuous white noise that drives the last member of each chain."""

    def block(chain: Sequence[str]) -> Array:
        depths = range(len(chain) - 1, -1, -1)
        return settings[f"noise_intensity.{chain[0]}"] * jnp.array(
            [
                [
                    elapsed ** (i + j + 1) / (factorial(i) * factorial(j) * (i + j + 1))
                    for j in depths
                ]
                for i in depths
            ]
        )

    return block_diag(*map(block, chains))


def _sinc(angle: Array) -> Array:
    """sin(a)/a. The series keeps its derivative from cancelling near zero."""
    small = jnp.abs(angle) < 0.03
    safe = jnp.where(small, 1, angle)
    series = 1 - angle**2 / 6 * (1 - angle**2 / 20 * (1 - angle**2 / 42))
    return jnp.where(small, series, jnp.sin(safe) / safe)
