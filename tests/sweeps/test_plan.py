import pytest

import jmpda
from jmpda.simulation.paper import paper_config
from jmpda.sweeps.plan import read_plan


def test_a_grid_reaches_the_scene_the_sensor_and_the_tracker():
    grid = {"scene": {"targets": [2, 4]}, "paths": ["FF", ["EE", "FF"]], "filter": ["ukf"]}
    grid |= {"noise_std": {"azimuth": [0.01]}, "assumed.f_height": [250]}
    cases = read_plan({"grid": grid, "sensor": {"clutter_rate": 7}}).cases
    shown = [(case.scene.targets, case.labels["paths"]) for case in cases]
    assert shown == [(2, "FF"), (2, "EE+FF"), (4, "FF"), (4, "EE+FF")]
    world, tracker = cases[-1].world.settings, cases[-1].tracker
    assert (world["f_height"], world["clutter_rate"], world["noise_std.azimuth"]) == (260, 7, 0.01)
    assert (tracker.model.settings["f_height"], tracker.filter) == (250, "ukf")


def test_a_config_is_found_beside_the_sweep_file(tmp_path):
    radar = paper_config(["EE"], clutter_rate=3.0)
    (tmp_path / "radar.toml").write_text(radar.to_toml())
    (tmp_path / "sweep.toml").write_text("sweep.config = 'radar.toml'\nsensor.baseline = 80")
    (case,) = read_plan(tmp_path / "sweep.toml").cases
    assert case.world == radar.with_settings({"baseline": 80})


def test_an_edit_to_a_users_model_counts_as_another_setting(line):
    def settings(measure):
        model = jmpda.SensorModel(measure, ["x"], ["x"], name="mine")
        line["sensor"]["model"] = "mine"
        return read_plan(line, [model]).settings

    first = settings(lambda state, path, _: 2.0 * state["x"])
    assert settings(lambda renamed, path, _: 2.0 * renamed["x"]) == first
    assert settings(lambda state, path, _: 2.5 * state["x"]) != first


@pytest.mark.parametrize(
    ("tables", "complaint"),
    [
        ({"grid": {"detection_probability": [0.5, 1.5]}}, "at detection_probability = 1.5"),
        ({"grid": {"targets": [5, -1]}}, "targets is -1"),
        ({"grid": {"targets": [5, 2.5]}}, "targets is 2.5"),
        ({"grid": {"targets": [5, 50_000]}}, "the crossing has .* pairs"),
        ({"grid": {"clutter_rate": [1e9]}}, "a scan has .* detections"),
        ({"grid": {"paths": [["FE", "XX"]]}}, "XX"),
        ({"grid": {"cluter_rate": [1]}}, "did you mean 'clutter_rate'"),
        ({"grid": {"targets": []}}, "one value or more"),
        ({"grid": {"targets": 5}}, "must be a list"),
        ({"grid": {"targets": [5, 5]}}, "repeats"),
        ({"grid": {"radius": range(1000), "speed": range(1000)}}, "1,000,000 points"),
        ({"sweep": {"trials": 10**9}}, "trials in all"),
        ({"sweep": {"trials": 0}}, "trials is 0"),
        ({"sweep": {"methods": ["mht"]}}, "'mht' is unknown"),
        ({"sweep": {"methods": ["jpda"]}, "scene": {"kind": "births"}}, "starts no new ones"),
        ({"sweep": {"dtype": "float32"}}, "tolerance = 5e-3"),
        ({"grids": {}}, "did you mean 'grid'"),
    ],
)
def test_an_impossible_grid_is_refused_before_any_work(tables, complaint, tmp_path):
    with pytest.raises(jmpda.InputError, match=complaint):
        jmpda.sweep(tables, tmp_path / "out")
    assert not (tmp_path / "out").exists()
