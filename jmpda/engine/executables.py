"""Machine code for one call: loaded from the cache if it is there, and else compiled and kept.

Code is kept under the name of its traced program. A second, small entry leads from the call to
that name, so that a later run need not trace.
"""

import logging
import math
import pickle
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax.errors import JaxRuntimeError
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.stages import Compiled, Lowered
from jax.tree_util import PyTreeDef

from jmpda.association.direct import Options
from jmpda.engine import cache
from jmpda.engine.cache_keys import call_key, program_key

LOG = logging.getLogger("jmpda.compiling")
"""Gets a record at level INFO before each compilation."""

_UNSERIALISABLE = (pickle.PicklingError, AttributeError, TypeError, ValueError, RuntimeError)
_LEAST_TIME_KEPT = "jax_persistent_cache_min_compile_time_secs"
_MAPPINGS, _MOST_MAPPINGS = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
_one_at_a_time = threading.Lock()


def executable(
    name: str, call: tuple, lower: Callable[[], Lowered], arguments: PyTreeDef, options: Options
) -> Compiled:
    """The code of `lower()`, which is called only if `call` does not lead to a cached entry.

    `call` holds all that tracing depends on: the function, its arguments' types and the context.
    """
    _make_room()
    shortcut = call_key(call, options)
    if shortcut and (stored := cache.read(shortcut)):
        key, results = pickle.loads(stored)
        if code := _load(key, arguments, results):
            return code

    lowered = lower()
    program = lowered.as_text()
    placed = [one.device_set for one in jax.tree.leaves(call) if hasattr(one, "device_set")]
    types = jax.tree.leaves((lowered.args_info, lowered.out_info))  # They say which are weak.
    devices = [sorted(map(repr, some)) for some in placed]
    key = program_key(program, _hoisted_constants(lowered), options, types, devices)
    code = _load(key, arguments, lowered.out_tree) if key else None
    if code is None:
        LOG.info("compiling %s", name)
        code = _compile(lowered, options)
        if key:
            _keep(key, code, uses_lapack="lapack" in program)
    if key and shortcut:
        with suppress(*_UNSERIALISABLE):  # Such as the function that `jax.vjp` returns.
            cache.write(shortcut, pickle.dumps((key, lowered.out_tree)))
    return code


def _make_room() -> None:
    """JAX keeps all that it has compiled, and XLA aborts when Linux will map no more of it."""
    with suppress(OSError):
        if _MAPPINGS.read_bytes().count(b"\n") > int(_MOST_MAPPINGS.read_text()) / 2:
            jax.clear_caches()


def _hoisted_constants(lowered: Lowered) -> list[bytes] | None:
    """The large constants that JAX leaves out of a program's text, or None if it will not tell."""
    try:
        return [np.asarray(one).tobytes() for one in lowered._lowering.const_args]
    except (AttributeError, TypeError):  # Random keys do not convert.
        return None


def _compile(lowered: Lowered, options: Options) -> Compiled:
    # Code that came from JAX's own cache serialises without its kernels, so none may go in there.
    with _one_at_a_time:
        usual = jax.config.values[_LEAST_TIME_KEPT]
        jax.config.update(_LEAST_TIME_KEPT, math.inf)
        try:
            return lowered.compile(options)  # type: ignore[arg-type]
        except JaxRuntimeError as error:
            known = {name: value for name, value in options.items() if name not in str(error)}
            if known == options:
                raise
        finally:
            jax.config.update(_LEAST_TIME_KEPT, usual)
    return _compile(lowered, known)  # A later XLA has dropped one of the options.


def _load(key: str, arguments: PyTreeDef, results: PyTreeDef) -> Compiled | None:
    if (stored := cache.read(key)) is None:
        return None
    code, numbers, uses_lapack = pickle.loads(stored)
    if uses_lapack:
        # JAX binds LAPACK when it first lowers a call to it, and loaded code would find none.
        jax.jit(jnp.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), jnp.float32))
    by_number = {device.id: device for device in jax.devices()}
    try:
        devices = [by_number[number] for number in numbers]
        return deserialize_and_load(code, arguments, results, execution_devices=devices)
    except (KeyError, JaxRuntimeError):
        return None


def _keep(key: str, code: Compiled, uses_lapack: bool) -> None:
    """Call it before the code first runs: after that, XLA can no longer serialise a sort."""
    with suppress(*_UNSERIALISABLE):
        devices = code.runtime_executable().local_devices()  # type: ignore[union-attr]
        if devices[0] in jax.devices():
            numbers = [device.id for device in devices]
            cache.write(key, pickle.dumps((serialize(code)[0], numbers, uses_lapack)))
