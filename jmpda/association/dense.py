"""`associate`: gate a table of evidence to an edge list, solve it, and put the table back."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jmpda.association.compact import WORD, positions
from jmpda.association.direct import checked_tolerance, like, start_solving
from jmpda.association.edges import GATE_SHARE, MAX_SWEEPS, Edges, gate_level, solve_edges
from jmpda.association.evidence import Evidence, as_evidence, is_traced
from jmpda.association.result import Association

_LARGE_TABLE = 2**13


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
        max_edges: Under a trace, room for the pairs that pass the gate; by default all pairs are
            swept. Too little room gives `converged == False`. A direct call sizes it alone.
        max_sweeps: When to give up, with `converged == False` and the best bound found.

    Returns:
        The beliefs, in the precision of `log_hit`. A direct call on NumPy arrays or lists gives
        NumPy arrays.

    Raises:
        ValueError: On a direct call, for NaN, +inf, or a miss or clutter evidence of zero.
            Under a trace these give NaN and `converged == False`.

    Example:
        >>> a = associate(np.log([[3.0]]))  # One target, one detection, odds of 3 to 1.
        >>> round(float(a.hit[0, 0]), 6), bool(a.converged)
        (0.75, True)

    Reference:
        Yang, Wang and Lan, On the Convergence of Belief Propagation for Multipath Data
        Association in Target Tracking.
    """
    evidence = as_evidence(log_hit, log_miss, log_clutter)
    tolerance = checked_tolerance(tol, evidence.log_hit.dtype)
    if max_edges is not None and max_edges < 1:
        raise ValueError(f"max_edges is {max_edges}; it must be at least 1")
    if is_traced(*evidence, tol, max_sweeps):
        return _associate_traced(evidence, tolerance, max_sweeps, max_edges)

    hit, miss, clutter = evidence.flat()
    kept = _gate(hit, miss, clutter, tolerance)
    row = kept // max(clutter.size, 1)
    edges = Edges(row, kept - row * clutter.size, hit.take(kept), miss, clutter)
    dropped = GATE_SHARE * tolerance if kept.size < hit.size else 0.0
    finish = start_solving(edges, tolerance, dropped, max_sweeps)
    # Unlike `zeros`, `full` maps its memory now, while the solver runs.
    belief = np.full(evidence.log_hit.shape, 0, hit.dtype)
    sparse = finish()
    belief.ravel()[kept] = sparse.hit
    return like(
        log_hit, sparse._replace(hit=belief, miss=sparse.miss.reshape(evidence.log_miss.shape))
    )


def _gate(hit: np.ndarray, miss: np.ndarray, clutter: np.ndarray, tol: float) -> np.ndarray:
    """The flat indices of pairs to keep. The others' ψ add up to `GATE_SHARE * tol` at most."""
    level = math.log(max(gate_level(tol, max(*hit.shape, 1)), 1e-300))
    # Where the clutter evidence is even, as it usually is, a second table can be spared.
    even = hit.size > _LARGE_TABLE and clutter.min() == clutter.max()
    table, floor = (hit, miss + clutter[0]) if even else (hit - clutter, miss)
    return (table > (floor + level)[:, None]).ravel().nonzero()[0]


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
        word, bit, count = positions(words, max_edges)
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
