"""The design matrix as the engine sees it, with large offsets moved into the intercept."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from splitting._checks import EPS, Array, Explicit, Indices
from splitting._compiled import kernel
from splitting.operators.classes import Diagonal, Matrix

OFFSET_SHARE = 0.99  # of a column's square that its mean explains, if it is ten times the spread
CONSTANT_COLUMN = 8 * EPS  # a column that varies by less, relative to its mean, holds only rounding
LEAST_ROW_CURVATURE = 4e-14  # over a row's bound on curvature; it limits steps that cost nothing
OUTLIER_DOMINANCE = 1e-4  # outliers dominate a column if the other rows have less of its square


class Design(NamedTuple):
    """X is the caller's matrix less `offsets`; `squares` is the diagonal of Xᵀ Diag(weights) X.

    The intercept multiplies the column `ones`, which is all zero for a model that has none.
    """

    X: Explicit
    ones: Array
    weights: Array
    offsets: Array
    squares: Array


def explicit(X: object) -> Explicit | None:
    """The matrix behind an operator; None for one that is matrix-free or on a cluster."""
    return X.entries() if isinstance(X, Matrix | Diagonal) else None


def design_of(operator: object, weights: Array, intercept: bool) -> Design | None:
    """With an intercept, centre each column whose mean is over ten times its spread.

    Products with such a column cancel its digits away. It has few zeros, so sparsity is kept.
    """
    if (X := explicit(operator)) is None:
        return None
    offsets, squares = np.zeros(X.shape[1]), column_squares(X, weights)
    design = Design(X, np.full(weights.size, float(intercept)), weights, offsets, squares)
    if not intercept:
        return design
    total_weight = weights.sum()
    far = np.flatnonzero((X.T @ weights) ** 2 > OFFSET_SHARE * total_weight * squares)
    if not far.size:
        return design
    block = X[:, far].toarray() if sparse.issparse(X) else X[:, far]
    block, offsets[far] = _centred(block, weights / total_weight)
    squares[far] = weights @ block**2
    return design._replace(X=with_columns(X, far, block))


def _centred(block: Array, shares: Array) -> tuple[Array, Array]:
    """The centred columns and their means. One that varies only by rounding becomes zero."""
    pivot = block[np.argmax(shares)]
    means = pivot + shares @ (block - pivot)  # the differences are exact, unlike a plain sum
    block = block - means
    largest = np.abs(block[shares > 0]).max(axis=0)
    block[:, largest <= CONSTANT_COLUMN * np.abs(means)] = 0
    return block, means


def with_columns(X: Explicit, columns: Indices, block: Array) -> Explicit:
    """A copy of X with `block` in place of those columns."""
    if not sparse.issparse(X):
        X = X.copy()
        X[:, columns] = block
        return X
    others = np.setdiff1d(np.arange(X.shape[1]), columns)
    joined = sparse.hstack([X.tocsc()[:, others], sparse.csc_array(block)], format="csc")
    order = np.argsort(np.concatenate((others, columns)))
    return joined[:, order].asformat(X.format)


def column_squares(X: Explicit, weights: Array) -> Array:
    """The diagonal of Xᵀ Diag(weights) X."""
    if sparse.issparse(X):
        return np.asarray(type(X)((X.data**2, X.indices, X.indptr), X.shape).T @ weights)
    if X.flags.c_contiguous:
        return _dense_squares(X, weights)
    return np.asarray(np.einsum("ij,ij,i->j", X, X, weights))


@kernel
def _dense_squares(X: Array, weights: Array) -> Array:
    squares = np.zeros(X.shape[1])
    for i in range(X.shape[0]):
        for j in range(X.shape[1]):
            squares[j] += weights[i] * X[i, j] ** 2
    return squares


class Outliers:
    """Rows with huge entries, which stop counting once a logistic model has classified them.

    Left in a column's length, they would make any error in that column look small. This holds the
    columns' `squares` without such rows, and each row's `least_curvature`.
    """

    def __init__(self, X: Explicit, weights: Array, squares: Array) -> None:
        self.X, self.weights, self.squares = X, weights, squares
        self.least_curvature = LEAST_ROW_CURVATURE * weights
        self.are_found = False

    def leave_out(self, columns: Indices, is_counted: np.ndarray) -> bool:
        """Measure those columns by the counted rows, where the rest dominate. True if any do."""
        X = self.X if columns.size == self.X.shape[1] else self.X[:, columns]
        rest = column_squares(X, self.weights * is_counted)
        is_dominated = (rest > 0) & (rest < OUTLIER_DOMINANCE * self.squares[columns])
        if not is_dominated.any():
            return False
        self.squares, self.are_found = self.squares.copy(), True
        self.squares[columns[is_dominated]] = rest[is_dominated]
        leverages = self.weights * (X[:, is_dominated] ** 2 @ (1 / rest[is_dominated]))
        lowered = LEAST_ROW_CURVATURE * self.weights / (1 + leverages)
        self.least_curvature = np.minimum(self.least_curvature, lowered)
        return True
