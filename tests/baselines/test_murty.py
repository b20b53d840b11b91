from itertools import product

import numpy as np
import pytest

from jmpda.baselines.murty import MISS, best_assignment, k_best


def random_problem(rng, ties):
    shape = rng.integers(0, 5), rng.integers(0, 5)
    gains = rng.integers(-2, 4, shape).astype(float) if ties else rng.normal(2, 4, shape)
    rows = [
        [MISS] + [(gain, j, 10 * i + j) for j, gain in enumerate(row) if rng.random() < 0.8]
        for i, row in enumerate(gains.tolist())
    ]
    return float(rng.integers(3)), [sorted(row, reverse=True) for row in rows]


def enumerated(problems):
    return {
        (index, picks): start + sum(pick[0] for pick in picks)
        for index, (start, rows) in enumerate(problems)
        for picks in product(*rows)
        if len(taken := [pick[1] for pick in picks if pick != MISS]) == len(set(taken))
    }


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize(("k", "margin"), [(1, np.inf), (7, np.inf), (10**6, np.inf), (30, 4.5)])
def test_the_k_best_are_the_top_of_an_enumeration(k, margin, ties):
    rng = np.random.default_rng(0)
    for _ in range(100):
        problems = [random_problem(rng, ties) for _ in range(rng.integers(1, 4))]
        every = enumerated(problems)
        scores = sorted(every.values(), reverse=True)
        wanted = [score for score in scores if score >= scores[0] - margin][:k]

        found = k_best(problems, k, margin)

        keys = [(problem, tuple(picks)) for _, problem, picks in found]
        assert len(set(keys)) == len(keys)
        np.testing.assert_allclose([every[key] for key in keys], wanted, atol=1e-12)
        np.testing.assert_allclose([score for score, _, _ in found], wanted, atol=1e-12)


def test_rows_that_must_take_the_same_detection_have_no_assignment():
    assert best_assignment([[(1.0, 0, 0)], [(2.0, 0, 1)]]) is None
