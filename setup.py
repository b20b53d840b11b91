"""The parts of the build that pyproject.toml cannot state: the packages, and the C++ solver."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

from setuptools import Extension, find_packages, setup

# These lie at the top of the checkout, and install under jmpda.
OUTLYING = ["experiments", "verify"]
NATIVE = Path("jmpda/association/native")
# The certificate counts each rounding, so arithmetic is neither fused nor reordered. Ignoring
# errno and traps changes no value, and lets loops with a square root or a comparison be vectorised.
GNU_FLAGS = (
    "-std=c++17 -O3 -funroll-loops -g0 -pthread -fvisibility=hidden -fopenmp-simd "
    "-fno-fast-math -ffp-contract=off -fno-math-errno -fno-trapping-math"
)
MICROSOFT_FLAGS = "/std:c++17 /O2 /EHsc /utf-8 /fp:precise"


def kernel() -> Extension:
    jaxlib, windows = find_spec("jaxlib"), sys.platform == "win32"
    return Extension(
        "jmpda.association.native._kernel",
        sources=sorted(path.as_posix() for path in NATIVE.glob("*.cc")),
        depends=sorted(path.as_posix() for path in NATIVE.glob("*.h")),
        include_dirs=[str(Path(jaxlib.origin).parent / "include")] if jaxlib else [],
        extra_compile_args=(MICROSOFT_FLAGS if windows else GNU_FLAGS).split(),
        extra_link_args=[] if windows else ["-pthread"],
        define_macros=[("Py_LIMITED_API", "0x030B0000")],
        py_limited_api=True,
        language="c++",
        # With no compiler the install still succeeds, and the JAX solver is used.
        optional=os.environ.get("JMPDA_BACKEND") != "native",
    )


setup(
    packages=[
        *find_packages(include=["jmpda", "jmpda.*"]),
        *(f"jmpda.{name}" for top in OUTLYING for name in find_packages(include=[top, f"{top}.*"])),
    ],
    package_dir={"jmpda": "jmpda", **{f"jmpda.{top}": top for top in OUTLYING}},
    include_package_data=True,
    ext_modules=[kernel()],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
