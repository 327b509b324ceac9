"""A quadratic model of the loss on a working set, and the choice of a solver for it."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from splitting._checks import Array, Indices
from splitting.models.tuned import factored, overlapping, unfactored
from splitting.models.tuned.penalty import lengths
from splitting.models.tuned.working_set import WorkingSet
from splitting.operators.gram import centred_gram

FACTOR_LIMIT = 2000  # the largest working set whose Hessian is formed


class Quadratic:
    """Its rows have curvatures h. The intercept is minimised out, which centres the columns."""

    def __init__(self, working: WorkingSet, ones: Array, h: Array) -> None:
        self.working, self.ones, self.h = working, ones, h
        X, penalty = working.columns, working.penalty
        self.mass, size = float(h @ ones), X.shape[1]
        self.means = X.T @ (h * ones) / self.mass if self.mass else np.zeros(size)
        is_sparse_l1 = sparse.issparse(X) and not (penalty.edges.size or penalty.radii.size)
        most = min(FACTOR_LIMIT, max(100, math.sqrt(X.nnz / 2))) if is_sparse_l1 else math.inf
        self._by_coordinates = size > most
        self.is_factored = size <= FACTOR_LIMIT and not self._by_coordinates
        self._face: tuple[Indices, Array] = np.empty(0, dtype=np.intp), np.empty((0, 0))

    @cached_property
    def hessian(self) -> Array:
        return centred_gram(self.working.columns, self.h, self.ones, self.means)

    @cached_property
    def _short_root(self) -> Array:
        """An F with FᵀF the Hessian, if it has few enough rows to be worth having."""
        X = self.working.columns
        if X.shape[0] > overlapping.LOW_RANK * X.shape[1]:
            return np.empty((0, 0))
        centred = (X.toarray() if sparse.issparse(X) else X) - np.outer(self.ones, self.means)
        return np.ascontiguousarray(np.sqrt(self.h)[:, None] * centred)

    def minimise(self, g: Array, w: Array, reduction: float) -> Array:
        """With the gradient g at w, and to `reduction` times the KKT violation there."""
        penalty, parts = self.working.penalty, (self.h, self.means, self.mass, g, w)
        if self.is_factored:
            return factored.minimise(self.hessian, g, w, penalty, reduction)
        if not self._by_coordinates:
            return unfactored.accelerated_gradient(self.working.columns, *parts, penalty, reduction)
        self.working.columns = X = self.working.columns.tocsc()
        return unfactored.coordinate_descent(
            X.indptr, X.indices, X.data, *parts, penalty.nodes, reduction
        )

    def refine(self, g: Array, w: Array, target: float) -> Array:
        """From a w near the minimiser, and to a violation of `target`. The factor is kept."""
        H, penalty = self.hessian, self.working.penalty
        new, error, owner, L = factored.refine(H, g, w, penalty, target, *self._face)
        self._face = owner, L
        if error <= target:
            return new
        return factored.minimise(H, g + H @ (new - w), new, penalty, max(target / error, 1e-3))

    def minimise_overlapping(
        self, g: Array, w: Array, duals: Array, reduction: float, enough: float
    ) -> Array:
        """It updates `duals`, those of the whole penalty. On too large a set it stays at w."""
        if not self.is_factored:
            return w
        slots, penalty = self.working.slots, self.working.penalty
        w, duals[slots] = overlapping.minimise(
            self.hessian, self._short_root, g, w, penalty, duals[slots], reduction, enough
        )
        duals[self.working.fringe(lengths(penalty, w) > 0)] = 0
        return w
