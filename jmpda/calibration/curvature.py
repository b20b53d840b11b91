"""The shape of the likelihood around a point.

It is a smooth hill with ledges in it: where a small change of a setting sends a track after other
detections, the rest of the recording scores differently at once.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from jmpda.calibration.free import Free
from jmpda.calibration.surface import Probe, Surface, highest

FLAT = 1e-3
"""A direction with less than this share of its settings' own curvature counts as having none."""
WIDEST = 1.0
"""The longest step in a logarithm or a logit."""
_NEAR = 3.0
_FAR = 10.0
"""In standard errors. The hill has dropped by 50 there, which dwarfs most ledges."""
_LOWEST_LEDGE = 1.0


class Curvature(NamedTuple):
    """Minus the Hessian, by its eigenvectors, with each coordinate in units of its `width`."""

    width: np.ndarray
    """Each coordinate's standard error if all the others were known."""
    strength: np.ndarray
    direction: np.ndarray
    """One column for each `strength`."""
    ledge: float = 0.0
    """The height of the highest ledge nearby, in log-likelihood."""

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
    rough = np.diag(np.where(free.bounded, 0.02, 1e-3 * np.maximum(np.abs(centre.point), 1)))
    width = np.sum([_reach(surface, centre, step, free, 1, tries=10)[0] for step in rough], axis=0)
    return Curvature(width, np.ones(len(width)), np.eye(len(width)))


def measure(
    surface: Surface, centre: Probe, guess: Curvature, free: Free
) -> tuple[Curvature, Probe]:
    """The curvature from gradients either side of `centre`, and the highest point that was met.

    Along a ridge the steps are kept as short as across it, since a long one would leave a curved
    ridge and take it for a peak.
    """
    steps = np.array([_capped(_NEAR * guess.width * along, free) for along in guess.direction.T])
    best, changes, ledge = centre, [], 0.0
    for step in steps:
        ahead, behind = surface(centre.point + step), surface(centre.point - step)
        changes.append((behind.gradient - ahead.gradient) / 2)
        best, ledge = highest(best, ahead, behind), max(ledge, _ledge(behind, centre, ahead))
    if ledge < _LOWEST_LEDGE:
        return _curvature(steps, changes @ steps.T, guess.width), best

    # On a ledge the gradient is far steeper than the hill's, so only values will do.
    axes = np.eye(len(steps))
    curvature = Curvature(guess.width, np.ones(len(steps)), axes, ledge)
    for _ in range(2):
        curvature, top = _from_afar(surface, centre, curvature, free)
        best = highest(best, top)
    return curvature, best


def _ledge(behind: Probe, centre: Probe, ahead: Probe) -> float:
    """How much of the change in value across three points their gradients do not account for."""
    step = ahead.point - centre.point
    back, middle, front = (probe.gradient @ step for probe in (behind, centre, ahead))
    odd = ahead.value - behind.value - (back + 4 * middle + front) / 3
    bend = 2 * centre.value - ahead.value - behind.value
    # A smooth hill that is no parabola leaves a gap too, in proportion to its bend.
    gap = max(abs(odd), abs(bend - (back - front) / 2)) - 0.1 * abs(bend)
    # A gradient taken on a ledge overstates it, but the values limit its height.
    limit = _NEAR**2 + np.ptp([behind.value, centre.value, ahead.value])
    return float(min(gap, limit)) if np.isfinite(gap) else 0.0


def _from_afar(
    surface: Surface, centre: Probe, guess: Curvature, free: Free
) -> tuple[Curvature, Probe]:
    """The parabola through values far from `centre`, and the highest of them and of its top."""
    reached = [_reach(surface, centre, _FAR * s, free, _FAR**2, tries=3) for s in guess.basis().T]
    steps, ahead, behind = zip(*reached, strict=True)
    own = np.array([_bend(centre, *ends) for _, *ends in reached])
    bends, best = np.diag(own), highest(centre, *ahead, *behind)
    # A bend that a ledge could have made says nothing of how two directions interact.
    for i, j in combinations(np.flatnonzero(own > 4 * guess.ledge), 2):
        ends = [surface(centre.point + sign * (steps[i] + steps[j])) for sign in (1, -1)]
        bends[i, j] = bends[j, i] = (_bend(centre, *ends) - own[i] - own[j]) / 2
        best = highest(best, *ends)
    curvature = _curvature(np.array(steps), bends, guess.width)._replace(ledge=guess.ledge)
    rises = np.array([(a.value - b.value) / 2 for a, b in zip(ahead, behind, strict=True)])
    slope = np.linalg.solve(steps, np.nan_to_num(rises, posinf=0, neginf=0))
    top = surface(centre.point + _capped(curvature.covariance() @ slope, free))
    return curvature, highest(best, top)


def _reach(
    surface: Surface, centre: Probe, step: np.ndarray, free: Free, goal: float, tries: int
) -> tuple[np.ndarray, Probe, Probe]:
    """The multiple of `step` over which the surface bends by about `goal`, and its two ends."""
    better = _capped(step, free)
    for _ in range(tries):
        step = better
        ends = surface(centre.point + step), surface(centre.point - step)
        better = _capped(step * np.clip(abs(_bend(centre, *ends)) / goal, 1e-2, 1e2) ** -0.5, free)
        if 1 / 2 < np.linalg.norm(better) / np.linalg.norm(step) < 2:
            break
    return step, *ends


def _bend(centre: Probe, ahead: Probe, behind: Probe) -> float:
    return 2 * centre.value - ahead.value - behind.value


def _capped(step: np.ndarray, free: Free) -> np.ndarray:
    return step / max(np.abs(step[free.bounded]).max(initial=0) / WIDEST, 1)


def _curvature(steps: np.ndarray, bends: np.ndarray, fallback: np.ndarray) -> Curvature:
    """From `bends[i, j] = -steps[i] · Hessian · steps[j]`. `fallback` is a flat one's width."""
    bends, inverse = np.nan_to_num(bends, posinf=0, neginf=0), np.linalg.inv(steps)
    hessian = inverse @ (bends + bends.T) / 2 @ inverse.T
    own = np.diagonal(hessian)
    curved = own * fallback**2 > FLAT
    width = np.where(curved, np.where(curved, own, 1) ** -0.5, fallback)
    return Curvature(width, *np.linalg.eigh(hessian * np.outer(width * curved, width * curved)))
