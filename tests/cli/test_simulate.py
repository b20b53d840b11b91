import re

import pandas as pd
import pytest
from typer.testing import CliRunner

import jmpda
from jmpda.cli.main import app


def invoke(line):
    return CliRunner().invoke(app, line.split())


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_simulate_writes_the_files_of_the_chosen_scene(tmp_path):
    assert invoke("simulate --targets 5 --paths EE,FF --seed 3 --out out").exit_code == 0
    names = {"detections.csv", "config.toml", "initial.csv", "truth.csv", "labels.csv"}
    assert {file.name for file in (tmp_path / "out").iterdir()} == names
    assert set(pd.read_csv("out/labels.csv")["path"]) == {"EE", "FF"}
    again = jmpda.simulate("out/config.toml", targets=5, seed=3).detections
    pd.testing.assert_frame_equal(
        pd.read_csv("out/detections.csv", engine="pyarrow"), again, check_exact=True
    )


def test_a_scan_with_no_detections_keeps_its_row():
    invoke("simulate --detection-probability 0.01 --clutter-rate 1e-9 --out out")
    detections, labels = pd.read_csv("out/detections.csv"), pd.read_csv("out/labels.csv")
    assert detections["time"].nunique() == 100
    assert list(detections.dropna().index) == list(labels["detection"])
    assert 0 < len(labels) < 30


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("simulate --targets 0", "targets is 0"),
        ("simulate --paths FE,XY", "XY"),
        ("simulate --scene box --box bearing=1", "NAME=LOW:HIGH"),
        ("simulate --scene ring", "'ring'"),
        ("sweep absent.toml", "absent.toml"),
        ("sweep absent.toml --processes 2", "give all three"),
    ],
)
def test_a_mistake_gets_one_message_and_no_output(line, complaint, tmp_path):
    result = invoke(f"{line} --out out")
    assert result.exit_code == 2
    assert complaint in result.stderr
    assert not list(tmp_path.iterdir())


def test_the_demo_tracks_well_and_says_where_its_plot_is(tmp_path):
    said = invoke("demo").stdout
    assert (tmp_path / re.search(r"The plot is (\S+),", said)[1]).read_bytes()[1:4] == b"PNG"
    tracks, truth = (pd.read_csv(f"jmpda-demo/{name}.csv") for name in ("tracks", "truth"))
    ospa = jmpda.metrics.score(tracks, truth).ospa
    assert f"OSPA of {ospa:.2f} km" in said
    assert ospa < 2.5
