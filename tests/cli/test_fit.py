from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from jmpda.cli.main import app

MODELS = """
import jmpda

def measure(state, path, settings):
    return [state["x"] if path == "direct" else 2 * settings["wall"] - state["x"]]

mirror = jmpda.SensorModel(
    measure, ["x"], ["u"], ["direct", "wall"], name="mirror", settings={"wall": None}
)
"""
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
"""
DIRECT, ECHO = np.random.default_rng(0).normal([[2], [18]], 0.2, (2, 50))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    (folder / "mine.py").write_text(MODELS)
    (folder / "config.toml").write_text(CONFIG)
    (folder / "initial.csv").write_text("time,track,x\n0,a,2\n")
    table = pd.DataFrame({"time": np.arange(100) // 2, "u": np.ravel([DIRECT, ECHO], "F")})
    table.to_csv(folder / "detections.csv", index=False)
    return folder


@pytest.fixture(autouse=True)
def inside(folder, monkeypatch):
    monkeypatch.chdir(folder)
    for module in ("fit", "track", "startup"):
        monkeypatch.setattr(f"jmpda.cli.{module}.start_jax", lambda: None)


def run(command, *more, config="config.toml"):
    arguments = ["--config", config, "--initial", "initial.csv", "--models", "mine.py", *more]
    return CliRunner().invoke(app, [command, "detections.csv", *arguments], catch_exceptions=False)


def test_a_users_sensor_is_fitted_and_track_takes_the_config():
    result = run("fit", "--free", "wall", "noise_std", "--out", "fitted")
    assert result.exit_code == 0
    assert "The fit converged" in result.stdout
    assert "log-likelihood" in result.stderr
    wall, noise = pd.read_csv("fitted/estimates.csv").itertuples()
    pooled = np.sqrt((DIRECT.var(ddof=1) + ECHO.var(ddof=1)) / 2)
    assert wall.estimate == pytest.approx((DIRECT.mean() + ECHO.mean()) / 2, abs=2e-3)
    assert wall.standard_error == pytest.approx(pooled / 10, rel=0.03)
    assert noise.estimate == pytest.approx(pooled, rel=0.02)

    assert run("track", "--out", "tracked", config="fitted/config.toml").exit_code == 0
    last = pd.read_csv("tracked/tracks.csv").iloc[-1]
    assert last["x"] == pytest.approx(DIRECT.mean(), abs=5e-3)


def test_an_unknown_name_gets_the_valid_ones_and_leaves_nothing():
    result = run("fit", "--free", "height", "--out", "refused")
    assert (result.exit_code, result.stdout) == (2, "")
    assert all(
        name in result.stderr for name in ("'height'", "wall", "noise_std.u", "clutter_rate")
    )
    assert not Path("refused").exists()


def test_the_starting_config_is_not_overwritten():
    result = run("fit", "--free", "wall", "--out", ".")
    assert (result.exit_code, Path("config.toml").read_text()) == (2, CONFIG)
