"""The solver's derivatives, from the fixed point alone: no pass back through the sweeps."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.ad_checkpoint import checkpoint_name
from jax.scipy.sparse.linalg import gmres
from jaxtyping import Array, Bool, Int

from jmpda.association.certificate import Scalar, Solution
from jmpda.association.graph import Beliefs, Graph, PerEdge, beliefs_from_logs, log_sweep
from jmpda.association.solve import solve

FIXED_POINT = "jmpda.fixed_point"
"""A `jax.checkpoint` policy that saves this name spares the pass back a second solve."""
_RESTART = 40
_MAX_RESTARTS = 100


@jax.custom_jvp
def differentiable_solve(graph: Graph, tol: Scalar, max_sweeps: Int[Array, ""]) -> Solution:
    return solve(graph, tol, max_sweeps)


@differentiable_solve.defjvp
def _implicit_derivative(primals: tuple, tangents: tuple) -> tuple[Solution, Solution]:
    """With x = log ν and θ = log ψ, x = S(x, θ) gives (I − ∂S/∂x)·dx = ∂S/∂θ·dθ.

    The Bethe estimate is stationary in x, so its derivative is the beliefs and needs no dx.
    """
    graph, solution = primals[0], differentiable_solve(*primals)
    solution = jax.tree.map(lambda part: checkpoint_name(part, FIXED_POINT), solution)
    point = solution.log_nu, graph.log_ratio
    d_ratio = jnp.where(graph.live, tangents[0].log_ratio, 0)

    def swept(log_nu: PerEdge, log_ratio: PerEdge) -> PerEdge:
        return jnp.where(graph.live, log_sweep(graph._replace(log_ratio=log_ratio), log_nu), 0)

    def believed(log_nu: PerEdge, log_ratio: PerEdge) -> Beliefs:
        return beliefs_from_logs(graph._replace(log_ratio=log_ratio), log_nu)[0]

    d_sweep, zero = jax.linearize(swept, *point)[1], jnp.zeros_like(d_ratio)
    # ∂S/∂x has rows that add up to less than 1, but in an extreme tie they round to 1 or over.
    diagonal = 1 + 8 * jnp.finfo(zero.dtype).eps
    d_nu = jax.lax.custom_linear_solve(
        lambda d: diagonal * d - d_sweep(d, zero), d_sweep(zero, d_ratio), _invert, _invert
    )
    return solution, Solution(
        log_nu=d_nu,
        beliefs=jax.jvp(believed, point, (d_nu, d_ratio))[1],
        log_partition=jnp.sum(solution.beliefs.hit * d_ratio),
        error_bound=jnp.zeros_like(solution.error_bound),
        sweeps=np.zeros((), jax.dtypes.float0),  # type: ignore[arg-type]
    )


def _invert(linear: Callable[[PerEdge], PerEdge], target: PerEdge) -> PerEdge:
    """The x with linear(x) = target, by restarted GMRES, or NaN if the residual stays large."""
    precision = float(jnp.finfo(target.dtype).eps) ** 0.75
    # GMRES treats a norm below the unit of roundoff as zero, so give it one near 1.
    scale = jnp.max(jnp.abs(target))
    unit = target / jnp.where(scale > 0, scale, 1)

    def allowed(x: PerEdge) -> Scalar:
        # In a tie x dwarfs the target, and its own rounding leaves a residual.
        return precision * (jnp.linalg.norm(unit) + jnp.linalg.norm(x))

    def solved(x: PerEdge, residual: PerEdge) -> Bool[Array, ""]:
        return jnp.linalg.norm(residual) <= allowed(x)

    def unfinished(carry: tuple) -> Bool[Array, ""]:
        x, residual, restarts = carry
        return ~solved(x, residual) & jnp.all(jnp.isfinite(x)) & (restarts < _MAX_RESTARTS)

    def refine(carry: tuple) -> tuple:
        x, residual, restarts = carry
        options = {"restart": _RESTART, "maxiter": 1, "solve_method": "incremental"}
        x += gmres(linear, residual, tol=0, atol=allowed(x) / 4, **options)[0]
        return x, unit - linear(x), restarts + 1

    x, residual, _ = jax.lax.while_loop(unfinished, refine, (jnp.zeros_like(unit), unit, 0))
    return jnp.where(solved(x, residual), scale * x, jnp.nan)
