"""The solver's derivatives, from the fixed point alone: no pass back through the sweeps."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.sparse.linalg import gmres
from jaxtyping import Array, Int

from jmpda.association.certificate import Scalar, Solution
from jmpda.association.graph import Beliefs, Graph, PerEdge, beliefs_from_logs, log_sweep
from jmpda.association.solve import solve

_RESTART = 40
_MAX_RESTARTS = 100


@jax.custom_jvp
def differentiable_solve(graph: Graph, tol: Scalar, max_sweeps: Int[Array, ""]) -> Solution:
    return solve(graph, tol, max_sweeps)


@differentiable_solve.defjvp
def _implicit_derivative(primals: tuple, tangents: tuple) -> tuple[Solution, Solution]:
    """With x = log ν and θ = log ψ, x = S(x, θ) gives (I − ∂S/∂x)·dx = ∂S/∂θ·dθ."""
    graph, solution = primals[0], differentiable_solve(*primals)
    point = solution.log_nu, graph.log_ratio
    d_ratio = jnp.where(graph.live, tangents[0].log_ratio, 0)

    def swept(log_nu: PerEdge, log_ratio: PerEdge) -> PerEdge:
        return jnp.where(graph.live, log_sweep(graph._replace(log_ratio=log_ratio), log_nu), 0)

    def believed(log_nu: PerEdge, log_ratio: PerEdge) -> Beliefs:
        return beliefs_from_logs(graph._replace(log_ratio=log_ratio), log_nu)[0]

    d_sweep, zero = jax.linearize(swept, *point)[1], jnp.zeros_like(d_ratio)
    d_nu = jax.lax.custom_linear_solve(
        lambda d: d - d_sweep(d, zero), d_sweep(zero, d_ratio), _invert, _invert
    )
    return solution, Solution(
        log_nu=d_nu,
        beliefs=jax.jvp(believed, point, (d_nu, d_ratio))[1],
        log_partition=jnp.sum(solution.beliefs.hit * d_ratio),
        error_bound=jnp.zeros_like(solution.error_bound),
        sweeps=np.zeros((), jax.dtypes.float0),  # type: ignore[arg-type]
    )


def _invert(linear: Callable[[PerEdge], PerEdge], target: PerEdge) -> PerEdge:
    # GMRES treats a norm below the unit of roundoff as zero, so give it one near 1.
    scale = jnp.max(jnp.abs(target))
    unit = target / jnp.where(scale > 0, scale, 1)
    tol = float(jnp.finfo(target.dtype).eps) ** 0.75
    options = {"restart": _RESTART, "maxiter": _MAX_RESTARTS, "solve_method": "incremental"}
    return scale * gmres(linear, unit, tol=tol, **options)[0]
