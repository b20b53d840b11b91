"""A table of tracks scored against a table of the truth."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from jmpda.errors import InputError
from jmpda.files.columns import Source
from jmpda.files.tracks import read_tracks
from jmpda.metrics.alignment import align
from jmpda.metrics.distances import Comparison, check_parameters, compare
from jmpda.metrics.matching import IdentityTally, near_pairs
from jmpda.metrics.points import Points, coordinates_of, points_of, refuse_rows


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


def score(
    tracks: Source,
    truth: Source,
    *,
    cutoff: float = 50.0,
    order: float = 2.0,
    columns: Sequence[str] | None = None,
    interpolate: bool = False,
) -> Score:
    """Score tracks against the truth, at every time that is in either table.

    Args:
        tracks, truth: `time`, `track` and the coordinates, as DataFrames or paths.
        cutoff: The distance from which a track is not a match, in the unit of position.
        order: The exponent p of OSPA and GOSPA.
        columns: The coordinates; by default, those the tables share. `ground_range` and
            `bearing` give a position on the ground plane.
        interpolate: Score only at the tracks' times, with the truth interpolated to them.

    Warns:
        TimeMismatchWarning: The two tables seem to be sampled at different times.
    """
    check_parameters(cutoff, order)
    tracks, truth = (x if isinstance(x, pd.DataFrame) else read_tracks(x) for x in (tracks, truth))
    columns = _choose_columns(tracks, truth, columns)
    ours, theirs = _points(tracks, columns, "tracks"), _points(truth, columns, "truth")
    if interpolate and len(truth) and not len(tracks):
        raise InputError("there are no tracks, so no times to interpolate the truth to")
    tally = IdentityTally(*(side.identity.max(initial=0) + 1 for side in (ours, theirs)))
    times, ours, theirs = align(ours, theirs, interpolate)

    rows = []
    for found, real in zip(_split(ours, len(times)), _split(theirs, len(times)), strict=True):
        near = near_pairs(found.position, real.position, cutoff, order)
        scan = compare(near, len(found.time), len(real.time), cutoff, order)
        rows.append((*scan, tally.add_scan(near, found.identity, real.identity)))
    scans = pd.DataFrame(rows, columns=[*Comparison._fields, "switches"])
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
