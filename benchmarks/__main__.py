"""The figures of docs/performance.md: python -m benchmarks [PART ...] [--plot FILE]"""

import argparse
import os
import platform
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measuring import CPU_TIME, HEADER

USUAL = ("solver", "exact", "batches", "tracker", "startup", "release")
RATIOS = (*USUAL, "sweep")
PARTS = (*RATIOS, "scaling")
_OWN_SETTINGS = ("JAX_COMPILATION_CACHE_DIR", "JMPDA_OPTIMISE", "XLA_FLAGS")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument(
        "parts", nargs="*", help=f"some of {', '.join(PARTS)}; by default all but the last two"
    )
    parser.add_argument("--plot", type=Path, help="where `scaling` draws time against targets")
    parser.add_argument("--cpu", action="store_true", help="use processor time, on a busy machine")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    parts = options.parts or USUAL
    if options.cpu:
        os.environ[CPU_TIME] = "1"

    versions = ", ".join(f"{name} {version(name)}" for name in ("jax", "numpy", "stonesoup"))
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {versions}\n\n{HEADER}")
    # What is measured is what a new user gets.
    for name in _OWN_SETTINGS:
        os.environ.pop(name, None)
    with TemporaryDirectory() as os.environ["XDG_CACHE_HOME"]:
        for part in filter(RATIOS.__contains__, parts):
            for row in import_module(f"benchmarks.{part}").rows():
                print(row, flush=True)
        if "scaling" in parts:
            print()
            import_module("benchmarks.scaling").main(options.plot)


main()
