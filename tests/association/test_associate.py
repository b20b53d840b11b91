import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jmpda import associate, associate_edges
from jmpda.association import direct
from jmpda.association.backend import solver_backend
from jmpda.association.compact import packed, positions

PRECISIONS = [np.float64, np.float32]
pytestmark = pytest.mark.usefixtures("backend")


def evidence_of(case, dtype=np.float64):
    with np.errstate(divide="ignore"):
        return [np.log(case[name]).astype(dtype) for name in ("hit", "miss", "clutter")]


def fixed_point_interval(log_hit, log_miss, log_clutter, sweeps=3000):
    """Plain sweeps up from 0 and down from 1, in extended precision and with no subtraction."""
    hit, miss, clutter = (np.asarray(x, np.longdouble) for x in (log_hit, log_miss, log_clutter))
    psi = np.exp(hit - miss[:, None] - clutter)
    other_rows, other_columns = (1 - np.eye(n, dtype=np.longdouble) for n in psi.shape)
    nu = np.stack([np.zeros_like(psi), np.ones_like(psi)])
    for _ in range(sweeps):
        mu = psi / (1 + (psi * nu) @ other_columns)
        nu, before = 1 / (1 + other_rows @ mu), nu
        if np.all(np.abs(nu - before) <= 1e-17 * nu):
            break
    odds = mu[::-1] * nu
    return odds / (1 + odds), 1 / (1 + (psi * nu).sum(2)[::-1]), 1 / (1 + mu.sum(1))


def assert_bound_holds(result, *evidence):
    for belief, (low, high) in zip(result[:3], fixed_point_interval(*evidence), strict=True):
        assert np.all((belief >= 0) & (belief <= 1))
        assert np.max(np.maximum(low - belief, belief - high), initial=0) <= result.error_bound


needs_extended_precision = pytest.mark.skipif(
    np.finfo(np.longdouble).maxexp <= 1024, reason="the reference needs a long double"
)


@pytest.mark.parametrize(("dtype", "tol"), [(np.float64, 1e-6), (np.float32, 1e-3)])
def test_cases_are_certified_at_the_default_tolerance(case, dtype, tol):
    result = associate(*evidence_of(case, dtype))
    assert result.converged
    assert result.hit.dtype == dtype
    assert np.abs(result.hit - case["belief"]).max() <= result.error_bound <= tol


def test_log_partition_is_the_bethe_estimate(case):
    result = associate(*evidence_of(case))
    assert result.log_partition == pytest.approx(case["bethe_log_partition"], rel=1e-9)


@needs_extended_precision
@settings(max_examples=150)
@given(
    seed=st.integers(0, 2**32),
    shape=st.tuples(st.integers(1, 6), st.integers(1, 6)),
    level=st.sampled_from([-12, 0, 11, 18]),
    spread=st.sampled_from([0.01, 1, 5, 30]),
    tol=st.sampled_from([None, 0.1, 1e-2, 1e-4, 1e-12]),
    max_sweeps=st.sampled_from([0, 6, 20, 2000]),
    dtype=st.sampled_from(PRECISIONS),
)
def test_no_belief_lies_outside_the_bound(seed, shape, level, spread, tol, max_sweeps, dtype):
    rng = np.random.default_rng(seed)
    log_hit = np.where(rng.random(shape) < 0.15, -np.inf, rng.normal(level, spread, shape))
    evidence = [x.astype(dtype) for x in (log_hit, *(rng.normal(size=n) for n in shape))]
    result = associate(*evidence, tol=tol, max_sweeps=max_sweeps)
    assert_bound_holds(result, *evidence)
    assert result.sweeps <= max_sweeps
    assert tol is None or result.converged == (result.error_bound <= dtype(tol))


@needs_extended_precision
@pytest.mark.parametrize("dtype", PRECISIONS)
def test_extreme_evidence_gives_probabilities_and_a_true_bound(dtype):
    rng = np.random.default_rng(0)
    for _ in range(30):
        evidence = [rng.uniform(-700, 700, size).astype(dtype) for size in ((4, 5), 4, 5)]
        result = associate(*evidence)
        assert_bound_holds(result, *evidence)
        assert result.converged if dtype == np.float64 else result.error_bound < 0.05


def test_a_result_explains_how_it_ended():
    tie = np.full((2, 2), 11.0)
    assert associate(tie).explain() == "converged"
    cut_short = associate(tie - 11, max_sweeps=2)
    assert "after 2 sweeps; raise max_sweeps" in cut_short.explain()
    assert "NaN" in associate(tie)._replace(converged=False, error_bound=np.inf).explain()


def test_a_tie_beyond_all_precision_says_that_it_is_not_certified():
    result = associate(np.full((2, 2), 700.0), max_sweeps=1000)
    assert not result.converged
    assert np.abs(result.hit - 0.5).max() <= result.error_bound <= 1


@pytest.mark.parametrize("shape", [(1, 400), (400, 1)])
def test_the_bound_covers_pairs_that_gating_dropped(shape):
    """Weak pairs matter together, whether they share a row or a detection."""
    for ratio in np.geomspace(1e-6, 1e-3, 40):
        result = associate(np.full(shape, np.log(ratio)), tol=1e-2)
        shared = result.miss if shape[0] == 1 else result.clutter
        dropped = ratio * np.sum(result.hit == 0)
        assert dropped <= 1e-2 / 4
        assert dropped > 0 or ratio > 5e-6
        assert abs(shared[0] - 1 / (1 + 400 * ratio)) <= result.error_bound <= 1e-2


def test_strong_near_ties_take_few_sweeps():
    rng = np.random.default_rng(0)
    results = [associate(rng.normal(15, 3, (n, n))) for n in rng.integers(2, 9, 100)]
    assert all(result.converged for result in results)
    assert np.mean([result.sweeps for result in results]) < 100  # Plain sweeps need thousands.


@pytest.mark.parametrize("shape", [(0, 2, 3), (2, 2, 0), (0, 0)])
@pytest.mark.parametrize("call", [associate, jax.jit(associate)], ids=["direct", "jit"])
def test_with_nothing_to_pair_all_is_miss_or_clutter(shape, call):
    result = call(np.zeros(shape), -1.0, -2.0)
    assert result.converged
    assert (result.hit.shape, result.miss.shape) == (shape, shape[:-1])
    assert np.all(result.miss == 1)
    assert np.all(result.clutter == 1)
    assert result.log_partition == -np.prod(shape[:-1]) - 2 * shape[-1]


def test_padding_changes_no_belief(case):
    hit, miss, clutter = evidence_of(case)
    padded = associate(
        np.pad(hit, [(0, 2), (0, 0), (0, 3)], constant_values=-np.inf),
        np.pad(miss, [(0, 2), (0, 0)]),
        np.pad(clutter, (0, 3)),
    )
    np.testing.assert_allclose(padded.hit[:-2, :, :-3], case["belief"], atol=1e-6)
    assert np.all(padded.miss[-2:] == 1)
    assert np.all(padded.clutter[-3:] == 1)


@pytest.mark.parametrize("max_edges", [None, 24])
def test_under_jit_and_vmap_each_problem_ends_in_its_own_way(max_edges):
    rng = np.random.default_rng(1)
    batch = np.where(rng.random((4, 3, 2, 7)) < 0.6, -np.inf, rng.normal(5, 4, (4, 3, 2, 7)))
    batch[2], batch[3, 0, 0, 0] = rng.normal(size=(3, 2, 7)), np.nan
    result = jax.jit(jax.vmap(lambda hit: associate(hit, -1.0, max_edges=max_edges)))(batch)
    assert result.converged.tolist() == [True, True, max_edges is None, False]
    for k in range(3):
        error = np.abs(result.hit[k] - associate(batch[k], -1.0, tol=1e-10).hit).max()
        assert error <= result.error_bound[k]
    assert max_edges is None or "max_edges" in jax.tree.map(lambda x: x[2], result).explain()


def test_no_program_reinterprets_integers_as_floats():
    """TPUs emulate float64, and cannot."""
    assert "bitcast" not in str(jax.make_jaxpr(associate)(np.zeros((2, 3))))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[np.nan]],), r"log_hit\[0, 0\] is nan"),
        (([[np.inf]],), "is inf"),
        (([[0.0]], -np.inf), "log_miss"),
        (([[0.0]], 0.0, [-np.inf]), "log_clutter"),
        (([0.0],), "shape"),
        (([[0.0]], [0.0, 0.0]), "does not broadcast"),
        (([[0.0]], 0.0, 0.0, -1.0), "tol"),
    ],
)
def test_bad_arguments_are_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        associate(*arguments)


def test_results_are_arrays_of_the_kind_given():
    assert isinstance(associate(jnp.zeros((1, 1))).hit, jax.Array)
    with jax.enable_x64(False):
        assert associate(np.zeros((1, 1))).hit.dtype == np.float64


def test_constant_evidence_may_be_solved_inside_a_trace():
    assert jax.jit(lambda x: x * associate(np.zeros((1, 1))).hit[0, 0])(4.0) == pytest.approx(2)


def test_changing_sizes_do_not_keep_compiling(monkeypatch):
    sizes, compiled = set(), direct._solve_packed
    monkeypatch.setattr(direct, "_solve_packed", lambda *a: sizes.add(a[2:]) or compiled(*a))
    for rows, detections in np.ndindex(9, 9):
        with solver_backend("jax"):
            associate(np.zeros((rows, detections)))
    assert len(sizes) == 1


@pytest.mark.parametrize("call", [associate_edges, jax.jit(associate_edges)], ids=["direct", "jit"])
def test_an_edge_list_in_any_order_gives_the_beliefs(case, call):
    hit, miss, clutter = evidence_of(case)
    order = np.random.default_rng(0).permutation(32)
    row, detection = np.divmod(order, clutter.size)
    result = call(
        row,
        detection,
        np.pad(hit.ravel(), (0, 32 - hit.size), constant_values=-np.inf)[order],
        np.pad(miss.ravel(), (0, 8 - miss.size)),
        np.pad(clutter, (0, 8 - clutter.size)),
    )
    expected = np.pad(np.ravel(case["belief"]), (0, 32 - hit.size))[order]
    chex.assert_trees_all_close(np.asarray(result.hit), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("row", "message"),
    [([0, 2], "edge 1 joins row 2"), ([1, 1], "twice"), ([0.0, 1.0], "integers"), ([0], "shapes")],
)
def test_a_faulty_edge_list_is_refused(row, message):
    with pytest.raises(ValueError, match=message):
        associate_edges(row, [0, 0], [0.0, 0.0], [0.0, 0.0], [0.0])


@pytest.mark.parametrize("share", [0, 0.02, 0.5, 1])
def test_compaction_agrees_with_nonzero(share):
    mask = np.random.default_rng(0).random((9, 32)) < share
    word, bit, count = jax.jit(positions, static_argnums=1)(packed(mask), 200)
    assert count == mask.sum()
    np.testing.assert_array_equal((32 * word + bit)[:count], np.flatnonzero(mask)[:200])


@pytest.mark.parametrize("spread", [0.0, 3.0])
def test_a_large_table_of_lone_pairs_gets_the_closed_form_whatever_the_clutter(spread):
    rng = np.random.default_rng(0)
    log_ratio, miss, clutter = (
        rng.uniform(-25, 5, 100),
        rng.normal(size=100),
        rng.normal(9, spread, 100),
    )
    hit = np.where(np.eye(100), log_ratio + miss + clutter, -np.inf)
    result = associate(hit, miss, clutter)
    assert np.abs(np.diag(result.hit) - 1 / (1 + np.exp(-log_ratio))).max() <= result.error_bound
    assert result.converged
