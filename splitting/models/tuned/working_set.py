"""The coefficients that a step may move, and their columns."""

import numpy as np
from scipy import sparse

from splitting._checks import Array, Explicit, Indices
from splitting._compiled import kernel
from splitting.models.tuned.penalty import Penalty, pooled


class WorkingSet:
    """The sorted coordinates `kept`, with their columns and the penalty on them.

    Where groups overlap, `slots` are theirs among those of the whole penalty.
    """

    def __init__(self, X: Explicit, penalty: Penalty, kept: Indices) -> None:
        self.kept, self.is_whole = kept, kept.size == X.shape[1]
        self.columns = X if self.is_whole else _gather(X, kept)
        self.penalty = penalty.restrict(kept)
        if penalty.overlap:
            inside, sizes = penalty.slots_of(kept)
            is_touched = np.repeat(sizes > 0, np.diff(penalty.starts))
            self.slots, self._fringe = np.flatnonzero(inside), np.flatnonzero(is_touched & ~inside)
            self._missing = (np.diff(penalty.starts) - sizes)[sizes > 0]

    def fringe(self, is_chosen: np.ndarray) -> Indices:
        """The other slots of the chosen ones among the groups of this set."""
        return np.compress(np.repeat(is_chosen, self._missing), self._fringe)

    def holds(self, coordinates: Indices) -> bool:
        return self.is_whole or bool(np.isin(coordinates, self.kept, kind="table").all())


def with_violators(penalty: Penalty, base: np.ndarray, scores: Array, room: int) -> Indices:
    """The coordinates in the mask `base`, and about `room` of the worst others."""
    scores = pooled(penalty, np.where(base, 0.0, scores))
    candidates = scores[scores > 0]
    cut = np.partition(candidates, -room)[-room] if candidates.size > room else 1e-300
    kept = np.flatnonzero(base | (scores >= cut))
    return kept if kept.size else np.arange(1)


def _gather(X: Explicit, kept: Indices) -> Explicit:
    if not sparse.issparse(X) or X.format == "csc":
        return X[:, kept]
    position = np.full(X.shape[1], -1, dtype=X.indices.dtype)
    position[kept] = np.arange(kept.size)
    return sparse.csr_array(
        _gather_rows(X.data, X.indices, X.indptr, position), (X.shape[0], kept.size)
    )


@kernel
def _gather_rows(
    values: Array, columns: Indices, starts: Indices, position: Indices
) -> tuple[Array, Indices, Indices]:
    """X[:, kept] for CSR. With no branch in the loop it is several times faster than SciPy's."""
    new_values = np.empty(values.size + 1)
    new_columns = np.empty(values.size + 1, columns.dtype)
    new_starts = np.zeros_like(starts)
    count = np.uint64(0)
    for i in range(starts.size - 1):
        for k in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            column = position[np.uint64(columns[k])]
            new_values[count], new_columns[count] = values[k], column
            count += np.uint64(column >= 0)
        new_starts[i + 1] = count
    return new_values[:count], new_columns[:count], new_starts
