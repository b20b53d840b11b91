"""Standard errors from the curvature, and plain words where it gives none."""

from itertools import compress

import numpy as np
from scipy.sparse.csgraph import connected_components

from jmpda.calibration.curvature import Curvature
from jmpda.calibration.free import Free
from jmpda.names import listed

_INVOLVED = 0.01
"""A setting is part of a flat direction if it has this share of the direction's squared length."""
_TRADE_OFF = 0.95
_VAGUE = 2.0
"""The standard error of a logarithm or a logit beyond which it says nothing."""


def ridges(curvature: Curvature, free: Free) -> list[list[str]]:
    """The groups of settings that cannot be told apart.

    Geometric ones count even if their ridge has a top. A small fault elsewhere in the model, such
    as too much process noise, moves that top by many times its standard error.
    """
    geometric = np.outer(free.geometric, free.geometric)
    return _groups(_tied(curvature) | (_trading(curvature) & geometric), free)


def ridge_warning(names: list[str]) -> str:
    return (
        f"{_joined(names)} cannot be told apart: changed together, they explain the detections "
        f"about equally well. {names[0]} is kept at its starting value, and the rest fitted to "
        "match it. Fix one of them from another source, or give --initial a reference target "
        "whose position is well known."
    )


def judge(
    curvature: Curvature, point: np.ndarray, free: Free, scatter: np.ndarray | float = 0.0
) -> tuple[np.ndarray, list[str]]:
    """Each setting's standard error, infinite if the data leave it open, and what to warn of.

    No error is below the `scatter` of its coordinate. That is noisy, so it never narrows one.
    """
    # A ledge of height h can pull the peak √(2h) errors aside. This keeps that within two.
    widening = np.sqrt(1 + curvature.ledge / 2)
    spread = widening * np.sqrt(np.diagonal(curvature.covariance()))
    open_ = np.diagonal(_tied(curvature)) | (free.bounded & (spread > _VAGUE))
    doubts = [_lone(free, point, int(index)) for index in np.flatnonzero(open_)]
    doubts += [
        f"{_joined(names)} trade off, which widens their errors. Fix one of them from another "
        "source if you can."
        for names in _groups(_trading(curvature), free)
    ]
    if curvature.ledge:
        doubts.append(
            f"The log-likelihood jumps by about {curvature.ledge:.0f} near the estimate, where a "
            f"track follows other detections. The errors are widened {widening:.1f} times to allow "
            "for it, and there may be a higher peak elsewhere."
        )
    return np.where(open_, np.inf, np.maximum(spread, scatter) * free.slopes(point)), doubts


def _tied(curvature: Curvature) -> np.ndarray:
    """Which pairs of settings share a flat direction."""
    flat = curvature.direction[:, ~curvature.firm]
    return np.abs(flat @ flat.T) > _INVOLVED


def _trading(curvature: Curvature) -> np.ndarray:
    """Which pairs of settings have errors that all but move together."""
    covariance = curvature.covariance()
    scale = np.where(np.diagonal(_tied(curvature)), np.inf, np.sqrt(np.diagonal(covariance)))
    return np.abs(covariance) / np.outer(scale, scale) > _TRADE_OFF


def _groups(linked: np.ndarray, free: Free) -> list[list[str]]:
    count, labels = connected_components(linked, directed=False)
    groups = (list(compress(free.names, labels == label)) for label in range(count))
    return [names for names in groups if len(names) > 1]


def _joined(names: list[str]) -> str:
    return f"{listed(names[:-1])} and {names[-1]}"


def _lone(free: Free, point: np.ndarray, index: int) -> str:
    name, moved = free.names[index], (point - free.point(free.start))[index]
    if free.bounded[index] and (moved < -1 or (moved > 1 and free.probability[index])):
        return (
            f"{name} ran towards {int(moved > 0)}, the end of its range, where it has no standard "
            "error. The config holds a value that is as good as the end."
        )
    return f"{name} is not determined: the likelihood hardly depends on it."
