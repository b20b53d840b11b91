"""The sizes that a trial is compiled for. The solver's cost is proportional to its edges."""

import math
from typing import NamedTuple

from jmpda.association.direct import rung
from jmpda.files import limits
from jmpda.sweeps.grid import Case

MOST_EDGES = 2**25
_REMEDY = "use fewer targets, or spread them more widely"


class Room(NamedTuple):
    clutter: int
    edges: int
    slots: int

    def holds(self, needed: "Room") -> bool:
        return all(need <= room for need, room in zip(needed, self, strict=True))

    def doubled_for(self, needed: "Room") -> "Room":
        """The room for a second try. Doubling lets all trials that overflow share a compilation."""
        limits.check(needed.edges, MOST_EDGES, "pairs in its gates", "a scan", _REMEDY)
        times = (rung(math.ceil(need / room)) for need, room in zip(needed, self, strict=True))
        return Room(*(room * factor for room, factor in zip(self, times, strict=True)))


def with_margin(count: int, least: int) -> int:
    """Room that few trials will overflow, if one trial needed `count`. A redo compiles."""
    return rung(int(1.02 * count + 8 * math.sqrt(count)), least, per_doubling=8)


def check_crossing(case: Case) -> None:
    """Refuse a circle whose crossing could not be held: an eighth of its pairs pass the gate."""
    scene, (radius, speed, _) = case.scene, case.scene.circle
    if scene.kind == "circle" and radius <= speed * scene.interval * scene.scans:
        rows = scene.targets * len(case.world.sensor_model.paths)
        limits.check(rows**2 // 8, MOST_EDGES, "pairs in its gates", "the crossing", _REMEDY)
