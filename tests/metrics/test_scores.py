from datetime import datetime, timedelta
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from stonesoup.measures import Euclidean
from stonesoup.metricgenerator.manager import MultiManager
from stonesoup.metricgenerator.ospametric import GOSPAMetric, OSPAMetric
from stonesoup.types.state import State
from stonesoup.types.track import Track

from jmpda import InputError
from jmpda.metrics import TimeMismatchWarning, score


def table(*rows, columns=("x",)):
    return pd.DataFrame(rows, columns=["time", "track", *columns])


def scattered(rng, tracks, times):
    rows = [(t, k, *rng.uniform(0, 10, 2)) for t in times for k in range(tracks)]
    return table(*(row for row in rows if row[1] == 0 or rng.random() < 0.7), columns="xy")


def as_stone_soup(rows):
    start = datetime(2020, 1, 1)
    return {
        Track([State([r.x, r.y], start + timedelta(seconds=r.time)) for r in one.itertuples()])
        for _, one in rows.groupby("track")
    }


def stone_soups(generator, tracks, truth):
    manager = MultiManager([generator])
    manager.add_data({"tracks": as_stone_soup(tracks), "groundtruth_paths": as_stone_soup(truth)})
    (over_time,) = manager.generate_metrics()[generator.generator_name].values()
    return [scan.value for scan in over_time.value]


@pytest.fixture
def crowd():
    """Tracks and truth at random. Three scans have no tracks, and three have no truth."""
    rng = np.random.default_rng(0)
    return scattered(rng, 6, range(3, 20)), scattered(rng, 5, range(17))


@pytest.mark.parametrize(("cutoff", "order"), [(2, 1), (4, 2), (50, 2), (3, 3)])
def test_gospa_and_its_parts_equal_stone_soups_in_every_scan(crowd, cutoff, order):
    ours = score(*crowd, cutoff=cutoff, order=order)
    theirs = pd.DataFrame(stone_soups(GOSPAMetric(c=cutoff, p=order), *crowd))
    assert (ours.scans["tracks"] == 0).sum() == (ours.scans["targets"] == 0).sum() == 3
    for name in ("gospa", "localisation", "missed", "false"):
        expected = theirs[name.replace("gospa", "distance")]
        np.testing.assert_allclose(ours.scans[name], expected, rtol=1e-12, atol=1e-12)
        assert getattr(ours, name) == pytest.approx(expected.mean())


@pytest.mark.parametrize("cutoff", [2, 50])
def test_ospa_of_order_1_equals_stone_soups_in_every_scan(crowd, cutoff):
    ours, theirs = score(*crowd, cutoff=cutoff, order=1), OSPAMetric(c=cutoff, p=1)
    np.testing.assert_allclose(ours.scans["ospa"], stone_soups(theirs, *crowd), rtol=1e-12)


@pytest.mark.parametrize("order", [2, 3])
def test_ospa_of_any_order_equals_stone_soups_where_the_pairing_is_clear(crowd, order):
    apart = [rows.assign(x=rows.x + 100 * rows.track) for rows in crowd]
    theirs = stone_soups(OSPAMetric(c=50, p=order), *apart)
    np.testing.assert_allclose(score(*apart, order=order).scans["ospa"], theirs, rtol=1e-12)


def test_ospa_in_a_crowd_equals_stone_soups_once_that_pairs_by_squared_distance(crowd):
    """Stone Soup 1.9 pairs by the sum of distances at every order, which can only add error."""
    ours = score(*crowd).scans["ospa"]
    squared = OSPAMetric(c=50**2, p=1, measure=lambda a, b: Euclidean()(a, b) ** 2)
    np.testing.assert_allclose(ours**2, stone_soups(squared, *crowd), rtol=1e-12)
    assert (ours <= np.add(stone_soups(OSPAMetric(c=50, p=2), *crowd), 1e-12)).all()


@pytest.mark.parametrize("seed", range(10))
def test_idf1_equals_a_count_over_every_pairing_of_identities(seed):
    rng = np.random.default_rng(seed)
    tracks, truth = scattered(rng, 5, range(8)), scattered(rng, 4, range(8))
    pairs = tracks.merge(truth, on="time", suffixes=("", "_true"))
    near = pairs[np.hypot(pairs.x - pairs.x_true, pairs.y - pairs.y_true) < 4]
    together = list(zip(near.track_true, near.track, strict=True))
    most = max(sum(map(together.count, enumerate(order))) for order in permutations(range(5), 4))
    assert score(tracks, truth, cutoff=4).idf1 == 2 * most / (len(tracks) + len(truth))


def test_two_tracks_that_trade_targets_are_two_switches():
    truth = table(*((t, name, x) for t in range(4) for name, x in [("a", 0), ("b", 10)]))
    result = score(truth.assign(x=truth.x.where(truth.time < 2, 10 - truth.x)), truth, cutoff=1)
    assert (result.ospa, result.idf1, list(result.scans["switches"])) == (0, 0.5, [0, 0, 2, 0])


def test_a_match_is_kept_while_it_is_near_even_if_another_track_is_nearer():
    tracks = table((0, "old", 0.5), (1, "old", 0.5), (1, "new", 0.0), (2, "old", 0.5))
    assert score(tracks, table(*((t, 0, 0.0) for t in range(3))), cutoff=1).switches == 0


def test_a_new_track_after_a_gap_is_a_switch():
    tracks = table((0, "old", 0.0), (2, "new", 0.0))
    assert score(tracks, table(*((t, 0, 0.0) for t in range(3)))).switches == 1


def test_ground_range_and_bearing_are_scored_on_the_ground_plane():
    polar = ("ground_range", "ground_range_rate", "bearing")
    tracks = table((0, 0, 3, 99, 0), columns=polar)
    assert score(tracks, table((0, 0, 4, 0, np.pi / 2), columns=polar)).ospa == pytest.approx(5)


def test_only_coordinates_count_unless_columns_are_named():
    columns = ("x", "x_rate", "existence", "cov_x_x", "callsign")
    tracks = table((0, 0, 3, 4, 0.5, 9, "A"), columns=columns)
    truth = table((0, 0, 0, 0, 1, 0, "B"), columns=columns)
    assert score(tracks, truth).ospa == pytest.approx(3)
    assert score(tracks, truth, columns=["x", "x_rate"]).ospa == pytest.approx(5)


def test_an_empty_table_is_all_missed_or_all_false():
    some, none = table((0, 0, 1.0), (1, 0, 1.0)), table()
    missed, false = score(none, some, cutoff=4), score(some, none, cutoff=4)
    assert (missed.ospa, missed.missed, missed.false, missed.idf1) == (4, 8, 0, 0)
    assert (false.ospa, false.missed, false.false, false.idf1) == (4, 0, 8, 0)
    assert (score(none, none).ospa, score(none, none).idf1) == (0, 1)


def test_times_that_differ_by_rounding_are_one_scan():
    truth = table(*((k / 3, 0, k) for k in range(9)))
    result = score(truth, truth.round({"time": 5}))
    assert (len(result.scans), result.ospa) == (9, 0)


def test_instants_match_across_time_zones():
    result = score(table(("2020-01-01T12:00Z", 0, 1)), table(("2020-01-01T13:00+01:00", 0, 3)))
    assert result.ospa == pytest.approx(2)


def test_truth_at_other_times_warns_and_can_be_interpolated():
    truth = table(*((t, 0, 2 * t) for t in range(6)))
    tracks = table(*((t, 0, 2 * t + 1) for t in (0.25, 1.5, 3, 4.75)))
    with pytest.warns(TimeMismatchWarning, match="--interpolate"):
        score(tracks, truth)
    assert list(score(tracks, truth, interpolate=True).scans["ospa"]) == pytest.approx([1] * 4)


@pytest.mark.parametrize(
    ("tracks", "message"),
    [
        (table((0, 0, 1), (0, 0, 2)), "data row 1: 'track' is '0'; it must be in one row only"),
        (table((0, 0, 1), (1, 0, np.nan)), "data row 1: 'x' is 'nan'"),
        (table((0, None, 1)), "'track' is .*a name or a number"),
        (table((0, 0, 1), columns="u"), r"\['u'\] and the truth has \['x'\]"),
        (table((0, 0, 1)).drop(columns="time"), "no column 'time'"),
        (table(("2020-01-01", 0, 1)), "both as numbers or both as ISO 8601"),
    ],
)
def test_a_bad_table_is_explained(tracks, message):
    with pytest.raises(InputError, match=message):
        score(tracks, table((0, 0, 1)))
