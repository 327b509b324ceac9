"""When the engine accepts a point, and when it gives up.

A point is accepted at a tolerance `tol` if it meets three criteria. None depends on the units of
the columns or of the objective.

1. The KKT conditions nearly hold: `kkt_error` is at most `tol`.
2. The objective has settled: `decrease_error` is at most `tol`.
3. The duality gap is small: `kkt_error` is also at most `tolerance_for_gap`.

The engine yields the larger of the first two errors, and `gap_is_small` tests the third. With
constraints, their infeasibility counts as one more error. `Model.solve` then checks the point on
the model's `problem`, and a path does not.
"""

import math

import numpy as np

from splitting._checks import Array, norm
from splitting._compiled import kernel
from splitting.models.tuned import LAST_DIGIT

GAP_OVER_TOL = 10  # the gap's estimates are pessimistic, so each may be this multiple of `tol`
LEAST_KKT_ERROR = 1e-13  # rounding bars a smaller error, so the gap criterion asks for none
ERROR_PROGRESS = 0.5  # a step makes progress if it multiplies the KKT error by less than this


def kkt_error(violations: Array, intercept_violation: float, objective: float) -> float:
    """The norm of the KKT violations, each for a column of unit curvature, over √objective."""
    return float(math.hypot(norm(violations), intercept_violation) / objective**0.5)


def decrease_error(decrease: float, objective: float) -> float:
    """The square of the last step's relative decrease.

    Where the loss is nearly flat, a small gradient alone proves little.
    """
    return (decrease / objective) ** 2


def tolerance_for_gap(tol: float, error: float, scale: float, size: float, excess: float) -> float:
    """The KKT error, at most `tol`, that keeps two estimates of the relative duality gap small.

    With e the KKT violation, the gap is about ⟨e, w⟩, plus the objective times the square of e
    over the penalty's subgradient bound. `error` is the present KKT error, `scale` is the
    objective, and `size` and `excess` are the `gap_factors`.
    """
    by_size = GAP_OVER_TOL * tol * math.sqrt(scale) / size if size else tol
    by_excess = error * math.sqrt(GAP_OVER_TOL * tol) / excess if excess else tol
    return min(tol, max(min(by_size, by_excess), LEAST_KKT_ERROR))


@kernel
def gap_factors(w: Array, violations: Array, metric: Array, bounds: Array) -> tuple[float, float]:
    """The norm of w in the metric, and the largest violation over its subgradient bound."""
    square = excess = 0.0
    for i in range(w.size):
        square += metric[i] * w[i] ** 2
        if violations[i] > 0 and bounds[i] > 0:
            excess = max(excess, violations[i] * np.sqrt(metric[i]) / bounds[i])
    return np.sqrt(square), excess


def has_stalled(decrease: float, objective: float, error: float, previous: float) -> bool:
    """Whether the last step lowered neither the objective nor the KKT error.

    The objective stops showing progress long before the gradient does, so both are asked.
    """
    return decrease <= LAST_DIGIT * objective and not 0 < error < ERROR_PROGRESS * previous
