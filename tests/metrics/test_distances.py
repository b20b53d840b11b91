from itertools import permutations
from math import dist

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jmpda import InputError
from jmpda.metrics import gospa, matching, ospa

point_sets = st.lists(st.tuples(st.integers(-9, 9), st.integers(-9, 9)), max_size=5)
orders = st.sampled_from([1, 2, 3.5])


def least_cost(a, b, cutoff, order):
    """Σ min(d, c)^p over the best way to give each point of the smaller set a partner."""
    small, large = sorted([a, b], key=len)
    return min(
        sum(min(distance, cutoff) ** order for distance in map(dist, small, partners))
        for partners in permutations(large, len(small))
    )


@given(point_sets, point_sets, st.sampled_from([1, 5, 50]), orders)
def test_distances_equal_their_definitions_by_enumeration(a, b, cutoff, order):
    cost, spare = least_cost(a, b, cutoff, order), abs(len(a) - len(b)) * cutoff**order
    assert ospa(a, b, cutoff=cutoff, order=order) == pytest.approx(
        ((cost + spare) / max(len(a), len(b), 1)) ** (1 / order)
    )
    assert gospa(a, b, cutoff=cutoff, order=order) == pytest.approx(
        (cost + spare / 2) ** (1 / order)
    )


@given(point_sets, point_sets, point_sets, orders, st.sampled_from([ospa, gospa]))
def test_the_triangle_inequality_holds(a, b, c, order, distance):
    ab, bc, ac = (distance(*pair, cutoff=6, order=order) for pair in [(a, b), (b, c), (a, c)])
    assert ac <= ab + bc + 1e-9


def test_the_search_for_large_scans_agrees_with_the_full_matrix(monkeypatch):
    a, b = np.random.default_rng(0).uniform(0, 100, (2, 600, 2))
    b[:20] = a[:20]
    searched = gospa(a, b[:550], cutoff=3)
    monkeypatch.setattr(matching, "DENSE_LIMIT", np.inf)
    assert searched == pytest.approx(gospa(a, b[:550], cutoff=3), rel=1e-12)


@pytest.mark.parametrize(
    ("tracks", "options", "message"),
    [
        ([[0, 0, 0]], {}, "the same coordinates"),
        ([0, 0], {}, r"\[points, coordinates\]"),
        ([[0, np.nan]], {}, "NaN"),
        ([[0, 0]], {"cutoff": 0}, "cutoff is 0"),
        ([[0, 0]], {"cutoff": np.nan}, "cutoff is nan"),
        ([[0, 0]], {"cutoff": 1e200}, "overflows"),
        ([[0, 0]], {"order": 0.5}, "order is 0.5"),
    ],
)
def test_bad_input_is_explained(tracks, options, message):
    with pytest.raises(InputError, match=message):
        ospa(tracks, [[1, 1]], **options)
