"""Checks that span a config's tables, each of which is valid by itself."""

from typing import TYPE_CHECKING

from jmpda.config import sensors as sensor_tables
from jmpda.config import settings as flat
from jmpda.config import units
from jmpda.config.toml import blaming, dotted
from jmpda.errors import InputError
from jmpda.models.fusion import by_prefix, split_name
from jmpda.names import listed, suggest

if TYPE_CHECKING:
    from jmpda.config.config import Config

_OPTIONAL_COLUMNS = ("sensor", "confidence", "identity", "latitude", "longitude")


def check_config(config: "Config") -> None:
    """Raises `InputError` at the first fault."""
    angles = [name for name, unit in config.units.items() if unit == "rad"]
    _check_complete(config)
    units.check_angles(config.settings, angles)
    sensor_tables.check_sensors(config.sensor_model, config.motion_model, config.settings)
    _check_frame(config)
    _check_initial(config)
    _check_columns(config)


def _check_complete(config: "Config") -> None:
    """The sensor's own settings are not asked for here: a detections column may give them."""
    settings, needed = config.settings, list(config.motion_model.settings)
    for prefix, sensor in by_prefix(config.sensor_model).items():
        needed += sensor_tables.needed_by(sensor, prefix, settings)
    if missing := [name for name in needed if name not in settings]:
        places = flat.locate(config.sensor_model, config.motion_model)
        keys = listed(dotted(places[name]).replace("[0]", " = [low, high]") for name in missing)
        raise InputError(f"a value is missing; add {keys}")


def _check_frame(config: "Config") -> None:
    if config.origin is not None and not {"x", "y"} <= set(config.sensor_model.coordinates):
        raise InputError(
            f"[frame] needs a sensor with the coordinates x and y, but this one has "
            f"{listed(config.sensor_model.coordinates)}; for a position sensor, name x and y in "
            "noise_std and region, in metres east and north of the origin"
        )


def _check_initial(config: "Config") -> None:
    state = config.motion_model.state
    for name in config.initial_std:
        if name not in state:
            raise InputError(f"initial.std: unknown key {name!r}; {suggest(name, state)}")
    if config.initial_std and (missing := [n for n in state if n not in config.initial_std]):
        raise InputError(f"initial.std lacks {listed(missing)}; give every component of the state")


def _check_columns(config: "Config") -> None:
    sensor = config.sensor_model
    if "sensor" in config.columns and not config.sensors:
        raise InputError("columns.sensor needs a [sensors.<name>] table for each sensor")
    ours = ["time", "track", *sensor.measurements, *config.motion_model.state]
    ours += [*_OPTIONAL_COLUMNS, *(split_name(name)[1] for name in config.setting_names)]
    owners: dict[tuple[str, bool], str] = {}
    for name, column in config.columns.items():
        # The state and the detections are in different files, so they may share a header.
        of_tracks = name not in sensor.measurements and name in config.motion_model.state
        if column.name and (other := owners.setdefault((column.name, of_tracks), name)) != name:
            raise InputError(f"columns: {column.name!r} is given for both {other} and {name}")
        if name not in ours:
            swap = f"write it the other way round: {column.name} = {name!r}"
            remedy = swap if column.name in ours else suggest(name, ours)
            raise InputError(f"columns: unknown key {name!r}; {remedy}")
        if column.unit is not None:
            with blaming(f"columns.{name}"):
                units.conversion(name, column.unit, config.units)
