"""The log-likelihood of a recording, as a function of the settings."""

from collections.abc import Iterable
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jmpda import checks
from jmpda.association.direct import bucket
from jmpda.association.solve import default_tolerance
from jmpda.calibration.free import refuse_unused
from jmpda.calibration.lifetimes import VACANT, Lifetimes, lifetimes_of
from jmpda.calibration.terms import Terms, scan_terms
from jmpda.config.choosing import UserModel
from jmpda.config.config import ConfigSource
from jmpda.engine.capacity import Capacity, fitted_to, with_capacity
from jmpda.engine.compiling import compiled
from jmpda.errors import InputError
from jmpda.files.columns import Source
from jmpda.files.inputs import Inputs, read_inputs
from jmpda.history import Recording
from jmpda.models.fusion import by_prefix
from jmpda.models.interface import Named
from jmpda.tracking.selection import expects_joint
from jmpda.tracking.types import Tracker

_EDGES_PER_ROW, _LEAST_EDGES = 16, 256
"""The first capacity. More slows every evaluation, and less compiles again when noise widens."""
_GLIMPSE_SHARE, _LEAST_GLIMPSE = 0.25, 200
"""A glimpse covers this share of the tracks' scans, and at least this many of them. Less is
quicker, and tells two peaks apart less surely."""


class LogLikelihood:
    """The log density of a recording's detections. Call it with the settings that you change.

    Each scan is scored against what the tracker predicts from the scans before it, with each
    track's paths weighed together. It works under `grad`, `jit` and `vmap`, in JAX's precision.
    With births, it takes as given the tracks that the config's own settings confirm.

    A call makes room for all the pairs that pass the gate. Under `jit` or `vmap` it cannot, and
    gives NaN if there are too many: call it once beforehand with the widest noise you will try.

    Args:
        detections, config, initial, models: As for `track`.

    Example:
        >>> import pandas as pd
        >>> likelihood = LogLikelihood(
        ...     pd.DataFrame({"time": [1, 2, 3], "x": [2.9, 3.2, 3.0]}),
        ...     {
        ...         "sensor": {
        ...             "model": "position", "noise_std": {"x": 1.0}, "region": {"x": [-10, 10]},
        ...             "detection_probability": 0.9, "clutter_rate": 0.1,
        ...         },
        ...         "motion": {"model": "static"},
        ...         "initial": {"std": {"x": 1.0}},
        ...     },
        ...     pd.DataFrame({"time": [0], "track": "buoy", "x": 3.0}),
        ... )
        >>> bool(likelihood({"noise_std.x": 0.2}) > likelihood())
        True
    """

    def __init__(
        self,
        detections: Source,
        config: ConfigSource,
        initial: "Source | None" = None,
        *,
        models: Iterable[UserModel] = (),
    ) -> None:
        self._inputs = read_inputs(detections, config, initial, models)
        self._evaluator = Evaluator(self._inputs, traced=True)

    def __call__(self, settings: Named | None = None) -> Float[Array, ""]:
        """The log-likelihood.

        Args:
            settings: Numbers by their flat names, in place of the config's.

        Returns:
            One number, which can be differentiated by each of `settings`.
        """
        changes = self._inputs.config.checked_overrides({} if settings is None else settings)
        for name, value in changes.items():
            refuse_unused(name, self._inputs)
            if np.ndim(value):
                raise InputError(
                    f"{name} has shape {np.shape(value)}; give one number, or use jax.vmap for many"
                )
        return self._evaluator.terms(changes).log_likelihood.sum()


class Evaluator:
    """Runs `scan_terms` with room for every edge.

    Sizes are rounded up, and are no smaller than an `earlier` evaluator's, so that recordings that
    are alike share compiled code. One that may be `traced` cannot redo a call, so it holds the beam
    search from the start.
    """

    lifetimes: Lifetimes
    _capacity: Capacity

    def __init__(
        self, inputs: Inputs, earlier: "Evaluator | None" = None, *, traced: bool = False
    ) -> None:
        _check_region(inputs)
        self._tracker = inputs.tracker
        lifetimes, recording = lifetimes_of(inputs, earlier.lifetimes if earlier else None)
        self.scans, self._glimpse = len(recording.elapsed), _glimpse(lifetimes, recording)
        self._width = bucket(int(np.diff(inputs.recording.offsets).max()), 8)
        self.lifetimes, self._recording = _padded(lifetimes, recording, self._width)
        rows = lifetimes.slots * len(self._tracker.model.sensor.paths)
        self._most_edges = rows * self._width
        edges = bucket(_EDGES_PER_ROW * rows, _LEAST_EDGES)
        joint = traced or expects_joint(self._tracker, lifetimes.slots)
        joint = joint if lifetimes.found is None else lifetimes.found.joint
        self._capacity = Capacity(0, 0, edges, int(joint))
        if earlier:
            self._capacity = Capacity(*map(max, self._capacity, earlier._capacity))

    def terms(self, changes: Named, *, glimpse: bool = False, calls: int = 1) -> Terms:
        """The scans' terms, in a form that the caller may differentiate.

        Args:
            changes: Settings in place of the config's.
            glimpse: Whether to take only the first part of the recording.
            calls: About how many such calls will come, which may repay optimised code.
        """
        dtype, scans = jnp.result_type(float), np.int32(self._glimpse if glimpse else self.scans)

        def in_precision(value: ArrayLike) -> ArrayLike:
            return (jnp if checks.is_traced(value) else np).asarray(value, dtype)

        def attempt(capacity: Capacity) -> tuple[Terms, Capacity]:
            room = capacity._replace(edges=min(capacity.edges, self._most_edges))
            # The surface is only as smooth as the beliefs are exact.
            tracker = replace(fitted_to(self._tracker, room), tolerance=default_tolerance(dtype))
            tracker = jax.tree.map(in_precision, tracker.with_settings(changes))
            found = _terms.ahead(calls)(
                tracker, self.lifetimes, self._recording, scans, self._width
            )
            if checks.is_traced(found.edges_needed):
                return found, Capacity(0, 0, capacity.edges)
            # It never shrinks: a later call under `jit` relies on the widest call so far.
            edges = max(capacity.edges, int(np.asarray(found.edges_needed).max()))
            return found, Capacity(0, 0, edges)

        found, self._capacity = with_capacity(attempt, self._capacity)
        return found

    def add_beam_search(self, changes: Named, calls: int, scans: int | None = None) -> bool:
        """Add it if given tracks need it in the first `scans` at these settings, and say so.

        It doubles the time to compile, so a search does not add it for each point that it tries.
        Without it, the tracks are still scored jointly, but updated path by path.
        """
        if self._capacity.joint or self.lifetimes.found is not None:
            return False
        wanting = np.asarray(self.terms(changes, calls=calls).wanting)[:scans].any()
        self._capacity = self._capacity._replace(joint=int(wanting))
        return bool(wanting)


def _seconds(
    tracker: Tracker, lifetimes: Lifetimes, recording: Recording, scans: int, width: int
) -> float:
    """Roughly, for quick code. Nearly all of it is the joint weighing of each (track, path)."""
    paths = len(tracker.model.sensor.paths)
    per_row = 4e-4 if tracker.beam_search else 8e-5 if paths > 1 else 2e-5
    return float(scans) * (1e-6 * (tracker.max_edges or 0) + per_row * lifetimes.slots * paths)


_terms = compiled(static=["width"], seconds=_seconds)(scan_terms)


def _glimpse(lifetimes: Lifetimes, recording: Recording) -> int:
    """How many scans a glimpse takes."""
    tracks = np.full(len(recording.elapsed), lifetimes.slots)
    if lifetimes.found is not None:
        tracks = np.sum(lifetimes.found.occupant != VACANT, axis=1)
    enough = max(_GLIMPSE_SHARE * tracks.sum(), _LEAST_GLIMPSE)
    return min(int(np.searchsorted(np.cumsum(tracks), enough)) + 1, len(tracks))


def _padded(lifetimes: Lifetimes, recording: Recording, width: int) -> tuple[Lifetimes, Recording]:
    """With round numbers of scans and of detections, and `width` spare rows at the least."""
    scans, count = len(recording.elapsed), len(recording.detections)

    def by_scan(column: np.ndarray) -> np.ndarray:
        return np.pad(
            column, [(0, bucket(scans, 128) - scans)] + [(0, 0)] * (column.ndim - 1), "edge"
        )

    def by_detection(column: np.ndarray) -> np.ndarray:
        spare = bucket(count + width, 1024) - count
        return np.pad(column, [(0, spare)] + [(0, 0)] * (column.ndim - 1))

    if (found := lifetimes.found) is not None:
        found = found._replace(
            occupant=by_scan(found.occupant), unconfirmed=by_scan(found.unconfirmed)
        )
    return lifetimes._replace(found=found), recording._replace(
        elapsed=by_scan(recording.elapsed),
        offsets=by_scan(recording.offsets),
        settings=jax.tree.map(by_scan, recording.settings),
        detections=by_detection(recording.detections),
        details=jax.tree.map(by_detection, recording.details),
    )


def _check_region(inputs: Inputs) -> None:
    given = {*inputs.config.settings, *inputs.detections.settings}
    for prefix, sensor in by_prefix(inputs.config.sensor_model).items():
        for name in sensor.measurements:
            ends = (f"region.{name}.low", f"region.{name}.high")
            if not all(end in given or prefix + end in given for end in ends):
                raise InputError(
                    f"{inputs.config.title}: the likelihood needs the integral of the "
                    f"clutter_density of sensor {sensor.name!r}; add {prefix or 'sensor.'}region."
                    f"{name} = [low, high], a range that holds all the clutter"
                )
