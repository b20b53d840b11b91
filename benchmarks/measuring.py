"""Clocks, memory and the table's rows."""

import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from statistics import median
from time import perf_counter
from typing import Any, NamedTuple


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
        return f"| {' | '.join(cells)} | **{shown}** | {self.compilation:.0f} s | {self.check} |"


HEADER = "| Work | Baseline | Its time | jmpda | Ratio | Compiling | Check |\n" + "|---" * 7 + "|"


def duration(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    start = perf_counter()
    result = call()
    return perf_counter() - start, result


def warm_time(call: Callable[[], Any], repeats: int = 5) -> tuple[float, float, Any]:
    """The median time once compiled, what the first call took beyond that, and its result."""
    first, result = timed(call)
    usual = median(timed(call)[0] for _ in range(repeats))
    return usual, max(first - usual, 0), result


def run_apart(arguments: Sequence[str], **environment: str) -> tuple[float, float, str]:
    """Run Python in a new process: its seconds, its peak memory in GB, and what it printed."""
    start = perf_counter()
    command, options = [sys.executable, *arguments], {"env": os.environ | environment, "text": True}
    with subprocess.Popen(command, stdout=subprocess.PIPE, **options) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    require(status == 0, f"{' '.join(arguments)} failed")
    unit = 1 if sys.platform == "darwin" else 1024
    return perf_counter() - start, usage.ru_maxrss * unit / 1e9, output


def require(condition: Any, complaint: str) -> None:
    """A time means nothing if the answer was wrong."""
    if not condition:
        raise SystemExit(f"benchmark check failed: {complaint}")
