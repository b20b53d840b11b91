"""A sparse association problem."""

from typing import NamedTuple

from jaxtyping import Array, Float, Int


class Edges(NamedTuple):
    row: Int[Array, " edges"]
    detection: Int[Array, " edges"]
    log_hit: Float[Array, " edges"]
    log_miss: Float[Array, " rows"]
    log_clutter: Float[Array, " detections"]
