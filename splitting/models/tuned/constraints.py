"""Constraints Dw ≥ d: their violation, and the method of multipliers that enforces them.

The augmented Lagrangian's terms join the loss as extra rows, with one penalty parameter σ each.
"""

from collections.abc import Iterator

import numpy as np

from splitting._checks import EPS, Array, Explicit
from splitting.models.tuned import SUM_ROUNDING
from splitting.models.tuned.design import column_squares
from splitting.models.tuned.losses import AugmentedLoss, RowLoss
from splitting.models.tuned.newton import FORCING_TERM, Engine

FIRST_ROW_SIGMA = 0.01  # in the objective's units; small, since Newton steps on a large σ are short
ROW_SIGMA_FACTOR = 10  # σ grows by this if an update of the multipliers gains too little
INFEASIBILITY_RATE = 0.05  # an update gains enough if it multiplies the infeasibility by this
MAX_ROW_SIGMA_GROWTH = 1e18  # past this the loss is lost in rounding, so the engine gives up
LEAST_ROW_SIZE = 1e-8  # of a row's typical size: the scale of its violation if its terms vanish


class Constraints:
    """The constraints, in scales that do not depend on the units of D's rows or columns.

    `slopes` and `l1` say how steep the loss and the penalty can be in each coefficient.
    """

    def __init__(self, D: Explicit, d: Array, slopes: Array, l1: Array) -> None:
        self.D, self.d, self.magnitudes = D, d, abs(D)
        # The objective is about 1, unless meeting a constraint costs more than that in penalty.
        per_cost = self.magnitudes @ (1 / np.maximum(l1, EPS * slopes))
        objective = np.max(d / np.where(per_cost > 0, per_cost, 1.0), initial=1.0)
        # How far a coefficient, and a row, can move before the objective changes by its own size.
        self.scales = 1 / np.maximum(slopes, l1 / objective)
        squares = column_squares(D.T, self.scales**2)
        self.first_sigma = FIRST_ROW_SIGMA * objective / np.where(squares > 0, squares, 1.0)
        self._least_size = np.abs(d) + LEAST_ROW_SIZE * np.sqrt(squares)

    def violation(self, w: Array) -> float:
        """The largest violation of a row, relative to the terms of that row alone."""
        shortfall = self.d - self.D @ w
        violated = shortfall > 0
        if not violated.any():
            return 0.0
        sizes = self.magnitudes @ np.abs(w) + self._least_size
        errors = shortfall[violated] / sizes[violated]
        # A row like wⱼ ≥ 0 shrinks with its violation. If 0 satisfies it, being near 0 will do.
        from_zero = (self.magnitudes > 0) @ (np.abs(w) / self.scales)
        from_zero[self.d > 0] = np.inf
        return float(np.minimum(errors, from_zero[violated]).max())

    def enforce(
        self, engine: Engine, loss: RowLoss, multipliers: Array, tol: float
    ) -> Iterator[float]:
        """Run an engine whose last rows are D, and yield its error or the infeasibility, if larger.

        The infeasibility covers complementarity too. This ends when it gets no further.
        """
        rows = slice(loss.bound.size, None)
        growth, previous = 1.0, np.inf  # of σ so far, and the infeasibility at the last update
        inner_tol, target = FORCING_TERM, FORCING_TERM * tol
        while growth < MAX_ROW_SIGMA_GROWTH:
            sigma = growth * self.first_sigma
            engine.predictions[rows] = self.D @ engine.solution()[0]  # without past rounding
            engine.set_loss(AugmentedLoss(loss, self.d, multipliers, sigma))
            for error in engine.errors(tol):
                updated = -engine.slopes[rows]
                residuals = np.abs(updated - multipliers) / sigma
                complementarity = float(updated @ residuals) / (engine.objective or 1.0)
                infeasibility = max(complementarity, self.violation(engine.solution()[0]))
                yield max(error, infeasibility)
                if max(error, infeasibility) <= tol:  # and yet the caller asks for more
                    target = SUM_ROUNDING
                if error <= inner_tol and infeasibility > SUM_ROUNDING:
                    break
            if infeasibility <= SUM_ROUNDING:  # so the engine has stalled
                return
            multipliers = updated
            engine.iterations += 1
            if infeasibility > max(INFEASIBILITY_RATE * previous, target):
                growth *= ROW_SIGMA_FACTOR
            inner_tol, previous = min(inner_tol / 2, FORCING_TERM * infeasibility), infeasibility
