"""A Stone Soup JPDA tracker, run with its own associator and then with jmpda's."""

from datetime import datetime, timedelta

import numpy as np
from stonesoup.dataassociator.probability import JPDAwithLBP
from stonesoup.functions import gm_reduce_single
from stonesoup.hypothesiser.probability import PDAHypothesiser
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition import linear
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.array import StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track
from stonesoup.updater.kalman import KalmanUpdater

from jmpda.stonesoup import BeliefPropagation

START, SCANS, CLUTTER, SIDE = datetime(2020, 1, 1), 20, 10, 60.0
motion = linear.CombinedLinearGaussianTransitionModel([linear.ConstantVelocity(0.005)] * 2)
sensor = LinearGaussian(ndim_state=4, mapping=(0, 2), noise_covar=np.eye(2))
updater = KalmanUpdater(sensor)
hypothesiser = PDAHypothesiser(
    KalmanPredictor(motion), updater, clutter_spatial_density=CLUTTER / SIDE**2, prob_detect=0.9
)


def scene(targets, seed=0):
    """The starting states (x, x rate, y, y rate), and each scan's time and detections."""
    rng = np.random.default_rng(seed)
    starts = rng.uniform(-1, 1, (targets, 4)) * [SIDE / 3, 0.5, SIDE / 3, 0.5]
    scans = []
    for second in range(1, SCANS + 1):
        time = START + timedelta(seconds=second)
        seen = starts[rng.random(targets) < 0.9]
        hits = rng.normal(seen[:, ::2] + second * seen[:, 1::2])
        clutter = rng.uniform(-SIDE / 2, SIDE / 2, (rng.poisson(CLUTTER), 2))
        scans.append((time, {Detection(point, time) for point in [*hits, *clutter]}))
    return starts, scans


def follow(associator, starts, scans):
    """One track for each starting state, updated with the mixture of its hypotheses."""
    tracks = [Track(GaussianState(start, np.diag([1, 0.1, 1, 0.1]), START)) for start in starts]
    for time, detections in scans:
        for track, hypotheses in associator.associate(set(tracks), detections, time).items():
            states = [updater.update(one) if one else one.prediction for one in hypotheses]
            mean, covariance = gm_reduce_single(
                StateVectors([state.state_vector for state in states]),
                np.stack([state.covar for state in states], axis=2),
                np.array([float(one.probability) for one in hypotheses]),
            )
            track.append(GaussianState(mean, covariance, time))
    return tracks


def positions(tracks):
    return np.array([[state.state_vector[::2] for state in track] for track in tracks])


if __name__ == "__main__":
    starts, scans = scene(targets=10)
    theirs = follow(JPDAwithLBP(hypothesiser), starts, scans)
    ours = follow(BeliefPropagation(hypothesiser), starts, scans)  # the one line that changes
    gap = np.abs(positions(ours) - positions(theirs)).max()
    print(f"The tracks differ by at most {gap:.1e}, where the sensor's noise is 1.")
