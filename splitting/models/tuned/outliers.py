"""Rows with huge entries, which stop counting once a logistic model has classified them.

Left in a column's length, they would make any error in that column look small.
"""

import numpy as np

from splitting._checks import Array, Explicit, Indices
from splitting.models.tuned.unfactored import column_squares

FLATTEST = 4e-14  # a row's least curvature over its bound, which limits steps that cost nothing
DOMINANT = 1e-4  # the share of a column's square, below which the other rows no longer show


class Outliers:
    """The columns' `squares` without such rows, and each row's `least_curvature`."""

    def __init__(self, X: Explicit, weights: Array, squares: Array) -> None:
        self.X, self.weights, self.squares = X, weights, squares
        self.least_curvature, self.are_found = FLATTEST * weights, False

    def discount(self, columns: Indices, is_counted: np.ndarray) -> bool:
        """Measure those columns by the counted rows alone, where the others dominate them."""
        X = self.X if columns.size == self.X.shape[1] else self.X[:, columns]
        rest = column_squares(X, self.weights * is_counted)
        if not (is_led := (rest > 0) & (rest < DOMINANT * self.squares[columns])).any():
            return False
        self.squares, self.are_found = self.squares.copy(), True
        self.squares[columns[is_led]] = rest[is_led]
        leverages = self.weights * (X[:, is_led] ** 2 @ (1 / rest[is_led]))
        lowered = FLATTEST * self.weights / (1 + leverages)
        self.least_curvature = np.minimum(self.least_curvature, lowered)
        return True
