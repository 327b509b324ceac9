"""Solves with Q + εI + GᵀWG, for fixed Q and G and a diagonal W ⪰ 0 that keeps changing.

These are the Newton systems of an augmented Lagrangian method for quadratic programs.
"""

from collections.abc import Callable

import numpy as np
import qdldl
from scipy import linalg, sparse
from scipy.sparse.linalg import spilu

from splitting._checks import Array, Explicit, Indices
from splitting._compiled import kernel
from splitting.operators.gram import weighted_gram

MAX_FACTOR_WORK = 5e10  # the most multiplications for one dense factorisation: a few seconds
DENSE_SPEED = 15  # how many of those take as long as one in a sparse factorisation
DENSE_ENTRY_WORK = 100  # the time to allocate, copy and add an entry, in such multiplications
FULL_MATRIX_SPARSITY = 10  # with one entry in so many nonzero, a dense GᵀWG is quicker to form
DENSE_ROW_DEGREE = 10  # as in AMD, a row with more than this times √n entries counts as dense
CHOLESKY_DIAGONAL_SHIFT = 1e-14  # relative; it keeps rounding from making a pivot negative

# (ε, the diagonal of W, b) ↦ the solution, or NaN if rounding has made the matrix singular
PenalisedSystem = Callable[[float, Array, Array], Array]


def penalised_system(Q: Explicit, G: Explicit) -> PenalisedSystem | None:
    """The cheaper of two factorisations for CSR matrices, or None if both are too much work."""
    rows, size = G.shape
    is_full = G.nnz > rows * size / FULL_MATRIX_SPARSITY
    forming = rows * size**2 if is_full else DENSE_SPEED * np.sum(np.diff(G.indptr) ** 2.0)
    dense_work = size**3 / 3 + forming + DENSE_ENTRY_WORK * size**2
    limit = min(dense_work, MAX_FACTOR_WORK) / DENSE_SPEED
    if not is_full and Q.nnz < size**2 / 4 and _sparse_work(Q, G, limit) < limit:
        return SparseSystem(Q, G)
    if dense_work > MAX_FACTOR_WORK:
        return None
    return DenseSystem(Q.toarray(), G.toarray() if is_full else G)


class DenseSystem:
    """By a Cholesky factorisation for each W, from the rows of G that have a weight."""

    def __init__(self, Q: Array, G: Explicit) -> None:
        self.Q, self.G = Q, G

    def __call__(self, ridge: float, weights: Array, b: Array) -> Array:
        active = np.flatnonzero(weights)
        H = self.Q + weighted_gram(self.G[active], weights[active])
        H[np.diag_indices_from(H)] += ridge + CHOLESKY_DIAGONAL_SHIFT * H.diagonal()
        try:
            factor = linalg.cho_factor(H, overwrite_a=True, check_finite=False)
        except linalg.LinAlgError:
            return np.full(b.size, np.nan)
        return np.asarray(linalg.cho_solve(factor, b, check_finite=False))


class SparseSystem:
    """By LDLᵀ of K = [Q + εI, Gᵀ√W; √W G, −I], whose pattern and ordering never change."""

    def __init__(self, Q: Explicit, G: Explicit) -> None:
        self.Q, self.G, self.Gt = Q, G, G.T
        self.upper, self.diagonal = sparse.triu(Q, 1, "coo"), Q.diagonal()
        self.coupling = G.tocoo()
        every = np.arange(sum(G.shape))
        rows = np.concatenate((self.upper.row, self.coupling.col, every))
        columns = np.concatenate((self.upper.col, G.shape[1] + self.coupling.row, every))
        self.order = np.lexsort((rows, columns))
        starts = np.searchsorted(columns[self.order], np.arange(every.size + 1))
        self.K = sparse.csc_matrix((np.ones(rows.size), rows[self.order], starts))
        self.factor: qdldl.Solver | None = None

    def __call__(self, ridge: float, weights: Array, b: Array) -> Array:
        scaled = self.coupling.data * np.sqrt(weights)[self.coupling.row]
        values = self.upper.data, scaled, self.diagonal + ridge, np.full(weights.size, -1.0)
        self.K.data[:] = np.concatenate(values)[self.order]
        try:
            if self.factor is None:
                self.factor = qdldl.Solver(self.K, upper=True)
            else:
                self.factor.update(self.K, upper=True)
        except RuntimeError:
            return np.full(b.size, np.nan)
        padding = np.zeros(weights.size)
        v: Array = self.factor.solve(np.concatenate((b, padding)))[: b.size]
        # Without pivoting the factors can be poor, so refine once.
        error = b - self.Q @ v - ridge * v - self.Gt @ (weights * (self.G @ v))
        return np.asarray(v + self.factor.solve(np.concatenate((error, padding)))[: b.size])


def _sparse_work(Q: Explicit, G: Explicit, limit: float) -> float:
    """The multiplications to factor K in a minimum degree order, counted up to `limit`."""
    pattern = abs(sparse.block_array([[Q, G.T], [G, None]], format="csr")).sign()
    degrees = np.diff(pattern.indptr)
    is_dense = degrees > DENSE_ROW_DEGREE * np.sqrt(degrees.size)  # they go last, without ordering
    rest = np.flatnonzero(~is_dense)
    dominant = pattern[rest][:, rest] + sparse.diags_array(degrees[rest] + 1.0)
    # SciPy gives no ordering by itself, but a factorisation that drops everything is cheap.
    places = spilu(dominant.tocsc(), 1.0, 1, permc_spec="MMD_AT_PLUS_A").perm_c
    order = np.concatenate((rest[np.argsort(places)], np.flatnonzero(is_dense)))
    ordered = pattern[order][:, order]
    return _elimination_work(ordered.indptr, ordered.indices, limit)


@kernel
def _elimination_work(starts: Indices, columns: Indices, limit: float) -> float:
    """Σ (entries in a column of L)², from a walk up the elimination tree for each entry."""
    size = starts.size - 1
    parents, seen, counts, work = np.full(size, -1), np.full(size, -1), np.zeros(size), 0.0
    for row in range(size):
        for node in columns[starts[row] : starts[row + 1]]:
            while node < row and seen[node] != row:
                if parents[node] < 0:
                    parents[node] = row
                work += 2 * counts[node] + 1
                seen[node], counts[node] = row, counts[node] + 1
                node = parents[node]
        if work >= limit:
            break
    return work
