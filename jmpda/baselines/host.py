"""What the trackers that loop on the host have in common."""

from typing import Any

import numpy as np

from jmpda.association.direct import rung
from jmpda.errors import InputError
from jmpda.tracking.history import CLUTTER, NEGLIGIBLE, Assignments, Recording
from jmpda.tracking.types import Scan, Tracker

_NARROWEST = 64


def refuse_births(tracker: Tracker, method: str) -> None:
    if tracker.has_births:
        raise InputError(
            f"method {method!r} follows given tracks and starts no new ones, but the config has "
            "[births]; remove that table and give starting tracks, or use method 'bp'"
        )


def padded_detections(recording: Recording, index: int, dtype: Any) -> np.ndarray:
    """A scan's detections, with zeros up to a power of two so that few shapes are compiled."""
    first, end = recording.offsets[index : index + 2].tolist()
    width = rung(end - first, _NARROWEST)
    padded = np.zeros((width, recording.detections.shape[1]), dtype)
    padded[: end - first] = recording.detections[first:end]
    return padded


def scan_at(recording: Recording, index: int, dtype: Any) -> Scan:
    detections = padded_detections(recording, index, dtype)
    valid = np.arange(len(detections)) < recording.offsets[index + 1] - recording.offsets[index]
    settings = {name: values[index].astype(dtype) for name, values in recording.settings.items()}
    return Scan(recording.elapsed[index].astype(dtype), detections, valid, settings)


def with_clutter(hits: Assignments, detections: int) -> Assignments:
    """Give clutter what the hits leave of each detection, and drop the negligible rows."""
    left = 1.0 - np.bincount(hits.detection, hits.probability, detections)
    nobody = np.full(detections, CLUTTER, np.int32)
    clutter = Assignments(
        np.arange(detections), nobody, nobody, left.astype(hits.probability.dtype)
    )
    columns = [np.concatenate(pair) for pair in zip(hits, clutter, strict=True)]
    return Assignments(*(column[columns[-1] >= NEGLIGIBLE] for column in columns))
