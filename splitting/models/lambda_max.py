"""The searches behind `Model.lambda_max`.

A penalty's weights may differ by many orders, so none of them compares its terms with each other.
"""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from splitting._checks import Array, Explicit
from splitting.models.tuned.design import Design
from splitting.models.tuned.losses import SquaredLoss
from splitting.models.tuned.newton import Engine
from splitting.models.tuned.penalty import Penalty, prox, value
from splitting.prox import Prox

DECADE, MAX_DECADES = 10, 20  # λ rises by decades from a guess that is seldom one too low
BISECTION_RANGE = 1e100  # how far a bisection looks from its guess, either way: short of overflow
MAX_BRACKET_FACTOR = 1e16  # the bracket grows ever faster, up to this factor at a time
DUAL_NORM_TOL = 1e-10  # relative, and well within the margin
LAMBDA_MAX_MARGIN = 1e-8  # keeps λ_max clear of the kink, so that a fit there has exact zeros
DINKELBACH_PROX_TOL = 1e-11  # below the tolerance of the norm, to show any gain of that size
MAX_DINKELBACH_STEPS = 100  # of the method, and of each prox in it; both need far fewer
MAX_DINKELBACH_MARGIN = 1e-4  # if the norm is less certain than this, bisection takes over
MAX_LP_COST = 1e12  # a larger cost acts the same, and the LP solver may take it for infinite


def bisect(holds: Callable[[float], bool], guess: float, accuracy: float) -> float:
    """The least number from which on `holds` is true, by bisection of its logarithm."""
    low = high = guess
    factor = 4.0
    if holds(guess):
        while holds(low := high / factor):
            high, factor = low, min(factor**2, MAX_BRACKET_FACTOR)
            if high < guess / BISECTION_RANGE:
                return 0.0
    else:
        while not holds(high := low * factor):
            low, factor = high, min(factor**2, MAX_BRACKET_FACTOR)
            if low > guess * BISECTION_RANGE:
                raise RuntimeError("the penalty did not reach its least value at any λ")
    while high - low > accuracy * high:
        middle = low * (high / low) ** 0.5
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


def dual_norm(penalty: Penalty, term: Prox, v: Array, metric: Array) -> float:
    """The least multiple of the penalty whose prox removes all that it penalises from a step v.

    `term` is the same penalty as a prox term. No metric changes the result, but the engine's keeps
    a large column's rounding from the others.
    """

    def vanishes(lam: float) -> bool:
        if not penalty.overlap:
            return value(penalty, prox(penalty, v / metric / lam, metric)) == 0
        left = term.prox(v, lam)  # iterative, so its zeros are not exact
        return term(left * (np.abs(left) > DUAL_NORM_TOL * np.abs(v))) == 0

    if not v.any():
        return 0.0
    least = _dinkelbach(penalty, v, metric) if penalty.overlap else None
    if least is None:
        least = bisect(vanishes, float(np.abs(v).max()), DUAL_NORM_TOL)
    return least * (1 + LAMBDA_MAX_MARGIN)


def _dinkelbach(penalty: Penalty, v: Array, metric: Array) -> float | None:
    """The largest ⟨v, u⟩ / penalty(u), by Dinkelbach's method; None if the engine stalls.

    Below that λ, any step from 0 toward the prox of λ·penalty at v has a larger ratio.
    """
    is_penalised = penalty.l1 > 0
    is_penalised[penalty.members] = True
    if not (v := v * is_penalised).any():
        return 0.0
    X, zeros = sparse.diags_array(np.sqrt(metric), format="csc"), np.zeros(v.size)
    loss = SquaredLoss(v / np.sqrt(metric), np.ones(v.size))
    design = Design(X, zeros, loss.bound, zeros, metric)
    u, margin = v, DUAL_NORM_TOL  # the best point so far, and the gain that a better one must show
    for _ in range(MAX_DINKELBACH_STEPS):
        lam = float(v @ u) / value(penalty, u) * (1 + margin)
        engine = Engine(design, penalty.times(lam), zeros, 0.0)
        engine.set_loss(loss)
        for error in itertools.islice(engine.errors(DINKELBACH_PROX_TOL), MAX_DINKELBACH_STEPS):
            if v @ engine.w > lam * value(penalty, engine.w):
                u = engine.w
                break
            if error <= DINKELBACH_PROX_TOL:
                return lam
        else:  # so near the kink, rounding hides any gain, and the duals are hard to find
            margin = max(3 * margin, error)
        if margin > MAX_DINKELBACH_MARGIN:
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
    capped = np.minimum(costs, MAX_LP_COST)
    least = linprog(capped, A_ub=sparse.hstack([-D, D]), b_ub=-d / size)
    if not least.success:
        raise ValueError("the constraints Dw ≥ d have no solution")
    return float(size * costs @ np.maximum(least.x, 0))


def _inverse_sizes(D: Explicit, axis: int) -> Array:
    """One over the largest entry of each row or column; 1 if that is 0."""
    largest = abs(D).max(axis=axis).toarray().ravel()
    return np.asarray(1 / np.where(largest > 0, largest, 1.0))
