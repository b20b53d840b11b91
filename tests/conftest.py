import gc
import json
import logging
import os
from pathlib import Path

import jax
import matplotlib
import pytest
from hypothesis import settings
from shapes import check_shapes_in

# Optimising would take most of the tests' time. Commands that tests start inherit these.
os.environ.setdefault("JMPDA_OPTIMISE", "never")
QUICK = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
if jax.__version_info__ < (0, 11, 1):  # Later versions have only the new emitters.
    QUICK += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", QUICK)
# Whether a command says that it compiles depends on which tests ran before.
logging.getLogger("jmpda.compiling").disabled = True
jax.config.update("jax_enable_x64", True)
# Tracing makes very many objects, and records pytest's deep stack for each operation.
gc.set_threshold(200_000, 50, 100)
jax.config.update("jax_traceback_in_locations_limit", 0)
CORE = ("association", "filtering", "models", "smoothing", "tracking")
check_shapes_in([f"jmpda.{part}" for part in CORE])
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]
CASES = json.loads((ROOT / "tests" / "association" / "cases.json").read_text())


def pytest_configure(config):
    """Compiling is most of the tests' time, so workers, commands and reruns share the result."""
    if hasattr(config, "cache"):
        folder = os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(config.cache.mkdir("jax")))
        jax.config.update("jax_compilation_cache_dir", folder)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.3)
    # One worker may meet an entry that the other is still writing. It then compiles its own.
    config.addinivalue_line("filterwarnings", "ignore:Error .* persistent compilation cache")


@pytest.fixture(scope="session")
def data():
    """The reference data sets, which lie beside the checkout and are not part of it."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        if os.environ.get("CI"):
            pytest.fail(f"CI needs the reference data in {folder}")
        pytest.skip(f"the reference data is not in {folder}")
    return folder


@pytest.fixture(scope="module", params=["native", "jax"])
def backend(request):
    """Each of the two solvers in turn."""
    from jmpda.association.backend import solver_backend
    from jmpda.association.native import available_backends

    if request.param not in available_backends():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the C++ solver is not built")
    with solver_backend(request.param):
        yield request.param


@pytest.fixture(params=CASES, ids=lambda case: case["name"])
def case(request):
    """A small association problem with answers computed to 80 digits."""
    return request.param
