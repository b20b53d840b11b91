"""`BeliefPropagation` beside Stone Soup's `JPDAwithLBP`, on the scene of the Stone Soup example.

Run it from the top of the checkout: python -m benchmarks.stonesoup_associator
"""

from collections.abc import Callable
from functools import partial
from time import perf_counter
from types import SimpleNamespace
from typing import Any

import numpy as np
from stonesoup.dataassociator.probability import JPDAwithLBP

from examples.stonesoup_swap import follow, hypothesiser, positions, scene
from jmpda.stonesoup import BeliefPropagation

ASSOCIATORS = (JPDAwithLBP, BeliefPropagation)
REPEATS = 5


def main() -> None:
    print("Mean ms a scan for `associate`, whole and then with its hypotheses ready.\n")
    print("| Targets | LBP | jmpda | LBP, ready | jmpda, ready | Probability gap | Track gap |")
    print("|---" * 7 + "|")
    for targets in (10, 30):
        starts, scans = scene(targets)
        theirs, ours = (follow(kind(hypothesiser), starts, scans) for kind in ASSOCIATORS)
        each = [
            _one_scan([track[: k + 1] for track in theirs], *scan) for k, scan in enumerate(scans)
        ]
        times, gaps = zip(*each, strict=True)
        cells = [f"{1e3 * time:.2f}" for time in np.mean(times, axis=0)]
        track_gap = np.abs(positions(ours) - positions(theirs)).max()
        print(f"| {targets} | {' | '.join(cells)} | {max(gaps):.0e} | {track_gap:.0e} |")


def _one_scan(tracks: list, time: Any, detections: set) -> tuple[np.ndarray, float]:
    """The four times, and the largest difference between the two associators' probabilities."""
    proposed = {track: hypothesiser.hypothesise(track, detections, time) for track in tracks}
    ready = SimpleNamespace(hypothesise=lambda track, *_: proposed[track])
    calls = [
        partial(kind(source).associate, tracks, detections, time)
        for source in (hypothesiser, ready)
        for kind in ASSOCIATORS
    ]
    theirs, ours = (
        np.array([float(one.probability) for row in call().values() for one in row])
        for call in calls[2:]
    )
    # Taking turns spreads the machine's noise evenly.
    times = [[_seconds(call) for call in calls] for _ in range(REPEATS)]
    return np.min(times, axis=0), np.abs(ours - theirs).max()


def _seconds(call: Callable[[], Any]) -> float:
    start = perf_counter()
    call()
    return perf_counter() - start


if __name__ == "__main__":
    main()
