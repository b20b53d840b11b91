"""Sweeps: beside dense Algorithm 1 under plain vmap, on two cores beside one, and their memory.

Each measurement has a process of its own, held to its cores, which needs Linux. The memory of 500
large trials takes several minutes, so it is apart: python -m benchmarks.sweep memory
"""

import json
import os
import sys
from collections.abc import Iterator
from dataclasses import replace
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.measuring import HEADER, Row, require, run_apart, timed

DENSE = {"paths": ["EE", "EF", "FE", "FF"], "clutter_rate": 90.0}
SCENES: dict[str, dict[str, Any]] = {
    "30 targets, 2 paths": {"scene": {"targets": 30}},
    "100 targets, 4 paths": {"scene": {"targets": 100}, "sensor": DENSE},
}
TRIALS = dict(zip(SCENES, (256, 32), strict=True))
BASELINE_TRIALS = dict(zip(SCENES, (4, 2), strict=True))


def rows() -> Iterator[Row]:
    for name in SCENES:
        alone = _apart("ours", name, cores=1)
        yield against_dense(name, alone)
        yield two_cores(name, alone)


def against_dense(name: str, ours: dict[str, Any]) -> Row:
    """Time a trial, on one core each."""
    theirs = _apart("dense", name, cores=1)
    gap = np.abs(np.subtract(theirs["ospa"], ours["ospa"][: BASELINE_TRIALS[name]])).max()
    require(gap < 0.01, f"a trial's OSPA differs from the baseline's by {gap} km")
    times = theirs["seconds"], ours["seconds"], ours["compilation"]
    check = f"OSPA within {1e3 * gap:.2g} m"
    return Row(f"a sweep's trial, {name}", "dense Algorithm 1 under vmap", *times, check)


def two_cores(name: str, one: dict[str, Any]) -> Row:
    two = _apart("ours", name, cores=2)
    # XLA rounds a sharded program differently, so the solver stops elsewhere in its tolerance.
    gap = np.abs(np.subtract(two["ospa"], one["ospa"])).max()
    require(gap < 1e-4, f"a trial's OSPA on two cores differs from that on one by {gap} km")
    times = one["seconds"], two["seconds"], two["compilation"]
    check = f"OSPA within {1e3 * gap:.2g} m"
    return Row(f"a sweep's trial on two cores, {name}", "one core", *times, check)


def peak_memory(trials: int = 500) -> float:
    """In GB, of `jmpda sweep` with 100 targets on four paths."""
    with TemporaryDirectory() as folder:
        with open(file := f"{folder}/sweep.toml", "w") as stream:
            stream.write(f"scene.targets = 100\nsensor.paths = {DENSE['paths']}\n")
            stream.write(f"sensor.clutter_rate = {DENSE['clutter_rate']}\n")
        command = ["-m", "jmpda", "sweep", file, "--trials", str(trials), "--out", f"{folder}/out"]
        return run_apart(command)[1]


def _apart(side: str, name: str, cores: int) -> dict[str, Any]:
    allowed = os.sched_getaffinity(0)
    require(len(allowed) >= cores, f"this needs {cores} cores")
    os.sched_setaffinity(0, sorted(allowed)[:cores])  # The new process inherits it.
    try:
        devices = {"JAX_NUM_CPU_DEVICES": str(cores), "JAX_ENABLE_X64": "1"}
        return json.loads(run_apart(["-m", "benchmarks.sweep", side, name], **devices)[2])
    finally:
        os.sched_setaffinity(0, allowed)


def _ours(name: str) -> dict[str, Any]:
    """A whole call of `sweep`: its checks, pilot trial, simulation, scores and saved batches."""
    import jmpda

    tables = SCENES[name] | {"sweep": {"methods": ["bp"], "trials": TRIALS[name]}}
    (first, _), (second, results) = (timed(lambda: jmpda.sweep(tables)) for _ in range(2))
    require(not results.trials["uncertified"].any(), "a scan was not certified")
    ospa = results.trials["ospa"].tolist()
    return {"seconds": second / len(ospa), "compilation": max(first - second, 0), "ospa": ospa}


def _dense(name: str) -> dict[str, Any]:
    import jax

    from jmpda.experiments.algorithm import on_all_pairs
    from jmpda.sweeps import run_trial, trial_key
    from jmpda.sweeps.plan import read_plan

    (case,), indices = read_plan(SCENES[name]).cases, np.arange(BASELINE_TRIALS[name])
    tracker = replace(case.tracker, solver=on_all_pairs)
    trials = jax.jit(jax.vmap(lambda index: run_trial(trial_key(0, index), tracker, case.scene)))
    compiled = trials.lower(indices).compile()
    seconds, scored = timed(lambda: jax.device_get(compiled(indices)))
    require(scored.complete.all() and scored.converged.all(), "the baseline did not converge")
    return {"seconds": seconds / len(indices), "ospa": scored.ospa.mean(axis=1).tolist()}


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["memory"]:
            print(f"500 trials of 100 targets on 4 paths peak at {peak_memory():.2f} GB")
        case ["ours" | "dense" as side, name]:
            print(json.dumps((_ours if side == "ours" else _dense)(name)))
        case _:
            print(HEADER)
            for row in rows():
                print(row, flush=True)
