"""`compiled`: a `jax.jit` for the outermost calls, which keeps the wait for a result short.

Optimising a tracker takes longer than most recordings do. So code is compiled without XLA's
optimiser, until the work done and announced would repay it. The choice rests on the caller's
estimate of that work and never on a clock or on the cache, so a program gives the same bits each
time it runs. The two kinds of code may round differently; `JMPDA_OPTIMISE` fixes the choice.
"""

import inspect
import os
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial, update_wrapper
from typing import Generic, TypeVar

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state
from jax.stages import Compiled

from jmpda.association.backend import current_backend
from jmpda.association.direct import ONE_THREAD, Options
from jmpda.engine.executables import executable
from jmpda.errors import InputError

Result = TypeVar("Result")

WORTH_OPTIMISING = 2.5
"""Seconds of quick code, about what optimising a tracker takes. It then runs four times as fast."""

OPTIMISED: Options = ONE_THREAD | {"xla_cpu_experimental_ynn_fusion_type": ""}
"""XLA's calls into YNNPACK are slow for sums of small matrices: half of a beam search's time."""
if jax.__version_info__ < (0, 11, 1):
    # The older emitters compile sooner, to code that is as fast. Later versions have dropped them.
    OPTIMISED["xla_cpu_use_fusion_emitters"] = False
_LOOP_PASSES = "while-loop-invariant-code-motion,while-loop-constant-sinking"
QUICK: Options = OPTIMISED | {
    "xla_backend_optimization_level": 0,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_disable_hlo_passes": f"{ONE_THREAD['xla_disable_hlo_passes']},{_LOOP_PASSES}",
}
"""Without the optimiser, splitting the code between threads takes longer than it saves."""

_PROGRAMS_IN_MEMORY = 16
"""Of each function. A tracker takes up to 1,300 of a process's usual 65,530 memory mappings."""
_SETTINGS = (
    "jax_enable_x64",
    "jax_default_device",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
)
"""Those of JAX's settings that change results, and that a process may change as it goes."""

with jax.core.eval_context():
    _NOT_TRACING = get_opaque_trace_state()


@dataclass
class _Program:
    """The code for arguments of one type, and the work that it has done."""

    code: Compiled | None = None
    optimised: bool = False
    seconds: float = 0.0


class CompiledFunction(Generic[Result]):
    """What `compiled` returns. Under `jit`, `vmap` or `grad` it is a plain `jax.jit`."""

    def __init__(
        self,
        function: Callable[..., Result],
        static: Sequence[str],
        seconds: Callable[..., float] | None,
    ) -> None:
        update_wrapper(self, function)
        self._function, self._seconds = function, seconds
        self._parameters = inspect.signature(function)
        self._static = [name in static for name in self._parameters.parameters]
        positions = [index for index, fixed in enumerate(self._static) if fixed]
        # Without its unused arguments, a program's text would not say which arguments it reads.
        self._jitted = jax.jit(function, static_argnums=positions, keep_unused=True)
        self._program = lru_cache(_PROGRAMS_IN_MEMORY)(lambda _: _Program())

    def __call__(self, *args: object, **kwargs: object) -> Result:
        return self._call(1, *args, **kwargs)

    def ahead(self, calls: float) -> Callable[..., Result]:
        """The same function, told that about `calls` such calls remain, the next included."""
        return partial(self._call, calls)

    def clear_cache(self) -> None:
        """Forget what this process has compiled. The cache on disk stays."""
        self._program.cache_clear()
        self._jitted.clear_cache()  # type: ignore[attr-defined]

    def _call(self, calls: float, /, *args: object, **kwargs: object) -> Result:
        if kwargs or len(args) != len(self._static):
            bound = self._parameters.bind(*args, **kwargs)
            bound.apply_defaults()
            args = bound.args
        debugging = jax.config.jax_disable_jit or jax.config.jax_debug_nans  # type: ignore[attr-defined]
        if debugging or get_opaque_trace_state() != _NOT_TRACING:
            return self._jitted(*args)

        fixed = tuple(one for one, static in zip(args, self._static, strict=True) if static)
        arrays = tuple(one for one, static in zip(args, self._static, strict=True) if not static)
        leaves, structure = jax.tree.flatten((arrays, {}))
        settings = tuple(getattr(jax.config, name) for name in _SETTINGS)
        types = tuple(map(_type_of, leaves))
        call = self._function, fixed, structure, types, settings, current_backend()

        program = self._program(call)
        seconds = float(self._seconds(*args)) if self._seconds else 0.0
        optimise = _should_optimise(program.seconds + calls * seconds)
        program.seconds += seconds
        if program.code is None or (optimise and not program.optimised):
            options = OPTIMISED if optimise else QUICK
            lower = partial(self._jitted.lower, *args)
            program.code = executable(self._function.__name__, call, lower, structure, options)
            program.optimised = optimise
        return program.code(*arrays)


def compiled(
    *, static: Sequence[str] = (), seconds: Callable[..., float] | None = None
) -> Callable[[Callable[..., Result]], CompiledFunction[Result]]:
    """Like `jax.jit`, but quick to compile, and kept on disk for the next run.

    Args:
        static: The names of the arguments that are not arrays, as `static_argnames`.
        seconds: Given a call's arguments, roughly how long the quick code takes on one core.
            Without it, the code is never optimised.

    Returns:
        A decorator, for a function without `*args` or keyword-only arguments.

    Example:
        >>> @compiled(static=["power"], seconds=lambda x, power: 1e-8 * x.size)
        ... def total(x, power):
        ...     return (x**power).sum()
        >>> int(total(np.arange(4), 2))
        14
    """
    return lambda function: CompiledFunction(function, static, seconds)


def _type_of(leaf: object) -> Hashable:
    """A leaf's shape and precision, whether that is weak, and its devices if it is bound to any."""
    if isinstance(leaf, np.ndarray | np.generic):  # Several times quicker than `jax.typeof`.
        return leaf.shape, leaf.dtype, False, None
    kind = jax.typeof(leaf)
    sharding = leaf.sharding if isinstance(leaf, jax.Array) and leaf.committed else None
    dtype = kind.dtype if isinstance(kind.dtype, np.dtype) else str(kind.dtype)
    return kind.shape, dtype, kind.weak_type, sharding


def _should_optimise(seconds: float) -> bool:
    asked = os.environ.get("JMPDA_OPTIMISE") or "auto"
    if asked not in ("auto", "always", "never"):
        raise InputError(f'JMPDA_OPTIMISE is {asked!r}; it must be "auto", "always" or "never"')
    if asked == "auto":
        return seconds >= WORTH_OPTIMISING or jax.default_backend() != "cpu"
    return asked == "always"
