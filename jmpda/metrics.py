"""How far tracks are from the truth: OSPA, GOSPA, IDF1 and identity switches.

References:
    Schuhmacher, Vo and Vo, A Consistent Metric for Performance Evaluation of Multi-Object
    Filters, 2008. Rahmathullah, García-Fernández and Svensson, Generalized Optimal Sub-Pattern
    Assignment Metric, 2016.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jmpda.alignment import TimeMismatchWarning, align
from jmpda.errors import InputError
from jmpda.matching import IdentityTally, Pairs, best_matching, near_pairs
from jmpda.tidy import Points, coordinates_of, points_of, refuse_rows

__all__ = ["Score", "TimeMismatchWarning", "gospa", "ospa", "score"]


@dataclass(frozen=True, eq=False)
class Score:
    """The distances and GOSPA's three parts are means over scans.

    The parts are in the unit of position to the power `order`, as in Stone Soup: in each scan
    they add up to `gospa ** order`.
    """

    ospa: float
    gospa: float
    localisation: float
    missed: float
    false: float
    idf1: float
    """The share of rows that are within the cut-off when each track stands for one target."""
    switches: int
    """How often a target was matched to another track than the time before."""
    cutoff: float
    order: float
    columns: tuple[str, ...]
    """The columns that gave the positions."""
    scans: pd.DataFrame = field(repr=False)
    """One row a scan: `time`, the counts `tracks`, `targets` and `matches`, then the measures."""

    def as_dict(self) -> dict[str, Any]:
        """Plain values for JSON. `scans` becomes their number."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return values | {"columns": list(self.columns), "scans": len(self.scans)}


class _Scan(NamedTuple):
    tracks: int
    targets: int
    matches: int
    ospa: float
    gospa: float
    localisation: float
    missed: float
    false: float


def ospa(tracks: ArrayLike, truth: ArrayLike, *, cutoff: float = 50.0, order: float = 2.0) -> float:
    """The OSPA distance between two sets of points, each `[points, coordinates]`.

    With n points in the larger set, it is the least ((Σ d^p + c^p · unmatched) / n)^(1/p) over
    all matchings, where `unmatched` counts the larger set's leftovers.

    Example:
        >>> ospa([[0, 0]], [[3, 4], [90, 90]], cutoff=15, order=1)
        10.0
    """
    return _compare_sets(tracks, truth, cutoff, order).ospa


def gospa(
    tracks: ArrayLike, truth: ArrayLike, *, cutoff: float = 50.0, order: float = 2.0
) -> float:
    """The GOSPA distance (α = 2) between two sets of points, each `[points, coordinates]`.

    It is the least (Σ d^p + c^p · (missed + false) / 2)^(1/p) over all matchings.

    Example:
        >>> gospa([[0, 0]], [[3, 4], [90, 90]], cutoff=10, order=1)
        10.0
    """
    return _compare_sets(tracks, truth, cutoff, order).gospa


def score(
    tracks: pd.DataFrame,
    truth: pd.DataFrame,
    *,
    cutoff: float = 50.0,
    order: float = 2.0,
    columns: Sequence[str] | None = None,
    interpolate: bool = False,
) -> Score:
    """Score tracks against the truth, at every time that is in either table.

    Args:
        tracks, truth: Tables with `time`, `track` and the coordinates.
        cutoff: The distance from which a track is not a match, in the unit of position.
        order: The exponent p of OSPA and GOSPA.
        columns: The coordinates; by default, those the tables share. `ground_range` and
            `bearing` give a position on the ground plane.
        interpolate: Score only at the tracks' times, with the truth interpolated to them.

    Warns:
        TimeMismatchWarning: The two tables seem to be sampled at different times.
    """
    _check_parameters(cutoff, order)
    columns = _choose_columns(tracks, truth, columns)
    ours, theirs = _points(tracks, columns, "tracks"), _points(truth, columns, "truth")
    if interpolate and len(truth) and not len(tracks):
        raise InputError("there are no tracks, so no times to interpolate the truth to")
    tally = IdentityTally(*(side.identity.max(initial=0) + 1 for side in (ours, theirs)))
    times, ours, theirs = align(ours, theirs, interpolate)

    rows = []
    for found, real in zip(_split(ours, len(times)), _split(theirs, len(times)), strict=True):
        near = near_pairs(found.position, real.position, cutoff, order)
        scan = _compare(near, len(found.time), len(real.time), cutoff, order)
        rows.append((*scan, tally.add_scan(near, found.identity, real.identity)))
    scans = pd.DataFrame(rows, columns=[*_Scan._fields, "switches"])
    scans.insert(0, "time", pd.to_datetime(times, utc=True) if times.dtype.kind == "M" else times)

    points = len(ours.time) + len(theirs.time)
    measures = ("ospa", "gospa", "localisation", "missed", "false")
    return Score(
        **{name: float(scans[name].mean()) if rows else 0.0 for name in measures},
        idf1=2 * tally.true_positives() / points if points else 1.0,
        switches=int(scans["switches"].sum()),
        cutoff=float(cutoff),
        order=float(order),
        columns=columns,
        scans=scans,
    )


def _compare(near: Pairs, tracks: int, targets: int, cutoff: float, order: float) -> _Scan:
    """One matching is the best for both distances. Costs are in units of cutoff^order."""
    costs = best_matching(near).cost
    matches, larger = len(costs), max(tracks, targets)
    parts = float(costs.sum()), (targets - matches) / 2, (tracks - matches) / 2
    return _Scan(
        tracks,
        targets,
        matches,
        cutoff * ((parts[0] + (larger - matches)) / max(larger, 1)) ** (1 / order),
        cutoff * sum(parts) ** (1 / order),
        *(cutoff**order * part for part in parts),
    )


def _compare_sets(tracks: ArrayLike, truth: ArrayLike, cutoff: float, order: float) -> _Scan:
    _check_parameters(cutoff, order)
    sets = [np.asarray(points, float) for points in (tracks, truth)]
    widths = {points.shape[1:] for points in sets if points.size} or {(1,)}
    if len(widths) > 1 or len(width := widths.pop()) != 1:
        raise InputError(
            f"the points have shapes {sets[0].shape} and {sets[1].shape}; each set must be "
            "[points, coordinates], with the same coordinates"
        )
    if not all(np.isfinite(points).all() for points in sets):
        raise InputError("a point is NaN or infinite; every coordinate must be a finite number")
    ours, theirs = (points.reshape(-1, *width) for points in sets)
    return _compare(near_pairs(ours, theirs, cutoff, order), len(ours), len(theirs), cutoff, order)


def _check_parameters(cutoff: float, order: float) -> None:
    if not 0 < cutoff < np.inf:
        raise InputError(f"cutoff is {cutoff}; it must be a positive, finite distance")
    if not 1 <= order <= 20:  # higher powers of a distance leave the range of a float
        raise InputError(f"order is {order}; it must be from 1 to 20")
    if order * np.log10(cutoff) > 290:
        raise InputError(f"cutoff {cutoff} to the power {order} overflows; use a smaller cutoff")


def _choose_columns(
    tracks: pd.DataFrame, truth: pd.DataFrame, columns: Sequence[str] | None
) -> tuple[str, ...]:
    if columns is not None and len(columns):
        return (columns,) if isinstance(columns, str) else tuple(dict.fromkeys(columns))
    if not (shared := coordinates_of(tracks, truth)) and (len(tracks) or len(truth)):
        raise InputError(
            f"the tracks have the coordinates {list(coordinates_of(tracks))} and the truth has "
            f"{list(coordinates_of(truth))}; give at least one the same name in both"
        )
    return shared


def _points(table: pd.DataFrame, columns: Sequence[str], role: str) -> Points:
    name = f"the {role} table"
    points = points_of(table, columns, name)
    repeated = pd.DataFrame({"time": points.time, "track": points.identity}).duplicated()
    refuse_rows(table, "track", repeated.to_numpy(), name, "in one row only at each time")
    return points


def _split(points: Points, scans: int) -> list[Points]:
    ends = np.searchsorted(points.time, np.arange(scans + 1))
    return [points.take(np.s_[start:end]) for start, end in pairwise(ends)]
