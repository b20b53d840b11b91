"""The quantities of the convergence theorem, and checks that try to break the paper's claims."""

from .claims import Subject
from .harness import check, check_built_in
from .plot import plot_convergence
from .report import Report
from .summary import Bounds, bounds
from .theorem import (
    contraction_factor,
    contraction_gap,
    evidence_range,
    guaranteed_iterations,
    invariant_set,
    log_distance,
)

__all__ = [
    "Bounds",
    "Report",
    "Subject",
    "bounds",
    "check",
    "check_built_in",
    "contraction_factor",
    "contraction_gap",
    "evidence_range",
    "guaranteed_iterations",
    "invariant_set",
    "log_distance",
    "plot_convergence",
]
