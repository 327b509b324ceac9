"""The coefficients that a step may move, and their columns."""

import numpy as np
from scipy import sparse

from splitting._checks import Array, Explicit, Indices
from splitting._compiled import kernel
from splitting.models.tuned import ABOVE_ZERO
from splitting.models.tuned.penalty import Penalty, joint_violations

MIN_ENTERING = 20  # the violators that may enter at once, however few coefficients are nonzero


class WorkingSet:
    """The sorted coordinates `active`, with their columns and the penalty on them.

    Where groups overlap, `dual_indices` are the places of their duals among those of the whole
    penalty.
    """

    def __init__(self, X: Explicit, penalty: Penalty, active: Indices) -> None:
        self.active, self.is_whole = active, active.size == X.shape[1]
        self.columns = X if self.is_whole else _gather(X, active)
        self.penalty = penalty.restrict(active)
        if penalty.overlap:
            inside, sizes = penalty.members_among(active)
            is_touched = np.repeat(sizes > 0, np.diff(penalty.starts))
            self.dual_indices = np.flatnonzero(inside)
            self._outside = np.flatnonzero(is_touched & ~inside)
            self._missing = (np.diff(penalty.starts) - sizes)[sizes > 0]

    def duals_outside(self, is_chosen: np.ndarray) -> Indices:
        """For the chosen groups of this set, the places of the duals that lie outside it."""
        return np.compress(np.repeat(is_chosen, self._missing), self._outside)

    def holds(self, coordinates: Indices) -> bool:
        return self.is_whole or bool(np.isin(coordinates, self.active, kind="table").all())


def with_violators(penalty: Penalty, needed: np.ndarray, violations: Array, count: int) -> Indices:
    """The coordinates in the mask `needed`, and about `count` of the worst others."""
    violations = joint_violations(penalty, np.where(needed, 0.0, violations))
    candidates = violations[violations > 0]
    cut = np.partition(candidates, -count)[-count] if candidates.size > count else ABOVE_ZERO
    active = np.flatnonzero(needed | (violations >= cut))
    return active if active.size else np.arange(1)


def _gather(X: Explicit, active: Indices) -> Explicit:
    if not sparse.issparse(X) or X.format == "csc":
        return X[:, active]
    position = np.full(X.shape[1], -1, dtype=X.indices.dtype)
    position[active] = np.arange(active.size)
    arrays = _gather_rows(X.data, X.indices, X.indptr, position)
    return sparse.csr_array(arrays, (X.shape[0], active.size))


@kernel
def _gather_rows(
    values: Array, columns: Indices, starts: Indices, position: Indices
) -> tuple[Array, Indices, Indices]:
    """X[:, active] for CSR. With no branch in the loop it is several times faster than SciPy's."""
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
