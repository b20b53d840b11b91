"""`associate`: gate a table of evidence to an edge list, solve it, and put the table back."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jmpda import checks
from jmpda.association.backend import current_backend
from jmpda.association.compact import WORD, packed, positions
from jmpda.association.direct import checked_tolerance, like, solve_padded
from jmpda.association.edges import GATE_SHARE, MAX_SWEEPS, Edges, gate_level, solve_edges
from jmpda.association.evidence import (
    Evidence,
    is_ready,
    is_traced,
    refuse_invalid,
    shaped_evidence,
)
from jmpda.association.native.calls import solve_table
from jmpda.association.result import Association


def associate(
    log_hit: ArrayLike,
    log_miss: ArrayLike = 0.0,
    log_clutter: ArrayLike = 0.0,
    tol: float | None = None,
    *,
    max_edges: int | None = None,
    max_sweeps: int = MAX_SWEEPS,
) -> Association:
    """Which target made each detection, and along which path, by certified belief propagation.

    The beliefs are those of the paper's Algorithm 1 at its fixed point, to within `error_bound`.
    That bound covers gating and rounding. It is not a distance to the exact marginals, which in
    a near tie may be far from the fixed point. Works under `jit`, `vmap` and `grad`.

    Args:
        log_hit: The paper's χ, as `[targets, paths, detections]`, or `[targets, detections]` for
            one path. -inf marks an impossible pair, and is also how to pad.
        log_miss: Broadcasts to `[targets, paths]`.
        log_clutter: Broadcasts to `[detections]`.
        tol: The bound to reach: by default 1e-6 in float64 and 1e-3 in float32.
        max_edges: Under a trace, the capacity for pairs that pass the gate; by default all are
            listed. Too small a capacity gives `converged == False`. A direct call sizes it alone.
        max_sweeps: When to give up, with `converged == False` and the best bound found.

    Returns:
        The beliefs, in the precision of `log_hit`. A direct call on NumPy arrays or lists gives
        NumPy arrays.

    Raises:
        InputError: On a direct call, for NaN, +inf, or a miss or clutter evidence of zero.
            Under a trace these give NaN and `converged == False`.

    Example:
        >>> a = associate(np.log([[3.0]]))  # One target, one detection, odds of 3 to 1.
        >>> round(float(a.hit[0, 0]), 6), bool(a.converged)
        (0.75, True)

    Reference:
        Yang, Wang and Lan, On the Convergence of Belief Propagation for Multipath Data
        Association in Target Tracking.
    """
    ready = is_ready(log_hit, log_miss, log_clutter)
    evidence = (Evidence if ready else shaped_evidence)(log_hit, log_miss, log_clutter)
    tolerance = checked_tolerance(tol, evidence.log_hit.dtype)
    max_sweeps = checks.whole("max_sweeps", max_sweeps)
    if max_edges is not None:
        max_edges = checks.whole("max_edges", max_edges, least=1)
    if type(evidence.log_hit) is not np.ndarray or is_traced(tol, max_sweeps):
        return _associate_traced(evidence, tolerance, max_sweeps, max_edges)

    most = max(evidence.log_miss.size, evidence.log_clutter.size, 1)
    gate = math.log(max(gate_level(tolerance, most), 1e-300))
    solve = solve_table if current_backend() == "native" else _solve_table_in_jax
    result = solve(evidence, gate, tolerance, GATE_SHARE * tolerance, max_sweeps)
    return result if ready else like(log_hit, result)


def _solve_table_in_jax(
    evidence: Evidence, gate: float, tol: float, dropped: float, max_sweeps: int
) -> Association:
    refuse_invalid(evidence)
    hit, miss, clutter = evidence.flat()
    kept = np.flatnonzero(hit - clutter > (miss + gate)[:, None])
    row = kept // max(clutter.size, 1)
    edges = Edges(row, kept - row * clutter.size, hit.take(kept), miss, clutter)
    sparse = solve_padded(edges, tol, dropped if kept.size < hit.size else 0.0, max_sweeps)
    belief = np.zeros(evidence.log_hit.shape, hit.dtype)
    belief.ravel()[kept] = sparse.hit
    return sparse._replace(hit=belief, miss=sparse.miss.reshape(evidence.log_miss.shape))


@partial(jax.jit, static_argnames="max_edges")
def _associate_traced(
    evidence: Evidence, tol: Any, max_sweeps: Any, max_edges: int | None
) -> Association:
    hit, miss, clutter = evidence.flat()
    level = gate_level(tol, max(*hit.shape, 1))
    # NaN is kept, so that the solver sees it.
    kept = ~(hit - clutter <= (miss + jnp.log(level).astype(hit.dtype))[:, None]).ravel()
    dropped = jnp.where(jnp.all(kept), 0, GATE_SHARE * tol)
    if max_edges is None or max_edges >= hit.size:
        index, listed = jnp.arange(hit.size, dtype=jnp.int32), kept
    else:
        words = jnp.pad(kept, (0, -hit.size % WORD)).reshape(-1, WORD)
        word, bit, count = positions(packed(words), max_edges)
        listed = jnp.arange(max_edges) < count
        index = jnp.where(listed, word * WORD + bit, 0)
        dropped = jnp.where(count > max_edges, 1, dropped)
    row, detection = jnp.divmod(index, max(clutter.size, 1))
    edges = Edges(row, detection, jnp.where(listed, hit.ravel()[index], -jnp.inf), miss, clutter)
    sparse = solve_edges(edges, tol, dropped, max_sweeps)
    table = jnp.zeros(hit.size, hit.dtype).at[index].add(sparse.hit)
    return sparse._replace(
        hit=table.reshape(evidence.log_hit.shape), miss=sparse.miss.reshape(evidence.log_miss.shape)
    )
