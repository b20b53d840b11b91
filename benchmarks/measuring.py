"""Clocks, memory and the table's rows."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

CPU_TIME = "JMPDA_BENCHMARK_CPU_TIME"
"""If this is set, processor time stands in for the wall clock, as a busy machine needs."""

# A process's peak memory is never below its parent's, so a small parent stands between.
_LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print("\\0", time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
sys.exit(status != 0)
"""


class Row(NamedTuple):
    work: str
    baseline: str
    theirs: float
    """Seconds, like `ours` and `compilation`."""
    ours: float
    compilation: float
    check: str

    def __str__(self) -> str:
        ratio = self.theirs / self.ours
        cells = self.work, self.baseline, duration(self.theirs), duration(self.ours)
        shown = f"{ratio:.0f}" if ratio >= 10 else f"{ratio:.2f}"
        compiling = f"{self.compilation:.1f} s" if self.compilation >= 0.05 else ""
        return f"| {' | '.join(cells)} | **{shown}** | {compiling} | {self.check} |"


HEADER = "| Work | Baseline | Its time | jmpda | Ratio | Compiling | Check |\n" + "|---" * 7 + "|"


def duration(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    clock = time.process_time if CPU_TIME in os.environ else time.perf_counter
    start = clock()
    result = call()
    return clock() - start, result


def warm_time(call: Callable[[], Any], repeats: int = 5) -> tuple[float, float, Any]:
    """The median time once compiled, what the first call took beyond that, and its result."""
    first, result = timed(call)
    usual = median(timed(call)[0] for _ in range(repeats))
    return usual, max(first - usual, 0), result


def alternately(*calls: Callable[[], Any], seconds: float = 1.0) -> list[tuple[float, Any]]:
    """Each call's median time and its result. Taking turns spreads the machine's noise evenly."""
    times: list[list[float]] = [[] for _ in calls]
    results: list[Any] = [None] * len(calls)
    while sum(map(sum, times)) < seconds:
        for index, call in enumerate(calls):
            turn = 0.0
            while turn < seconds / 20:
                taken, results[index] = timed(call)
                times[index].append(taken)
                turn += taken
    return list(zip(map(median, times), results, strict=True))


def in_turns(measure: Callable[[], Iterable[Row]], turns: int) -> Iterator[Row]:
    """For each row, the turn with the median ratio, since a machine's speed drifts.

    Only the first turn compiles.
    """
    for rows in zip(*(list(measure()) for _ in range(turns)), strict=True):
        middle = sorted(rows, key=lambda row: row.theirs / row.ours)[turns // 2]
        yield middle._replace(compilation=rows[0].compilation)


def run_apart(
    arguments: Sequence[str], folder: Path | None = None, **environment: str
) -> tuple[float, float, str]:
    """Run Python in a new process: its seconds, its peak memory in GB, and what it printed."""
    command = [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, *arguments]
    ended = subprocess.run(
        command, stdout=subprocess.PIPE, cwd=folder, env=os.environ | environment, text=True
    )
    require(ended.returncode == 0, f"{' '.join(arguments)} failed")
    output, _, usage = ended.stdout.rpartition("\0")
    wall, cpu, memory = map(float, usage.split())
    unit = 1 if sys.platform == "darwin" else 1024
    return cpu if CPU_TIME in os.environ else wall, memory * unit / 1e9, output


def require(condition: Any, complaint: str) -> None:
    """A time means nothing if the answer was wrong."""
    if not condition:
        raise SystemExit(f"benchmark check failed: {complaint}")
