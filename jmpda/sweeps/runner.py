"""Running a plan's trials in batches, each with capacity enough.

A trial's capacity follows from the plan and that trial alone, and on a CPU so does its result.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Array

from jmpda import limits
from jmpda.baselines.methods import COMPILED
from jmpda.baselines.pda import as_pda
from jmpda.config.toml import blaming
from jmpda.engine.capacity import Capacity, fitted_to, with_capacity
from jmpda.engine.runner import with_guesses
from jmpda.models.model import Model
from jmpda.simulation.scenes import Scene
from jmpda.simulation.simulator import (
    Trial,
    busiest_clutter,
    check_trial,
    clutter_capacity,
    simulate_trial,
    trial_key,
)
from jmpda.sweeps.capacity import MOST_EDGES, REMEDY, with_margin
from jmpda.sweeps.devices import Batch
from jmpda.sweeps.grid import Case
from jmpda.sweeps.host import follow_on_host
from jmpda.sweeps.plan import Plan, describe
from jmpda.sweeps.scoring import distances, positions
from jmpda.sweeps.store import Scores
from jmpda.sweeps.trial import Followed, first_slots, follow, follow_told, truth_by_scan
from jmpda.tracking.selection import expects_joint

_LEAST_EDGES = 128
"""Fewer save no time, and would give small scenes more sizes to compile."""
_ROWS_PER_BATCH = 100_000
"""Target-paths times scans that one CPU device takes at once: about a second of work."""


class Runner:
    """Runs cases of one shape, which share their compiled code."""

    def __init__(self, plan: Plan, cases: Sequence[Case], batch_size: int | None = None) -> None:
        self._plan, self._cases, self._devices = plan, cases, jax.local_devices()
        scene, tracker = cases[0].scene, cases[0].tracker
        rows = scene.targets * len(tracker.model.sensor.paths)
        rates = (busiest_clutter(case.world.tracker().model, scene) for case in cases)
        clutter, steps = clutter_capacity(max(rates)), len(scene.timetable.clock)
        depth = min(max(_ROWS_PER_BATCH // (steps * (rows + clutter // 4)), 1), 16)
        depth *= 1 if self._devices[0].platform == "cpu" else 16
        self.batch_size = batch_size or depth * len(self._devices)
        told = Capacity(clutter, scene.targets, with_margin(8 * rows, _LEAST_EDGES))
        self._capacities = {"told": told}

    def is_compiled(self, method: str) -> bool:
        return method in {"told", *COMPILED, *self._plan.solvers}

    def batches(self, case: Case, wanted: dict[str, np.ndarray]) -> Iterator[tuple[str, Scores]]:
        """Score the trials that are wanted of each method, all on the same detections."""
        trials = np.unique(np.concatenate(list(wanted.values()))).tolist()
        waiting: list[tuple[str, Callable]] = []
        for first in range(0, len(trials), self.batch_size):
            # The devices get the next batch before the host turns to scoring the last.
            ready, waiting = waiting, []
            drawn: dict[tuple[int, ...], tuple[Batch, Trial]] = {}
            for method, own in wanted.items():
                chosen = tuple(
                    np.intersect1d(trials[first : first + self.batch_size], own).tolist()
                )
                if chosen:
                    drawn[chosen] = drawn.get(chosen) or self.draw(case, chosen)
                    waiting.append((method, self.start(case, method, *drawn[chosen])))
            yield from ((method, self._score(case, finish())) for method, finish in ready)
        yield from ((method, self._score(case, finish())) for method, finish in waiting)

    def draw(self, case: Case, trials: Sequence[int], clutter: int = 0) -> tuple[Batch, Trial]:
        batch = Batch(trials, self.batch_size, self._devices)
        clutter = clutter or self._capacities["told"].width
        shared = case.world.tracker().model, case.scene, np.uint32(self._plan.options.seed)
        return batch, batch.map(_draw, shared, batch.index, clutter)

    def start(
        self, case: Case, method: str, batch: Batch, drawn: Trial, capacity: Capacity | None = None
    ) -> Callable[[], list[tuple[int, Trial, Followed]]]:
        """Set a method going. The function returned waits for it, and redoes what overflowed."""
        capacity = capacity or self._capacity(method)
        started = self._launch(case, method, batch, drawn, capacity)

        def settle(index: int, trial: Trial, found: Followed | None) -> tuple[int, Trial, Followed]:
            def attempt(size: Capacity) -> tuple[tuple[int, Trial, Followed], Capacity]:
                own, result = trial, found
                if size != capacity:
                    alone, redrawn = self.draw(case, [index], size.width)
                    again = self._launch(case, method, alone, redrawn, size)
                    own, result = alone.unpack((redrawn, again))[0]
                check_trial(case.world.tracker().model, own)
                result = result or follow_on_host(method, case, own, self._plan.options.dtype)
                edges = 0 if method == "told" else int(result.edges_needed.max())
                limits.check(edges, MOST_EDGES, "pairs in its gates", "a scan", REMEDY)
                slots, joint = int(result.slots_needed.max()), int(result.joint.any())
                needed = Capacity(int(own.clutter_needed), slots, edges, joint)
                return (index, own, result), needed

            with blaming(f"{describe(case.labels)}, trial {index}"):
                return with_capacity(attempt, capacity)[0]

        def finish() -> list[tuple[int, Trial, Followed]]:
            return list(map(settle, batch.trials, batch.unpack(drawn), batch.unpack(started)))

        return finish

    def _launch(
        self, case: Case, method: str, batch: Batch, drawn: Trial, capacity: Capacity
    ) -> Followed | None:
        if not self.is_compiled(method):
            return None
        tracker = as_pda(case.tracker) if method == "pda" else case.tracker
        solver = self._plan.solvers.get(method, tracker.solver)
        if tracker.has_births and method != "told":
            tracker = with_guesses(tracker, {})
        shared = fitted_to(replace(tracker, solver=solver), capacity), case.scene
        return batch.map(follow_told if method == "told" else follow, shared, drawn, capacity.slots)

    def _capacity(self, method: str) -> Capacity:
        if not self.is_compiled(method):
            return self._capacities["told"]
        if method not in self._capacities:
            self._capacities[method] = self._try_out(method)
        return self._capacities[method]

    def _try_out(self, method: str) -> Capacity:
        """A capacity to suit trial 0 of the busiest case."""

        def pilot(case: Case, method: str, capacity: Capacity) -> Followed:
            return self.start(case, method, *self.draw(case, [0]), capacity)()[0][2]

        told = self._capacities["told"]
        counts = [int(pilot(case, "told", told).edges_needed.max()) for case in self._cases]
        case = self._cases[int(np.argmax(counts))]
        slots = first_slots(case.tracker, case.scene)
        given = case.scene.targets * case.scene.gives_tracks
        joint = expects_joint(case.tracker, given) or "noise_spread" in case.scene.details
        capacity = Capacity(told.width, slots, with_margin(max(counts), _LEAST_EDGES), int(joint))
        found = pilot(case, method, capacity)
        capacity = capacity._replace(joint=int(found.joint.any()))
        edges, needed = int(found.edges_needed.max()), int(found.slots_needed.max())
        if edges + 4 * edges**0.5 > capacity.edges:
            capacity = capacity._replace(edges=with_margin(edges, _LEAST_EDGES))
        return capacity._replace(slots=with_margin(needed, 1)) if needed > slots else capacity

    def _score(self, case: Case, done: list[tuple[int, Trial, Followed]]) -> Scores:
        model, options, rows = case.tracker.model, self._plan.options, []
        for index, trial, found in done:
            states, alive = map(np.asarray, truth_by_scan(case.scene, trial))
            tracks, shown = positions(model, np.asarray(found.mean, float)), np.asarray(found.shown)
            truth = positions(model, np.asarray(states, float))
            error = distances(tracks, shown, truth, alive, options.cutoff, options.order)
            rows.append((index, *error, found.sweeps, found.converged))
        return Scores(*map(np.array, zip(*rows, strict=True)))


def runners(plan: Plan, batch_size: int | None = None) -> list[Runner]:
    """Each case's runner."""
    shapes = [jax.tree.structure((case.scene, case.tracker)) for case in plan.cases]
    groups: dict[Hashable, list[Case]] = {}
    for shape, case in zip(shapes, plan.cases, strict=True):
        groups.setdefault(shape, []).append(case)
    shared = {shape: Runner(plan, cases, batch_size) for shape, cases in groups.items()}
    return [shared[shape] for shape in shapes]


def _draw(model: Model, scene: Scene, seed: Array, index: Array, clutter: int) -> Trial:
    return simulate_trial(model, scene, trial_key(seed, index), clutter)
