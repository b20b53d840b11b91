"""`jmpda demo` with an empty compilation cache, and then again."""

from collections.abc import Iterator
from tempfile import TemporaryDirectory

from benchmarks.measuring import Row, require, run_apart


def rows() -> Iterator[Row]:
    with TemporaryDirectory() as folder:
        command = ["-m", "jmpda", "demo", "--out", f"{folder}/demo"]
        (first, _, said), (second, _, repeated) = (
            run_apart(command, JAX_COMPILATION_CACHE_DIR=f"{folder}/cache") for _ in range(2)
        )
    scores = ([line for line in text.splitlines() if "OSPA" in line] for text in (said, repeated))
    require(next(scores) == (next(scores) or None), "the two runs scored differently")
    times = first, second, first - second
    yield Row("`jmpda demo`, run again", "its first run", *times, "same OSPA")
