"""`fit`: the settings under which a recording is most likely."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pandas as pd

from jmpda import checks
from jmpda.calibration.curvature import scatter
from jmpda.calibration.diagnostics import judge, ridge_warning, ridges
from jmpda.calibration.free import Free, choose
from jmpda.calibration.lifetimes import VACANT
from jmpda.calibration.likelihood import Evaluator
from jmpda.calibration.result import Fit
from jmpda.calibration.search import Peak, maximise
from jmpda.calibration.surface import Point, Probe
from jmpda.config.choosing import UserModel
from jmpda.config.config import ConfigSource
from jmpda.engine.runner import track_recording
from jmpda.errors import InputError
from jmpda.files.columns import Source
from jmpda.files.inputs import Inputs, read_inputs

MAX_STEPS = 200
_MAX_PASSES = 10
"""With births. Three or four are usual, and settings that still move after these are cycling."""
_SETTLED = 2.0
"""With births, the fit ends once a pass gains less, and so moves under two standard errors. The
next would move far less again."""
_OUTDATED = 8.0
"""With births, a pass that gains this much ends early, since the tracks will change anyway. More
spends evaluations on errors that are thrown away, and less spends passes."""
_CALLS_PER_SETTING = 15
"""About the fewest evaluations that a search takes."""


def fit(
    detections: Source,
    config: ConfigSource,
    initial: "Source | None" = None,
    *,
    free: str | Iterable[str],
    models: Iterable[UserModel] = (),
    max_steps: int = MAX_STEPS,
    progress: Callable[[float], None] | None = None,
) -> Fit:
    """Estimate settings from unlabelled detections, by maximum likelihood in float64.

    Args:
        detections, config, initial, models: As for `track`. The config's values are the start.
        free: The settings to fit, such as `f_height` or `noise_std.azimuth`. A prefix such as
            `noise_std` frees all that is under it, and `*` stands for any part of a name.
        max_steps: Of Newton's method, after which the fit is reported as not converged.
        progress: Called with the log-likelihood each time that it is evaluated.

    Returns:
        The estimates with their standard errors, and a config that holds them.

    Raises:
        InputError: Naming the file, the row, the key or the setting, and what would work.

    Warns:
        RuntimeWarning: With each of the result's `warnings`. If the fit is interrupted, with the
            best values so far.

    Example:
        >>> found = fit(
        ...     pd.DataFrame({"time": range(1, 41), "x": [2.8, 3.2] * 20}),
        ...     {
        ...         "sensor": {
        ...             "model": "position", "noise_std": {"x": 1.0}, "region": {"x": [-10, 10]},
        ...             "detection_probability": 0.9, "clutter_rate": 0.1,
        ...         },
        ...         "motion": {"model": "static"},
        ...         "initial": {"std": {"x": 1.0}},
        ...     },
        ...     pd.DataFrame({"time": [0], "track": "buoy", "x": 3.0}),
        ...     free="noise_std",
        ... )
        >>> round(found.config.settings["noise_std.x"], 1)
        0.2
    """
    max_steps = checks.whole("max_steps", max_steps, least=1)
    checks.function("progress", progress)
    inputs = read_inputs(detections, config, initial, models)
    result = fit_inputs(inputs, choose(free, inputs), max_steps, progress, _warn_of_interruption)
    for warning in result.warnings:
        warnings.warn(warning, RuntimeWarning, stacklevel=2)
    return result


def fit_inputs(
    inputs: Inputs,
    free: Free,
    max_steps: int,
    progress: Callable[[float], None] | None,
    keep: Callable[[Fit], None],
) -> Fit:
    """`fit` for inputs that are already read, and without its warnings.

    On Ctrl-C or an exit, `keep` gets the best values so far before the exception goes on.
    """
    fitter = _Fitter(inputs, free, max_steps, progress)
    try:
        with jax.enable_x64(True):
            return fitter.fit()
    except (KeyboardInterrupt, SystemExit):
        if fitter.best:
            keep(fitter.unfinished("was interrupted", "Fit again from them."))
        raise


def _warn_of_interruption(result: Fit) -> None:
    best = result.estimates["estimate"].to_dict()
    message = f"The fit was interrupted. The best values so far were {best}."
    warnings.warn(message, RuntimeWarning, stacklevel=4)


class _Fitter:
    """One fit. It knows its best values at every moment, so that it can be stopped at any."""

    evaluator: Evaluator

    def __init__(
        self, inputs: Inputs, free: Free, max_steps: int, progress: Callable[[float], None] | None
    ) -> None:
        self._inputs, self._free = inputs, free
        self._max_steps, self._progress = max_steps, progress
        self._start = dict(zip(free.names, free.start.tolist(), strict=True))
        self._calls = _CALLS_PER_SETTING * len(free.names)
        self.best: dict[str, float] = {}
        self._highest = self._start_value = -math.inf

    def fit(self) -> Fit:
        free, confounded = self._free, []
        peak = self._search(free)
        # Left free, a ridge carries its settings to absurd values. So pin each, and start again.
        while peak.converged and (groups := ridges(peak.curvature, free)):
            confounded += groups
            free = free.without([names[0] for names in groups])
            peak = self._search(free)
        if not peak.converged:
            more = ", allow more with --max-steps," if peak.steps >= self._max_steps else ","
            remedy = f"Fit again from them{more} or free fewer settings."
            return self.unfinished(f"did not converge in {peak.steps} step(s)", remedy)
        point = peak.probe.point
        spread = scatter(partial(self._by_scan, free), point, peak.curvature, free)
        found, doubts = judge(peak.curvature, point, free, spread)
        errors = dict(zip(free.names, found, strict=True))
        errors |= {name: np.inf for names in confounded for name in names}
        self.best, self._highest = free.settings(point), peak.probe.value
        result = self._result(errors, (*map(ridge_warning, confounded), *doubts))
        return replace(result, converged=True, notes=(*result.notes, *self._notes()))

    def unfinished(self, reason: str, remedy: str) -> Fit:
        warning = f"The fit {reason}, so the values are only the best so far. {remedy}"
        return self._result({}, (warning,))

    def _search(self, free: Free) -> Peak:
        """With births, better settings find better tracks, so the two take turns.

        A second pass also follows if the tracks turn out to need the beam search.
        """
        inputs, start = self._inputs, free.point(free.start)
        surface, glimpse = partial(self._probe, free), partial(self._glimpse, free)
        point, steps, births = start, 0, inputs.tracker.has_births
        for _ in range(_MAX_PASSES):
            self.evaluator = Evaluator(inputs, getattr(self, "evaluator", None))
            self.evaluator.add_beam_search(self._changes(free, point), self._calls, scans=1)
            first, enough = self._first(free, point, start), _OUTDATED if births else math.inf
            allowed = self._max_steps - steps
            peak = maximise(surface, first, free, allowed, glimpse=glimpse, enough=enough)
            point, steps = peak.probe.point, steps + peak.steps
            gain = peak.probe.value - first.value
            if peak.converged:
                again = births and gain > _SETTLED + peak.curvature.ledge
                again |= self.evaluator.add_beam_search(self._changes(free, point), self._calls)
                again &= not ridges(peak.curvature, free)
            else:
                again = gain > enough and steps < self._max_steps
            if not again:
                return peak._replace(steps=steps)
            inputs = replace(inputs, config=inputs.config.with_settings(free.settings(point)))
        return peak._replace(converged=False, steps=steps)

    def _first(self, free: Free, point: Point, start: Point) -> Probe:
        """Begin a pass. Its tracks are not the last one's, so earlier values do not compare."""
        value = self._value(free, point)
        if not math.isfinite(value):
            inputs = self._inputs
            # The tracker raises an error that names the scan and the model, if it meets the fault.
            track_recording(inputs.tracker, inputs.tracks, inputs.recording)
            raise InputError(
                f"the likelihood is not finite at the settings of {inputs.config.title}; a model "
                "of your own must be differentiable near every track, and its clutter_density "
                "finite all over the region"
            )
        self._start_value = value if point is start else self._value(free, start)
        self.best, self._highest = free.settings(point), value
        if self._progress:
            self._progress(value)
        return Probe(point, value)

    def _probe(self, free: Free, point: Point) -> Probe:
        value = self._value(free, point)
        if value > self._highest:
            self.best, self._highest = free.settings(point), value
        if self._progress:
            self._progress(value)
        return Probe(point, value)

    def _glimpse(self, free: Free, point: Point) -> Probe:
        return Probe(point, self._value(free, point, glimpse=True))

    def _value(self, free: Free, point: Point, glimpse: bool = False) -> float:
        total = float(self._by_scan(free, point, glimpse).sum())
        return total if math.isfinite(total) else -math.inf

    def _by_scan(self, free: Free, point: Point, glimpse: bool = False) -> np.ndarray:
        terms = self.evaluator.terms(self._changes(free, point), glimpse=glimpse, calls=self._calls)
        return np.asarray(terms.log_likelihood)[: self.evaluator.scans]

    def _changes(self, free: Free, point: Point) -> dict[str, float]:
        """Naming the pinned settings too keeps the compiled code."""
        return self._start | free.settings(point)

    def _result(self, errors: dict[str, float], doubts: tuple[str, ...]) -> Fit:
        inputs, start = self._inputs, self._start
        columns = {"start": start, "estimate": start | self.best, "standard_error": errors}
        estimates = pd.DataFrame(columns, pd.Index(start, name="setting"), dtype=float)
        config = inputs.config.with_settings(self.best)
        values = self._highest, self._start_value
        return Fit(config, estimates, *values, False, doubts, inputs.notes, inputs.files)

    def _notes(self) -> Iterator[str]:
        if (found := self.evaluator.lifetimes.found) is not None:
            count = len(np.setdiff1d(found.occupant, VACANT))
            yield f"The fit takes as given the {count} track(s) that the tracker confirms."
        bounds = np.asarray(self.evaluator.terms(self._start | self.best).error_bound)
        tolerance = self._inputs.config.tolerance
        if loose := np.count_nonzero(bounds > max(tolerance, 1e-6)):
            yield f"The beliefs of {loose} scan(s) are not certified to {tolerance:g}."
