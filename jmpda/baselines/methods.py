"""Every tracker by its name, each as `(tracker, tracks, recording, *, dtype, progress)`."""

from collections.abc import Callable, Mapping
from functools import partial

from jmpda.baselines.jpda import track_jpda
from jmpda.baselines.mht import track_mht
from jmpda.baselines.pda import track_pda
from jmpda.tracking.history import History
from jmpda.tracking.recording import track_recording

METHODS: Mapping[str, Callable[..., History]] = {
    "bp": track_recording,
    "jpda": track_jpda,
    "pda": track_pda,
    "mdmht-1": partial(track_mht, window=1),
    "mdmht-2": partial(track_mht, window=2),
}
COMPILED = frozenset({"bp", "pda"})
"""The methods that run wholly in compiled code. The others associate on the host, scan by scan."""
