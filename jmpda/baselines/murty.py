"""Murty's method: the best assignments of rows to detections, in order."""

import heapq
from collections.abc import Iterator, Sequence
from itertools import count
from math import inf

import numpy as np
from scipy.optimize import linear_sum_assignment

Option = tuple[float, int, int]
"""What a row gains by taking a detection, that detection, and the caller's label for the pair."""
MISS: Option = (0.0, -1, -1)
"""Taking no detection, which any number of rows may do."""
Row = Sequence[Option]
"""A row's options, the most gainful first."""
Problem = tuple[float, Sequence[Row]]
"""A score to start from, and the rows."""


def k_best(
    problems: Sequence[Problem], k: int, margin: float = inf
) -> list[tuple[float, int, list[Option]]]:
    """The k best assignments of all the problems together, as (score, problem, each row's pick).

    The list ends early where the scores fall more than `margin` below the best. A part of the
    search waits under a bound on its score, and is solved only if that comes to the top.
    """
    order = count()
    queue: list[tuple[float, int, int, Sequence[Row], list[Option] | None]] = [
        (-start - sum([row[0][0] for row in rows]), next(order), problem, rows, None)
        for problem, (start, rows) in enumerate(problems)
    ]
    heapq.heapify(queue)
    found: list[tuple[float, int, list[Option]]] = []
    floor = -inf
    while queue and len(found) < k and -queue[0][0] >= floor:
        _, _, problem, rows, known = heapq.heappop(queue)
        picks = best_assignment(rows) if known is None else known
        if picks is None:
            continue
        start = problems[problem][0]
        score = start + sum([pick[0] for pick in picks])
        if score < floor:
            continue
        if queue and score < -queue[0][0]:
            heapq.heappush(queue, (-score, next(order), problem, rows, picks))
            continue
        found.append((score, problem, picks))
        floor = found[0][0] - margin
        for bound, part in _partition(rows, picks, floor - start):
            heapq.heappush(queue, (-min(start + bound, score), next(order), problem, part, None))
    return found


def best_assignment(rows: Sequence[Row]) -> list[Option] | None:
    """Each row's pick, with no detection taken twice. None if there is no such assignment."""
    picks = [row[0] for row in rows]
    taken = [pick[1] for pick in picks if pick is not MISS]
    if len(set(taken)) == len(taken):
        return picks

    columns: dict[int, int] = {}
    cells = {
        (index, columns.setdefault(~index if option is MISS else option[1], len(columns))): option
        for index, row in enumerate(rows)
        for option in row
    }
    costs = np.full((len(rows), max(len(columns), len(rows))), inf)
    for cell, option in cells.items():
        costs[cell] = -option[0]
    try:
        chosen = linear_sum_assignment(costs)[1]
    except ValueError:
        return None
    return [cells[cell] for cell in enumerate(chosen.tolist())]


def _partition(
    rows: Sequence[Row], picks: list[Option], floor: float
) -> Iterator[tuple[float, list[Row]]]:
    """All other assignments, split by the first row to differ, each part with a bound."""
    rows = list(rows)
    bound = sum([row[0][0] for row in rows])
    rivals: dict[int, list[int]] = {}
    for index, row in enumerate(rows):
        for option in row:
            rivals.setdefault(option[1], []).append(index)

    def strike(index: int, detection: int) -> tuple[float, Row]:
        rest = [option for option in rows[index] if option[1] != detection]
        return bound - rows[index][0][0] + rest[0][0], rest

    for index, pick in enumerate(picks):
        if len(rows[index]) > 1:
            lowered, rest = strike(index, pick[1])
            if lowered >= floor:
                yield lowered, [*rows[:index], rest, *rows[index + 1 :]]
            bound += pick[0] - rows[index][0][0]
            rows[index] = (pick,)
        if pick is not MISS:
            for rival in rivals[pick[1]]:
                if rival > index:
                    bound, rows[rival] = strike(rival, pick[1])
