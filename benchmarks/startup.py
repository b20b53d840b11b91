"""The whole `jmpda track` command beside the release's: with an empty cache, and then again."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measuring import Row, require
from benchmarks.versions import ROOT, Version, release_and_present
from jmpda.metrics import score

DATA = (ROOT.parent / "shared" / "data").resolve()
RECORDINGS = {"othr-crossing": 10.0, "opensky": 1000.0, "othr-unknown": 10.0}
"""Each with the cut-off at which it is scored."""
TURNS = 3


def rows() -> Iterator[Row]:
    require(DATA.is_dir(), f"the recordings are not in {DATA}")
    with release_and_present() as versions:
        for name, cutoff in RECORDINGS.items():
            turns = [[_cold_and_again(one, DATA / name) for one in versions] for _ in range(TURNS)]
            first, again = np.median(turns, axis=0).T
            truth = pd.read_csv(DATA / name / "truth.csv")
            theirs, ours = (
                score(pd.read_csv(version.folder / "out" / "tracks.csv"), truth, cutoff=cutoff).ospa
                for version in versions
            )
            require(ours < 1.1 * theirs, f"OSPA on {name} is {ours}, and was {theirs}")
            check = f"OSPA {ours:.3g}, was {theirs:.3g}"
            yield Row(f"`jmpda track`, {name}", "The release", *first, first[1] - again[1], check)
            yield Row("The same, run again", "The release, run again", *again, 0, "")


def _cold_and_again(version: Version, folder: Path) -> tuple[float, float]:
    version.empty_cache()
    return _track(version, folder), _track(version, folder)


def _track(version: Version, folder: Path) -> float:
    command = ["-m", "jmpda", "track", f"{folder}/detections.csv", "--out=out"]
    command.append(f"--config={folder}/config.toml")
    if (folder / "initial.csv").exists():
        command.append(f"--initial={folder}/initial.csv")
    return version.run(*command)[0]
