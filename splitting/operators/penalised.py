"""Solves with Q + εI + GᵀWG, for fixed Q and G and a diagonal W ⪰ 0 that keeps changing.

These are the Newton systems of an augmented Lagrangian method for quadratic programs.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse

from splitting._budget import checkpoint
from splitting._checks import Array, Explicit
from splitting.operators.gram import weighted_gram
from splitting.operators.ldl import SimplicialLDL, SupernodalLDL, ZeroPivot
from splitting.operators.ordering import Ordering, minimum_degree

MAX_FACTOR_WORK = 5e10  # the most multiplications for one dense factorisation: a few seconds
DENSE_SPEED = 15  # how many of those take as long as one in a sparse factorisation
DENSE_ENTRY_WORK = 100  # the time to allocate, copy and add an entry, in such multiplications
FULL_MATRIX_SPARSITY = 10  # with one entry in so many nonzero, a dense GᵀWG is quicker to form
MAX_SIMPLICIAL_WORK = 5e8  # half a second; beyond it, a supernodal factorisation is much quicker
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
    if not is_full and Q.nnz < size**2 / 4:
        ordering = minimum_degree(sparse.block_array([[Q, G.T], [G, None]], format="csr"), limit)
        if ordering.work < limit:
            return SparseSystem(Q, G, ordering)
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
        checkpoint()
        try:
            factor = linalg.cho_factor(H, overwrite_a=True, check_finite=False)
        except linalg.LinAlgError:
            return np.full(b.size, np.nan)
        return np.asarray(linalg.cho_solve(factor, b, check_finite=False))


class SparseSystem:
    """By LDLᵀ of K = [Q + εI, Gᵀ√W; √W G, −I], whose pattern and ordering never change."""

    def __init__(self, Q: Explicit, G: Explicit, ordering: Ordering) -> None:
        self.Q, self.G, self.Gt, self.ordering = Q, G, G.T, ordering
        self.upper, self.diagonal = sparse.triu(Q, 1, "coo"), Q.diagonal()
        self.coupling = G.tocoo()
        every = np.arange(sum(G.shape))
        rows = np.concatenate((self.upper.row, self.coupling.col, every))
        columns = np.concatenate((self.upper.col, G.shape[1] + self.coupling.row, every))
        self.order = np.lexsort((rows, columns))
        starts = np.searchsorted(columns[self.order], np.arange(every.size + 1))
        self.K = sparse.csc_matrix((np.ones(rows.size), rows[self.order], starts))
        self.simplicial: SimplicialLDL | None = None

    def __call__(self, ridge: float, weights: Array, b: Array) -> Array:
        scaled = self.coupling.data * np.sqrt(weights)[self.coupling.row]
        values = self.upper.data, scaled, self.diagonal + ridge, np.full(weights.size, -1.0)
        self.K.data[:] = np.concatenate(values)[self.order]
        try:
            factor = self._factor()
        except ZeroPivot:
            return np.full(b.size, np.nan)
        padding = np.zeros(weights.size)
        v = factor.solve(np.concatenate((b, padding)))[: b.size]
        # Without pivoting the factors can be poor, so refine once.
        error = b - self.Q @ v - ridge * v - self.Gt @ (weights * (self.G @ v))
        return np.asarray(v + factor.solve(np.concatenate((error, padding)))[: b.size])

    def _factor(self) -> SimplicialLDL | SupernodalLDL:
        checkpoint()
        if self.ordering.work > MAX_SIMPLICIAL_WORK:
            return SupernodalLDL(sparse.csc_array(self.K + sparse.triu(self.K, 1).T), self.ordering)
        if self.simplicial is None:
            self.simplicial = SimplicialLDL(self.K)
        else:
            self.simplicial.update(self.K)
        return self.simplicial
