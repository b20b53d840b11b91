"""`jmpda.track`, tables in and out, beside Stone Soup's JPDAwithLBP tracker and plain NumPy."""

from collections.abc import Iterator

import numpy as np

import jmpda
from benchmarks import peers
from benchmarks.measuring import Row, require, timed, warm_time
from jmpda.simulation.paper import paper_config
from jmpda.simulation.tables import simulate

# Stone Soup's gate leaves out one detection in 10,000, so its tracks differ a little.
PEERS = {"Stone Soup's tracker": (peers.stone_soup, 0.1), "plain NumPy": (peers.plain_numpy, 0.01)}


def rows() -> Iterator[Row]:
    for targets in (30, 100):
        yield from compare(targets)


def compare(targets: int) -> Iterator[Row]:
    scene = simulate(paper_config(["FF"]), targets=targets)
    ours, compilation, run = warm_time(
        lambda: jmpda.track(scene.detections, scene.config, scene.initial), 15
    )
    require(run.scans["converged"].all(), "a scan was not certified")
    state = list(scene.config.motion_model.state)
    scans = [rows.to_numpy()[:, 1:] for _, rows in scene.detections.groupby("time")]
    mine = run.tracks[state].to_numpy().reshape(len(scans), targets, 4)
    for name, (peer, allowed) in PEERS.items():
        theirs, states = timed(lambda peer=peer: peer(scene.initial[state].to_numpy(), scans))
        apart = states - mine
        gap = np.hypot(apart[..., 0], mine[..., 0] * apart[..., 2]).mean()
        require(gap <= allowed, f"the tracks differ from those of {name} by {gap} km")
        yield Row(
            f"`track`, {targets} targets, 1 path",
            name,
            theirs / len(scans),
            ours / len(scans),
            compilation,
            f"tracks {1e3 * gap:.2g} m apart on average",
        )
