import inspect
import logging
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmpda
from jmpda.association import compact
from jmpda.engine import cache, cache_keys, compiling, executables
from jmpda.engine.compiling import compiled
from jmpda.models import catalog
from jmpda.models.model import Model
from jmpda.simulation.paper import paper_config

positions = inspect.unwrap(compact.positions)  # Without the tests' check of shapes.
WORDS = np.array([1, 2], np.uint32)
MODEL = Model(catalog.position(["x"]), catalog.static(["x"]), {})


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    monkeypatch.delenv("JMPDA_OPTIMISE", raising=False)
    return tmp_path


@pytest.fixture
def events(monkeypatch):
    """Each lowering, and the options of each compilation."""
    seen, compile_code, as_text = [], jax.stages.Lowered.compile, jax.stages.Lowered.as_text

    def compile_noted(self, options):
        seen.append("quick" if "xla_backend_optimization_level" in options else "optimised")
        return compile_code(self, options)

    monkeypatch.setattr(jax.stages.Lowered, "compile", compile_noted)
    monkeypatch.setattr(jax.stages.Lowered, "as_text", lambda x: seen.append("trace") or as_text(x))
    return seen


def new_run():
    """A function of the package as a new process would have it, with nothing in memory."""
    word, bit, count = compiled(static=["capacity"])(positions)(WORDS, 2)
    assert (word.tolist(), bit.tolist(), int(count)) == ([0, 1], [0, 1], 2)


def test_a_second_run_neither_traces_nor_compiles(events):
    new_run()
    new_run()
    assert events == ["trace", "quick"]


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:99] + b[100:]])
def test_a_damaged_entry_is_replaced(events, folder, damage):
    new_run()
    for entry in folder.iterdir():
        entry.write_bytes(damage(entry.read_bytes()))
    new_run()
    new_run()
    assert events == 2 * ["trace", "quick"]


def test_a_folder_that_cannot_be_made_only_costs_a_compilation(events, folder, monkeypatch):
    (folder / "file").touch()
    monkeypatch.setattr(cache, "cache_folder", lambda: folder / "file" / "cache")
    new_run()
    new_run()
    assert events.count("quick") == 2


def test_another_processor_compiles_again_and_other_source_traces_again(events, monkeypatch):
    new_run()
    monkeypatch.setattr(cache_keys, "_machine", lambda: "another")
    new_run()
    monkeypatch.setattr(cache_keys, "source_digest", lambda: "edited")
    assert cache_keys.call_key(positions) is None  # This process still runs the old source.
    monkeypatch.setattr(cache_keys, "_SOURCE_ON_IMPORT", "edited")
    new_run()
    assert events == ["trace", "quick", "trace", "quick", "trace"]


def test_a_users_model_is_never_stale_and_is_compiled_once(events):
    outside = {}

    def run(scale):
        def measure(state, path, settings):
            return state["x"] * outside["scale"]

        outside["scale"] = np.array([scale])
        model = replace(MODEL, sensor=replace(MODEL.sensor, measure=measure))
        return compiled()(Model.measure)(model, np.ones(1)).item()

    close = float(np.nextafter(2, 3))
    assert [run(2.0), run(close), run(2.0)] == [2.0, close, 2.0]
    assert events.count("quick") == 2


def test_large_constants_of_a_users_function_are_part_of_its_name(events):
    def run(last):
        table = np.append(np.zeros(10_000), last)
        return compiled()(lambda index: jnp.asarray(table)[index])(10_000).item()

    assert [run(1.0), run(2.0), run(1.0)] == [1.0, 2.0, 1.0]
    assert events.count("quick") == 2


def test_programs_that_differ_only_in_which_argument_they_read_are_kept_apart():
    first, second = compiled()(lambda x, y: -x), compiled()(lambda x, y: -y)
    assert (first(1.0, 2.0), second(1.0, 2.0)) == (-1, -2)
    assert compiled()(lambda x, y, z: -x)(3.0, 0, 0) == -3


def test_built_in_models_are_named_by_all_their_parts():
    def key(sensor):
        return cache_keys.call_key(jax.tree.structure(replace(MODEL, sensor=sensor)))

    keys = [key(catalog.othr(*how)) for how in [(), (["EE"],), (["EE"], True), ()]]
    assert None not in keys
    assert len(set(keys)) == 3


def test_a_tracker_from_a_config_is_found_without_tracing():
    assert cache_keys.call_key(jax.tree.structure(paper_config().tracker())) is not None


def test_code_that_calls_back_into_python_is_not_kept(folder):
    assert compiled()(lambda x: jax.pure_callback(np.exp, x, x))(np.zeros(1)) == 1
    assert list(folder.iterdir()) == []


def test_code_is_optimised_once_the_work_done_or_ahead_repays_it(events):
    double = compiled(seconds=lambda x: 0.4 * compiling.WORTH_OPTIMISING)(lambda x: 2 * x)
    for expected in (["quick"], ["quick"], ["quick", "optimised"], ["quick", "optimised"]):
        assert double(1.5) == 3
        assert [event for event in events if event != "trace"] == expected
    events.clear()
    assert double.ahead(3)(np.ones(1)) == 2
    assert events == ["trace", "optimised"]


def test_the_user_can_fix_the_choice(events, monkeypatch):
    for choice, seconds in ("always", 0), ("never", 1e9):
        monkeypatch.setenv("JMPDA_OPTIMISE", choice)
        compiled(seconds=lambda x, seconds=seconds: seconds)(lambda x: -x)(1.0)
    assert events == ["trace", "optimised", "trace", "quick"]
    monkeypatch.setenv("JMPDA_OPTIMISE", "yes")
    with pytest.raises(jmpda.InputError, match="JMPDA_OPTIMISE"):
        compiled()(lambda x: x)(1.0)


def test_code_is_kept_whole_beside_the_cache_of_jax(folder):
    usual = jax.config.values["jax_persistent_cache_min_compile_time_secs"]
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    try:
        for _ in range(2):
            for entry in folder.iterdir():
                entry.unlink()
            new_run()
        new_run()
        assert jax.config.values["jax_persistent_cache_min_compile_time_secs"] == 0
    finally:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", usual)


def test_an_option_that_xla_does_not_know_is_left_out(monkeypatch):
    monkeypatch.setattr(compiling, "QUICK", compiling.QUICK | {"xla_long_gone": True})
    new_run()


def test_it_is_a_plain_jit_under_a_transformation():
    square = compiled(static=["power"])(lambda x, power=2: x**power)
    assert jax.grad(square)(3.0) == 6
    assert jax.vmap(lambda x: square(x, power=3))(np.arange(3)).tolist() == [0, 1, 8]
    assert jax.grad(lambda scale: compiled()(lambda x: scale * x)(5.0))(1.0) == 5


def test_precision_follows_the_context():
    same = compiled()(lambda x: x + 1)
    with jax.enable_x64(False):
        assert same(np.ones(1)).dtype == np.float32
    assert same(np.ones(1)).dtype == np.float64


def test_only_a_compilation_is_announced(caplog, monkeypatch):
    monkeypatch.setattr(executables.LOG, "disabled", False)
    with caplog.at_level(logging.INFO, "jmpda.compiling"):
        new_run()
        new_run()
    assert caplog.messages == ["compiling positions"]


def test_the_entries_used_longest_ago_go_first(folder, monkeypatch):
    monkeypatch.setattr(cache, "SIZE_LIMIT", 3500)
    noise = np.random.default_rng(0).bytes(1000)
    for age, key in enumerate("abc"):
        cache.write(key, noise)
        os.utime(folder / f"{key}.jmpda", (age, age))
    assert cache.read("a") == noise
    cache.write("d", noise)
    assert sorted(path.stem for path in folder.iterdir()) == ["a", "c", "d"]


def test_a_reader_sees_only_whole_entries_while_others_write():
    versions = [np.random.default_rng(seed).bytes(100_000) for seed in range(4)]

    def write_then_read(entry):
        cache.write("shared", entry)
        return cache.read("shared")

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(write_then_read, 10 * versions)) <= set(versions)


SCRIPT = """
import logging, jax, numpy as np
before = dict(jax.config.values)
from jmpda.engine.compiling import compiled
from jmpda.matrices import cholesky
assert jax.config.values == before
logging.basicConfig(format="%(message)s")
logging.getLogger("jmpda.compiling").setLevel("INFO")
print(compiled()(cholesky)(4 * np.eye(40)).trace())
"""


def test_another_process_loads_code_that_needs_lapack(folder):
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(folder)}
    options = {"env": environment, "capture_output": True, "text": True, "check": True}
    first, second = (subprocess.run([sys.executable, "-c", SCRIPT], **options) for _ in range(2))
    assert (first.stdout, second.stdout) == ("80.0\n", "80.0\n")
    assert ("compiling" in first.stderr, second.stderr) == (True, "")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits a process's mappings")
@pytest.mark.parametrize(("limit", "traces"), [(10, 2), (10**9, 1)])
def test_jax_lets_go_of_its_code_only_when_mappings_run_short(limit, traces, folder):
    (folder / "limit").write_text(f"{limit}\n")
    script = f"""
import pathlib, jax
from jmpda.engine import compiling, executables
executables._MOST_MAPPINGS = pathlib.Path({str(folder / "limit")!r})
own = jax.jit(lambda x: print("traced") or x + 1)
own(1)
assert compiling.compiled()(lambda x: 2 * x)(3) == 6
own(1)
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert ended.stdout.count(b"traced") == traces
