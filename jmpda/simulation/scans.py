"""The association problems that the tracker meets in the paper's scene."""

from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np

from jmpda.association.evidence import Evidence
from jmpda.simulation.paper import INTERVAL, paper_config
from jmpda.simulation.scenes import Scene
from jmpda.simulation.tables import draw_trial
from jmpda.tracking.recording import LiveTracker
from jmpda.tracking.step import init, predict, prepare, weigh_scan
from jmpda.tracking.types import Scan, Tracker, Tracks


def paper_scans(
    targets: int, paths: Sequence[str], *, seed: int = 0, clutter_rate: float = 20.0
) -> list[Evidence]:
    """The ungated evidence of each scan of one trial, in float64 NumPy arrays."""
    config, rng = paper_config(paths, clutter_rate=clutter_rate), np.random.default_rng(seed)
    tracker, scene, problems = config.tracker(), Scene.of(config, targets=targets), []
    trial = draw_trial(config, scene, seed, 0)
    live = LiveTracker(tracker, init(trial.initial, np.diag(scene.initial_std**2)))
    for detections, valid in zip(trial.detections, trial.valid, strict=True):
        with jax.enable_x64(True):
            evidence = dense_evidence(tracker, live.tracks, Scan(INTERVAL, detections, valid))
        hit, miss, clutter = map(np.asarray, evidence)
        shuffled = rng.permutation(np.flatnonzero(valid))
        problems.append(Evidence(hit.take(shuffled, axis=-1), miss, clutter[shuffled]))
        live.update(INTERVAL, detections[shuffled])
    return problems


@jax.jit
def dense_evidence(tracker: Tracker, tracks: Tracks, scan: Scan) -> Evidence:
    """The evidence that `step` would gate and solve, as the table of all pairs."""
    tracker, scan = prepare(replace(tracker, max_edges=None), tracks, scan)
    expected, weighed = weigh_scan(tracker, *predict(tracker, tracks, scan), scan)
    rows, (*_, log_hit, log_miss, log_clutter) = expected.log_peak.shape, weighed.edges
    return Evidence(log_hit.reshape(*rows, log_clutter.size), log_miss.reshape(rows), log_clutter)
