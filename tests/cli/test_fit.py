"""`jmpda fit` and `jmpda.fit`. One sensor and one size of recording, so that they compile once."""

import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jmpda
from jmpda.cli.main import app


def measure(state, path, settings):
    x = state["x"]
    return [x + settings["bias"] if path == "direct" else 2 * settings["wall"] - x]


MIRROR = jmpda.SensorModel(
    measure, ["x"], ["u"], ["direct", "wall"], name="mirror", settings={"wall": None, "bias": 0.0}
)
CONFIG = """
[sensor]
model = "mirror"
wall = 11.0
noise_std = { u = 0.5 }
region = { u = [-50, 50] }
detection_probability = 0.9
clutter_rate = 0.1

[motion]
model = "static"

[initial]
std = { x = 1.0 }

[association]
paths = "independent"
"""
SCANS = 100
DIRECT, ECHO = np.random.default_rng(0).normal([[2], [18]], 0.2, (2, SCANS))


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for module in ("fit", "track", "startup"):
        monkeypatch.setattr(f"jmpda.cli.{module}.start_jax", lambda: None)
    monkeypatch.setitem(sys.modules, "my_sensors", SimpleNamespace(mirror=MIRROR))
    Path("mine.py").write_text("from my_sensors import mirror")
    Path("config.toml").write_text(CONFIG)
    Path("initial.csv").write_text("time,track,x\n0,a,2\n")
    table = pd.DataFrame({"time": np.arange(2 * SCANS) // 2, "u": np.ravel([DIRECT, ECHO], "F")})
    table.to_csv("detections.csv", index=False)


def run(command, *more, config="config.toml", out="out"):
    arguments = ["--config", config, "--initial", "initial.csv", "--models", "mine.py", *more]
    arguments = [command, "detections.csv", *arguments, "--out", out]
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def test_a_users_sensor_is_fitted_and_track_takes_the_config():
    result = run("fit", "--free", "wall", "noise_std")
    assert result.exit_code == 0
    assert "The fit converged" in result.stdout
    assert "log-likelihood" in result.stderr
    wall, noise = pd.read_csv("out/estimates.csv").itertuples()
    pooled = np.sqrt((DIRECT.var(ddof=1) + ECHO.var(ddof=1)) / 2)
    assert wall.estimate == pytest.approx((DIRECT.mean() + ECHO.mean()) / 2, abs=2e-3)
    by_model, by_scans = pooled / np.sqrt(2), np.std((DIRECT + ECHO) / 2)
    assert wall.standard_error == pytest.approx(max(by_model, by_scans) / np.sqrt(SCANS), rel=0.03)
    assert noise.estimate == pytest.approx(pooled, rel=0.02)

    assert run("track", config="out/config.toml", out="tracked").exit_code == 0
    last = pd.read_csv("tracked/tracks.csv").iloc[-1]
    assert last["x"] == pytest.approx(DIRECT.mean(), abs=5e-3)


def test_an_understated_noise_does_not_narrow_the_standard_error():
    """The curvature alone would give half of it."""
    wrong = {"wall": 10.1, "noise_std.u": 0.1, "clutter_rate": 1e-12}
    config = jmpda.Config.load("config.toml", [MIRROR]).with_settings(wrong)
    found = jmpda.fit("detections.csv", config, "initial.csv", free="wall").estimates
    of_the_mean = np.std((DIRECT + ECHO) / 2) / np.sqrt(SCANS)
    assert found["standard_error"].item() == pytest.approx(of_the_mean, rel=0.05)


def test_a_distant_wall_and_both_rates_are_found_among_clutter_and_misses():
    rng = np.random.default_rng(1)
    echoes = pd.read_csv("detections.csv")[rng.random(2 * SCANS) < 0.7]
    clutter = pd.DataFrame({"time": np.arange(500) % SCANS, "u": rng.uniform(-50, 50, 500)})
    detections = pd.concat([echoes, clutter]).sort_values("time")
    config = jmpda.Config.load("config.toml", [MIRROR]).with_settings({"wall": 12.0})
    free = ["wall", "detection_probability", "clutter_rate", "noise_std"]
    fit = jmpda.fit(detections, config, "initial.csv", free=free)
    found, errors = fit.estimates[["estimate", "standard_error"]].to_numpy().T
    assert fit.converged
    assert np.all(np.abs(found - [10, 0.7, 5, 0.2]) < 3 * errors)
    # With labels, the two rates would be a binomial share and a Poisson mean.
    assert errors[1:3] == pytest.approx([(0.7 * 0.3 / 200) ** 0.5, (5 / 100) ** 0.5], rel=0.15)


def test_settings_that_trade_off_against_position_get_no_figure():
    result = run("fit", "--free", "bias", "wall", "noise_std")
    message = "bias and wall cannot be told apart"
    assert f"Warning: {message}" in result.stdout
    assert result.stdout.count("not determined") == 2
    assert Path("out/config.toml").read_text().startswith(f"# {message}")
    assert np.isinf(pd.read_csv("out/estimates.csv")["standard_error"]).tolist() == [1, 1, 0]
    settings = jmpda.Config.load("out/config.toml", [MIRROR]).settings
    assert (settings["bias"], settings["wall"]) == (0, pytest.approx(10, abs=0.05))


def test_a_fit_that_runs_out_of_steps_says_so_and_gives_no_errors():
    free = ["wall", "noise_std"]
    result = run("fit", "--free", *free, "--max-steps", "1")
    assert "did not converge" in result.stdout
    assert "Warning: the fit did not converge" in result.stderr
    with pytest.warns(RuntimeWarning, match="did not converge in 1 step"):
        fit = jmpda.fit(
            "detections.csv", "config.toml", "initial.csv", free=free, models=[MIRROR], max_steps=1
        )
    assert not fit.converged
    assert fit.estimates["standard_error"].isna().all()


def stopping_after(count, error, seen):
    def progress(value):
        seen.append(value)
        if len(seen) == count:
            raise error

    return progress


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt, 130), (SystemExit(143), 143)])
def test_ctrl_c_or_sigterm_keeps_the_best_values_so_far(monkeypatch, error, status):
    seen = []
    monkeypatch.setattr("jmpda.cli.fit._progress", lambda: stopping_after(12, error, seen))
    result = run("fit", "--free", "wall", "noise_std")
    assert result.exit_code == status
    assert Path("out/config.toml").read_text().startswith("# The fit was interrupted")
    assert pd.read_csv("out/estimates.csv")["standard_error"].isna().all()
    kept = jmpda.LogLikelihood("detections.csv", "out/config.toml", "initial.csv", models=[MIRROR])
    assert kept() == pytest.approx(max(seen))
    assert max(seen) > seen[0]


def test_in_python_an_interruption_goes_on_and_warns_of_the_best_values():
    options = {"models": [MIRROR], "progress": stopping_after(3, KeyboardInterrupt, [])}
    with (
        pytest.warns(RuntimeWarning, match="so far were {'wall'"),
        pytest.raises(KeyboardInterrupt),
    ):
        jmpda.fit("detections.csv", "config.toml", "initial.csv", free="wall", **options)


@pytest.mark.parametrize(
    "bad", [{"max_steps": 0}, {"max_steps": 2.5}, {"progress": True}, {"free": None}]
)
def test_a_bad_argument_is_refused_by_name(bad):
    options = {"free": "wall", "models": [MIRROR]} | bad
    with pytest.raises(jmpda.InputError, match=f"{next(iter(bad))} is"):
        jmpda.fit("detections.csv", "config.toml", "initial.csv", **options)


def test_an_unknown_name_gets_the_valid_ones_and_leaves_nothing():
    result = run("fit", "--free", "height")
    assert (result.exit_code, result.stdout) == (2, "")
    for name in ("'height'", "wall", "noise_std.u", "clutter_rate"):
        assert name in result.stderr
    assert not Path("out").exists()


def test_the_starting_config_is_not_overwritten():
    result = run("fit", "--free", "wall", out=".")
    assert (result.exit_code, Path("config.toml").read_text()) == (2, CONFIG)
