from types import SimpleNamespace

import jax
import numpy as np
import pytest
from stonesoup.dataassociator.probability import JPDA, JPDAwithLBP
from stonesoup.hypothesiser.probability import PDAHypothesiser
from stonesoup.types.detection import Detection, MissedDetection
from stonesoup.types.multihypothesis import MultipleHypothesis
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track

from examples.stonesoup_swap import START, follow, hypothesiser, positions, scene
from jmpda import InputError
from jmpda.stonesoup import BeliefPropagation

LBP_TOLERANCE = 1e-3


def tracks_at(*xs):
    return [Track(GaussianState([x, 0, 0, 0], np.eye(4), START)) for x in xs]


def detections_at(*xs):
    return [Detection([x, 0], START) for x in xs]


def probabilities(associator, tracks, detections):
    result = associator.associate(tracks, detections, START)
    return np.array([float(one.probability) for track in tracks for one in result[track]])


def edited(change):
    """The example's hypothesiser, with each track's list of hypotheses put through `change`."""

    def hypothesise(*arguments, **options):
        return MultipleHypothesis(change(list(hypothesiser.hypothesise(*arguments)), **options))

    return SimpleNamespace(hypothesise=hypothesise)


def test_swapping_it_in_gives_the_tracks_of_stone_soups_belief_propagation():
    starts, scans = scene(targets=12)
    theirs, ours = (
        positions(follow(kind(hypothesiser), starts, scans))
        for kind in (JPDAwithLBP, BeliefPropagation)
    )
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=LBP_TOLERANCE)


@pytest.mark.parametrize("x64", [True, False])
def test_probabilities_in_a_crowd_equal_stone_soups(x64):
    rng = np.random.default_rng(0)
    problem = tracks_at(*rng.uniform(0, 9, 6)), detections_at(*rng.uniform(0, 9, 7))
    with jax.enable_x64(x64):
        ours = probabilities(BeliefPropagation(hypothesiser), *problem)
    theirs = probabilities(JPDAwithLBP(hypothesiser), *problem)
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=LBP_TOLERANCE)


def test_it_equals_exact_jpda_where_the_gates_form_no_loop():
    problem = tracks_at(0, 4, 8), detections_at(1.5, 6.5, 9)
    ours = probabilities(BeliefPropagation(hypothesiser, tolerance=1e-9), *problem)
    np.testing.assert_allclose(ours, probabilities(JPDA(hypothesiser), *problem), atol=1e-9)


def test_the_miss_comes_first_and_the_detections_are_the_callers_own():
    tracks, detections = tracks_at(0, 1), detections_at(0, 0, 99)
    associator = BeliefPropagation(edited(lambda proposed, step: proposed[::step]))
    result = associator.associate(set(tracks), set(detections), START, step=-1)
    assert set(result) == set(tracks)
    for miss, *hits in result.values():
        assert isinstance(miss.measurement, MissedDetection)
        assert miss.measurement.timestamp == START
        assert {id(hit.measurement) for hit in hits} == set(map(id, detections[:2]))
        assert all(hit.measurement_prediction is not None for hit in hits)
        assert sum(float(one.probability) for one in [miss, *hits]) == pytest.approx(1, abs=1e-12)


def test_empty_sets_give_no_tracks_or_certain_misses():
    associator = BeliefPropagation(hypothesiser)
    assert associator.associate(set(), set(detections_at(0)), START) == {}
    assert list(probabilities(associator, tracks_at(0, 1), set())) == [1, 1]
    assert list(probabilities(associator, tracks_at(0, 1), detections_at(99))) == [1, 1]


def test_tracks_that_cannot_be_missed_share_what_detections_there_are():
    parts = hypothesiser.predictor, hypothesiser.updater
    certain = PDAHypothesiser(*parts, 0.01, prob_detect=1, prob_gate=1, normalise=False)
    associator = BeliefPropagation(certain)
    for tracks, detections, expected in [
        (tracks_at(0), detections_at(-1, 1), [0, 0.5, 0.5]),
        (tracks_at(-1, 1), detections_at(0), [0.5] * 4),
        (tracks_at(0), [], [1]),
    ]:
        found = probabilities(associator, tracks, detections)
        np.testing.assert_allclose(found, expected, atol=1e-4)


def test_a_tolerance_that_is_not_reached_is_a_warning():
    associator = BeliefPropagation(hypothesiser, tolerance=1e-30)
    with pytest.warns(RuntimeWarning, match="above the tolerance of 1e-30"):
        associator.associate(tracks_at(0, 1), detections_at(0, 1), START)


def test_a_hypothesiser_with_no_miss_is_refused():
    associator = BeliefPropagation(edited(lambda proposed: proposed[1:]))
    with pytest.raises(InputError, match="0 missed-detection hypotheses"):
        associator.associate(tracks_at(0), detections_at(0), START)


def test_changing_sizes_do_not_keep_compiling(caplog):
    associator = BeliefPropagation(hypothesiser)
    with jax.log_compiles():
        for size in range(2, 22):
            places = 3.0 * np.arange(size)
            associator.associate(tracks_at(*places), detections_at(*places + 1), START)
    assert sum(message.startswith("Compiling") for message in caplog.messages) <= 5
