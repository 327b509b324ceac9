"""LDLᵀ factorisations of sparse symmetric matrices, without pivoting."""

from functools import partial
from operator import attrgetter

import numpy as np
import qdldl
from scipy.sparse.linalg import splu

from splitting._budget import interruptible
from splitting._checks import Array, Explicit, Indices, real
from splitting._compiled import kernel
from splitting.operators.ordering import Ordering

SUPERLU_RATE = 5e9  # multiplications a second, about; qdldl does a quarter as many
THIN_FACTOR_WORK = 100  # for a column of L; with less, SuperLU's panels of columns only slow it


class ZeroPivot(ArithmeticError):
    """The elimination broke down, so there are no factors."""


class SupernodalLDL:
    """By SuperLU, for a symmetric CSC matrix. Its U is DLᵀ, and only that is kept."""

    def __init__(self, A: Explicit, ordering: Ordering) -> None:
        self.order, work = ordering
        factor = partial(
            splu,
            A[self.order][:, self.order],
            permc_spec="NATURAL",
            diag_pivot_thresh=0.0,
            panel_size=1 if work < THIN_FACTOR_WORK * self.order.size else None,
            options={"SymmetricMode": True},
        )
        parts = attrgetter("U", "perm_r", "perm_c")
        try:
            self.U, rows, columns = interruptible(factor, work / SUPERLU_RATE, keep=parts)
        except RuntimeError:
            raise ZeroPivot from None
        if not np.array_equal(rows, columns):  # it has exchanged rows to avoid one
            raise ZeroPivot
        self.order, self.pivots = self.order[np.argsort(columns)], self.U.diagonal()
        self.U.setdiag(0.0)

    def solve(self, b: Array) -> Array:
        U, b = self.U, real(b, "b").reshape(self.order.size)
        return _substitute(U.indptr, U.indices, U.data, self.pivots, self.order, b)


class SimplicialLDL:
    """By qdldl, for the upper triangle of a CSC matrix. It can factor new values on one pattern."""

    def __init__(self, upper: Explicit) -> None:
        try:
            self._solver = qdldl.Solver(upper, upper=True)
        except RuntimeError:
            raise ZeroPivot from None

    def update(self, upper: Explicit) -> None:
        """qdldl's `update` stops silently at a zero pivot, and keeps older factors beyond it."""
        self._solver.update(upper, upper=True)
        if not self._solver.factors()[1].all():
            raise ZeroPivot

    def solve(self, b: Array) -> Array:
        solution: Array = self._solver.solve(b)
        return solution


@kernel
def _substitute(
    starts: Indices, rows: Indices, values: Array, pivots: Array, order: Indices, b: Array
) -> Array:
    """Solve with UᵀD⁻¹U in that order, given U's columns with zeros on the diagonal, and D."""
    v, solution = np.zeros(b.size), np.empty(b.size)
    for j in range(v.size):
        total = b[order[j]]
        # Unsigned indices spare the inner loops a test for negative ones.
        for k in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            total -= values[k] * v[np.uint64(rows[k])]
        v[j] = total / pivots[j]
    v *= pivots
    for j in range(v.size - 1, -1, -1):
        known = solution[order[j]] = v[j] / pivots[j]
        for k in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            v[np.uint64(rows[k])] -= values[k] * known
    return solution
