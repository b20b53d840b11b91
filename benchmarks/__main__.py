"""The figures of docs/performance.md: python -m benchmarks [PART ...] [--plot FILE]"""

import argparse
import os
import platform
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from benchmarks.measuring import HEADER

RATIOS = ("solver", "tracker", "sweep", "startup")
PARTS = (*RATIOS, "scaling")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)}; by default all")
    parser.add_argument("--plot", type=Path, help="where to draw time against targets")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    parts = options.parts or PARTS

    versions = ", ".join(f"{name} {version(name)}" for name in ("jax", "numpy", "stonesoup"))
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {versions}\n\n{HEADER}")
    for part in filter(RATIOS.__contains__, parts):
        for row in import_module(f"benchmarks.{part}").rows():
            print(row, flush=True)
    if "scaling" in parts:
        print()
        import_module("benchmarks.scaling").main(options.plot)


main()
