"""What every solver returns."""

from typing import NamedTuple

from jaxtyping import Array, Bool, Float, Int


class Association(NamedTuple):
    """Association probabilities, shaped like the evidence, and how the solve ended.

    `error_bound` is a distance to the fixed point of belief propagation, not to the exact
    marginals. In a near tie the two can differ by 0.4 or more.
    """

    hit: Float[Array, "*rows detections"]
    """That a target made a detection along a path."""
    miss: Float[Array, "*rows"]
    """That a target made no detection along a path."""
    clutter: Float[Array, " detections"]
    """That no target made a detection."""
    log_partition: Float[Array, ""]
    """The Bethe estimate of log Z; from `associate_exact`, log Z itself."""
    error_bound: Float[Array, ""]
    """No probability is further than this from its value at the fixed point."""
    sweeps: Int[Array, ""]
    converged: Bool[Array, ""]
    """Whether the stopping rule was met. If not, `error_bound` still holds."""
