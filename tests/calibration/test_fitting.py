import numpy as np
import pytest

import jmpda
from jmpda.simulation.paper import paper_config

RADAR = paper_config(["EE", "EF", "FE", "FF"], detection_probability=0.9, clutter_rate=20.0)


@pytest.fixture(scope="module")
def scene():
    return jmpda.simulate(RADAR, targets=15, scans=100)


def fit(scene, start, **options):
    config = RADAR.with_settings(start)
    return jmpda.fit(scene.detections, config, scene.initial, free=start, **options)


def test_the_height_the_detection_probability_and_the_clutter_rate_are_found(scene):
    result = fit(scene, {"f_height": 280, "detection_probability": 0.6, "clutter_rate": 40})
    assert result.converged
    assert result.log_likelihood > result.start_log_likelihood
    found, errors = result.estimates[["estimate", "standard_error"]].to_numpy().T
    assert np.all(np.abs(found - [260, 0.9, 20]) < np.minimum([1.5, 0.03, 2], 3 * errors))
    assert result.config.settings["f_height"] == found[0]
    # With labels, the last two would be a binomial share and a Poisson mean.
    assert errors[1:] == pytest.approx([(0.9 * 0.1 / 6000) ** 0.5, (20 / 100) ** 0.5], rel=0.15)


def test_the_two_heights_get_no_confident_figure(scene, tmp_path):
    with pytest.warns(RuntimeWarning) as caught:
        result = fit(scene, {"e_height": 110, "f_height": 280})
    message = "e_height and f_height cannot be told apart"
    assert message in str(caught[0].message)
    assert np.isinf(result.estimates["standard_error"]).all()
    assert str(result).count("not determined") == 2
    assert result.config.settings["e_height"] == 110
    result.save(tmp_path)
    assert (tmp_path / "config.toml").read_text().startswith(f"# {message}")
    assert jmpda.Config.load(tmp_path / "config.toml") == result.config


def test_a_fit_that_runs_out_of_steps_says_so_and_gives_no_errors(scene):
    with pytest.warns(RuntimeWarning, match="did not converge in 1 step"):
        result = fit(scene, {"detection_probability": 0.1, "clutter_rate": 900}, max_steps=1)
    assert not result.converged
    assert "The fit did not converge" in str(result)
    assert result.estimates["standard_error"].isna().all()
