import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jmpda.tracking.gating import LARGEST_TABLE, Gates, pairs_within

PERIOD = np.array([0, 2 * np.pi])
SIZES = {"table": (40, 50), "boxes": (600, 1500)}
assert np.prod(SIZES["table"]) <= LARGEST_TABLE < np.prod(SIZES["boxes"])


def wrap(residual):
    return residual - PERIOD * jnp.round(residual / (2 * np.pi))


gate = jax.jit(lambda *geometry: pairs_within(*geometry, wrap, 30_000))


def scene(seed, rows, detections, width):
    """Gates of many shapes on a cylinder, with absent rows, padding and one far outlier."""
    rng = np.random.default_rng(seed)
    centre, points = (rng.uniform([0, -np.pi], [100, np.pi], (n, 2)) for n in (rows, detections))
    points[0, 0] = 1e6
    root = (
        width * rng.normal(size=(rows, 2, 3)) * [[1.0], [0.06]] * rng.lognormal(size=(rows, 1, 1))
    )
    covariance = root @ root.mT
    white = np.linalg.inv(np.linalg.cholesky(covariance))
    size = np.where(rng.random(rows) < 0.1, -np.inf, rng.uniform(-1, 9, rows))
    penalty = np.where(rng.random(detections) < 0.1, np.inf, rng.uniform(-2, 2, detections))
    residual = np.asarray(wrap(points - centre[:, None]))
    distance = np.einsum("rdi,rij,rdj->rd", residual, np.linalg.inv(covariance), residual)
    gates = Gates(centre, white, np.diagonal(covariance, axis1=1, axis2=2), size)
    return (gates, points, penalty), distance + penalty < size[:, None]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("size", SIZES)
def test_the_pairs_are_those_that_testing_every_pair_finds(size, seed):
    geometry, inside = scene(seed, *SIZES[size], width=0.5 if size == "boxes" else 3)
    row, detection, listed, needed = map(np.asarray, gate(*geometry))
    assert 20 < inside.sum() <= needed <= row.size
    found = sorted(zip(row[listed], detection[listed], strict=True))
    assert found == sorted(zip(*np.nonzero(inside), strict=True))


def test_a_capacity_that_is_just_enough_loses_no_pair():
    """Each gate holds one point of a line, so the boxes fill the list to its last block."""
    count = 5000
    points = np.arange(count, dtype=float)[:, None]
    gates = Gates(points, np.ones((count, 1, 1)), np.ones((count, 1)), np.full(count, 0.1))
    tight = jax.jit(lambda *geometry: pairs_within(*geometry, lambda x: x, count))
    pairs = tight(gates, points, np.zeros(count))
    assert pairs.needed == count
    np.testing.assert_array_equal([pairs.row, pairs.detection], [np.arange(count)] * 2)


def test_an_overflow_is_reported():
    geometry, inside = scene(0, *SIZES["boxes"], width=5)
    assert inside.sum() >= gate(*geometry).needed > 30_000
