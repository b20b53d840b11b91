"""The shape of the likelihood around a point, and what it says of the estimates."""

from typing import NamedTuple

import numpy as np

from jmpda.calibration.free import Free
from jmpda.calibration.surface import Probe, Surface, highest

FLAT = 1e-3
"""A direction with less than this share of its settings' own curvature counts as having none."""
WIDEST = 1.0
"""The longest step in a logarithm or a logit."""
_DIFFERENCE = 3.0
_WIDTH_TRIES = 10


class Curvature(NamedTuple):
    """Minus the Hessian, by its eigenvectors, with each coordinate in units of its `width`."""

    width: np.ndarray
    """Each coordinate's standard error if all the others were known."""
    strength: np.ndarray
    direction: np.ndarray
    """One column for each `strength`."""

    @property
    def firm(self) -> np.ndarray:
        return self.strength > FLAT

    def basis(self) -> np.ndarray:
        """Steps of one standard error as columns. A flat direction gets one width."""
        return self.width[:, None] * self.direction / np.sqrt(np.where(self.firm, self.strength, 1))

    def covariance(self) -> np.ndarray:
        """Of the part of the estimate that lies in the firm directions."""
        steps = self.basis()[:, self.firm]
        return steps @ steps.T


def first_guess(surface: Surface, centre: Probe, free: Free) -> Curvature:
    """From values alone: how far each coordinate goes before the surface bends by about 1."""
    width = np.where(free.bounded, 0.02, 1e-3 * np.maximum(np.abs(centre.point), 1))
    for i, unit in enumerate(np.eye(len(width))):
        for _ in range(_WIDTH_TRIES):
            ends = (surface(centre.point + sign * width[i] * unit).value for sign in (1, -1))
            factor = np.clip(abs(sum(ends) - 2 * centre.value), 1e-2, 1e2) ** -0.5
            before = width[i]
            width[i] = min(before * factor, WIDEST if free.bounded[i] else np.inf)
            if 1 / 3 < width[i] / before < 3:
                break
    return Curvature(width, np.ones(len(width)), np.eye(len(width)))


def measure(surface: Surface, centre: Probe, guess: Curvature, free: Free) -> tuple[Curvature, Probe]:
    """The curvature from gradients either side of `centre`, and the highest point that was met.

    Steps of a few widths smooth over the ripples left where two tracks could swap. Along a ridge
    they are no longer, since a long one would leave a curved ridge and take it for a peak.
    """
    steps, best, changes = _DIFFERENCE * guess.width[:, None] * guess.direction, centre, []
    steps /= np.maximum(np.abs(steps[free.bounded]).max(axis=0, initial=0) / WIDEST, 1)
    for step in steps.T:
        ahead, behind = surface(centre.point + step), surface(centre.point - step)
        changes.append((behind.gradient - ahead.gradient) / 2)
        best = highest(best, ahead, behind)
    along_steps, inverse = np.nan_to_num(changes @ steps, posinf=0, neginf=0), np.linalg.inv(steps)
    hessian = inverse.T @ (along_steps + along_steps.T) / 2 @ inverse
    own = np.diagonal(hessian)
    bends = own * guess.width**2 > FLAT
    width = np.where(bends, np.where(bends, own, 1) ** -0.5, guess.width)
    scaled = hessian * np.outer(width * bends, width * bends)
    return Curvature(width, *np.linalg.eigh(scaled)), best
