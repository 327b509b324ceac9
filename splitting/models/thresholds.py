"""The searches behind `lambda_max`. None compares terms of a penalty, whose weights may differ."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from splitting._checks import Array, Explicit

RANGE = 1e100  # how far a search goes from its guess, either way


def threshold(holds: Callable[[float], bool], guess: float, accuracy: float) -> float:
    """The least number from which on `holds` is true, by bisection of its logarithm."""
    low = high = guess
    factor = 4.0
    if holds(guess):
        while holds(low := high / factor):
            high, factor = low, min(factor**2, 1e16)
            if high < guess / RANGE:
                return 0.0
    else:
        while not holds(high := low * factor):
            low, factor = high, min(factor**2, 1e16)
            if low > guess * RANGE:
                raise RuntimeError("the penalty did not reach its least value at any λ")
    while high - low > accuracy * high:
        middle = low * (high / low) ** 0.5
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


def least_l1(weights: Array, D: Explicit, d: Array) -> float:
    """The least Σ weightsⱼ|wⱼ| subject to Dw ≥ d."""
    if (d <= 0).all():
        return 0.0
    bounded = np.flatnonzero(d > -np.inf)
    D, d = sparse.csr_array(D)[bounded], d[bounded]
    # The LP solver's tolerances are absolute, so bring the rows, columns, bounds and costs near 1.
    for _ in range(8):
        rows, columns = _balance(D, axis=1), _balance(D, axis=0)
        D = sparse.diags_array(rows) @ D @ sparse.diags_array(columns)
        d, weights = d * rows, weights * columns
    size = d.max()
    cheapest = weights[weights > 0].min(initial=np.inf)
    costs = np.minimum(weights / cheapest, 1e12)
    least = linprog(np.tile(costs, 2), A_ub=sparse.hstack([-D, D]), b_ub=-d / size)
    if not least.success:
        raise ValueError("the constraints Dw ≥ d have no solution")
    return float(size * np.tile(weights, 2) @ np.maximum(least.x, 0))


def _balance(D: Explicit, axis: int) -> Array:
    """The factors of one step of Ruiz's equilibration."""
    largest = abs(D).max(axis=axis).toarray().ravel()
    return np.asarray(np.where(largest > 0, largest, 1.0) ** -0.5)
