"""Experiment III: belief propagation beside multiple-detection MHT, on three crossing targets."""

import pandas as pd

from jmpda.sweeps.plots import scans_figure
from jmpda.sweeps.results import interval

from .bench import Bench, Finding

TABLES = {
    "scene": {"targets": 3},
    "grid": {"clutter_rate": [10.0, 20.0], "detection_probability": [0.9, 0.6, 0.3]},
}
METHODS = ["bp", "mdmht-1", "mdmht-2", "told"]


def run(bench: Bench) -> Finding:
    results = bench.sweep("baselines", TABLES, METHODS)
    keys = [*results.axes, "method"]
    # All methods see the same detections, so a difference is best taken trial by trial.
    excess = [
        interval("excess", case["ospa"][case["method"] == method].to_numpy() - ours)
        for _, case in results.trials.groupby(list(results.axes), sort=False)
        for ours in [case["ospa"][case["method"] == "bp"].to_numpy()]
        for method in METHODS
    ]
    scores = results.summary[[*keys, "trials", "ospa", "ospa_low", "ospa_high", "uncertified"]]
    table = pd.concat([scores, pd.DataFrame(excess), bench.time(TABLES, METHODS)], axis=1)
    return Finding(
        table,
        [*keys, "ospa", "excess", "time_ms", "compiled"],
        "Excess is the OSPA above bp's. Times are processor time per scan. The MHTs are not "
        "compiled: they run in Python and SciPy, so the times do not compare the algorithms.",
        {"baselines": scans_figure(results.scans, results.axes, results.unit)},
        {"baselines_scans": results.scans[[*keys, "time", "ospa", "ospa_low", "ospa_high"]]},
    )
