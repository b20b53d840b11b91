"""The true marginals, by summing over subsets. Runs on the host, in float64."""

import numpy as np
from jaxtyping import ArrayLike
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from jmpda.association.evidence import as_evidence, is_traced
from jmpda.association.result import Association
from jmpda.errors import InputError

MAX_TABLE = 2**26
"""The most partial sums that one connected part may need: 512 MB of them."""

# A pair's probability is at most its ψ, so a pair below this is lost to underflow in any case.
LOG_NEGLIGIBLE = np.log(np.finfo(np.float64).tiny)
# Events up to this log weight can be added up, however many fit the table, without overflow.
LOG_SAFE = 300.0


def associate_exact(
    log_hit: ArrayLike, log_miss: ArrayLike = 0.0, log_clutter: ArrayLike = 0.0
) -> Association:
    """The true association probabilities and log Z, which belief propagation approximates.

    The arguments are those of `associate`. The problem is split into connected parts. One with
    n on its smaller side (target-paths or detections) and m on its larger needs m·2ⁿ partial
    sums. Beyond 2²⁶, which is 16 by 1,024 or 20 by 64, it raises `InputError` before any work.

    The result is in NumPy arrays. It is exact but for rounding, so `error_bound` and `sweeps`
    are 0. This function cannot be traced.
    """
    if is_traced(log_hit, log_miss, log_clutter):
        raise TypeError(
            "associate_exact needs concrete evidence, since its work depends on which pairs are "
            "possible; call it outside jit, vmap and grad, or use associate"
        )
    evidence = as_evidence(log_hit, log_miss, log_clutter)
    flat_hit, flat_miss, flat_clutter = (np.asarray(x, np.float64) for x in evidence.flat())
    log_ratio = flat_hit - flat_miss[:, None] - flat_clutter
    parts = connected_parts(log_ratio > LOG_NEGLIGIBLE)
    for rows, detections in parts:
        refuse_oversized(rows.size, detections.size)

    hit, miss, clutter = (
        np.zeros_like(flat_hit),
        np.ones_like(flat_miss),
        np.ones_like(flat_clutter),
    )
    log_partition = flat_miss.sum() + flat_clutter.sum()
    for rows, detections in parts:
        block = rows[:, None], detections
        hit[block], miss[rows], clutter[detections], log_sum = solve_part(log_ratio[block])
        log_partition += log_sum

    hit, miss = hit.reshape(evidence.log_hit.shape), miss.reshape(evidence.log_miss.shape)
    floats = (*(np.minimum(p, 1.0) for p in (hit, miss, clutter)), log_partition, 0.0)
    fields = [np.asarray(x, evidence.log_hit.dtype) for x in floats]
    return Association._make([*fields, np.asarray(0), np.asarray(True)])


def connected_parts(possible: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The rows and detections of each part that has a possible pair."""
    rows, nodes = len(possible), sum(possible.shape)
    row, detection = np.nonzero(possible)
    if row.size == 0:
        return []
    starts = np.searchsorted(row, np.arange(nodes + 1))
    graph = csr_array((np.ones(row.size), rows + detection, starts), shape=(nodes, nodes))
    _, labels = connected_components(graph, directed=False)
    return [
        (np.flatnonzero(labels[:rows] == part), np.flatnonzero(labels[rows:] == part))
        for part in np.unique(labels[row])
    ]


def refuse_oversized(rows: int, detections: int) -> None:
    smaller, larger = sorted((rows, detections))
    if larger * 2**smaller > MAX_TABLE:
        raise InputError(
            f"{rows} target-paths and {detections} detections form one connected part, whose exact "
            f"marginals need {larger} x 2^{smaller} partial sums; the limit is "
            f"2^{MAX_TABLE.bit_length() - 1}. Set unlikely pairs to -inf so that the part splits, "
            "or use associate"
        )


def solve_part(log_ratio: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Hit, miss and clutter probabilities, and log Z, for log ψ with unit miss and clutter."""
    if log_ratio.shape[0] > log_ratio.shape[1]:
        hit, clutter, miss, log_sum = solve_part(log_ratio.T)
        return hit.T, miss, clutter, log_sum
    row_scale, column_scale = log_scales(log_ratio)
    hit, miss, clutter, total = sum_over_subsets(
        np.exp(log_ratio - row_scale[:, None] - column_scale),
        np.exp(-row_scale),
        np.exp(-column_scale),
    )
    log_sum = np.log(total) + row_scale.sum() + column_scale.sum()
    return hit / total, miss / total, clutter / total, log_sum


def log_scales(log_ratio: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factors to take out of each row and column so that plain floats can hold the sums.

    They are the dual prices of the best assignment, found by Bellman-Ford. Once they are taken
    out, no weight is above 1 and the likeliest event weighs 1, so what underflows is negligible.
    """
    gain = np.maximum(log_ratio, 0.0)
    row_scale, column_scale = np.zeros(gain.shape[0]), np.zeros(gain.shape[1])
    if gain.max(axis=1).sum() > LOG_SAFE:
        rows, columns = linear_sum_assignment(gain, maximize=True)
        for _ in range(len(rows) + 1):
            row_scale = gain[rows, columns] - column_scale[columns]
            column_scale = np.max(gain - row_scale[:, None], axis=0, initial=0.0)
    return row_scale, column_scale


def sum_over_subsets(
    hit: np.ndarray, miss: np.ndarray, clutter: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """The total weight of the events that hold each hit, miss and clutter, and of all events.

    Tables are indexed by the set of rows already taken, one bit a row. `before[j]` weighs the
    ways for the columns below j to take that set, and `after` the ways to finish from it.
    """
    rows, columns = hit.shape
    candidates = [np.flatnonzero(column).tolist() for column in hit.T]
    before = np.zeros((columns + 1, 2**rows))
    before[0, 0] = 1.0
    for j in range(columns):
        before[j + 1] = clutter[j] * before[j]
        for i in candidates[j]:
            taken(before[j + 1], i)[...] += hit[i, j] * free(before[j], i)

    after = np.ones(1)
    for weight in miss:
        after = np.concatenate([weight * after, after])
    events = before[-1] * after
    with_miss = np.array([free(events, i).sum() for i in range(rows)])
    with_hit, with_clutter = np.zeros_like(hit), np.zeros_like(clutter)
    for j in reversed(range(columns)):
        later, after = after, clutter[j] * after
        with_clutter[j] = np.einsum("s,s", before[j], after)
        for i in candidates[j]:
            through = hit[i, j] * taken(later, i)
            with_hit[i, j] = np.einsum("ab,ab", free(before[j], i), through)
            free(after, i)[...] += through
    return with_hit, with_miss, with_clutter, events.sum()


def free(table: np.ndarray, row: int) -> np.ndarray:
    """A view of the subsets without `row`."""
    return table.reshape(-1, 2, 2**row)[:, 0]


def taken(table: np.ndarray, row: int) -> np.ndarray:
    """A view of the same subsets with `row` added."""
    return table.reshape(-1, 2, 2**row)[:, 1]
