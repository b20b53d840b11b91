"""How much room the compiled step is given. Each new size is a compilation, so sizes are few."""

from typing import NamedTuple

import numpy as np

from jmpda.association.direct import rung

LONGEST_BATCH = 50

_BATCH_EDGES = 2**18
_EDGES_PER_ROW = 8
_EDGES_PER_SPARE_ROW = 2
_LARGE = 2**17
"""From this many edges on, sweeping spare room soon costs more than compiling again."""
_WASTE = 16
"""Room is given back only once it is this many times what is needed, as after a burst."""


class Capacity(NamedTuple):
    width: int
    """Detections in a scan."""
    slots: int
    edges: int

    def batch_length(self) -> int:
        return min(max(_BATCH_EDGES // max(self), 1), LONGEST_BATCH)

    def with_width(self, needed: int, counts: np.ndarray) -> "Capacity":
        """Room for the recording's largest scan, unless that dwarfs the scans at hand."""
        if needed <= self.width <= 8 * max(needed, 64) and self.width:
            return self
        usual = int(counts[counts <= 4 * max(needed, 64)].max())
        return self._replace(width=rung(usual, 32, per_doubling=2))

    def with_births(self, paths: int) -> "Capacity":
        """A first guess at the room for candidates. With one path, each detection keeps one."""
        slots = rung(self.slots + self.width * (2 if paths == 1 else 1), 64)
        spare = _EDGES_PER_SPARE_ROW * (slots - self.slots) * max(paths, 4)
        return self._replace(slots=slots, edges=rung(self.edges // 2 + spare // 2, self.edges))

    def fitted(self, slots: int, edges: int) -> "Capacity":
        """Grown with room to spare, or shrunk after a burst, to suit what scans have needed."""
        room = self
        if slots > self.slots or _WASTE * max(slots, 64) < self.slots:
            room = room._replace(slots=rung(3 * slots // 2, 64))
        if edges > self.edges or _WASTE * max(edges, room.slots, 256) < self.edges:
            room = room._replace(edges=_room_for(edges))
        return room


def first_capacity(slots: int, paths: int, edges: int | None) -> Capacity:
    guess = _EDGES_PER_ROW * slots * paths
    return Capacity(0, slots, edges or (rung(guess, 128) if guess < _LARGE else _room_for(guess)))


def _room_for(edges: int) -> int:
    if edges < _LARGE:
        return rung(15 * edges // 8, 128, per_doubling=2)
    return rung(9 * edges // 8, per_doubling=8)
