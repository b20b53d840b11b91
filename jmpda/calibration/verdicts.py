"""Standard errors from the curvature, and plain words where it gives none."""

from collections.abc import Iterator
from itertools import compress

import numpy as np
from scipy.sparse.csgraph import connected_components

from jmpda.calibration.curvature import Curvature
from jmpda.calibration.free import Free
from jmpda.files.names import listed

_INVOLVED = 0.01
"""A setting is part of a flat direction if it has this share of the direction's squared length."""
_TRADE_OFF = 0.95
_VAGUE = 2.0
"""The standard error of a logarithm or a logit beyond which it says nothing."""
_REFERENCE = (
    "Fix one of them from another source, or give --initial a reference target whose position is "
    "well known."
)


def judge(curvature: Curvature, point: np.ndarray, free: Free) -> tuple[np.ndarray, list[str]]:
    """Each setting's standard error, infinite if the data leave it open, and what to warn of."""
    flat = curvature.direction[:, ~curvature.firm]
    tied = np.abs(flat @ flat.T) > _INVOLVED
    covariance = curvature.covariance()
    # A ledge of height h can pull the peak √(2h) errors aside. This keeps that within two.
    widening = np.sqrt(1 + curvature.ledge / 2)
    spread = np.sqrt(np.diagonal(covariance))
    open_ = np.diagonal(tied) | (free.bounded & (widening * spread > _VAGUE))
    doubts = []
    for group in _groups(tied, open_):
        if group.sum() > 1:
            doubts.append(
                f"{_names(free, group)} cannot be told apart: changed together, they explain the "
                f"detections equally well. The config holds one such combination. {_REFERENCE}"
            )
        else:
            doubts.append(_lone(free, point, int(group.argmax())))
    scale = np.where(open_, np.inf, spread)
    correlation = np.abs(covariance) / np.outer(scale, scale)
    for group in _groups(correlation > _TRADE_OFF, ~open_):
        if group.sum() > 1:
            factor = np.max((spread / curvature.width)[group])
            doubts.append(_trade_off(free, group, factor))
            # Along such a ridge, one track on a wrong path outweighs all that the rest can tell.
            open_ = open_ | (group & free.geometric[group].all())
    if curvature.ledge:
        doubts.append(
            f"The log-likelihood jumps by about {curvature.ledge:.0f} near the estimate, where a "
            f"track follows other detections. The errors are widened {widening:.1f} times to allow "
            "for it, and there may be a higher peak elsewhere."
        )
    return np.where(open_, np.inf, widening * spread * free.slopes(point)), doubts


def _groups(linked: np.ndarray, members: np.ndarray) -> Iterator[np.ndarray]:
    labels = connected_components(linked & members & members[:, None], directed=False)[1]
    return (labels == label for label in np.unique(labels[members]))


def _names(free: Free, group: np.ndarray) -> str:
    *others, last = compress(free.names, group)
    return f"{listed(others)} and {last}"


def _trade_off(free: Free, group: np.ndarray, factor: float) -> str:
    if free.geometric[group].all():
        return (
            f"{_names(free, group)} cannot be told apart: they trade off against each other and "
            f"the targets' positions. The config holds one combination that fits. {_REFERENCE}"
        )
    return (
        f"{_names(free, group)} trade off: their errors are up to {factor:.0f} times what each "
        "would have alone. Fix one of them from another source if you can."
    )


def _lone(free: Free, point: np.ndarray, index: int) -> str:
    name, moved = free.names[index], (point - free.point(free.start))[index]
    if free.bounded[index] and (moved < -1 or (moved > 1 and free.probability[index])):
        return (
            f"{name} ran towards {int(moved > 0)}, the end of its range, where it has no standard "
            "error. The config holds a value that is as good as the end."
        )
    return f"{name} is not determined: the likelihood hardly depends on it."
