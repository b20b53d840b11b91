import numpy as np
import pandas as pd
import pytest

from jmpda import InputError
from jmpda.metrics import score
from jmpda.plots import plot_error

TRUTH = pd.DataFrame({"time": [1, 2, 3], "track": 0, "x": 0.0})
TRACKS = TRUTH.assign(x=[3.0, 2.0, 1.0])


def test_every_measure_is_drawn_as_a_distance(ax):
    result = score(TRACKS.head(2), TRUTH, cutoff=10)
    assert plot_error(result, ["ospa", "missed"], units={"x": "m"}, ax=ax) is ax
    drawn = [line.get_ydata() for line in ax.lines]
    np.testing.assert_allclose(drawn, [[3, 2, 10], [0, 0, np.sqrt(50)]])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time (s)", "error (m)")


def test_instants_are_labelled_as_utc(ax):
    dated = TRUTH.assign(time=pd.date_range("2020-01-01", periods=3, tz="Europe/Paris"))
    assert plot_error(score(dated, dated), ax=ax).get_xlabel() == "time (UTC)"


def test_a_score_of_no_scans_draws_empty_axes(ax):
    assert plot_error(score(TRUTH.head(0), TRUTH.head(0)), ax=ax).get_ylabel() == "OSPA"


def test_an_unknown_measure_lists_the_choices():
    with pytest.raises(InputError, match=r"choose from .*localisation"):
        plot_error(score(TRACKS, TRUTH), "rmse")
