"""Fast, certified multipath target tracking in JAX.

Names are imported on first use, so that `jmpda --help` and config errors do not wait for JAX.
"""

from importlib import import_module
from typing import Any

_SUBMODULES = ("experiments", "metrics", "plots", "sweeps", "verify")
_HOMES = {
    "Association": "association.result",
    "Config": "files.config",
    "EvidenceMessages": "association.messages",
    "Fit": "calibration.result",
    "InputError": "errors",
    "LogLikelihood": "calibration.likelihood",
    "Messages": "association.messages",
    "MotionModel": "models.interface",
    "Run": "run",
    "Scan": "tracking.types",
    "SensorModel": "models.interface",
    "Tracker": "tracking.types",
    "associate": "association.dense",
    "associate_edges": "association.sparse",
    "associate_exact": "association.exact",
    "associate_synchronous": "association.synchronous",
    "beliefs": "association.messages",
    "detection_update": "association.messages",
    "fit": "calibration.fitting",
    "init": "tracking.step",
    "simulate": "simulation.tables",
    "step": "tracking.step",
    "sweep": "sweeps.run",
    "synchronous_update": "association.messages",
    "target_update": "association.messages",
    "track": "run",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]
