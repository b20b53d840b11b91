import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.collections import LineCollection, PolyCollection
from scipy.stats import chi2

from jmpda import InputError
from jmpda.plots import plot_tracks

TRACK = pd.DataFrame({"time": [2, 1], "track": "a", "x": [3.0, 1.0], "y": [4.0, 2.0]})


def outlines(ax, kind):
    drawn = [each for each in ax.collections if isinstance(each, kind)]
    return [path.vertices for each in drawn for path in each.get_paths()]


def test_tracks_and_truth_are_drawn_in_order_of_time_with_units(ax):
    assert plot_tracks(TRACK, TRACK.assign(y=0), units={"x": "m", "y": "m"}, ax=ax) is ax
    np.testing.assert_equal(outlines(ax, LineCollection), [[[1, 2], [3, 4]], [[1, 0], [3, 0]]])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x (m)", "y (m)")


def test_an_ellipse_holds_95_percent(ax):
    plot_tracks(TRACK.head(1).assign(cov_x_x=4.0, cov_x_y=1.5, cov_y_y=1.0), ax=ax)
    offsets = outlines(ax, PolyCollection)[0] - [3, 4]
    squared = np.sum(offsets @ np.linalg.inv([[4, 1.5], [1.5, 1]]) * offsets, axis=1)
    np.testing.assert_allclose(chi2.cdf(squared, 2), 0.95, rtol=1e-6)


def test_one_coordinate_is_drawn_against_time_with_a_band(ax):
    plot_tracks(TRACK.assign(x=0.0, cov_x_x=4.0), columns=["x"], ax=ax)
    reach = outlines(ax, PolyCollection)[0][:, 1]
    np.testing.assert_allclose(chi2.cdf(reach**2 / 4, 1), 0.95, rtol=1e-6)
    assert ax.get_xlabel() == "time (s)"


def test_ground_range_and_bearing_are_drawn_on_the_ground_plane(ax):
    east = {"time": [0], "track": 0, "ground_range": 1000.0, "bearing": np.pi / 2}
    spread = {"cov_ground_range_ground_range": 1.0, "cov_bearing_bearing": 0.01**2}
    plot_tracks(pd.DataFrame(east | spread), ax=ax)
    reach = np.abs(outlines(ax, PolyCollection)[0] - [1000, 0]).max(axis=0)
    np.testing.assert_allclose(reach, np.sqrt(chi2.ppf(0.95, 2)) * np.array([1, 10]), rtol=1e-6)
    assert ax.get_xlabel() == "x (km)"


def test_a_name_that_looks_like_mathematics_stays_text(ax):
    plot_tracks(TRACK.assign(track=r"$\nonsense{$").rename(columns={"x": "$x^$"}), ax=ax)
    assert [text.get_text() for text in ax.texts] == [r"\$\nonsense{\$"]


def test_a_long_track_is_thinned_but_keeps_its_ends(ax):
    steps = np.arange(300_000.0)
    plot_tracks(pd.DataFrame({"time": steps, "track": 0, "x": steps, "y": 1.0}), ax=ax)
    (line,) = outlines(ax, LineCollection)
    assert (line[0, 0], line[-1, 0]) == (0, steps[-1])
    assert len(line) < len(steps) / 2


def test_no_tracks_still_gives_a_picture_on_new_axes():
    ax = plot_tracks(TRACK.head(0), TRACK)
    pyplot.close(ax.figure)
    assert [text.get_text() for text in ax.texts] == ["no tracks"]


def test_three_columns_are_refused():
    with pytest.raises(InputError, match="one column or two"):
        plot_tracks(TRACK, columns=["x", "y", "time"])
