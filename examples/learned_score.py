"""Train a small network to score pairs of a target and a detection, through the solver.

The hand-made score knows only distance. Here echoes are also skewed, and brighter than clutter,
which the network finds out from the loss on the association probabilities alone.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jmpda

TARGETS, CLUTTER, DETECTED, SIDE = 5, 5, 0.9, 8.0


def scenes(rng, count):
    """Each pair's offset and brightness, and each target's true detection (-1 for a miss)."""
    targets = rng.uniform(0, SIDE, (count, TARGETS, 2))
    points = rng.uniform(0, SIDE, (count, TARGETS + CLUTTER, 2))
    seen = rng.random((count, TARGETS)) < DETECTED
    echoes = targets + rng.normal(size=targets.shape) @ [[0.9, 0.8], [0.0, 0.3]]
    points[:, :TARGETS][seen] = echoes[seen]
    brightness = rng.normal(size=(count, 1, TARGETS + CLUTTER, 1))
    brightness[:, 0, :TARGETS, 0] += 2 * seen
    features = [points[:, None] - targets[:, :, None], brightness.repeat(TARGETS, axis=1)]
    return np.concatenate(features, axis=-1), np.where(seen, np.arange(TARGETS), -1)


def score(weights, features):
    """The log odds of a round Gaussian against even clutter, plus what the network adds."""
    odds = DETECTED / (1 - DETECTED) / (2 * np.pi * 0.77) / (CLUTTER / SIDE**2)
    by_distance = np.log(odds) - jnp.sum(features[..., :2] ** 2, axis=-1) / (2 * 0.77)
    return by_distance + jnp.tanh(features @ weights["in"] + weights["bias"]) @ weights["out"]


def loss(weights, features, truth):
    """The cross-entropy of the beliefs, and the share of targets that they get right."""
    association = jax.vmap(jmpda.associate)(score(weights, features))
    beliefs = jnp.concatenate([association.hit, association.miss[..., None]], axis=-1)
    true = jnp.take_along_axis(beliefs, truth[..., None], axis=-1)[..., 0]
    return -jnp.log(true + 1e-6).mean(), jnp.mean(true == beliefs.max(axis=-1))


optimiser = optax.adam(0.05)


@jax.jit
def train(weights, state, features, truth):
    figures, gradient = jax.value_and_grad(loss, has_aux=True)(weights, features, truth)
    updates, state = optimiser.update(gradient, state)
    return optax.apply_updates(weights, updates), state, figures


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    weights = {"in": rng.normal(0, 0.5, (3, 16)), "bias": rng.normal(size=16), "out": np.zeros(16)}
    state, held_out = optimiser.init(weights), [scenes(rng, 16) for _ in range(20)]

    def report(name):
        entropy, right = np.mean([train(weights, state, *batch)[2] for batch in held_out], axis=0)
        print(f"{name}: cross-entropy {entropy:.2f}, {right:.0%} of targets right on unseen scenes")

    report("Distance alone")
    for _ in range(150):
        weights, state, _ = train(weights, state, *scenes(rng, 16))
    report("Learned")
