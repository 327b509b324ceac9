"""The outer loop for min loss(Xw + intercept) + penalty(w).

Each step replaces the majorant Σ̂ by the current Hessian, on a working set of the nonzero
coefficients and the worst KKT violators, and minimises that model. A line search guards it. If the
search fails, the step is taken with Σ̂ itself, for which (1.5) guarantees descent.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from splitting._checks import Array, Explicit, Indices, norm
from splitting._compiled import kernel
from splitting.models.tuned import factored, unfactored
from splitting.models.tuned.losses import Loss
from splitting.models.tuned.penalty import Penalty, level, pooled, value, violations
from splitting.operators.gram import weighted_gram

FACTOR_LIMIT = 2000  # the largest working set whose Hessian is formed
REDUCTION = 0.1  # of the KKT violation, by each solve of a model


class Descent:
    """The current point, and a generator that improves it.

    The intercept multiplies the column `ones`, which is all zero for a model that has none.
    `squares` is the diagonal of Σ̂, which sets the units in which errors are measured.
    """

    def __init__(
        self, X: Explicit, ones: Array, squares: Array, penalty: Penalty, w: Array, intercept: float
    ) -> None:
        self.X, self.Xt, self.ones, self.penalty = X, X.T, ones, penalty
        self.w, self.intercept, self.iterations = w.copy(), intercept, 0
        self.predictions = X @ w + intercept * ones if w.any() else intercept * ones
        self.metric = level(penalty, squares)
        self._kept: Indices = np.empty(0, dtype=np.intp)

    def run(self, loss: Loss, tol: float) -> Iterator[float]:
        """Yield a scale-free measure of error at each point; end when steps stop helping."""
        self.loss = loss
        self._hessian: Array | None = None
        mass = float(loss.bound @ self.ones) or 1.0
        total, self.slopes, self.curvatures = loss(self.predictions)
        self.objective = total + value(self.penalty, self.w)
        floor, gain, previous = 1e-12 * self.objective + 1e-300, 0.0, np.inf
        while True:
            self.gradient = self.Xt @ self.slopes
            scores = violations(self.penalty, self.w, self.gradient, self.metric)
            scale = self.objective + floor
            error = math.hypot(norm(scores), self.slopes @ self.ones / mass**0.5) / scale**0.5
            # A small gradient proves little in a flat valley, so the last gain must be small too.
            yield max(error, 0.0 if loss.quadratic else (gain / scale) ** 2)
            # The objective stops showing progress long before the gradient does, so ask both.
            if gain <= 1e-15 * scale and not 0 < error < 0.5 * previous:
                return
            self._select(scores)
            exact = loss.quadratic and self._kept.size == self.w.size
            reduction = min(REDUCTION, 0.1 * tol / (error or 1)) if exact else REDUCTION
            before, previous = self.objective, error
            h = self.curvatures if loss.quadratic else self._damped(min(error, 0.3))
            if not (descended := self._step(h, reduction)) and not loss.quadratic:
                self.gradient = self.Xt @ self.slopes  # a step too small to show may have moved w
                descended = self._step(loss.bound, reduction)
            gain = max(before - self.objective, 0.0) if descended else 0.0
            self.iterations += 1

    def _damped(self, share: float) -> Array:
        """Far from the solution, a row with much slope and little curvature invites overshoot."""
        floor = share * np.minimum(np.abs(self.slopes), 4 * self.loss.bound)
        return np.asarray(np.maximum(self.curvatures, floor))

    def _select(self, scores: Array) -> None:
        """Choose the working set, and gather its columns if it has changed."""
        size, support = self.w.size, self.w != 0
        if size <= min(128, self.X.shape[0]):  # too few columns for a choice to pay
            kept = np.arange(size)
        else:
            scores[support] = 0
            scores = pooled(self.penalty, scores)
            room = max(20, int(np.count_nonzero(support)))
            candidates = scores[scores > 0]
            cut = np.partition(candidates, -room)[-room] if candidates.size > room else 1e-300
            kept = np.flatnonzero(support | (scores >= cut))
            # Keep a set that still serves, since gathering columns costs a pass over X.
            snug = 0 < 0.7 * self._kept.size <= kept.size <= self._kept.size
            if snug and np.isin(kept, self._kept, kind="table").all():
                return
            kept = kept if kept.size else np.arange(1)
        if kept.size == size == self._kept.size:
            return
        self._kept, self._hessian = kept, None
        self._columns = self.X if kept.size == size else _gather(self.X, kept)
        self._restricted = self.penalty.restrict(kept)

    def _step(self, h: Array, reduction: float) -> bool:
        """Move toward the minimiser of the model with row curvatures h, if that descends."""
        X, w, penalty = self._columns, self.w[self._kept], self._restricted
        # The intercept is minimised out, which centres the columns.
        mass, pull = float(h @ self.ones), float(self.slopes @ self.ones)
        means = X.T @ (h * self.ones) / mass if mass else np.zeros(w.size)
        gradient = self.gradient[self._kept] - pull * means
        goal = self._minimise(h, means, mass, gradient, w, reduction)
        direction = goal - w
        shift = -pull / mass - float(means @ direction) if mass else 0.0
        change = X @ direction + shift * self.ones
        promise = float(self.slopes @ change) + value(penalty, goal) - value(penalty, w)
        rounding = 1e-14 * self.objective
        for halvings in range(20):
            t = 0.5**halvings
            trial = w + t * direction if halvings else goal
            predictions = self.predictions + t * change
            total, slopes, curvatures = self.loss(predictions)
            objective = total + value(penalty, trial)
            if objective <= self.objective + 1e-4 * t * min(promise, 0) + rounding:
                self.w[self._kept], self.intercept = trial, self.intercept + t * shift
                self.predictions, self.slopes, self.curvatures = predictions, slopes, curvatures
                self.objective = objective
                return promise < -1e-2 * rounding
        return False

    def _minimise(
        self, h: Array, means: Array, mass: float, g: Array, w: Array, reduction: float
    ) -> Array:
        X, penalty = self._columns, self._restricted
        sparse_l1 = sparse.issparse(X) and not (penalty.edges.size or penalty.radii.size)
        if sparse_l1 and w.size > min(FACTOR_LIMIT, max(100, math.sqrt(X.nnz / 2))):
            self._columns = X = X.tocsc()
            arrays = X.indptr, X.indices, X.data
            return unfactored.coordinate_descent(
                *arrays, h, means, mass, g, w, penalty.nodes, reduction
            )
        if w.size > FACTOR_LIMIT:
            return unfactored.accelerated_gradient(X, h, means, mass, g, w, penalty, reduction)
        if self._hessian is None or not self.loss.quadratic:
            if sparse.issparse(X):
                self._hessian = weighted_gram(X, h) - mass * np.outer(means, means)
            else:
                self._hessian = weighted_gram(X, h, less=(self.ones, means))
        return factored.minimise(self._hessian, g, w, penalty, reduction)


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
