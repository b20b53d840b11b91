"""The C++ solver on seeded random problems, good and bad. .ci/sanitize runs this file too."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

from jmpda import InputError, associate, associate_edges, associate_exact
from jmpda.association import native
from jmpda.association.backend import current_backend, solver_backend
from jmpda.association.edges import Edges, solve_edges

kernel = native.kernel
pytestmark = pytest.mark.skipif(
    not (kernel or os.environ.get("CI")), reason="the C++ solver is not built"
)


@pytest.fixture(autouse=True)
def _natively():
    with solver_backend("native"):
        yield
    kernel.set_threads(native._threads())


def random_table(rng, largest=40):
    shape = rng.integers(0, rng.choice([4, largest]), 2)
    log_hit = rng.normal(rng.choice([-10, 0, 11, 30, 600]), rng.choice([0, 1, 10, 300]), shape)
    log_hit[rng.random(shape) > rng.choice([0.03, 0.2, 1])] = -np.inf
    return log_hit, rng.normal(size=shape[0]), rng.normal(size=shape[1])


def random_edges(rng, nodes, reach):
    """Each row reaches a few detections in its own block of `reach`."""
    row = np.repeat(np.arange(nodes), 5)
    detection = row // reach * reach + (row + rng.integers(0, reach, row.size)) % reach
    row, detection = np.divmod(np.unique(row * nodes + detection), nodes)
    return row, detection, rng.normal(1, 2, row.size), np.zeros(nodes), np.zeros(nodes)


def test_the_beliefs_meet_both_constraints_to_within_the_bound():
    rng = np.random.default_rng(0)
    for _ in range(600):
        dtype = rng.choice([np.float32, np.float64])
        evidence = [part.astype(dtype) for part in random_table(rng)]
        a = associate(*evidence, rng.choice([0, 1e-6, 0.1]), max_sweeps=rng.choice([0, 5, 9, 200]))
        assert 0 <= a.error_bound <= 1
        assert all(np.all((belief >= 0) & (belief <= 1)) for belief in a[:3])
        for axis, alone in (1, a.miss), (0, a.clutter):
            total = a.hit.sum(axis, np.float64) + alone
            assert np.all(np.abs(total - 1) <= (a.hit.shape[axis] + 1) * a.error_bound + 1e-14)


def test_the_twins_agree_to_within_their_bounds():
    rng = np.random.default_rng(1)
    for _ in range(100):
        evidence = random_table(rng, 9)
        own, exact = associate(*evidence, max_sweeps=500), associate_exact(*evidence)
        with solver_backend("jax"):
            twin, exact_twin = associate(*evidence, max_sweeps=500), associate_exact(*evidence)
        for field in range(3):
            assert np.all(abs(own[field] - twin[field]) <= own.error_bound + twin.error_bound)
            np.testing.assert_allclose(exact[field], exact_twin[field], atol=1e-10)


@pytest.mark.parametrize("reach", [20, 32_000], ids=["many parts", "one part"])
def test_the_number_of_threads_changes_no_bit(reach):
    edges, results = random_edges(np.random.default_rng(2), 32_000, reach), []
    for threads in 1, 3:
        kernel.set_threads(threads)
        results.append(associate_edges(*edges, 1e-4))
    assert results[0].converged
    for one, other in zip(*results, strict=True):
        np.testing.assert_array_equal(one, other)


def test_parts_that_are_put_in_another_order_reach_the_fixed_point_of_plain_sweeps():
    """Two parts are large enough for that, and a few small ones lie among them."""
    rng, nodes = np.random.default_rng(5), 30_040
    large, small = random_edges(rng, 30_000, 15_000), random_edges(rng, 40, 10)
    row, detection = (
        rng.permutation(nodes)[np.append(large[side], 30_000 + small[side])] for side in (0, 1)
    )
    ratio, nu = rng.lognormal(-1, 1, row.size), 1
    for _ in range(40):
        mu = ratio / (1 + np.bincount(row, ratio * nu)[row] - ratio * nu)
        nu = 1 / (1 + np.bincount(detection, mu)[detection] - mu)
    a = associate_edges(row, detection, np.log(ratio), np.zeros(nodes), np.zeros(nodes))
    assert a.converged
    np.testing.assert_allclose(a.hit, mu * nu / (1 + mu * nu), atol=a.error_bound)
    for found, side, terms in (a.miss, row, ratio * nu), (a.clutter, detection, mu):
        expected = 1 / (1 + np.bincount(side, terms, nodes))
        np.testing.assert_allclose(found, expected, atol=a.error_bound)


def test_callers_in_several_threads_do_not_disturb_each_other():
    rng = np.random.default_rng(3)
    problems = [random_edges(rng, 50 * size, 50) for size in rng.integers(1, 20, 24)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda edges: associate_edges(*edges).hit, problems))
    for found, edges in zip(together, problems, strict=True):
        np.testing.assert_array_equal(found, associate_edges(*edges).hit)


def test_values_beyond_all_reason_give_an_answer_or_an_error():
    rng, ends = np.random.default_rng(4), set()
    wild = [np.nan, np.inf, -np.inf, 1e308, -1e308, 1e30, 5e-324]
    for _ in range(300):
        evidence = random_table(rng, 8)
        part = evidence[rng.integers(3)]
        part[rng.random(part.shape) < 0.3] = rng.choice(wild)
        for solve in lambda *given: associate(*given, max_sweeps=50), associate_exact:
            try:
                with np.errstate(all="ignore"):
                    a = solve(*evidence)
            except InputError:
                ends.add("error")
            else:
                ends.add("answer")
                assert all(np.all((belief >= 0) & (belief <= 1)) for belief in a[:3])
    assert ends == {"error", "answer"}


@pytest.mark.parametrize("index", [-1, 3, 2**31 - 1, -(2**31)])
def test_under_a_trace_an_index_out_of_range_spoils_only_its_own_problem(index):
    row = np.array([[0, 1], [0, index]], np.int32)
    edges = Edges(row, row[::-1].clip(0, 1), np.zeros((2, 2)), np.zeros((2, 3)), np.zeros((2, 2)))
    a = jax.device_get(jax.vmap(lambda one: solve_edges(one, 1e-6))(edges))
    assert a.converged.tolist() == [True, False]
    assert np.isnan(a.hit).tolist() == [[False, False], [True, True]]


@pytest.mark.parametrize("name", ["table", "edges", "exact"])
def test_the_module_refuses_any_array_of_the_wrong_size_or_kind(name):
    indices = [] if name == "table" else [np.int32([0, 0, 1, 1]), np.int32([0, 1, 0, 1])]
    good = [np.zeros(size) for size in (4, 2, 2, 4, 2, 2)] + indices
    options = {"table": (-20.0, 1e-6, 0.0, 99), "edges": (1e-6, 99), "exact": (1e6,)}[name]
    assert np.isfinite(getattr(kernel, name)(*good, *options)[0])
    spoilers = [lambda x: x[:-1], lambda x: x.astype(np.int8), lambda x: x[::-1], list]
    for place, array in enumerate(good):
        for spoil in spoilers:
            with pytest.raises((ValueError, TypeError)):
                getattr(kernel, name)(*good[:place], spoil(array), *good[place + 1 :], *options)
    if name == "exact":
        with pytest.raises(ValueError, match="out of range"):
            kernel.exact(*good[:-1], good[-1] + 1, *options)


@pytest.mark.parametrize("name", ["native", "jax"])
def test_a_batch_may_be_spread_over_devices(name):
    mesh, split = jax.sharding.Mesh(jax.devices()[:1], "scans"), jax.sharding.PartitionSpec("scans")
    solve = jax.shard_map(
        jax.vmap(associate), mesh=mesh, in_specs=split, out_specs=split, check_vma=name == "native"
    )
    with solver_backend(name):
        found = jax.jit(solve)(np.log([[[1.0]], [[3.0]]])).hit
    np.testing.assert_allclose(found.ravel(), [0.5, 0.75], atol=1e-6)


def test_an_unknown_back_end_is_refused_and_a_choice_ends_with_its_block():
    with pytest.raises(InputError, match='"native" or "jax"'):
        solver_backend("cuda")
    with solver_backend("jax"):
        assert "jmpda_solve" not in str(jax.make_jaxpr(associate)(np.zeros((1, 2))))
    assert current_backend() == "native"
    assert "jmpda_solve" in str(jax.make_jaxpr(associate)(np.zeros((1, 2))))


def test_without_the_kernel_the_jax_solver_stands_in_and_the_version_says_so():
    script = """
import sys
sys.modules["jmpda.association.native._kernel"] = None
import jmpda
from jmpda.cli.main import main
print(jmpda.associate([[0.0]]).hit.round(5), jmpda.associate_exact([[0.0]]).hit)
sys.argv[1:] = ["--version"]
main()
"""
    environment = {name: value for name, value in os.environ.items() if name != "JMPDA_BACKEND"}
    said = subprocess.check_output([sys.executable, "-c", script], text=True, env=environment)
    assert said.startswith("[[0.5]] [[0.5]]\n")
    assert "solver: JAX, since the C++ solver is not built" in said
