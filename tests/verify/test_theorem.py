import jax
import mpmath
import numpy as np
import pytest

from jmpda import Messages, verify
from jmpda.association.evidence import Evidence

TIE = Evidence(np.full((2, 2), np.log(6e4)), np.zeros(2), np.zeros(2))


def padded(case):
    """The case's evidence in one shape for all, amid padding that would show if it counted."""
    with np.errstate(divide="ignore"):
        logs = [np.log(case[name]) for name in ("hit", "miss", "clutter")]
    evidence = np.full((4, 2, 5), -np.inf), np.full((4, 2), 9.0), np.full(5, -400.0)
    for room, values in zip(evidence, logs, strict=True):
        room[tuple(map(slice, values.shape))] = values
    return evidence


def test_bounds_match_the_reference_cases(case):
    found = verify.bounds(*padded(case))._asdict()
    assert 0 < found["one_minus_alpha"] <= 1
    if "theorem" in case:
        assert found == pytest.approx(case["theorem"], rel=1e-9, abs=0)


def test_alpha_and_its_gap_keep_their_precision_at_either_end():
    spreads, couplings = np.meshgrid([1.001, 2, 1e5, 1e200], [1e-200, 1e-9, 1, 6e4, 1e17, 1e200])
    with mpmath.workdps(500):
        spread, coupling = map(np.vectorize(mpmath.mpf), (spreads, couplings))
        log = np.vectorize(mpmath.log)
        alpha = log((1 + coupling * spread) / (1 + coupling)) / log(spread)
        expected = alpha.astype(float), (1 - alpha).astype(float)
    functions = verify.contraction_factor, verify.contraction_gap
    for function, values in zip(functions, expected, strict=True):
        np.testing.assert_allclose(jax.jit(function)(spreads, couplings), values, rtol=1e-12)


def test_a_box_of_one_point_takes_the_limit_of_alpha():
    assert jax.jit(verify.contraction_factor)(1.0, 3.0) == pytest.approx(0.75)
    assert jax.jit(verify.contraction_gap)(1.0, 3.0) == pytest.approx(0.25)


def test_the_distance_is_the_largest_log_ratio():
    assert verify.log_distance(np.log([1, 8, 3]), np.log([2, 1, 3])) == pytest.approx(np.log(8))


def test_the_invariant_set_holds_its_corners_and_nothing_beyond():
    contains = jax.jit(lambda a, b: verify.invariant_set(TIE).contains(Messages(a, b)))
    corners = np.log([1 / 60001, 1])
    assert contains(corners, corners)
    assert not contains(corners + 1e-9, corners)
    assert not contains(corners, corners - 1e-9)


@pytest.mark.parametrize(
    ("gap", "accuracy", "iterations"), [(0.5, 0.9, 2 + 4), (0.5, 9.0, 2), (1.0, 1e-9, 3)]
)
def test_iterations_are_two_to_enter_and_the_rest_to_shrink(gap, accuracy, iterations):
    assert jax.jit(verify.guaranteed_iterations)(gap, 8.0, accuracy) == iterations


def test_a_tie_is_promised_convergence_in_millions_of_iterations_even_without_x64():
    with jax.enable_x64(False):
        promised = verify.bounds(*TIE).iterations(1e-5)
    expected = np.log(np.log(60001) / 1e-5) / -np.log1p(-1.5148221703033367e-06)
    assert promised == 2 + np.ceil(expected)


def test_a_problem_with_no_messages_is_refused():
    with pytest.raises(ValueError, match="at least one target, path and detection"):
        verify.bounds(np.zeros((2, 2, 0)))
