"""The same quadratic model as `factored`, for working sets too large to factor.

Here H = Xᵀ Diag(h) X − mass · means meansᵀ is reached only through the columns of X.
"""

import numpy as np

from splitting._checks import Array, Explicit, Indices, norm
from splitting._compiled import kernel
from splitting.models.tuned.penalty import Penalty, level, prox

MAX_PASSES = 500


@kernel
def coordinate_descent(
    starts: Indices,
    rows: Indices,
    values: Array,
    h: Array,
    means: Array,
    mass: float,
    g: Array,
    w0: Array,
    nodes: Array,
    reduction: float,
) -> Array:
    """For an ℓ1 penalty and a CSC matrix. A pass costs one product, and gains much more."""
    diagonal = -mass * means * means
    for i in range(w0.size):
        for k in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            diagonal[i] += h[np.uint64(rows[k])] * values[k] ** 2
    w, force, total, first = w0.copy(), np.zeros(h.size), 0.0, -1.0  # force = h · X(w − w₀)
    for i in range(w.size):
        if diagonal[i] == 0 and nodes[i] > 0:  # only the penalty sees a zero column
            w[i] = 0.0
    order = np.flatnonzero(diagonal > 0)
    state = np.uint64(1)
    for _ in range(MAX_PASSES):
        for a in range(order.size - 1, 0, -1):  # a fixed order is slow on correlated columns
            state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            b = int((state >> np.uint64(33)) % np.uint64(a + 1))
            order[a], order[b] = order[b], order[a]
        moved = 0.0
        for j in order:
            begin, end = np.uint64(starts[j]), np.uint64(starts[j + 1])
            slope = g[j] - means[j] * total
            for k in range(begin, end):
                slope += values[k] * force[np.uint64(rows[k])]
            free, threshold = w[j] - slope / diagonal[j], nodes[j] / diagonal[j]
            new = free - min(max(free, -threshold), threshold)
            if new != w[j]:
                change, w[j] = new - w[j], new
                moved += diagonal[j] * change**2
                total += change * mass * means[j]
                for k in range(begin, end):
                    force[np.uint64(rows[k])] += change * h[np.uint64(rows[k])] * values[k]
        first = moved if first < 0 else first
        if moved <= reduction**2 * first:
            break
    return w


def accelerated_gradient(
    X: Explicit,
    h: Array,
    means: Array,
    mass: float,
    g: Array,
    w0: Array,
    penalty: Penalty,
    reduction: float,
) -> Array:
    """For any penalty: FISTA in the diagonal metric, with backtracking and restarts."""
    Xt = X.T
    metric = level(penalty, column_squares(X, h) - mass * means**2)
    w = ahead = w0
    gradient = gradient_ahead = g
    age, first = 0, None
    for _ in range(MAX_PASSES):
        new = prox(penalty, ahead - gradient_ahead / metric, metric)
        gradient_new = g + Xt @ (h * (X @ (new - w0))) - mass * (means @ (new - w0)) * means
        step = new - ahead
        if step @ (gradient_new - gradient_ahead) > step @ (metric * step):
            metric = 2 * metric
            continue
        length = norm(np.sqrt(metric) * step)
        first = first or length
        if length <= reduction * first:
            return new
        age = age + 1 if (metric * step) @ (new - w) > 0 else 0
        ahead = new + age / (age + 3) * (new - w)
        gradient_ahead = gradient_new + age / (age + 3) * (gradient_new - gradient)
        w, gradient = new, gradient_new
    return w


def column_squares(X: Explicit, weights: Array) -> Array:
    """The diagonal of Xᵀ Diag(weights) X."""
    if isinstance(X, np.ndarray):
        return (
            _dense_squares(X, weights)
            if X.flags.c_contiguous
            else np.einsum("ij,ij,i->j", X, X, weights)
        )
    squares: Array = type(X)((X.data**2, X.indices, X.indptr), X.shape).T @ weights
    return squares


@kernel
def _dense_squares(X: Array, weights: Array) -> Array:
    squares = np.zeros(X.shape[1])
    for i in range(X.shape[0]):
        for j in range(X.shape[1]):
            squares[j] += weights[i] * X[i, j] ** 2
    return squares
