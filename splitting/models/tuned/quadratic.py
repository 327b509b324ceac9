"""A quadratic model of the loss on a working set, and the choice of a solver for it.

Every solver minimises ⟨g, w − w₀⟩ + ½‖w − w₀‖²_H + penalty(w).
"""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from splitting._checks import Array, Indices
from splitting.models.tuned import factored, overlapping
from splitting.models.tuned.first_order import coordinate_descent, fista
from splitting.models.tuned.penalty import norms_of_groups
from splitting.models.tuned.working_set import WorkingSet
from splitting.operators.gram import centred_gram

MAX_FACTORED_SIZE = 2000  # the largest working set whose Hessian is formed; a factor costs size³
SMALL_FACTORED_SIZE = 100  # up to here, a factor beats coordinate descent however sparse X is
LEAST_ADMM_REDUCTION = 1e-3  # asked of ADMM when `refine` fails; the next step can ask for more


class QuadraticModel:
    """The model whose rows have curvatures h.

    The intercept is minimised out, which centres the columns by their h-weighted `means`. Its own
    curvature is `h_sum`, which is 0 for a model that has none.
    """

    def __init__(self, working: WorkingSet, ones: Array, h: Array) -> None:
        self.working, self.ones, self.h = working, ones, h
        X, penalty, size = working.columns, working.penalty, working.active.size
        self.h_sum = float(h @ ones)
        self.means = X.T @ (h * ones) / self.h_sum if self.h_sum else np.zeros(size)
        self._is_sparse_l1 = sparse.issparse(X) and not (penalty.fusion.size or penalty.radii.size)
        limit = max(SMALL_FACTORED_SIZE, math.sqrt(X.nnz / 2)) if self._is_sparse_l1 else math.inf
        self.is_factored = size <= min(MAX_FACTORED_SIZE, limit)
        self._face: tuple[Indices, Array] = np.empty(0, dtype=np.intp), np.empty((0, 0))

    @cached_property
    def hessian(self) -> Array:
        return centred_gram(self.working.columns, self.h, self.ones, self.means)

    @cached_property
    def _low_rank_factor(self) -> Array:
        """An F with FᵀF the Hessian; empty unless it has few enough rows to be worth having."""
        X = self.working.columns
        if X.shape[0] > overlapping.WOODBURY_RANK_SHARE * X.shape[1]:
            return np.empty((0, 0))
        centred = (X.toarray() if sparse.issparse(X) else X) - np.outer(self.ones, self.means)
        return np.ascontiguousarray(np.sqrt(self.h)[:, None] * centred)

    def minimise(self, g: Array, w: Array, reduction: float) -> Array:
        """From w, where the gradient is g, to `reduction` times the KKT violation there."""
        penalty = self.working.penalty
        if self.is_factored:
            return factored.minimise(self.hessian, g, w, penalty, reduction)
        terms = self.h, self.means, self.h_sum, g, w
        if not self._is_sparse_l1:
            return fista(self.working.columns, terms, penalty, reduction)
        self.working.columns = X = self.working.columns.tocsc()
        return coordinate_descent(X.data, X.indices, X.indptr, terms, penalty.l1, reduction)

    def refine(self, g: Array, w: Array, target: float) -> Array:
        """From a w near the minimiser, to a violation of `target`. The face's factor is kept."""
        H, penalty = self.hessian, self.working.penalty
        new, error, face, L = factored.refine(H, g, w, penalty, target, *self._face)
        self._face = face, L
        if error <= target:
            return new
        reduction = max(target / error, LEAST_ADMM_REDUCTION)
        return factored.minimise(H, g + H @ (new - w), new, penalty, reduction)

    def minimise_overlapping(
        self, g: Array, w: Array, duals: Array, reduction: float, abs_tol: float
    ) -> Array:
        """It updates `duals`, those of the whole penalty. On too large a set it stays at w."""
        if not self.is_factored:
            return w
        inside, penalty = self.working.dual_indices, self.working.penalty
        w, duals[inside] = overlapping.minimise(
            self.hessian, self._low_rank_factor, g, w, penalty, duals[inside], reduction, abs_tol
        )
        duals[self.working.duals_outside(norms_of_groups(penalty, w) > 0)] = 0
        return w
