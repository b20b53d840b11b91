import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from jmpda.cli.main import app


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tracks.csv").write_text("time,track,x,y\n1,a,3,4\n2,b,3,4\n")
    (tmp_path / "truth.csv").write_text("time,track,x,y\n1,0,0,0\n2,0,0,0\n2,1,500,0\n")


def score(*arguments):
    return CliRunner().invoke(app, ["score", *arguments])


def test_json_has_every_measure():
    result = score("tracks.csv", "truth.csv", "--cutoff", "15", "--order", "1", "--json")
    expected = {"ospa": 7.5, "gospa": 8.75, "localisation": 5, "missed": 3.75, "false": 0}
    expected |= {"idf1": 0.4, "switches": 1, "scans": 2}
    assert {key: json.loads(result.stdout)[key] for key in expected} == pytest.approx(expected)


def test_the_summary_names_the_measures_and_the_chosen_columns():
    result = score("truth.csv", "truth.csv", "--columns", "y")
    assert result.stdout.split()[:4] == ["OSPA", "0", "GOSPA", "0"]
    assert "2 scans of y," in result.stdout


def test_a_config_maps_the_truths_columns_and_units(tmp_path):
    (tmp_path / "config.toml").write_text("""
        columns = { x = { name = "east", unit = "km" } }
        motion = { model = "static" }
        [sensor]
        model = "position"
        length_unit = "m"
        detection_probability = 0.9
        clutter_rate = 1
        noise_std = { x = 1 }
        region = { x = [0, 9] }
    """)
    (tmp_path / "ours.csv").write_text("time,track,x,existence,cov_x_x\n1,a,2003,1,1\n")
    (tmp_path / "survey.csv").write_text("time,track,east\n1,0,2\n")
    result = score("ours.csv", "survey.csv", "--config", "config.toml", "--json")
    assert json.loads(result.stdout)["ospa"] == pytest.approx(3)


def test_a_run_that_confirmed_no_tracks_scores_the_cutoff(tmp_path):
    (tmp_path / "none.csv").write_text("time,track,x,y\n")
    assert json.loads(score("none.csv", "truth.csv", "--json").stdout)["ospa"] == 50


def test_a_warning_of_other_times_leaves_the_json_clean(tmp_path):
    (tmp_path / "late.csv").write_text("time,track,x,y\n1.2,a,0,0\n1.5,a,0,0\n1.7,a,0,0\n")
    result = score("late.csv", "truth.csv", "--json")
    assert json.loads(result.stdout)["ospa"] == 50
    assert "--interpolate" in result.stderr
    assert json.loads(score("late.csv", "truth.csv", "--json", "--interpolate").stdout)["ospa"] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv", "truth.csv"], "absent.csv"),
        (["tracks.csv", "truth.csv", "--cutoff", "-1"], "cutoff is -1"),
        (["tracks.csv", "truth.csv", "--columns", "x,z"], "no column 'z'"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(arguments, message):
    result = score(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_scoring_does_not_import_jax():
    command = [sys.executable, "-X", "importtime", "-m", "jmpda", "score"]
    done = subprocess.run(
        [*command, "tracks.csv", "truth.csv"], capture_output=True, text=True, check=True
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "pandas" in imported
    assert "jax" not in imported
