import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal, norm

import jmpda

CONFIG = {
    "sensor": {
        "model": "position",
        "noise_std": {"x": 0.5},
        "region": {"x": [-10, 10]},
        "detection_probability": 0.8,
        "clutter_rate": 3.0,
    },
    "motion": {"model": "static"},
    "initial": {"std": {"x": 2.0}},
}
INITIAL = pd.DataFrame({"time": [0], "track": "a", "x": 1.0})
POINTS = np.array([0.2, 1.9, -7.0])


def likelihood(times, points, config=CONFIG, **options):
    return jmpda.LogLikelihood(
        pd.DataFrame({"time": times, "x": points}), config, INITIAL, **options
    )


def by_enumeration(noise=0.5, chance=0.8, rate=3.0, density=None):
    """Two empty scans, and then one in which the target made one of `POINTS` or none."""
    density = np.full(3, rate / 20) if density is None else density
    hits = chance * norm.pdf(POINTS, 1, np.hypot(2, noise)) / density
    return 2 * np.log(1 - chance) + np.log((1 - chance + hits.sum()) * density.prod()) - 3 * rate


@pytest.fixture(scope="module")
def one_busy_scan():
    return likelihood([1, 2, 3, 3, 3], [np.nan, np.nan, *POINTS])


def test_one_target_has_the_exact_likelihood(one_busy_scan):
    assert one_busy_scan() == pytest.approx(by_enumeration(), abs=1e-6)
    changed = one_busy_scan({"clutter_rate": 40.0, "detection_probability": 0.3})
    assert changed == pytest.approx(by_enumeration(chance=0.3, rate=40), abs=1e-6)


def test_without_clutter_or_misses_it_is_the_joint_gaussian_density():
    points, sure = [0.4, 1.1, -0.2], {"clutter_rate": 1e-9, "detection_probability": 1 - 1e-9}
    joint = multivariate_normal(np.ones(3), 2**2 + 0.5**2 * np.eye(3))
    assert likelihood([1, 2, 3], points)(sure) == pytest.approx(joint.logpdf(points), abs=1e-6)


def test_the_gradient_through_several_scans_agrees_with_finite_differences():
    function = likelihood([1, 1, 2, 2, 3, 3], [0.2, 1.9, 1.2, -0.5, 0.9, 4.0])
    start = {"noise_std.x": 0.5, "detection_probability": 0.8, "clutter_rate": 3.0}
    for name, slope in jax.jit(jax.grad(function))(start).items():
        ahead, behind = (function({name: start[name] + step}) for step in (1e-5, -1e-5))
        assert slope == pytest.approx(float(ahead - behind) / 2e-5, rel=1e-4)


def test_a_sensors_own_clutter_density_is_integrated_over_the_region():
    sensor = jmpda.SensorModel(
        lambda state, *_: [state["x"]],
        ["x"],
        ["x"],
        clutter_density=lambda detection, _: 0.015 * (detection["x"] + 10),
    )
    config = CONFIG | {"sensor": CONFIG["sensor"] | {"model": "custom"}}
    del config["sensor"]["clutter_rate"]
    found = likelihood([1, 2, 3, 3, 3], [np.nan, np.nan, *POINTS], config, models=[sensor])()
    assert found == pytest.approx(by_enumeration(density=0.015 * (POINTS + 10)), abs=1e-6)


def test_an_unknown_setting_is_refused(one_busy_scan):
    with pytest.raises(jmpda.InputError, match=r"unknown setting 'noise'.*noise_std\.x"):
        one_busy_scan({"noise": 1.0})
