from datetime import datetime, timedelta

import numpy as np
import pytest
from matplotlib import pyplot
from stonesoup.measures import Euclidean
from stonesoup.metricgenerator.manager import MultiManager
from stonesoup.metricgenerator.ospametric import OSPAMetric
from stonesoup.models.measurement.nonlinear import CartesianToBearingRange
from stonesoup.models.transition import linear
from stonesoup.plotter import Plotter
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.reader.generic import CSVDetectionReader, CSVGroundTruthReader
from stonesoup.types.angle import Bearing
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.prediction import Prediction
from stonesoup.types.state import GaussianState, State
from stonesoup.types.track import Track
from stonesoup.updater.kalman import ExtendedKalmanUpdater

import jmpda
from examples.own_sensor import CONFIG, harbour, simulate
from jmpda.stonesoup import MultipathTracker

RADAR = {
    "sensor": {
        "model": "range_bearing",
        "detection_probability": 0.9,
        "noise_std": {"range": 1.0, "bearing": 0.01},
        "clutter_rate": 1e-9,
        "region": {"range": [0, 500], "bearing": [-np.pi, np.pi]},
    },
    "motion": {"model": "constant_velocity", "noise_intensity": {"x": 0.1, "y": 0.1}},
}


def at(seconds):
    return datetime(2020, 1, 1) + timedelta(seconds=seconds)


def target(seconds=0):
    return Track(GaussianState([-100, 1, 3, -1], np.eye(4), at(seconds)))


def test_a_reader_gives_tracks_that_stone_soup_can_score_and_plot(tmp_path):
    detections, truth = simulate()
    detections.to_csv(tmp_path / "detections.csv", index=False)
    reader = CSVDetectionReader(
        tmp_path / "detections.csv", ["range", "bearing"], "time", timestamp=True
    )
    tracker = MultipathTracker(reader, jmpda.Config.from_dict(CONFIG, [harbour]))
    tracks = set().union(*(current for _, current in tracker))
    assert len(tracks) == len(tracker.tracks) == 2
    assert all(track.metadata["existence"] > 0.9 for track in tracks)
    likeliest = [state.hypothesis[0] for t in tracks for state in t if hasattr(state, "hypothesis")]
    assert {hypothesis.path for hypothesis in likeliest} == {"direct", "quay"}

    truth.assign(rate=0).to_csv(tmp_path / "truth.csv")
    fields = ["x", "rate", "y", "rate"]
    truths = CSVGroundTruthReader(tmp_path / "truth.csv", fields, "time", "track", timestamp=True)
    manager = MultiManager([OSPAMetric(c=5, p=1, measure=Euclidean([0, 2]))])
    paths = set().union(*(current for _, current in truths))
    manager.add_data({"tracks": tracks, "groundtruth_paths": paths})
    ospas = manager.generate_metrics()["ospa_generator"]["OSPA distances"].value
    # One direct detection alone is off by about 0.8.
    assert np.mean([scan.value for scan in ospas[10:]]) < 0.8

    plotter = Plotter()
    plotter.plot_tracks(tracks, [0, 2], uncertainty=True)
    pyplot.close(plotter.fig)
    assert len(plotter.ax.patches) == sum(map(len, tracks))


def test_without_clutter_it_is_stone_soups_extended_kalman_filter():
    predictor = KalmanPredictor(
        linear.CombinedLinearGaussianTransitionModel([linear.ConstantVelocity(0.1)] * 2)
    )
    ours, theirs, rng = target(), target().state, np.random.default_rng(0)
    tracker = MultipathTracker(None, RADAR, [ours], measurements=["bearing", "range"])
    for seconds in (1, 1.5, 3, 7, 8):
        receiver = np.array([[seconds], [0.0]])
        sensor = CartesianToBearingRange(
            4, (0, 2), np.diag([0.01**2, 1]), translation_offset=receiver
        )
        truth = State([seconds - 100, 1, 3 - seconds, -1])
        seen = sensor.function(truth, noise=rng.normal(0, [[0.01], [1]]))
        detection = Detection(seen, at(seconds), sensor, {"receiver_x": str(seconds)})
        hypothesis = SingleHypothesis(predictor.predict(theirs, at(seconds)), detection)
        theirs = ExtendedKalmanUpdater(sensor).update(hypothesis)

        assert tracker.update_tracker(at(seconds), {detection}) == (at(seconds), {ours})
        assert ours.hypothesis[0].measurement is detection
        np.testing.assert_allclose(ours.mean, theirs.mean, atol=1e-5)
        np.testing.assert_allclose(ours.covar, theirs.covar, atol=1e-5)


def test_a_later_track_waits_and_an_empty_scan_gives_a_prediction():
    early, late = target(0), target(3)
    scans = [(at(seconds), set()) for seconds in (2, 5)]
    found = [tracks for _, tracks in MultipathTracker(scans, RADAR, [early, late])]
    assert found == [{early}, {early, late}]
    assert isinstance(late.state, Prediction)
    np.testing.assert_allclose([early.mean[0], late.mean[0]], [-95, -98])


@pytest.mark.parametrize(
    ("detections", "message"),
    [
        ([Detection([1.0])], r"1 values, but it needs \['range', 'bearing'\]"),
        ([Detection([Bearing(1), 100.0])], "an angle where 'range' should be; .*measurements="),
        ([Detection([np.nan, 1])], "NaN"),
        ([Detection([9, 1], metadata={"receiver_x": "port"})], "'receiver_x' is 'port'"),
        ([Detection([9, 1], metadata={"receiver_x": x}) for x in (1, 2)], "both 1.0 and 2.0"),
    ],
)
def test_a_bad_detection_is_refused_with_its_time(detections, message):
    with pytest.raises(jmpda.InputError, match=f"the scan at {at(1)}: .*{message}"):
        MultipathTracker(None, RADAR, [target()]).update_tracker(at(1), detections)


def test_scans_out_of_order_are_refused():
    with pytest.raises(jmpda.InputError, match="sort the scans by time"):
        list(MultipathTracker([(at(2), set()), (at(1), set())], RADAR, [target()]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial_tracks": []}, r"\[births\]"),
        ({"initial_tracks": [Track(State([0, 0, 0, 0]))]}, "must end in a Gaussian state"),
        ({"measurements": ["range", "azimuth"]}, "must name"),
        ({"config": RADAR | {"tracker": {"method": "pda"}}}, "only 'bp'"),
    ],
)
def test_a_tracker_that_cannot_work_says_why(options, message):
    options = {"config": RADAR, "initial_tracks": [target()]} | options
    with pytest.raises(jmpda.InputError, match=message):
        next(MultipathTracker([(at(1), set())], **options))
