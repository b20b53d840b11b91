"""The figures of docs/calibration.md: `python -m benchmarks.calibration [DECHORATE_FOLDER]`."""

import argparse
import os
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import jmpda
from benchmarks.measuring import require, run_apart
from jmpda.models.catalog import OTHR_PATHS
from jmpda.simulation.paper import circle, paper_config

RADAR = paper_config(OTHR_PATHS)
ALLOWED = pd.Series({"f_height": 1.5, "detection_probability": 0.03, "clutter_rate": 2.0})
TRUTH = pd.Series(RADAR.settings)[ALLOWED.index]
ROOM_FITS = {
    "Nothing": [],
    "Noise": ["noise_std"],
    "Offsets": ["reflectors.*.offset"],
    "Noise and offsets": ["noise_std", "reflectors.*.offset"],
}


def wrong_start(seed: int) -> jmpda.Config:
    """Too high on even seeds and too low on odd ones."""
    values = (240.0, 0.6, 10.0) if seed % 2 else (280.0, 0.98, 40.0)
    return RADAR.with_settings(dict(zip(TRUTH.index, values, strict=True)))


def command() -> None:
    """The whole command, with an empty compilation cache and then a full one."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        jmpda.simulate(RADAR, targets=15).save(folder)
        (folder / "start.toml").write_text(wrong_start(0).to_toml())
        arguments = ["-m", "jmpda", "fit", f"{name}/detections.csv", "--out", f"{name}/out"]
        arguments += ["--config", f"{name}/start.toml", "--initial", f"{name}/initial.csv"]
        for cache in ("Empty", "Full"):
            before = sum(os.times()[2:4])
            seconds, memory, _ = run_apart(
                [*arguments, "--free", *TRUTH.index], JAX_COMPILATION_CACHE_DIR=f"{name}/cache"
            )
            found = pd.read_csv(folder / "out" / "estimates.csv", index_col="setting")
            require(((found["estimate"] - TRUTH).abs() < ALLOWED).all(), "the fit is too far off")
            cpu = sum(os.times()[2:4]) - before
            print(f"{cache} cache: {seconds:.0f} s, {cpu:.0f} s of CPU, {memory:.2f} GB")


def accuracy(seeds: int) -> None:
    fits = []
    for seed in range(seeds):
        scene = jmpda.simulate(RADAR, targets=15, seed=seed)
        fits.append(jmpda.fit(scene.detections, wrong_start(seed), scene.initial, free=TRUTH.index))
    off = pd.DataFrame([fit.estimates["estimate"] - TRUTH for fit in fits])
    stated = pd.DataFrame([fit.estimates["standard_error"] for fit in fits])
    columns = {
        "mean error": off.mean(),
        "largest error": off.abs().max(),
        "RMS error": (off**2).mean() ** 0.5,
        "median standard error": stated.median(),
        "within two": (off.abs().to_numpy() <= 2 * stated).sum(),
    }
    converged, warned = sum(f.converged for f in fits), sum(bool(f.warnings) for f in fits)
    print(f"Of {seeds} seeds, {converged} converged and {warned} gave a warning.")
    print(pd.DataFrame(columns).to_string(float_format="{:.2g}".format))


def both_heights() -> None:
    """From the usual starting tracks, and then with one of them surveyed 50 times as well."""
    scene = jmpda.simulate(RADAR, targets=15)
    start = {"e_height": 110.0, "f_height": 280.0}
    surveyed = scene.initial.copy()
    for name, std in RADAR.initial_std.items():
        surveyed[f"cov_{name}_{name}"] = std**2
        surveyed.loc[0, f"cov_{name}_{name}"] /= 50**2
    true = np.asarray(circle(15))[0]
    state = list(RADAR.motion_model.state)
    surveyed.loc[0, state] = true + (surveyed.loc[0, state] - true) / 50
    for initial in (scene.initial, surveyed):
        print(jmpda.fit(scene.detections, RADAR.with_settings(start), initial, free=start))


def room(folder: Path) -> None:
    detections, initial = folder / "detections.csv", folder / "initial.csv"
    truth, labels = pd.read_csv(folder / "truth.csv"), pd.read_csv(folder / "labels.csv")
    given = jmpda.Config.load(folder / "config.toml")
    fits = {
        name: jmpda.fit(detections, given, initial, free=free)
        for name, free in ROOM_FITS.items()
        if free
    }
    print("| Fitted | Log-likelihood | Position error | Right labels |\n|---|---|---|---|")
    for name in ROOM_FITS:
        fit = fits.get(name)
        value = fit.log_likelihood if fit else fits["Noise"].start_log_likelihood
        run = jmpda.track(detections, fit.config if fit else given, initial)
        last = run.tracks[run.tracks["time"] == run.tracks["time"].max()]
        pairs = last.merge(truth, on=["time", "track"], suffixes=("", "_true"))
        error = np.sqrt(sum((pairs[axis] - pairs[f"{axis}_true"]) ** 2 for axis in "xyz")).mean()
        best = run.associations.sort_values("probability").groupby("detection").tail(1)
        right = len(best.merge(labels, on=["detection", "track", "path"])) / len(labels)
        print(f"| {name} | {value:.1f} | {100 * error:.1f} cm | {right:.1%} |")
    for name, fit in fits.items():
        print(f"\n{name}\n{fit}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dechorate", nargs="?", type=Path, help="the folder of that recording")
    parser.add_argument("--seeds", type=int, default=20)
    options = parser.parse_args()
    warnings.simplefilter("ignore", RuntimeWarning)  # The reports show them.
    command()
    accuracy(options.seeds)
    both_heights()
    if options.dechorate:
        room(options.dechorate)


if __name__ == "__main__":
    main()
