"""A checked config. Reading one runs no code, and imports neither JAX nor pandas."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import tomli_w

from jmpda import checks
from jmpda.config import overrides
from jmpda.config import sensors as sensor_tables
from jmpda.config import settings as flat
from jmpda.config.choosing import UserModel
from jmpda.config.consistency import check_config
from jmpda.config.models import working_units
from jmpda.config.motion_table import motion_model
from jmpda.config.schema import Column, Document
from jmpda.config.toml import blaming, read_toml, validate
from jmpda.errors import InputError
from jmpda.models.fusion import by_prefix, split_name
from jmpda.models.interface import MotionModel, Named, SensorModel
from jmpda.names import suggest
from jmpda.text import title_of

if TYPE_CHECKING:
    from jmpda.tracking.types import Tracker

_SURVIVAL_PROBABILITY = 0.99
_IDENTITY_ERROR_PROBABILITY = 0.01


@dataclass(frozen=True)
class Config:
    """The sensor, the motion and the tracker's options. Make one with `load` or `from_dict`.

    Attributes:
        sensor_model: The sensor, or all of `[sensors]` as one.
        motion_model: How targets move.
        settings: Every number of the model, by the flat names that `Model` describes.
        initial_std: By state component. Empty if there is no `[initial]` table.
        tolerance: How far a belief may be from the fixed point.
        filter: `ekf` or `ukf`.
        method: `bp`, or a rival.
        columns: What the user's files call our columns, and their units.
        units: The unit that the tracker works in, for each column that has a known one.
        path: The file that it came from.
        paths: Whether a track's paths are weighed `joint`ly, or as `independent`.
        components: The most Gaussians in a track. None leaves it to the tracker.
        joint_spread: How uncertain a track in a crowd must be to be weighed jointly, or None.
        interval: The seconds between reports of the tracks. None reports at every scan's time.
        origin: The latitude and longitude of x = y = 0, in degrees, if there is a `[frame]`.

    Example:
        >>> config = Config.from_dict({
        ...     "sensor": {
        ...         "model": "position", "noise_std": {"x": 0.1}, "region": {"x": [0, 10]},
        ...         "detection_probability": 0.9, "clutter_rate": 1.0,
        ...     },
        ...     "motion": {"model": "static"},
        ... })
        >>> config.with_settings({"noise_std.x": 0.2}).settings["noise_std.x"]
        0.2
    """

    sensor_model: SensorModel = field(repr=False)
    motion_model: MotionModel = field(repr=False)
    settings: dict[str, float]
    initial_std: dict[str, float]
    tolerance: float
    filter: str
    method: str
    columns: dict[str, Column] = field(repr=False)
    units: dict[str, str] = field(repr=False)
    path: Path | None = field(compare=False)
    _document: dict[str, Any] = field(repr=False, compare=False)
    _models: tuple[UserModel, ...] = field(repr=False, compare=False)
    paths: Literal["joint", "independent"] = "joint"
    components: int | None = None
    joint_spread: float | None = None
    interval: float | None = None
    origin: tuple[float, float] | None = None

    @classmethod
    def load(cls, path: str | PathLike, models: Iterable[UserModel] = ()) -> "Config":
        """Read a TOML file.

        Args:
            path: Of the file.
            models: Your own sensors or motion models, which the file may then call by name.

        Returns:
            The checked config.

        Raises:
            InputError: Naming the key at fault, and what would work.

        Example:
            >>> import jmpda, tempfile
            >>> config = jmpda.simulate(targets=1, scans=1).config
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     _ = Path(folder, "config.toml").write_text(config.to_toml())
            ...     Config.load(Path(folder, "config.toml")) == config
            True
        """
        return _build(read_toml(path), models, title_of(path), Path(path))

    @classmethod
    def from_dict(
        cls, mapping: Mapping[str, Any], models: Iterable[UserModel] = (), *, title: str = "config"
    ) -> "Config":
        """Take the tables of a config file as nested dicts.

        Args:
            mapping: The tables by name.
            models: Your own sensors or motion models, which it may then call by name.
            title: What messages call it.

        Returns:
            The checked config.

        Example:
            >>> import jmpda
            >>> tables = jmpda.simulate(targets=1, scans=1).config.to_dict()
            >>> Config.from_dict(tables | {"tracker": {"filter": "ukf"}}).filter
            'ukf'
        """
        return _build(mapping, models, title, None)

    @property
    def title(self) -> str:
        """What messages call this config."""
        return "config" if self.path is None else title_of(self.path)

    @property
    def sensors(self) -> dict[str, SensorModel]:
        """The models of `[sensors]` by name. Empty for a lone `[sensor]`."""
        return dict(self.sensor_model.parts)

    @property
    def setting_names(self) -> list[str]:
        """Every name that `with_settings` takes, whether or not it has a value yet."""
        return list(flat.locate(self.sensor_model, self.motion_model))

    def with_settings(self, changes: Mapping[str, float]) -> "Config":
        """A copy with other numbers.

        Args:
            changes: By the names in `setting_names`. A name without a path sets the value on every
                path, and one without `sensors.<name>.` on every sensor that has such a setting.

        Returns:
            The new config, checked as a file's would be.

        Example:
            >>> import jmpda
            >>> config = jmpda.simulate(targets=1, scans=1).config
            >>> config.with_settings({"clutter_rate": 5}).to_dict()["sensor"]["clutter_rate"]
            5.0
        """
        checks.instance("changes", changes, Mapping, "give a dict of numbers by name")  # type: ignore[type-abstract]
        places, document = flat.locate(self.sensor_model, self.motion_model), self.to_dict()
        sensors = by_prefix(self.sensor_model)
        # Shorter names go first, so that a path's own value overrides the one that all share.
        for name in sorted(changes, key=len):
            meant = [
                one for one in dict.fromkeys(p + name for p in ("", *sensors)) if one in places
            ]
            if not meant:
                raise InputError(f"unknown setting {name!r}; {suggest(name, places)}")
            value = flat.checked(name, _plain(changes[name]), name)
            for one in meant:
                paths = sensors.get(split_name(one)[0], self.sensor_model).paths
                flat.place(document, places[one], value, paths)
        return _build(document, self._models, self.title, self.path)

    def checked_overrides(self, changes: Named) -> dict[str, Any]:
        """A Python caller's settings for a tracker or a scan, held to this config's rules."""
        return overrides.checked_overrides(self, changes)

    def to_dict(self) -> dict[str, Any]:
        """Nested dicts that `from_dict` takes."""
        return _plain(self._document)

    def to_toml(self) -> str:
        """Text that `load` reads as an equal config."""
        return tomli_w.dumps(self._document)

    def tracker(self) -> "Tracker":
        """The fixed parts that `jmpda.step` takes."""
        from jmpda.models.model import Model, Origin
        from jmpda.tracking.types import Tracker

        model = Model(self.sensor_model, self.motion_model, dict(self.settings), Origin(self))
        options: dict[str, Any] = {"paths": self.paths, "components": self.components}
        if self.joint_spread is not None:
            options["joint_spread"] = self.joint_spread
        return Tracker(model, self.tolerance, "ukf" if self.filter == "ukf" else "ekf", **options)


ConfigSource = Config | Mapping[str, Any] | str | PathLike


def as_config(source: ConfigSource, models: Iterable[UserModel] = ()) -> Config:
    if isinstance(source, Config):
        return source
    if isinstance(source, Mapping):
        return Config.from_dict(source, models)
    if isinstance(source, str | PathLike):
        return Config.load(source, models)
    raise InputError(f"config must be a Config, a path or a dict, not a {type(source).__name__}")


def _build(given: Any, models: Iterable[UserModel], title: str, path: Path | None) -> Config:
    models = tuple(models) if isinstance(models, Iterable) else (models,)
    if strays := [model for model in models if not isinstance(model, UserModel)]:
        raise InputError(f"models must be SensorModel or MotionModel objects, not {strays[0]!r}")
    tables = validate(Document, _plain(given), title)
    document = tables.model_dump(exclude_unset=True, exclude_none=True)
    with blaming(title):
        sensor = sensor_tables.sensor_of(tables, document, models)
        named = [
            name for table in (tables.initial, tables.births) if table for name in table.std or ()
        ]
        motion = motion_model(tables.motion, sensor, models, named)
        defaults = {**sensor.settings, **motion.settings}
        if tables.births:
            defaults["births.survival_probability"] = _SURVIVAL_PROBABILITY
        if "identity" in tables.columns:
            defaults["identity.error_probability"] = _IDENTITY_ERROR_PROBABILITY
        settings = {name: float(value) for name, value in defaults.items() if value is not None}
        settings |= flat.collect(document, flat.locate(sensor, motion))
        config = Config(
            sensor,
            motion,
            settings,
            tables.initial.std if tables.initial else {},
            tables.association.tolerance,
            tables.tracker.filter,
            tables.tracker.method,
            tables.columns,
            working_units(sensor, sensor_tables.length_unit_of(tables)),
            path,
            document,
            models,
            tables.association.paths,
            tables.tracker.components,
            tables.association.joint_spread,
            tables.output.interval,
            (tables.frame.origin.latitude, tables.frame.origin.longitude) if tables.frame else None,
        )
        check_config(config)
    return config


def _plain(value: Any) -> Any:
    """A deep copy in Python's own types, whatever mappings and arrays the caller used."""
    if isinstance(value, Mapping):
        return {key: _plain(child) for key, child in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(child) for child in value]
    return value.tolist() if hasattr(value, "tolist") else value
