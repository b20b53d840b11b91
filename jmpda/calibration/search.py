"""Finding the highest peak of the likelihood: look around, climb, measure, and look again."""

from typing import NamedTuple

import jax
import numpy as np
import optax

from jmpda.calibration.curvature import WIDEST, Curvature, first_guess, measure
from jmpda.calibration.free import Free
from jmpda.calibration.surface import Probe, Surface, highest

_LEVEL = 0.03
"""The slope, per standard error, that counts as none."""
_CLOSE = 0.125
"""Half a standard error from a peak, the log-likelihood is lower by this."""
_WORTH_A_JUMP = 2.0
_JUMPS = 8 * 1.6 ** np.arange(12)
"""In widths. A peak is some tens of widths across, more in a long recording."""
_RIDGE = 0.1
_BACKTRACKS = 6
_STEPS_PER_CLIMB = 30

_LBFGS = optax.scale_by_lbfgs(memory_size=20)
_next_direction = jax.jit(_LBFGS.update)


class Peak(NamedTuple):
    probe: Probe
    curvature: Curvature
    converged: bool
    steps: int


def maximise(surface: Surface, start: Probe, free: Free, max_steps: int) -> Peak:
    """It has converged when nothing measured or tried around the point promises more."""
    curvature = first_guess(surface, start, free)
    here = _look_around(surface, start, curvature.width, free)
    if here is not start:
        curvature = first_guess(surface, here, free)
    steps = idle = 0
    while True:
        allowed = min(max_steps - steps, _STEPS_PER_CLIMB)
        here, taken, stalled = _climb(surface, here, curvature.basis(), free, allowed)
        guess, (curvature, best) = curvature, measure(surface, here, curvature, free)
        slope = here.gradient @ curvature.basis()[:, curvature.firm]
        # Where a ledge stalls the climb, the slope says nothing, and the neighbours decide.
        settled = (stalled or slope @ slope / 2 < _CLOSE) and best.value < here.value + _CLOSE
        finished = settled and (idle > 0 or _suited(guess, curvature))
        if finished:
            best = _look_around(surface, here, curvature.width, free)
        converged = bool(finished and best is here)
        steps, idle = steps + max(taken, 1), 0 if taken or best is not here else idle + 1
        if converged or steps >= max_steps or idle > 2:
            return Peak(here, curvature, converged, steps)
        here = best


def _suited(guess: Curvature, found: Curvature) -> bool:
    """Whether the differences were on the scale that they found, and ran along any ridge."""
    on_scale = np.all(np.abs(np.log(found.width / guess.width)) < np.log(2))
    return bool(on_scale and (found.strength.min() > _RIDGE or guess.strength.min() < _RIDGE))


def _look_around(surface: Surface, here: Probe, width: np.ndarray, free: Free) -> Probe:
    """Try long jumps in each setting that may have other peaks, such as a layer's height."""
    for i in np.flatnonzero(free.geometric):
        jumps = width[i] * _JUMPS
        jumps = jumps[jumps <= WIDEST] if free.bounded[i] else jumps
        best, unit = here, np.eye(len(width))[i]
        for jump in (*jumps, *-jumps):
            best = highest(best, surface(here.point + jump * unit))
        if best.value > here.value + _WORTH_A_JUMP:
            here = best
    return here


def _climb(
    surface: Surface, here: Probe, basis: np.ndarray, free: Free, allowed: int
) -> tuple[Probe, int, bool]:
    """L-BFGS in the coordinates of `basis`. Returns the steps taken, and whether it stalled."""
    origin, state = here.point, None
    for taken in range(allowed):
        slope = here.gradient @ basis
        if not np.linalg.norm(slope) > _LEVEL:
            return here, taken, False
        place, fresh = np.linalg.solve(basis, here.point - origin), state is None
        descent, state = _next_direction(-slope, _LBFGS.init(place) if fresh else state, place)
        move = basis @ (slope if fresh else -np.asarray(descent))
        better = _line_search(surface, here, move, free)
        if better is None and fresh:
            return here, taken, True
        here, state = (here, None) if better is None else (better, state)
    return here, allowed, False


def _line_search(surface: Surface, here: Probe, move: np.ndarray, free: Free) -> Probe | None:
    """A step along `move` that gains enough, from values alone. It grows while the slope holds."""
    rise, length = here.gradient @ move, 1.0
    if not rise > 0:
        return None
    longest = WIDEST / max(np.abs(move[free.bounded]).max(initial=0), 1e-3)
    for _ in range(_BACKTRACKS):
        length = min(length, longest)
        there = surface(here.point + length * move)
        if there.value > here.value + 0.1 * length * rise:
            break
        length /= 3
    else:
        return None
    while there.value > here.value + 0.8 * length * rise and 3 * length <= longest:
        length *= 3
        there = highest(there, surface(here.point + length * move))
    return there if np.isfinite(there.gradient).all() else None
