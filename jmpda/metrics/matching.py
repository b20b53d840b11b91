"""Optimal pairing of tracks with targets: by position in one scan, and by identity over all."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array, eye_array, hstack
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

DENSE_LIMIT = 250_000
"""Up to this many possible pairs, a full matrix is quicker than a search."""


class Pairs(NamedTuple):
    """Tracks and targets that might be matched, and the cost of each such match."""

    track: Int[np.ndarray, " pairs"]
    target: Int[np.ndarray, " pairs"]
    cost: Float[np.ndarray, " pairs"]

    def take(self, rows: np.ndarray) -> "Pairs":
        return Pairs(self.track[rows], self.target[rows], self.cost[rows])


def near_pairs(tracks: np.ndarray, targets: np.ndarray, cutoff: float, order: float) -> Pairs:
    """The points that are nearer than `cutoff`, at a cost of (distance / cutoff)^order."""
    if len(tracks) * len(targets) <= DENSE_LIMIT:
        distances = cdist(tracks, targets)
        track, target = np.nonzero(distances < cutoff)
        distance = distances[track, target]
    else:
        near = KDTree(tracks).sparse_distance_matrix(KDTree(targets), cutoff, output_type="ndarray")
        near = near[near["v"] < cutoff]
        track, target, distance = near["i"], near["j"], near["v"]
    return Pairs(track, target, (distance / cutoff) ** order)


def best_matching(pairs: Pairs, unmatched_cost: float = 1.0) -> Pairs:
    """The one-to-one pairs of least cost, where each match forgone costs `unmatched_cost`."""
    if len(pairs.cost) == 0:
        return pairs
    shape = (int(pairs.track.max()) + 1, int(pairs.target.max()) + 1)
    if shape[0] * shape[1] <= max(DENSE_LIMIT, 10 * len(pairs.cost)):
        costs = np.full(shape, unmatched_cost)
        costs[pairs.track, pairs.target] = pairs.cost
        track, target = linear_sum_assignment(costs)
    else:
        # Every track gets a spare target of its own. SciPy would read a cost of zero as no pair.
        nonzero = np.maximum(pairs.cost, np.finfo(float).tiny)
        real = csr_array((nonzero, (pairs.track, pairs.target)), shape)
        spare = unmatched_cost * eye_array(shape[0])
        track, target = min_weight_full_bipartite_matching(hstack([real, spare], format="csr"))
    partner = np.full(shape[0], -1)
    partner[track] = target
    return pairs.take(partner[pairs.track] == pairs.target)


class IdentityTally:
    """Follows which track is on which target, scan by scan, for IDF1 and identity switches."""

    def __init__(self, tracks: int, targets: int) -> None:
        self._holder = np.full(targets, -1)  # the track that last matched each target
        self._held = np.full(tracks, -1)  # and the reverse
        self._together = csr_array((tracks, targets))  # scans spent within the cut-off
        self._pending: list[np.ndarray] = []
        self._pending_size = 0

    def add_scan(self, near: Pairs, track_ids: np.ndarray, target_ids: np.ndarray) -> int:
        """Count a scan's switches. As in CLEAR MOT, a match is kept while it stays near."""
        track, target = track_ids[near.track], target_ids[near.target]
        self._pending.append(np.stack([track, target]))
        self._pending_size += len(track)
        if self._pending_size > 1_000_000:
            self._fold_pending()

        kept = (self._holder[target] == track) & (self._held[track] == target)
        track_free, target_free = np.ones(len(track_ids), bool), np.ones(len(target_ids), bool)
        track_free[near.track[kept]] = target_free[near.target[kept]] = False
        new = best_matching(near.take(track_free[near.track] & target_free[near.target]))
        track, target = track_ids[new.track], target_ids[new.target]
        before = self._holder[target]
        self._holder[target], self._held[track] = track, target
        return int(np.count_nonzero((before >= 0) & (before != track)))

    def true_positives(self) -> int:
        """IDF1's IDTP: the most matches that one fixed pairing of identities can give."""
        self._fold_pending()
        together = self._together.tocoo()
        most = together.data.max(initial=0.0)
        best = best_matching(Pairs(together.row, together.col, most + 1 - together.data), most + 1)
        return int(np.sum(most + 1 - best.cost))

    def _fold_pending(self) -> None:
        if self._pending_size:
            track, target = np.hstack(self._pending)
            ones = np.ones(self._pending_size)
            self._together += csr_array((ones, (track, target)), self._together.shape)
        self._pending, self._pending_size = [], 0
