from dataclasses import replace

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jmpda import InputError, MotionModel, SensorModel
from jmpda.models import catalog
from jmpda.models.model import Model


def measure(state, path, settings):
    return state["x"] + (path == "far") * settings["detour"], state["x_rate"]


SENSOR = SensorModel(measure, ["x"], ["u", "v"], ["near", "far"], name="mine", angles=["v"])
MOTION = MotionModel(lambda state, *_: state, lambda *_: jnp.eye(1), ["x"], name="still")
SETTINGS = {"detour": 10.0, "detection_probability": 0.9, "noise_std.u": 1.0, "noise_std.v": 2.0}
MODEL = Model(SENSOR, MOTION, SETTINGS)
STATE = np.array([3.0])


def test_every_path_is_measured_and_a_rate_that_the_motion_lacks_is_zero():
    np.testing.assert_array_equal(MODEL.measure(STATE), [[3, 0], [13, 0]])


def test_a_paths_own_setting_overrides_the_shared_one():
    model = MODEL.with_settings({"detection_probability.far": 0.4, "noise_std.u.near": 5.0})
    np.testing.assert_array_equal(model.detection_probability(STATE), [0.9, 0.4])
    np.testing.assert_array_equal(model.noise_std(), [[5, 2], [1, 2]])


def test_detection_probability_may_depend_on_the_state_and_path():
    sensor = replace(SENSOR, detection_probability=lambda s, path, _: 1 / (s["x"] + len(path)))
    found = replace(MODEL, sensor=sensor).detection_probability(STATE)
    np.testing.assert_allclose(found, [1 / 7, 1 / 6])


def test_clutter_is_even_over_the_region_unless_the_sensor_gives_a_density():
    region = {"region.u.low": -1.0, "region.u.high": 4.0, "region.v.low": 0.0, "region.v.high": 2.0}
    model = MODEL.with_settings(region | {"clutter_rate": 5.0})
    assert model.clutter_density(np.array([2.0, 1.0])) == 0.5
    sensor = replace(SENSOR, clutter_density=lambda found, known: known["detour"] / found["u"])
    assert replace(model, sensor=sensor).clutter_density(np.array([2.0, 1.0])) == 5


def test_only_angles_wrap():
    np.testing.assert_allclose(MODEL.wrap(np.array([6.0, 6.0])), [6, 6 - 2 * np.pi])


def test_equal_models_with_other_numbers_compile_once():
    jacobian = jax.jit(jax.jacfwd(chex.assert_max_traces(Model.transition, n=1), argnums=1))
    for intensity in (1.0, 2.0):
        sensor, motion = catalog.position(["x"]), catalog.constant_velocity(["x"])
        model = Model(sensor, motion, {"noise_intensity.x": intensity})
        np.testing.assert_array_equal(jacobian(model, np.ones(2), 3.0), [[1, 3], [0, 1]])


@pytest.mark.parametrize(
    ("role", "value", "message"),
    [
        ("measure", [1.0, 2.0, 3.0], r"shape \(3,\); it must have shape \(2,\)"),
        ("measure", {"u": 1.0, "v": 2.0}, "a dict that is not an array"),
        ("measure", None, "NoneType"),
        ("detection_probability", [0.5, 0.5], r"shape \(2,\); it must have shape \(\)"),
        ("clutter_density", [0.5, 0.5], r"shape \(2,\); it must have shape \(\)"),
    ],
)
def test_a_sensor_of_the_wrong_shape_is_named(role, value, message):
    model = replace(MODEL, sensor=replace(SENSOR, **{role: lambda *_: value}))
    with pytest.raises(InputError, match=f"sensor 'mine': {role} returned .*{message}"):
        getattr(model, role)(np.ones(2) if role == "clutter_density" else STATE)


@pytest.mark.parametrize(
    ("role", "value", "message"),
    [
        ("transition", [1.0], r"a dict with the keys \['x'\]"),
        ("transition", {"y": 1.0}, r"a dict with the keys \['x'\]"),
        ("process_noise", np.eye(2), r"shape \(2, 2\); it must have shape \(1, 1\)"),
    ],
)
def test_a_motion_model_of_the_wrong_shape_is_named(role, value, message):
    model = replace(MODEL, motion=replace(MOTION, **{role: lambda *_: value}))
    with pytest.raises(InputError, match=f"motion model 'still': {role} .*{message}"):
        getattr(model, role)(STATE, 1.0)


@pytest.mark.parametrize("change", [{"paths": ["a", "a"]}, {"coordinates": []}, {"angles": ["w"]}])
def test_names_that_cannot_work_are_refused(change):
    with pytest.raises(InputError, match=f"model 'mine': {next(iter(change))}"):
        replace(SENSOR, **change)
