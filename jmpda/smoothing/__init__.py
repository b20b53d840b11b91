"""Offline tracking: kinematics, existence and association, iterated over a whole recording."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from jmpda.smoothing.loop import smooth_recording as smooth_recording

# Every run asks for `swaps`, which should not wait for the smoother's imports.
__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, [], {"loop": ["smooth_recording"]})
