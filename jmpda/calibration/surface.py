"""The log-likelihood as the search sees it: a height and a slope at each point."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from jmpda.calibration.free import Free
from jmpda.calibration.likelihood import Evaluator


class Probe:
    """One evaluation. The gradient costs several values, so it waits until it is asked for."""

    def __init__(self, evaluator: Evaluator, free: Free, point: np.ndarray) -> None:
        terms, self._pull_back = evaluator.terms_and_gradient(free.settings(point))
        total = float(np.sum(np.asarray(terms.log_likelihood)))
        self._free = free
        self.point = point
        self.value = total if np.isfinite(total) else -np.inf
        self.error_bounds = np.asarray(terms.error_bound)

    @cached_property
    def gradient(self) -> np.ndarray:
        by_name = self._pull_back()
        return np.array([by_name[name] for name in self._free.names]) * self._free.slopes(
            self.point
        )


Surface = Callable[[np.ndarray], Probe]


def highest(*probes: Probe) -> Probe:
    return max(probes, key=lambda probe: probe.value)
