"""The built-in problems. Each batch is padded to one shape, so that it compiles once."""

from collections.abc import Callable, Sequence
from itertools import cycle, islice

import numpy as np

from jmpda.association.evidence import Evidence
from jmpda.simulation.scans import paper_scans

SMALL = (3, 2, 6)
"""The most targets, paths and detections in a random problem."""
SCENE_TARGETS, SCENE_PATHS = 15, ("FE", "FF")
SCENE_STRIDE = 5
"""Every fifth scan is taken, which includes several from the crossing."""

Shape = tuple[int, ...]
Rng = np.random.Generator


def moderate(rng: Rng, shape: Shape) -> Evidence:
    """Weak to strong evidence. Where it is weak, α_sync is small and its bounds are tight."""
    level, scale = rng.uniform(-5, 5), 10 ** rng.uniform(-2, 0.5)
    hit, miss, clutter = (rng.normal(0, scale, size) for size in (shape, shape[:2], shape[2]))
    return Evidence(level + hit, miss, clutter)


def tie(rng: Rng, shape: Shape) -> Evidence:
    """Equal evidence, or nearly: the slowest to converge, and it touches the faces of Ω̂."""
    log_hit = rng.uniform(0, 11) + rng.choice([0, 1e-3, 0.1]) * rng.normal(size=shape)
    return Evidence(log_hit, np.zeros(shape[:2]), np.zeros(shape[2]))


def radar(rng: Rng, shape: Shape) -> Evidence:
    """Gaussian likelihoods of close targets, with the paper's miss and clutter evidence."""
    offsets = rng.normal(0, 2, (*shape[:2], 1)) - rng.normal(0, 2, shape[2])
    return Evidence(5.2 - offsets**2 / 2, np.full(shape[:2], -2.3), np.full(shape[2], -3.5))


def wide(rng: Rng, shape: Shape) -> Evidence:
    """Evidence over as many as 600 orders of magnitude."""
    reach = rng.choice([20, 100, 700])
    return Evidence(*(rng.uniform(-reach, reach, size) for size in (shape, shape[:2], shape[2])))


FAMILIES: tuple[Callable[[Rng, Shape], Evidence], ...] = (moderate, tie, radar, wide)


def random_problems(rng: Rng, count: int) -> list[Evidence]:
    """Strictly positive evidence of every size up to `SMALL`, degenerate ones included."""
    shapes = rng.integers(1, SMALL, (count, 3), endpoint=True)
    families = islice(cycle(FAMILIES), count)
    return [family(rng, tuple(shape)) for family, shape in zip(families, shapes, strict=True)]


def scene_problems(seed: int) -> list[Evidence]:
    """Scans that the tracker meets in the paper's scene."""
    return paper_scans(SCENE_TARGETS, SCENE_PATHS, seed=seed)[SCENE_STRIDE - 1 :: SCENE_STRIDE]


def stack(problems: Sequence[Evidence]) -> Evidence:
    """Pad the problems to one shape, and put them on a leading axis."""

    def padded(arrays: Sequence[np.ndarray], fill: float) -> np.ndarray:
        batch = np.full((len(arrays), *np.max([array.shape for array in arrays], axis=0)), fill)
        for slot, array in zip(batch, arrays, strict=True):
            slot[tuple(map(slice, array.shape))] = array
        return batch

    return Evidence(*map(padded, zip(*problems, strict=True), (-np.inf, 0.0, 0.0)))


def unstack(batch: Evidence) -> list[Evidence]:
    return [Evidence(*parts) for parts in zip(*batch, strict=True)]
