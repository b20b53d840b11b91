"""What a piece of compiled code depends on, as a name under which to keep it.

A call that involves only this package's code is named by its arguments and the package's source,
so it can be found without tracing. A user's function may read anything, so a call that involves
one is named by the program that it traces to.
"""

import dataclasses
import hashlib
import os
import platform
import sys
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import FunctionType

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, Sharding
from jax.tree_util import PyTreeDef

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "optax")
_PLAIN = (type(None), bool, int, float, str, bytes)


class _ForeignError(Exception):
    """A value's behaviour does not follow from its description and this package's source."""


def call_key(*parts: object) -> str | None:
    """Names a function and its arguments' types, or is None if only a trace could."""
    if source_digest() != _SOURCE_ON_IMPORT:
        return None  # The files no longer say what this process runs.
    settings = sorted(item for item in jax.config.values.items() if "cache" not in item[0])
    try:
        return _digest(_SOURCE_ON_IMPORT, repr(settings), _describe(parts))
    except _ForeignError:
        return None


def program_key(program: str, constants: list[bytes] | None, *parts: object) -> str | None:
    """Names a traced program, or is None if it calls this process or its constants are unknown."""
    if "callback" in program or constants is None:
        return None
    values = [hashlib.sha256(one).hexdigest() for one in constants]
    return _digest(program, *values, repr(parts), repr(jax.config.values["jax_default_device"]))


def source_digest() -> str:
    """Of this package's Python files, as they are now."""
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        with suppress(OSError):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


_SOURCE_ON_IMPORT = source_digest()


def _digest(*texts: str) -> str:
    parts = [_machine(), os.environ.get("XLA_FLAGS", ""), *texts]
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:40]


@cache
def _machine() -> str:
    """The libraries and the processor. Machines may share a home folder."""
    try:
        with open("/proc/cpuinfo", encoding="utf-8") as file:
            first = file.read(2**14).partition("\n\n")[0].splitlines()
    except OSError:
        first = []
    features = [line for line in first if line.startswith(("flags", "Features", "model name"))]
    devices = [(device.device_kind, device.client.platform_version) for device in jax.devices()]
    libraries = [version(name) for name in _LIBRARIES]
    return repr([sys.version, libraries, platform.machine(), features or platform.node(), devices])


def _describe(value: object) -> str:
    kind = type(value)
    if kind in _PLAIN or isinstance(value, np.dtype | np.number | np.bool_):
        return repr(value)
    if isinstance(value, tuple | list):
        return f"{_name(kind)}({','.join(map(_describe, value))})"
    if isinstance(value, dict):
        return _name(kind) + _describe(list(value.items()))
    if isinstance(value, PyTreeDef):
        return _describe([value.node_data(), value.children()])
    if isinstance(value, type | FunctionType):
        return _name(value)
    if dataclasses.is_dataclass(value):
        fields = [field for field in dataclasses.fields(value) if field.compare or field.repr]
        return _name(kind) + _describe([getattr(value, field.name) for field in fields])
    if isinstance(value, Mesh):
        return f"{value!r}{value.device_ids.tolist()}"
    if isinstance(value, NamedSharding):
        return f"{value!r}{_describe(value.mesh)}"
    if isinstance(value, jax.Device) or (isinstance(value, Sharding) and value.num_devices == 1):
        return repr(value)
    raise _ForeignError


def _name(definition: type | FunctionType) -> str:
    """Only a definition at the top of a module is known by name: others close over values."""
    module, name = definition.__module__, definition.__qualname__
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    if module != "builtins" and ("<" in name or not Path(file).is_relative_to(_PACKAGE)):
        raise _ForeignError
    if isinstance(definition, FunctionType) and definition.__closure__:
        raise _ForeignError  # A wrapper, which has taken the name of the function within.
    return f"{module}.{name}"
