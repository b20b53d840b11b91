"""The array sizes that a step is compiled for. Each new size costs a compilation."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from jmpda.association.direct import bucket
from jmpda.tracking.types import Tracker

Result = TypeVar("Result")

LONGEST_BATCH = 50

_NARROW = 8
"""Scans this narrow take very little work, as when reports come one by one."""
_LONG = 500
"""A recording of more scans is worth a compilation of its own, for scans narrower than usual."""
_BATCH_EDGES = 2**18
_EDGES_PER_ROW = 8
_EDGES_PER_SPARE_ROW = 2
_FEW_EDGES = 2**11
"""This many cost little beside a beam search, and far less than compiling one again."""
_LARGE = 2**17
"""From this many edges on, sweeping spare edges soon costs more than compiling again."""
_WASTE = 16
"""Capacity is given back only once it is this many times what is needed, as after a burst."""


class Capacity(NamedTuple):
    """What a compiled step has room for.

    Attributes:
        width: Detections in a scan.
        slots: Tracks and candidates.
        edges: Triples of track, path and detection that pass the gate.
        joint: 1 if the step holds the beam search, which doubles the time that it takes to compile.
    """

    width: int
    slots: int
    edges: int
    joint: int = 0

    def batch_length(self) -> int:
        """Each batch costs the host a few milliseconds, so light scans go more to a batch."""
        longest = LONGEST_BATCH * (10 if self.width <= _NARROW else 1 if self.joint else 2)
        return min(max(_BATCH_EDGES // max(self), 1), longest)

    def with_width(self, needed: int, counts: np.ndarray) -> "Capacity":
        """Wide enough for the recording's largest scan, unless that dwarfs the scans at hand."""
        if needed <= self.width <= 8 * max(needed, 64) and self.width:
            return self
        usual = int(counts[counts <= 4 * max(needed, 64)].max())
        return self._replace(
            width=bucket(
                usual, 4 if len(counts) > _LONG else 32, per_doubling=2 if usual <= 64 else 4
            )
        )

    def with_births(self, paths: int) -> "Capacity":
        """A first guess at the slots for candidates. With one path, each detection keeps one."""
        slots = bucket(self.slots + (2 * self.width if paths == 1 else self.width // 2), 64)
        spare = _EDGES_PER_SPARE_ROW * max(slots - self.slots, self.width) * max(paths, 4)
        return self._replace(slots=slots, edges=bucket(self.edges // 2 + spare // 2, self.edges))

    def with_joint(self) -> "Capacity":
        """With the beam search, and edges for the wide gates that call for it."""
        return self._replace(edges=max(self.edges, _FEW_EDGES), joint=1)

    def holds(self, needed: "Capacity") -> bool:
        return all(need <= size for need, size in zip(needed, self, strict=True))

    def fitted(self, needed: "Capacity") -> "Capacity":
        """Grown with some to spare, or shrunk after a burst, to suit what scans have needed."""
        width, slots, edges, joint = self
        if needed.width > width:
            width = bucket(needed.width, 2 * width)
        if needed.slots > slots or _WASTE * max(needed.slots, 64) < slots:
            slots = bucket(3 * needed.slots // 2, 64)
        if needed.edges > edges or _WASTE * max(needed.edges, slots, 256) < edges:
            edges = _edge_capacity(needed.edges)
        size = Capacity(width, slots, edges, joint)
        return size.with_joint() if needed.joint else size


def with_capacity(
    attempt: Callable[[Capacity], tuple[Result, Capacity]], capacity: Capacity
) -> tuple[Result, Capacity]:
    """Redo `attempt`, which also returns what it needed, until nothing overflows.

    Returns its result, and the capacity to try next time.
    """
    while True:
        result, needed = attempt(capacity)
        if capacity.holds(needed):
            return result, capacity.fitted(needed)
        capacity = capacity.fitted(needed)


def fitted_to(tracker: Tracker, capacity: Capacity) -> Tracker:
    return replace(tracker, max_edges=capacity.edges, beam_search=bool(capacity.joint))


def first_capacity(slots: int, paths: int, edges: int | None) -> Capacity:
    guess = _EDGES_PER_ROW * slots * paths
    # A scene with very many tracks is usually crowded too.
    roomy = bucket(guess, 256) if guess < _LARGE else _edge_capacity(13 * guess // 8)
    return Capacity(0, slots, edges or roomy)


def _edge_capacity(edges: int) -> int:
    if edges < _LARGE:
        return bucket(15 * edges // 8, 128, per_doubling=2)
    return bucket(9 * edges // 8, per_doubling=8)
