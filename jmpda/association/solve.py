"""Find the fixed point quickly, prove where it is, and fall back on the bracket if need be."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jmpda.association import anderson
from jmpda.association.certificate import Scalar, Solution, bracket, encloses, sweep_rounding
from jmpda.association.graph import Graph, PerEdge, beliefs, quick_sweep, sweep

_SWEEPS_PER_STEP = 3
_PATIENCE = 20


def default_tolerance(dtype: Any) -> float:
    return 1e-6 if dtype == np.float64 else 5e-3


class _Search(NamedTuple):
    iteration: anderson.Anderson
    goal: Scalar
    """The residual at which to try for a certificate next."""
    radius: Scalar
    certified: Bool[Array, ""]
    sweeps: Int[Array, ""]


def solve(graph: Graph, tol: Scalar, max_sweeps: Int[Array, ""]) -> Solution:
    """Beliefs within `tol` of the fixed point's if possible, and a true bound in any case."""
    first = _accelerated(graph, tol, max_sweeps)

    def fall_back() -> Solution:
        second = bracket(graph, tol, max_sweeps - first.sweeps)
        # With no proof for either, the accelerated beliefs are as a rule the nearer.
        wins = second.error_bound < first.error_bound
        chosen = jax.tree.map(lambda new, old: jnp.where(wins, new, old), second, first)
        return chosen._replace(sweeps=first.sweeps + second.sweeps)

    # Once rounding is all that keeps `tol` out of reach, the bracket cannot do better.
    attainable = 1e-9 if tol.dtype == np.float64 else default_tolerance(tol.dtype)
    return jax.lax.cond(first.error_bound <= jnp.maximum(tol, attainable), lambda: first, fall_back)


def _accelerated(graph: Graph, tol: Scalar, max_sweeps: Int[Array, ""]) -> Solution:
    """Anderson steps on log ν. The bound is infinite if no certificate was found."""
    limits = jnp.finfo(tol.dtype)
    ceiling = 0.7 * float(np.log(limits.max))
    in_range = jnp.max(graph.log_ratio) <= ceiling
    ratio = jnp.exp(jnp.minimum(graph.log_ratio, ceiling))
    cancellation = limits.eps * jnp.max(ratio)
    rounding = sweep_rounding(graph)
    belief_rounding = jnp.max(rounding)

    def may_go_on(sweeps: Array) -> Bool[Array, ""]:
        return in_range & (sweeps + _SWEEPS_PER_STEP + 2 <= max_sweeps)

    def attempt(search: _Search) -> _Search:
        def update(log_nu: PerEdge) -> PerEdge:
            def repeated(one: Any) -> Any:
                return lambda nu: jax.lax.fori_loop(
                    0, _SWEEPS_PER_STEP, lambda _, nu: one(graph, ratio, nu), nu
                )

            harmless = cancellation < search.goal / 100
            nu = jax.lax.cond(harmless, repeated(quick_sweep), repeated(sweep), jnp.exp(log_nu))
            return jnp.where(graph.live, jnp.log(nu), 0)

        def improving(carry: tuple[anderson.Anderson, Array]) -> Bool[Array, ""]:
            state, sweeps = carry
            return (state.least > search.goal) & (state.idle < _PATIENCE) & may_go_on(sweeps)

        state, sweeps = jax.lax.while_loop(
            improving,
            lambda carry: (anderson.advance(carry[0], update), carry[1] + _SWEEPS_PER_STEP),
            (search.iteration, search.sweeps),
        )
        # If the last attempt failed and the residual has not fallen since, settle for less.
        stuck = (sweeps == search.sweeps) & (state.steps > 0)
        radius = jnp.where(stuck, 4 * search.radius, search.radius)
        certified = encloses(graph, ratio, jnp.exp(state.best), radius, rounding)
        goal = jnp.minimum(search.goal, state.least) / 8
        return _Search(state, goal, radius, certified, sweeps + 2)

    def unfinished(search: _Search) -> Bool[Array, ""]:
        return ~search.certified & (search.radius < 0.1) & may_go_on(search.sweeps)

    radius = jnp.clip(1.99 * (tol - belief_rounding), 4 * belief_rounding, 0.09)
    search = _Search(
        anderson.start(jnp.zeros_like(ratio)), radius / 30, radius, jnp.array(False), jnp.int32(0)
    )
    search = jax.lax.while_loop(unfinished, attempt, search)
    log_nu = search.iteration.best
    bound = jnp.where(search.certified, search.radius / 2 + belief_rounding, jnp.inf)
    return Solution(log_nu, *beliefs(graph, ratio, jnp.exp(log_nu)), bound, search.sweeps)
