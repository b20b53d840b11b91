"""Calls into the C++ solver: directly on NumPy arrays, and from compiled code through `jax.ffi`."""

import math
from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jmpda.association.evidence import Edges, Evidence, refuse_invalid
from jmpda.association.native import kernel, xla_handler
from jmpda.association.result import Association, ExactSums

_TARGET = "jmpda_solve"
_MOST_SWEEPS = 2**30

if kernel:
    jax.ffi.register_ffi_target(_TARGET, xla_handler, platform="cpu")


def solve_traced(
    edges: Edges,
    tol: Float[Array, ""],
    dropped: Float[Array, ""],
    max_sweeps: Int[Array, ""],
    with_log_nu: bool,
) -> tuple[Association, Float[Array, " edges"] | None]:
    """One custom call, which is the whole of `solve_edges`. Under `vmap` it loops in C++."""
    operands = _varying_alike(*edges, tol, dropped, max_sweeps)
    shapes = [jax.typeof(operand) for operand in operands[2:]]
    shapes.append(shapes[-1].update(dtype=np.dtype(bool)))
    call = jax.ffi.ffi_call(_TARGET, shapes + shapes[:with_log_nu], vmap_method="broadcast_all")
    fields = call(*operands)
    return Association(*fields[:7]), fields[7] if with_log_nu else None


def _varying_alike(*operands: Array) -> list[Array]:
    """Under `shard_map`, a custom call needs all its operands to vary over the same mesh axes."""
    own = [jax.typeof(operand).manual_axis_type.varying for operand in operands]
    every = frozenset().union(*own)
    return [
        operand if axes == every else jax.lax.pcast(operand, tuple(every - axes), to="varying")
        for operand, axes in zip(operands, own, strict=True)
    ]


def solve_table(
    evidence: Evidence, gate: float, tol: float, dropped: float, max_sweeps: int
) -> Association:
    """Drop no more ψ than a gate at a log ψ of `gate` might, at a cost of `dropped`, and solve."""
    assert kernel
    return _call(kernel.table, evidence, (gate, tol, dropped), tol, max_sweeps)


def solve_list(edges: Edges, tol: float, max_sweeps: int) -> Association:
    """`solve_edges` on NumPy arrays."""
    assert kernel
    row, detection = (np.ascontiguousarray(index, np.int32) for index in edges[:2])
    return _call(kernel.edges, Evidence(*edges[2:]), (row, detection, tol), tol, max_sweeps)


def sum_natively(edges: Edges, limit: float) -> ExactSums:
    """The twin of `sum_in_numpy`, for contiguous float64 evidence."""
    assert kernel
    beliefs = [np.empty(values.size) for values in edges[2:]]
    indices = edges.row.astype(np.int32), edges.detection.astype(np.int32)
    return ExactSums._make([*beliefs, *kernel.exact(*edges[2:], *beliefs, *indices, limit)])


def _call(
    solve: Callable[..., tuple], evidence: Evidence, options: tuple, tol: float, max_sweeps: int
) -> Association:
    # A small solve takes a few microseconds, so this is written out without loops.
    log_hit, log_miss, log_clutter = evidence
    dtype, contiguous = log_hit.dtype, np.ascontiguousarray
    hit = np.empty(log_hit.shape, dtype)
    miss, clutter = np.empty(log_miss.shape, dtype), np.empty(log_clutter.shape, dtype)
    log_partition, bound, sweeps = solve(
        contiguous(log_hit),
        contiguous(log_miss),
        contiguous(log_clutter),
        hit,
        miss,
        clutter,
        *options,
        int(min(max_sweeps, _MOST_SWEEPS)),
    )
    if bound == math.inf:
        refuse_invalid(evidence)
    real = dtype.type
    bound = real(bound)
    return Association(
        hit, miss, clutter, real(log_partition), bound, np.int32(sweeps), bound <= tol
    )
