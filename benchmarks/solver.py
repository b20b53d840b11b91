"""`associate`, called from Python, beside the belief propagation in Stone Soup's JPDAwithLBP."""

from collections import deque
from collections.abc import Iterator

import numpy as np
from stonesoup.dataassociator.probability import JPDAwithLBP

import jmpda
from benchmarks.measuring import Row, alternately, require
from jmpda.simulation.scans import paper_scans

TWO, FOUR = ("FE", "FF"), ("EE", "EF", "FE", "FF")
TOLERANCE = 1e-4
THEIR_TOLERANCE = 1e-3


def rows() -> Iterator[Row]:
    yield compare(3, TWO, clutter_rate=20, seconds=4)
    yield compare(30, TWO, clutter_rate=20, seconds=8)
    yield compare(100, FOUR, clutter_rate=90, seconds=40)


def compare(targets: int, paths: tuple[str, ...], clutter_rate: float, seconds: float) -> Row:
    """The mean over all scans of one trial. Stone Soup's table is built outside its time."""
    scans = paper_scans(targets, paths, clutter_rate=clutter_rate)
    tables = [_likelihood_table(*scan) for scan in scans]

    def ours() -> Iterator[jmpda.Association]:
        return (jmpda.associate(*scan, tol=TOLERANCE) for scan in scans)

    def theirs() -> Iterator[np.ndarray]:
        return (JPDAwithLBP._loopy_belief_propagation(x, 1, THEIR_TOLERANCE) for x in tables)

    gap = max(
        np.abs(result.hit.ravel() - table[:, 1:].ravel()).max()
        for result, table in zip(ours(), theirs(), strict=True)
    )
    # Each answer is let go, as a tracker does. Keeping them all times the mapping of fresh memory.
    (their_time, _), (our_time, _) = alternately(
        lambda: deque(theirs(), maxlen=0), lambda: deque(ours(), maxlen=0), seconds=seconds
    )
    require(all(result.converged for result in ours()), "a scan was not certified")
    require(gap <= TOLERANCE + THEIR_TOLERANCE, f"the beliefs differ by {gap}")
    return Row(
        f"`associate`, {targets} targets, {len(paths)} paths",
        "Stone Soup's solver",
        their_time / len(scans),
        our_time / len(scans),
        0,
        f"beliefs within {gap:.0e}",
    )


def _likelihood_table(hit: np.ndarray, miss: np.ndarray, clutter: np.ndarray) -> np.ndarray:
    ratio = np.exp(hit - miss[..., None] - clutter).reshape(miss.size, clutter.size)
    return np.column_stack([np.ones(miss.size), ratio])
