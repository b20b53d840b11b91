"""Which tracks are worth the work of weighing their paths together."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jmpda.errors import InputError
from jmpda.filtering.kalman import MeasurementPrediction
from jmpda.matrices import product
from jmpda.models.modes import mode_names
from jmpda.tracking import details
from jmpda.tracking.logarithms import log_odds_of
from jmpda.tracking.problem import Problem, Solved, has_options
from jmpda.tracking.state import components_of
from jmpda.tracking.types import Priors, Scan, Tracker

FEW = 4
"""Up to this many given tracks are all weighed jointly, which costs no more than weighing one."""
_RATE_DISCOUNT = 0.2
"""Doubt of a rate counts for this much of a doubt of position in choosing whom to weigh jointly.
A wrong Doppler detection is mended by the next one, but a wrong position loses the track."""
_PROMISING = float(np.log(0.02))
"""The log odds from which a candidate is weighed jointly. Lower starts tracks a little sooner in
clutter, at the cost of a beam search for each of many more candidates."""
_SPARED = 0.01
"""Up to this share of the tracks do not call for the beam search. In a crowd of thousands a few are
always wide, and carrying mixtures for them would make every scan several times slower."""


def may_be_joint(tracker: Tracker, priors: Priors, scan: Scan) -> bool:
    """Whether the step needs the beam search compiled into it."""
    own_noise = details.noise_of(tracker.model, scan) is not None
    if len(tracker.model.sensor.paths) == 1:
        return own_noise or priors.mixture is not None
    if tracker.paths == "independent" and (own_noise or priors.mixture is not None):
        feature = "noise given row by row" if own_noise else "motion modes or components"
        raise InputError(
            f'association.paths = "independent" is the paper\'s evidence, which has no {feature}; '
            "remove that key"
        )
    return tracker.paths == "joint"


def expects_joint(tracker: Tracker, tracks: int) -> bool:
    """Whether the first scans will need the beam search, as far as that shows without running."""
    model = tracker.model
    if components_of(replace(tracker, beam_search=False)) > 1 or mode_names(model.motion):
        return True
    if tracker.paths == "independent" or len(model.sensor.paths) == 1:
        return False
    if tracker.has_births:
        return len(model.sensor.measurements) <= len(model.sensor.coordinates)
    return tracks <= FEW or bool(tracker.joint_spread == 0)


def needs_joint(tracker: Tracker, problem: Problem) -> Bool[Array, " tracks"]:
    """The paper's evidence does for one Gaussian whose prediction is not far wider than noise."""
    priors, expected, model = problem.priors, problem.expected, tracker.model
    if len(model.sensor.paths) == 1:  # Reports that come one by one leave most gates empty.
        return has_options(problem.weighed)
    if details.noise_of(model, problem.scan) is not None:
        return jnp.ones(len(priors.mean), bool)
    weight = [_RATE_DISCOUNT if name.endswith("_rate") else 1 for name in model.motion.state]
    slopes = expected.jacobian * np.array(weight, priors.mean.dtype)
    moved = jax.vmap(jax.vmap(product, (0, None)))(slopes, priors.covariance)
    variance = jnp.sum(moved * slopes, axis=3)
    wide = variance >= tracker.joint_spread**2 * jnp.diagonal(expected.noise, axis1=2, axis2=3)
    needy = jnp.any(wide & (expected.detection_probability[..., None] > 0), axis=(1, 2))
    if priors.mixture is not None:
        needy |= jnp.sum(priors.mixture.weight > 0, axis=(1, 2)) > 1
    return needy if tracker.has_births else needy | (jnp.sum(priors.existence > 0) <= FEW)


def promising(problem: Problem, solved: Solved) -> Bool[Array, " tracks"]:
    """Candidates that would be likely if their detections agreed as well as can be."""
    detected = jax.ops.segment_sum(solved.share, problem.track, len(solved.log_ratio))
    agreement = jnp.log1p(_spread(problem.expected)).sum(axis=2).mean(axis=1) / 2
    log_odds = log_odds_of(problem.priors.existence) + solved.log_ratio
    return log_odds + agreement * jnp.maximum(detected - 1, 0) > _PROMISING


def too_many(needy: Bool[Array, " tracks"], priors: Priors) -> Bool[Array, ""]:
    """Whether these tracks are enough to call for the beam search."""
    return needy.sum() > _SPARED * jnp.sum((priors.existence > 0) & ~priors.tentative)


def _spread(expected: MeasurementPrediction) -> Float[Array, "tracks paths measurements"]:
    """The variance of each predicted measurement, over that of its noise."""
    total, noise = (
        jnp.diagonal(x, axis1=2, axis2=3) for x in (expected.innovation, expected.noise)
    )
    return jnp.where(expected.detection_probability[..., None] > 0, total / noise - 1, 0)
