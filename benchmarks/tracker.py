"""`jmpda.track`, tables in and out, beside Stone Soup's JPDAwithLBP tracker and plain NumPy."""

import os
from collections.abc import Callable, Iterator
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np

import jmpda
from benchmarks import peers
from benchmarks.measuring import Row, in_turns, require, run_apart, timed, warm_time
from jmpda.engine.batch import run_batch
from jmpda.simulation.paper import paper_config
from jmpda.simulation.tables import Simulation, simulate

# Stone Soup's gate leaves out one detection in 10,000, so its tracks differ a little.
PEERS = {"Stone Soup's tracker": (peers.stone_soup, 0.1), "Plain NumPy": (peers.plain_numpy, 0.01)}
FIRST_CALL = """
import sys, jmpda
jmpda.track(*(f"{sys.argv[1]}/{name}" for name in ("detections.csv", "config.toml", "initial.csv")))
"""


def rows() -> Iterator[Row]:
    yield from in_turns(lambda: compare(30), turns=5)
    yield from compare(100)


def compare(targets: int) -> Iterator[Row]:
    """The times are of the whole recording, of 100 scans."""
    scene = simulate(paper_config(["FF"]), targets=targets)

    def track() -> jmpda.Run:
        return jmpda.track(scene.detections, scene.config, scene.initial)

    (*quick, _), (*optimised, run) = (_warm(track, choice) for choice in ("never", "always"))
    require(run.scans["converged"].all(), "a scan was not certified")
    state = list(scene.config.motion_model.state)
    scans = [rows.to_numpy()[:, 1:] for _, rows in scene.detections.groupby("time")]
    mine = run.tracks[state].to_numpy().reshape(len(scans), targets, 4)
    for name, (peer, allowed) in PEERS.items():
        theirs, states = timed(lambda peer=peer: peer(scene.initial[state].to_numpy(), scans))
        apart = states - mine
        gap = np.hypot(apart[..., 0], mine[..., 0] * apart[..., 2]).mean()
        require(gap <= allowed, f"the tracks differ from those of {name} by {gap} km")
        check = f"tracks {1e3 * gap:.2g} m apart on average"
        yield Row(f"`track`, {targets} targets, 1 path", name, theirs, *optimised, check)
        if peer is peers.stone_soup:
            yield Row("The same, before it is optimised", name, theirs, *quick, "")
            yield Row("The same, first call and imports", name, theirs, _first_call(scene), 0, "")


def _warm(track: Callable[[], jmpda.Run], choice: str) -> tuple[float, float, jmpda.Run]:
    run_batch.clear_cache()
    with mock.patch.dict(os.environ, JMPDA_OPTIMISE=choice):
        return warm_time(track, 100 if choice == "always" else 15)


def _first_call(scene: Simulation) -> float:
    """A whole new process, with an empty cache. Stone Soup's imports are not counted."""
    with TemporaryDirectory() as folder:
        scene.save(folder)
        return run_apart(["-c", FIRST_CALL, folder], XDG_CACHE_HOME=folder)[0]
