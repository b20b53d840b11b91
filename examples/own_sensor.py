"""A sensor of your own: a harbour radar whose echoes return directly or off the quay wall.

Run this file to simulate and track a scene, or give it to `jmpda track --models`.
"""

import jax.numpy as jnp
import numpy as np
import pandas as pd

import jmpda


def measure(state, path, settings):
    x, y = state["x"], state["y"]
    seen_y = y if path == "direct" else 2 * settings["quay_y"] - y
    return (jnp.hypot(x, y) + jnp.hypot(x, seen_y)) / 2, jnp.arctan2(seen_y, x)


harbour = jmpda.SensorModel(
    measure,
    coordinates=["x", "y"],
    measurements=["range", "bearing"],
    paths=["direct", "quay"],
    name="harbour",
    settings={"quay_y": 60.0},
    angles=["bearing"],
)

CONFIG = {
    "sensor": {
        "model": "harbour",
        "detection_probability": {"direct": 0.9, "quay": 0.7},
        "noise_std": {"range": 0.5, "bearing": 0.01},
        "clutter_rate": 3,
        "region": {"range": [0, 200], "bearing": [0, 1.6]},
    },
    "motion": {"model": "constant_velocity", "noise_intensity": {"x": 1e-3, "y": 1e-3}},
    "births": {"rate": 0.05, "std": {"x_rate": 1, "y_rate": 1}},
}


def simulate(seed=0):
    """The detections and the truth of two boats that cross."""
    rng = np.random.default_rng(seed)
    detections, truth = [], []
    for time in range(1, 41):
        for boat, (x, y) in enumerate([(40 + time, 10 + time / 2), (50 + time / 2, 40 - time)]):
            truth.append((time, boat, x, y))
            for image, chance in [(complex(x, y), 0.9), (complex(x, 120 - y), 0.7)]:
                if rng.random() < chance:
                    exact = (np.hypot(x, y) + abs(image)) / 2, np.angle(image)
                    detections.append((time, *rng.normal(exact, [0.5, 0.01])))
        detections += [(time, *rng.uniform(0, [200, 1.6])) for _ in range(rng.poisson(3))]
    return (
        pd.DataFrame(detections, columns=["time", "range", "bearing"]),
        pd.DataFrame(truth, columns=["time", "track", "x", "y"]),
    )


if __name__ == "__main__":
    detections, truth = simulate()
    run = jmpda.track(detections, jmpda.Config.from_dict(CONFIG, models=[harbour]))
    score = jmpda.metrics.score(run.tracks, truth, cutoff=5)
    print(f"{run.tracks['track'].nunique()} tracks for 2 boats, with OSPA {score.ospa:.2f} m")
