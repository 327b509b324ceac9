"""Rows with huge entries, which stop counting once a logistic model has classified them.

Left in a column's length, they would make any error in that column look small.
"""

import numpy as np

from splitting._checks import Array, Explicit, Indices
from splitting.models.tuned.design import column_squares

LEAST_ROW_CURVATURE = 4e-14  # over a row's bound on curvature; it limits steps that cost nothing
OUTLIER_DOMINANCE = 1e-4  # outliers dominate a column if the other rows have less of its square
WEAK_PENALTY = 1e-6  # in the units of the KKT error; a stronger penalty shows the error by itself
UNSEEN_SLOPE = 10  # times `tol`: a row with less slope is classified, and hardly adds to the error


class Outliers:
    """The columns' `squares` without such rows, and each row's `least_curvature`."""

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
