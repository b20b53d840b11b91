"""The association problems that the tracker meets in the paper's scene."""

from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np

from jmpda.association.evidence import Evidence
from jmpda.simulation.paper import INTERVAL, SCANS, circle, paper_config
from jmpda.tracking.recording import LiveTracker
from jmpda.tracking.step import init, predict, prepare, weigh_scan
from jmpda.tracking.types import Scan, Tracker, Tracks


def paper_scans(
    targets: int, paths: Sequence[str], *, seed: int = 0, clutter_rate: float = 20.0
) -> list[Evidence]:
    """The ungated evidence of each scan of one trial, in float64 NumPy arrays."""
    config, rng = paper_config(paths, clutter_rate=clutter_rate), np.random.default_rng(seed)
    tracker, std = config.tracker(), np.array(list(config.initial_std.values()))
    with jax.enable_x64(True):
        model, truth = tracker.model.astype(float), np.array(circle(targets))
        measure = jax.jit(jax.vmap(model.measure))
        live = LiveTracker(tracker, init(rng.normal(truth, std), np.diag(std**2)))
        room, problems = targets * len(paths) + int(3 * clutter_rate) + 30, []
        for _ in range(SCANS):
            truth[:, ::2] += INTERVAL * truth[:, 1::2]
            echoes = rng.normal(measure(truth), model.noise_std())
            echoes = echoes[rng.random(echoes.shape[:2]) < 0.9]
            clutter = rng.uniform(*model.region(), (rng.poisson(clutter_rate), 3))
            detections = rng.permutation(np.concatenate([echoes, clutter]))
            count = len(detections)
            padded = Scan(
                INTERVAL, np.pad(detections, [(0, room - count), (0, 0)]), np.arange(room) < count
            )
            hit, miss, log_clutter = map(np.asarray, dense_evidence(tracker, live.tracks, padded))
            problems.append(Evidence(hit[..., :count].copy(), miss, log_clutter[:count]))
            live.update(INTERVAL, detections)
    return problems


@jax.jit
def dense_evidence(tracker: Tracker, tracks: Tracks, scan: Scan) -> Evidence:
    """The evidence that `step` would gate and solve, as the table of all pairs."""
    tracker, scan = prepare(replace(tracker, max_edges=None), tracks, scan)
    expected, weighed = weigh_scan(tracker, *predict(tracker, tracks, scan), scan)
    rows, (*_, log_hit, log_miss, log_clutter) = expected.log_peak.shape, weighed.edges
    return Evidence(log_hit.reshape(*rows, log_clutter.size), log_miss.reshape(rows), log_clutter)
