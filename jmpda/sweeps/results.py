"""A sweep's saved trials, as tables."""

from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from jmpda.errors import InputError
from jmpda.files.output import results_folder, write_table
from jmpda.sweeps.store import MANIFEST, Scores, Store

FILES = ("trials.csv", "summary.csv", "scans.csv", "summary.png", "scans.png")


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """Each table starts with the grid's keys and `method`. Intervals are of the mean, at 95%."""

    trials: pd.DataFrame
    """A row per trial: means over its scans of `ospa`, `gospa` and the solver's `sweeps`, then
    `most_sweeps` in one scan and the count of `uncertified` scans."""
    summary: pd.DataFrame
    """A row per case and method: the same over all `trials`, each mean with `_low` and `_high`."""
    scans: pd.DataFrame
    """A row per case, method and `time`: `ospa` and `sweeps`, each with `_low` and `_high`."""
    axes: tuple[str, ...]
    """The grid's keys."""
    unit: str | None = None
    """Of the distances, where it is known."""

    def __repr__(self) -> str:
        return f"Results({len(self.trials)} trials in {len(self.summary)} rows of summary)"

    def save(self, folder: str | PathLike, *, plot: bool = False) -> None:
        """Write the three tables as CSV, and two pictures if `plot`: all of them or none."""
        with results_folder(folder) as stage:
            for name in ("trials", "summary", "scans"):
                write_table(getattr(self, name), stage / f"{name}.csv")
            if plot:
                from jmpda.sweeps import plots

                plots.summary_figure(self.summary, self.axes, self.unit).savefig(stage / FILES[3])
                plots.scans_figure(self.scans, self.axes, self.unit).savefig(stage / FILES[4])


def load(folder: str | PathLike) -> Results:
    """The results of the trials that are saved in a sweep's folder, finished or not."""
    store = Store(folder)
    if (manifest := store.manifest()) is None:
        raise InputError(f"{folder} has no {MANIFEST}; give the folder that a sweep wrote")
    return gather(store, manifest)


def gather(store: Store, manifest: dict[str, Any]) -> Results:
    parts = [
        _tables(scores, case["labels"] | {"method": method}, case["interval"])
        for number, case in enumerate(manifest["cases"])
        for method in manifest["methods"]
        if (scores := store.read(number, method, manifest["trials"]))
    ]
    if not parts:
        raise InputError(f"{store.folder} has no finished trial yet; run the sweep again")
    trials, summary, scans = (pd.concat(own, ignore_index=True) for own in zip(*parts, strict=True))
    return Results(trials, summary, scans, tuple(manifest["cases"][0]["labels"]), manifest["unit"])


def interval(name: str, samples: Any) -> dict[str, Any]:
    """The mean along the first axis, and Student's 95% interval for it. One sample gives NaN."""
    samples = np.asarray(samples, float)
    count, mean = len(samples), samples.mean(axis=0)
    half = stdtrit(count - 1, 0.975) * samples.std(axis=0, ddof=1) if count > 1 else np.nan
    return {
        name: mean,
        f"{name}_low": mean - half / count**0.5,
        f"{name}_high": mean + half / count**0.5,
    }


def _tables(scores: Scores, labels: dict[str, Any], step: float) -> list[pd.DataFrame]:
    means = {name: getattr(scores, name).mean(axis=1) for name in ("ospa", "gospa", "sweeps")}
    most, uncertified = scores.sweeps.max(axis=1), (~scores.converged).sum(axis=1)
    trials = {"trial": scores.trial, **means, "most_sweeps": most, "uncertified": uncertified}
    summary: dict[str, Any] = {"trials": [len(scores.trial)]}
    for name, values in means.items():
        summary |= interval(name, values)
    summary |= {"most_sweeps": most.max(), "uncertified": uncertified.sum()}
    scans = {"time": step * np.arange(1, scores.ospa.shape[1] + 1)}
    scans |= interval("ospa", scores.ospa) | interval("sweeps", scores.sweeps)
    return [pd.DataFrame(labels | columns) for columns in (trials, summary, scans)]
