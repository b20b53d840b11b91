import numpy as np
import pandas as pd
import pytest

from jmpda import InputError
from jmpda.plots import plot_beliefs, plot_detections

DETECTIONS = pd.DataFrame(
    {"time": [1, 1, 1, 2], "azimuth": [10.0, 20.0, 30.0, np.nan], "u": [1.0, 2.0, 3.0, np.nan]},
    index=[7, 5, 3, 1],
)
ASSOCIATIONS = pd.DataFrame(
    [
        (1, 0, 0, "_wall", 0.3),
        (1, 0, 1, "_wall", 0.3),
        (1, 0, 1, "direct", 0.4),
        (1, 1, None, None, 1.0),
        (1, 2, 0, "direct", 0.9),
        (1, 2, None, None, 0.1),
    ],
    columns=["time", "detection", "track", "path", "probability"],
)


def test_a_detection_takes_the_path_that_is_likeliest_over_all_tracks(ax):
    assert plot_detections(DETECTIONS, ASSOCIATIONS, ax=ax) is ax
    drawn = {line.get_label(): line.get_xydata().tolist() for line in ax.lines}
    assert drawn == {"_wall": [[1, 10]], "direct": [[1, 30]], "clutter": [[1, 20]]}
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list(drawn)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time (s)", "azimuth (rad)")


def test_paths_differ_in_marker_as_well_as_colour(ax):
    plot_detections(DETECTIONS, ASSOCIATIONS, columns=["u", "azimuth"], units={"u": "m"}, ax=ax)
    assert len({line.get_marker() for line in ax.lines}) == 3
    assert len({line.get_color() for line in ax.lines}) == 3
    assert ax.get_xlabel() == "u (m)"


def test_a_run_with_no_detections_draws_empty_axes(ax):
    assert not plot_detections(DETECTIONS.tail(1), ASSOCIATIONS.head(0), ax=ax).lines


def test_associations_of_another_table_are_refused():
    with pytest.raises(InputError, match="'detection' is '2'; it must be one of the 2 rows"):
        plot_detections(DETECTIONS.head(2), ASSOCIATIONS)


@pytest.mark.parametrize("time", [1, "2020-01-01T12:00:00Z"])
def test_each_belief_is_drawn_at_its_detection_and_origin(ax, time):
    plot_beliefs(ASSOCIATIONS.assign(time=time), time, ax=ax)
    (cells,) = ax.collections
    columns, rows = ([tick.get_text() for tick in a.get_ticklabels()] for a in (ax.xaxis, ax.yaxis))
    centres = [path.vertices[:4].mean(axis=0).astype(int) for path in cells.get_paths()]
    drawn = {(columns[x], rows[y]): p for (x, y), p in zip(centres, cells.get_array(), strict=True)}
    assert drawn == {
        ("0", "0, _wall"): 0.3,
        ("0", "1, _wall"): 0.3,
        ("0", "1, direct"): 0.4,
        ("1", "clutter"): 1.0,
        ("2", "0, direct"): 0.9,
        ("2", "clutter"): 0.1,
    }


def test_a_time_with_no_scan_names_the_nearest():
    with pytest.raises(InputError, match="the nearest is 1"):
        plot_beliefs(ASSOCIATIONS, 1.5)
