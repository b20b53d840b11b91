"""The paper's radar on one path, tracked by Stone Soup and by plain vectorised NumPy.

Each takes the starting states and the scans, and returns the states as `[scans, targets, 4]`.
Both get a cheap exact Jacobian, by a complex step.
"""

from datetime import datetime, timedelta

import numpy as np
from stonesoup.dataassociator.probability import JPDAwithLBP
from stonesoup.functions import gm_reduce_single
from stonesoup.hypothesiser.probability import PDAHypothesiser
from stonesoup.models.measurement.nonlinear import NonLinearGaussianMeasurement
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.array import StateVector, StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import ExtendedKalmanUpdater

INTERVAL = timedelta(seconds=10)
HEIGHT, BASELINE = 260.0, 100.0
DETECTED, CLUTTER_DENSITY = 0.9, 20 / (500 * 0.24 * 0.273)
NOISE = np.diag([5.0, 0.001, 0.003]) ** 2
START = np.diag([5.0, 0.001, 0.003, 1e-5]) ** 2
MOTION = CombinedLinearGaussianTransitionModel([ConstantVelocity(1e-6), ConstantVelocity(3.5e-13)])


def measure(state: np.ndarray) -> np.ndarray:
    """The path FF. The first axis holds the components."""
    ground, rate, bearing, _ = state
    along = BASELINE * np.sin(bearing)
    back = np.sqrt(ground**2 / 4 + HEIGHT**2)
    out = np.sqrt(back**2 - ground * along / 2 + BASELINE**2 / 4)
    doppler = rate / 4 * (ground / back + (ground - along) / out)
    return np.array([back + out, doppler, np.arcsin(ground * np.sin(bearing) / (2 * back))])


def jacobians(states: np.ndarray) -> np.ndarray:
    stepped = states.T[:, None] + 1e-30j * np.eye(4)[:, :, None]
    return measure(stepped).imag.transpose(2, 0, 1) * 1e30


class _Radar(NonLinearGaussianMeasurement):
    ndim_meas = 3

    def function(self, state, noise=False, **kwargs):
        return StateVector(measure(np.asarray(state.state_vector).ravel()))

    def jacobian(self, state, **kwargs):
        return jacobians(np.asarray(state.state_vector).T)[0]


def stone_soup(starts: np.ndarray, scans: list[np.ndarray]) -> np.ndarray:
    radar, now = _Radar(ndim_state=4, mapping=(0, 2), noise_covar=NOISE), datetime(2000, 1, 1)
    updater = ExtendedKalmanUpdater(radar)
    associator = JPDAwithLBP(
        PDAHypothesiser(KalmanPredictor(MOTION), updater, CLUTTER_DENSITY, DETECTED, 0.9999)
    )
    states, history = [GaussianState(start, START, now) for start in starts], []
    for points in scans:
        now += INTERVAL
        detections = {Detection(point, now, radar) for point in points}
        hypotheses = associator.associate(states, detections, now)
        states = [_merged(hypotheses[state], updater, now) for state in states]
        history.append([state.mean.ravel() for state in states])
    return np.array(history)


def _merged(hypotheses, updater: ExtendedKalmanUpdater, now: datetime) -> GaussianState:
    parts = [updater.update(one) if one else one.prediction for one in hypotheses]
    mean, covariance = gm_reduce_single(
        StateVectors([part.state_vector for part in parts]),
        np.stack([part.covar for part in parts], axis=2),
        np.array([float(one.probability) for one in hypotheses]),
    )
    return GaussianState(mean, covariance, now)


def plain_numpy(starts: np.ndarray, scans: list[np.ndarray]) -> np.ndarray:
    """All tracks and detections at once, with Stone Soup's solver, which is plain NumPy too."""
    move, drift = (np.asarray(f(time_interval=INTERVAL)) for f in (MOTION.matrix, MOTION.covar))
    mean, covariance, history = starts, np.tile(START, (len(starts), 1, 1)), []
    for points in scans:
        mean, covariance = mean @ move.T, move @ covariance @ move.T + drift
        slope = jacobians(mean)
        innovation = slope @ covariance @ slope.mT + NOISE
        inverse, residual = np.linalg.inv(innovation), points - measure(mean.T).T[:, None]
        density = np.exp(-np.sum(residual @ inverse * residual, axis=2) / 2)
        density /= np.sqrt(np.linalg.det(2 * np.pi * innovation))[:, None]
        ratio = DETECTED / (1 - DETECTED) * density / CLUTTER_DENSITY
        table = np.column_stack([np.ones(len(mean)), ratio])
        belief = JPDAwithLBP._loopy_belief_propagation(table, 1, 1e-3)[:, 1:, None]

        gain, pull = covariance @ slope.mT @ inverse, belief.mT @ residual
        change = (belief * residual).mT @ residual - pull.mT @ pull
        change -= belief.sum(axis=1, keepdims=True) * innovation
        mean, covariance = mean + (pull @ gain.mT)[:, 0], covariance + gain @ change @ gain.mT
        history.append(mean)
    return np.array(history)
