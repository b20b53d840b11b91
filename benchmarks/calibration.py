"""The figures of docs/calibration.md: `python -m benchmarks.calibration [PART ...]`."""

import argparse
import os
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import numpy as np
import pandas as pd

import jmpda
from benchmarks.measuring import require, run_apart
from jmpda.models.catalog import OTHR_PATHS
from jmpda.simulation.paper import births_config, circle, paper_config
from jmpda.simulation.standard import AIRSPACE, turning_config

RADAR = paper_config(OTHR_PATHS)
ALLOWED = pd.Series({"f_height": 1.5, "detection_probability": 0.03, "clutter_rate": 2.0})
TRUTH = pd.Series(RADAR.settings)[ALLOWED.index]
WRONG = {"f_height": (280, 240), "detection_probability": (0.98, 0.6), "clutter_rate": (40, 10)}
PARTS = "command", "radar", "births", "modes", "heights", "room"
ROOM_FITS = {
    "Nothing": [],
    "Noise": ["noise_std"],
    "Noise and offsets": ["noise_std", "reflectors.*.offset"],
}


def command() -> None:
    """The whole command, with an empty compilation cache and then a full one."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        jmpda.simulate(RADAR, targets=15).save(folder)
        start = RADAR.with_settings({name: pair[0] for name, pair in WRONG.items()})
        (folder / "start.toml").write_text(start.to_toml())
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


def report(fits: list[jmpda.Fit], truth: pd.Series) -> None:
    off = pd.DataFrame([fit.estimates["estimate"] - truth for fit in fits])
    stated = pd.DataFrame([fit.estimates["standard_error"] for fit in fits])
    columns = {
        "truth": truth,
        "mean error": off.mean(),
        "largest error": off.abs().max(),
        "RMS error": (off**2).mean() ** 0.5,
        "median standard error": stated.median(),
        "within two": (off.abs().to_numpy() <= 2 * stated).sum(),
    }
    converged, warned = sum(f.converged for f in fits), sum(bool(f.warnings) for f in fits)
    print(f"Of {len(fits)} seeds, {converged} converged and {warned} gave a warning.")
    print(pd.DataFrame(columns).to_string(float_format="{:.3g}".format), flush=True)


def recover(
    config: jmpda.Config, starts: dict[str, tuple[float, float]], seeds: range, **scene: object
) -> list[jmpda.Fit]:
    """Fit simulated scenes, from the first of `starts` on even seeds and the second on odd ones."""
    fits = []
    for seed in seeds:
        drawn, before = jmpda.simulate(config, seed=seed, **scene), process_time()
        start = config.with_settings({name: pair[seed % 2] for name, pair in starts.items()})
        fits.append(jmpda.fit(drawn.detections, start, drawn.initial, free=starts))
        rows = fits[-1].estimates.itertuples()
        found = ", ".join(f"{row.estimate:.5g} ± {row.standard_error:.2g}" for row in rows)
        print(f"Seed {seed}: {found}; {process_time() - before:.0f} s of CPU", flush=True)
    return fits


def radar(seeds: range) -> None:
    report(recover(RADAR, WRONG, seeds, targets=15), TRUTH)


def births(seeds: range) -> None:
    """Ten targets in 100 scans, which live for two thirds of them on average."""
    config = births_config()
    starts = {
        "detection_probability": (0.9, 0.5),
        "clutter_rate": (30.0, 80.0),
        "births.rate": (0.5, 0.02),
        "births.survival_probability": (0.9, 0.999),
    }
    truth = pd.Series(config.settings | {"births.survival_probability": 0.985})[list(starts)]
    report(recover(config, starts, seeds, kind="births"), truth)


def modes(seeds: range) -> None:
    """Aircraft that switch between the config's two modes at random."""
    config = turning_config()
    starts = {
        "modes.manoeuvre.noise_intensity.x": (50.0, 800.0),
        "modes.cruise.mean_duration": (300.0, 30.0),
        "noise_std.x": (200.0, 50.0),
    }
    box = AIRSPACE | {"x_rate": [-50.0, 50.0], "y_rate": [-50.0, 50.0]}
    scene = {"kind": "box", "box": box, "targets": 8, "interval": 5.0, "process_noise": True}
    report(recover(config, starts, seeds, **scene), pd.Series(config.settings)[list(starts)])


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
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--dechorate", type=Path, help="the folder of that recording, for `room`")
    parser.add_argument("--seeds", type=int, help="how many, in place of each part's own number")
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore", RuntimeWarning)  # The reports show them.

    def seeds(usual: int) -> range:
        return range(options.first_seed, options.first_seed + (options.seeds or usual))

    runs = {
        "command": command,
        "radar": lambda: radar(seeds(100)),
        "births": lambda: births(seeds(6)),
        "modes": lambda: modes(seeds(4)),
        "heights": both_heights,
        "room": lambda: room(options.dechorate) if options.dechorate else print("No --dechorate."),
    }
    for part in options.parts or PARTS:
        require(part in runs, f"there is no part called {part}")
        print(f"\n{part}")
        runs[part]()


if __name__ == "__main__":
    main()
