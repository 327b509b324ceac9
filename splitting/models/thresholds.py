"""The searches behind `lambda_max`. None compares terms of a penalty, whose weights may differ."""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from splitting._checks import Array, Explicit
from splitting.models.tuned.descent import Descent
from splitting.models.tuned.design import Design
from splitting.models.tuned.losses import Squares
from splitting.models.tuned.penalty import Penalty, value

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


def dual_norm(penalty: Penalty, v: Array, metric: Array) -> float | None:
    """The largest ⟨v, u⟩ / penalty(u), by Dinkelbach's method; None if the engine stalls.

    Below that λ, any step from 0 toward the prox of λ·penalty at v has a larger ratio.
    """
    is_penalised = penalty.nodes > 0
    is_penalised[penalty.members] = True
    if not (v := v * is_penalised).any():
        return 0.0
    X, zeros = sparse.diags_array(np.sqrt(metric), format="csc"), np.zeros(v.size)
    loss, u = Squares(v / np.sqrt(metric), np.ones(v.size)), v
    design = Design(X, zeros, loss.bound, zeros, metric)
    margin = 1e-10
    for _ in range(100):
        lam = float(v @ u) / value(penalty, u) * (1 + margin)
        descent = Descent(design, penalty.times(lam), zeros, 0.0)
        for error in itertools.islice(descent.run(loss, 1e-11), 100):
            if v @ descent.w > lam * value(penalty, descent.w):
                u = descent.w
                break
            if error <= 1e-11:
                return lam
        else:  # so near the kink, rounding hides any gain, and the duals are hard to find
            margin = max(3 * margin, error)
        if margin > 1e-4:
            break
    return None


def least_l1(weights: Array, D: Explicit, d: Array) -> float:
    """The least Σ weightsⱼ|wⱼ| subject to Dw ≥ d."""
    if (d <= 0).all():
        return 0.0
    bounded = np.flatnonzero(d > -np.inf)
    D, d = sparse.csr_array(D)[bounded], d[bounded]
    # The LP solver's tolerances are absolute. In units of cost, a bound too small for them to see
    # is also too cheap to matter; then bring the rows, the columns and the largest bound near 1.
    penalised = weights > 0
    D = D @ sparse.diags_array(1 / np.where(penalised, weights, 1.0))
    rows = _inverse_sizes(D.multiply(penalised).tocsr(), axis=1)
    D, d = sparse.diags_array(rows) @ D, rows * d
    columns = _inverse_sizes(D, axis=0)
    D, costs = D @ sparse.diags_array(columns), np.tile(columns * penalised, 2)
    rows = _inverse_sizes(D, axis=1)
    D, d = sparse.diags_array(rows) @ D, rows * d
    size = d.max()
    capped = np.minimum(costs, 1e12)
    least = linprog(capped, A_ub=sparse.hstack([-D, D]), b_ub=-d / size)
    if not least.success:
        raise ValueError("the constraints Dw ≥ d have no solution")
    return float(size * costs @ np.maximum(least.x, 0))


def _inverse_sizes(D: Explicit, axis: int) -> Array:
    """One over the largest entry of each row or column; 1 if that is 0."""
    largest = abs(D).max(axis=axis).toarray().ravel()
    return np.asarray(1 / np.where(largest > 0, largest, 1.0))
