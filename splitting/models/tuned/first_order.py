"""First-order methods for the quadratic model, on working sets too large to factor.

The Hessian H = Xᵀ Diag(h) X − h_sum · means meansᵀ is reached only through the columns of X. Each
method stops once its steps are `reduction` times as long as its first.
"""

import numpy as np

from splitting._budget import checkpoint
from splitting._checks import Array, Explicit, Indices, norm
from splitting._compiled import kernel, loop_kernel
from splitting.models.tuned.design import column_squares
from splitting.models.tuned.penalty import Penalty, diagonal_metric, prox

MAX_FIRST_ORDER_PASSES = 500  # for one model; a rough minimiser still gives a descent direction
LCG_FACTOR, LCG_INCREMENT, LCG_SHIFT = 6364136223846793005, 1442695040888963407, 33  # Knuth's MMIX

ModelTerms = tuple[Array, Array, float, Array, Array]  # h, means, h_sum, g and w₀
SparseColumns = tuple[Array, Indices, Indices]  # the data, indices and indptr of a CSC matrix


@loop_kernel
def coordinate_descent(
    values: Array, rows: Indices, starts: Indices, model: ModelTerms, l1: Array, reduction: float
) -> Array:
    """For an ℓ1 penalty and a CSC matrix. A pass costs one product, and gains more than FISTA's."""
    h, w0 = model[0], model[4]
    X = values, rows, starts
    diagonal = _hessian_diagonal(X, model)
    w, weighted, total = w0.copy(), np.zeros(h.size), 0.0  # w, h · X(w − w₀), and its centring term
    first = -1.0  # the progress of the first pass, once that is known
    w[(diagonal == 0) & (l1 > 0)] = 0.0  # only the penalty sees a zero column
    order, state = np.flatnonzero(diagonal > 0), np.ones(1, np.uint64)
    for _ in range(MAX_FIRST_ORDER_PASSES):
        checkpoint()
        _shuffle(order, state)  # a fixed order is slow on correlated columns
        progress, total = _one_pass(X, model, l1, diagonal, order, w, weighted, total)
        first = progress if first < 0 else first
        if progress <= reduction**2 * first:
            break
    return w


@kernel
def _hessian_diagonal(X: SparseColumns, model: ModelTerms) -> Array:
    values, rows, starts = X
    h, means, h_sum, _, _ = model
    diagonal = -h_sum * means * means
    for i in range(diagonal.size):
        for k in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            diagonal[i] += h[np.uint64(rows[k])] * values[k] ** 2
    return diagonal


@kernel
def _shuffle(order: Indices, generator: np.ndarray) -> None:
    """In place, by a linear congruential generator whose state is the array's one entry."""
    state = generator[0]
    for a in range(order.size - 1, 0, -1):
        state = state * np.uint64(LCG_FACTOR) + np.uint64(LCG_INCREMENT)
        b = int((state >> np.uint64(LCG_SHIFT)) % np.uint64(a + 1))
        order[a], order[b] = order[b], order[a]
    generator[0] = state


@kernel
def _one_pass(
    X: SparseColumns,
    model: ModelTerms,
    l1: Array,
    diagonal: Array,
    order: Indices,
    w: Array,
    weighted: Array,
    total: float,
) -> tuple[float, float]:
    """Update w and `weighted` in place. Give the squared length of the move, and the new total."""
    values, rows, starts = X
    h, means, h_sum, g, _ = model
    progress = 0.0
    for j in order:
        begin, end = np.uint64(starts[j]), np.uint64(starts[j + 1])
        slope = g[j] - means[j] * total
        for k in range(begin, end):
            slope += values[k] * weighted[np.uint64(rows[k])]
        free, threshold = w[j] - slope / diagonal[j], l1[j] / diagonal[j]
        new = free - min(max(free, -threshold), threshold)
        if new != w[j]:
            change, w[j] = new - w[j], new
            progress += diagonal[j] * change**2
            total += change * h_sum * means[j]
            for k in range(begin, end):
                weighted[np.uint64(rows[k])] += change * h[np.uint64(rows[k])] * values[k]
    return progress, total


def fista(X: Explicit, model: ModelTerms, penalty: Penalty, reduction: float) -> Array:
    """For any penalty: FISTA in the metric of H's diagonal, with backtracking and restarts."""
    h, means, h_sum, g, w0 = model
    Xt = X.T
    metric = diagonal_metric(penalty, column_squares(X, h) - h_sum * means**2)
    w = y = w0
    gradient = gradient_y = g
    k = 0  # the steps since the last restart
    first = None
    for _ in range(MAX_FIRST_ORDER_PASSES):
        checkpoint()
        new = prox(penalty, y - gradient_y / metric, metric)
        gradient_new = g + Xt @ (h * (X @ (new - w0))) - h_sum * (means @ (new - w0)) * means
        step = new - y
        if step @ (gradient_new - gradient_y) > step @ (metric * step):
            metric = 2 * metric
            continue
        length = norm(np.sqrt(metric) * step)
        first = first or length
        if length <= reduction * first:
            return new
        k = k + 1 if (metric * step) @ (new - w) > 0 else 0
        y = new + k / (k + 3) * (new - w)
        gradient_y = gradient_new + k / (k + 3) * (gradient_new - gradient)
        w, gradient = new, gradient_new
    return w
