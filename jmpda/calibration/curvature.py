"""The shape of the log-likelihood around a point, from central differences.

It is a smooth hill with ledges in it: where a small change of a setting sends a track after other
detections, the rest of the recording scores differently at once.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jmpda.calibration.free import Free
from jmpda.calibration.surface import Point, Probe, Surface, highest

NEAR = 2.0
"""The step, in standard errors, that gives the errors. A shorter one is more upset by small ledges,
and a longer one by the hill's skew."""
FAR = 8.0
"""The step that sees past ledges. The hill drops by 32 over it, which dwarfs most of them."""
WIDEST = 1.0
"""The longest step in a logarithm or a logit. Beyond it the hill is far from a parabola."""
_FLAT = 1e-3
"""A direction with less than this share of its settings' own curvature counts as having none."""
_ALONG_RIDGE = 3.0
"""The most by which a step along a ridge exceeds one across it. A longer one would leave a curved
ridge, and take it for a peak."""
_RESCALING = 0.1, 3.0
"""The most that one measurement changes a width. At an inflection it would become infinite."""
_LOWEST_LEDGE = 1.0
"""A lower one is not worth a warning, and skew alone can look like it."""
_TRIES = 10

Steps = Float[np.ndarray, "steps settings"]


class Curvature(NamedTuple):
    """Minus the Hessian, by its eigenvectors, with each coordinate in units of its `width`.

    Attributes:
        width: Each coordinate's standard error if all the others were known.
        strength: The eigenvalues.
        direction: One column for each eigenvalue.
        ledge: The height of the highest ledge nearby, in log-likelihood.
    """

    width: Point
    strength: Float[np.ndarray, " settings"]
    direction: Float[np.ndarray, "settings settings"]
    ledge: float = 0.0

    @property
    def firm(self) -> Bool[np.ndarray, " settings"]:
        """Which directions curve down."""
        return self.strength > _FLAT

    def covariance(self) -> Float[np.ndarray, "settings settings"]:
        """Of the part of the estimate that lies in the firm directions."""
        axes = self.width[:, None] * self.direction[:, self.firm]
        return axes / self.strength[self.firm] @ axes.T

    def drop(self, step: Point) -> float:
        """How far the parabola falls over a step from its top."""
        return float(self.strength @ (step / self.width @ self.direction) ** 2 / 2)

    def newton_step(self, gradient: Point) -> Point:
        """To the parabola's top. Where there is none, it still goes uphill."""
        axes, size = self.width[:, None] * self.direction, np.abs(self.strength)
        return axes @ (gradient @ axes / np.where(size > _FLAT, size, 1))

    def steps(self, reach: float, free: Free) -> Steps:
        """One of `reach` standard errors along each direction."""
        length = reach / np.sqrt(np.maximum(np.abs(self.strength), _ALONG_RIDGE**-2))
        return np.array([capped(self.width * one, free) for one in (self.direction * length).T])

    def spokes(self, reach: float, free: Free) -> Steps:
        """Steps that test the parabola: in each curved coordinate, and along each ridge."""
        alone = np.array([capped(step, free) for step in np.diag(reach * self.width)])
        ridges = self.steps(reach, free)[self.firm & (self.strength < 1 / 2)]
        return np.vstack([alone[[self.drop(step) > 0 for step in alone]], ridges])


class Parabola(NamedTuple):
    """What differences around a point found. `best` is the highest point that they met."""

    gradient: Point
    curvature: Curvature
    best: Probe

    @property
    def promise(self) -> float:
        """How much higher the top is than the point."""
        return float(self.gradient @ self.curvature.covariance() @ self.gradient / 2)


def first_guess(surface: Surface, centre: Probe, free: Free) -> Curvature:
    """Each coordinate's width, from the step over which the surface bends as it should at `FAR`."""
    rough = np.where(free.bounded, 0.2, 1e-2 * np.maximum(np.abs(centre.point), 1))
    return _widths(surface, centre, rough, free, _bend)


def measure(
    surface: Surface, centre: Probe, guess: Curvature, free: Free, reach: float, crossed: bool
) -> Parabola:
    """The parabola through values `reach` standard errors either side of `centre`.

    That takes 2n values for n settings. If `crossed`, n(n − 1) more measure how the directions of
    `guess` interact; otherwise they are taken not to.
    """
    steps, ends = guess.steps(reach, free), []
    for step in steps:
        for _ in range(_TRIES):
            pair = _either_side(surface, centre, step)
            if np.isfinite(_bend(centre, *pair)):
                break
            step /= 4
        else:
            pair = centre, centre
        ends.append(pair)
    own = np.array([_bend(centre, *pair) for pair in ends])
    bends, best = np.diag(own), highest(centre, *(end for pair in ends for end in pair))
    for i, j in combinations(range(len(steps)) if crossed else (), 2):
        pair = _either_side(surface, centre, steps[i] + steps[j])
        both, best = _bend(centre, *pair), highest(best, *pair)
        bends[i, j] = bends[j, i] = (both - own[i] - own[j]) / 2 if np.isfinite(both) else 0

    inverse = np.linalg.inv(steps / guess.width)
    rises = np.array([(ahead.value - behind.value) / 2 for ahead, behind in ends])
    hessian = inverse @ bends @ inverse.T
    size = np.abs(np.diagonal(hessian))
    factor, curved = np.clip(np.maximum(size, _FLAT) ** -0.5, *_RESCALING), size > _FLAT
    eigen = np.linalg.eigh(hessian * np.outer(factor * curved, factor * curved))
    return Parabola(inverse @ rises / guess.width, Curvature(guess.width * factor, *eigen), best)


def falls_away(
    surface: Surface, top: Probe, curvature: Curvature, free: Free
) -> tuple[bool, Probe]:
    """Whether the surface falls about as `curvature` says, out to `FAR`.

    It does not on the shoulder of a ledge. Also returns the highest point that was met.
    """
    best, falls = top, True
    for step in curvature.spokes(FAR, free):
        higher = highest(*_either_side(surface, top, step))
        # Skew alone can take off nearly half, as for a rate that rests on a few events.
        falls &= top.value - higher.value > curvature.drop(step) / 2 - 0.5
        best = highest(best, higher)
    return falls, best


def from_afar(
    surface: Surface, centre: Probe, guess: Curvature, free: Free
) -> tuple[Curvature, Probe]:
    """The hill's curvature, with the most that nearer values differ from it as the `ledge`."""
    guess = _widths(surface, centre, FAR * guess.width, free, _softer_bend)
    gradient, curvature, best = measure(surface, centre, guess, free, FAR, crossed=True)
    steps = [curvature.spokes(reach, free) for reach in (NEAR, 2 * NEAR)]
    nearer = [end for step in np.vstack(steps) for end in _either_side(surface, centre, step)]
    gaps = [0.0]
    for point, value in nearer:
        step = point - centre.point
        gaps.append(value - centre.value - gradient @ step + curvature.drop(step))
    ledge = float(np.ptp(np.nan_to_num(gaps, neginf=0)))
    ledge = ledge if ledge > _LOWEST_LEDGE else 0.0
    top = surface(centre.point + capped(curvature.covariance() @ gradient, free))
    return curvature._replace(ledge=ledge), highest(best, top, *nearer)


def scatter(
    by_scan: Callable[[Point], np.ndarray], top: Point, found: Curvature, free: Free
) -> Point:
    """Each coordinate's standard error, from how much the scans disagree about where the top is.

    This is the sandwich estimate of Huber (1967) and White (1982). Unlike the curvature alone, it
    does not need the likelihood to be exact, only the scans' slopes to be uncorrelated.
    """
    steps = found.steps(NEAR, free)
    rises = np.array([(by_scan(top + step) - by_scan(top - step)) / 2 for step in steps])
    rises[~np.isfinite(rises).all(axis=1)] = 0
    pulls = found.covariance() @ np.linalg.solve(steps, rises)
    return np.sqrt(pulls.shape[1] * pulls.var(axis=1))


def capped(step: Point, free: Free, longest: float = WIDEST) -> Point:
    """`step`, shortened until no logarithm or logit changes by more than `longest`."""
    return step / max(np.abs(step[free.bounded]).max(initial=0) / longest, 1)


def _widths(
    surface: Surface,
    centre: Probe,
    rough: Point,
    free: Free,
    bend: Callable[[Probe, Probe, Probe], float],
) -> Curvature:
    """Rescale a `rough` step in each coordinate until its `bend` is about that of `FAR`."""
    widths = []
    for wanted in np.diag(rough):
        for _ in range(_TRIES):
            step = capped(wanted, free)
            found = abs(bend(centre, *_either_side(surface, centre, step)))
            wanted = step * np.clip(found / FAR**2, 1e-2, 1e2) ** -0.5
            if 1 / 2 < capped(wanted, free).sum() / step.sum() < 2:
                break
        widths.append(wanted.sum() / FAR)
    return Curvature(np.array(widths), np.ones(len(widths)), np.eye(len(widths)))


def _either_side(surface: Surface, centre: Probe, step: Point) -> tuple[Probe, Probe]:
    return surface(centre.point + step), surface(centre.point - step)


def _bend(centre: Probe, ahead: Probe, behind: Probe) -> float:
    return 2 * centre.value - ahead.value - behind.value


def _softer_bend(centre: Probe, ahead: Probe, behind: Probe) -> float:
    """From the side that falls less, since a ledge on the other says nothing of the hill."""
    return 2 * (centre.value - max(ahead.value, behind.value))
