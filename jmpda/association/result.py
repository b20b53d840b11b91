"""What every solver returns."""

from typing import Any, NamedTuple, TypeAlias

from jaxtyping import Bool, Float, Int

AnyArray: TypeAlias = Any
"""A NumPy array in a direct call, and a JAX array under a trace."""


class Association(NamedTuple):
    """Association probabilities, shaped like the evidence, and how the solve ended.

    `error_bound` is a distance to the fixed point of belief propagation, not to the exact
    marginals. In a near tie the two can differ by 0.4 or more.
    """

    hit: Float[AnyArray, "*rows detections"]
    """That a target made a detection along a path."""
    miss: Float[AnyArray, "*rows"]
    """That a target made no detection along a path."""
    clutter: Float[AnyArray, " detections"]
    """That no target made a detection."""
    log_partition: Float[AnyArray, ""]
    """The Bethe estimate of log Z; from `associate_exact`, log Z itself."""
    error_bound: Float[AnyArray, ""]
    """No probability is further than this from its value at the fixed point."""
    sweeps: Int[AnyArray, ""]
    converged: Bool[AnyArray, ""]
    """Whether the stopping rule was met. If not, `error_bound` still holds."""
