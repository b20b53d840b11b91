"""`jmpda.track` beside the release's, once both are compiled and optimised."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measuring import Row, require
from benchmarks.scaling import scattered_scene
from benchmarks.startup import DATA
from benchmarks.versions import ROOT, Version, release_and_present

TARGETS = 10_000
TURNS = 3
# Both versions run this, so it uses only what the release has.
SCRIPT = f"""
import json, pathlib, sys
import pandas as pd
import jmpda

sys.path.append({str(ROOT / "benchmarks")!r})
from measuring import warm_time

folder, repeats = pathlib.Path(sys.argv[1]), int(sys.argv[2])
tables = {{file.stem: pd.read_csv(file) for file in folder.glob("*.csv")}}
inputs = tables["detections"], jmpda.Config.load(folder / "config.toml"), tables.get("initial")
seconds, compilation, run = warm_time(lambda: jmpda.track(*inputs), repeats)
last = (table[table["time"] == table["time"].max()] for table in (run.tracks, tables["truth"]))
error = jmpda.metrics.score(*last, cutoff=10).ospa
print(json.dumps([seconds, compilation, error, bool(run.scans["converged"].all())]))
"""


def rows() -> Iterator[Row]:
    with release_and_present() as versions:
        for name in ("othr-crossing", "othr-unknown"):
            yield compare(f"`track`, {name}", versions, DATA / name, 20)
        scattered_scene(TARGETS).save(crowd := versions[0].folder.parent / "scene")
        yield compare(f"`track`, {TARGETS:,} targets, 4 paths", versions, crowd, 1)


def compare(work: str, versions: tuple[Version, Version], folder: Path, repeats: int) -> Row:
    """The times are of the whole recording. Only the first turn compiles, and gives the memory."""

    def measure(version: Version) -> list[float]:
        _, memory, output = version.run(
            "-c", SCRIPT, str(folder), str(repeats), JMPDA_OPTIMISE="always"
        )
        return [memory, *json.loads(output)]

    turns = np.array([[measure(version) for version in versions] for _ in range(TURNS)])
    memory, _, compilation, error, certified = turns[0].T
    require(certified.all(), "a scan was not certified")
    require(error[1] < 1.1 * error[0], f"the last OSPA is {error[1]} km, and was {error[0]}")
    check = "{1:.2f} GB, was {0:.2f}; last OSPA {3:.2f} km, was {2:.2f}".format(*memory, *error)
    return Row(work, "The release", *np.median(turns[..., 1], axis=0), compilation[1], check)
