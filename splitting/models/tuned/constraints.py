"""Constraints Dw ≥ d for the engine: how far they are from holding, and their multiplier method."""

from collections.abc import Iterator

import numpy as np

from splitting._checks import EPS, Array, Explicit
from splitting.models.tuned.descent import Descent
from splitting.models.tuned.losses import Augmented, Loss
from splitting.models.tuned.unfactored import column_squares

MAX_STIFFENING = 1e18
ROUNDING = 1e-14  # a relative error that more steps would not lower


class Constraints:
    """`slopes` and `nodes` say how steep the loss and the penalty can be in each coefficient."""

    def __init__(self, D: Explicit, d: Array, slopes: Array, nodes: Array) -> None:
        self.D, self.d, self.magnitudes = D, d, abs(D)
        # The objective is about 1, unless meeting a constraint costs more than that in penalty.
        per_cost = self.magnitudes @ (1 / np.maximum(nodes, EPS * slopes))
        objective = np.max(d / np.where(per_cost > 0, per_cost, 1.0), initial=1.0)
        # How far a coefficient, and a row, can move before the objective changes by its own size.
        self.reach = 1 / np.maximum(slopes, nodes / objective)
        squares = column_squares(D.T, self.reach**2)
        self.first_springs = 0.01 * objective / np.where(squares > 0, squares, 1.0)
        self._least_size = np.abs(d) + 1e-8 * np.sqrt(squares)  # below this lies rounding

    def violation(self, w: Array) -> float:
        """The largest violation of a row, relative to the terms of that row alone."""
        shortfall = self.d - self.D @ w
        violated = shortfall > 0
        if not violated.any():
            return 0.0
        sizes = self.magnitudes @ np.abs(w) + self._least_size
        errors = shortfall[violated] / sizes[violated]
        # A row like wⱼ ≥ 0 shrinks with its violation. If 0 satisfies it, being near 0 will do.
        from_zero = (self.magnitudes > 0) @ (np.abs(w) / self.reach)
        from_zero[self.d > 0] = np.inf
        return float(np.minimum(errors, from_zero[violated]).max())

    def enforce(
        self, descent: Descent, loss: Loss, multipliers: Array, tol: float
    ) -> Iterator[float]:
        """Run a descent whose last rows are D, yielding its error; end when it gets no further."""
        rows = slice(loss.bound.size, None)
        stiffness, accuracy, last = 1.0, 0.1, np.inf
        wanted = 0.1 * tol
        while stiffness < MAX_STIFFENING:
            springs = stiffness * self.first_springs
            descent.predictions[rows] = self.D @ descent.solution()[0]  # without past rounding
            stalled = False
            for error in descent.run(Augmented(loss, self.d, multipliers, springs), tol):
                forces = -descent.slopes[rows]
                moved = np.abs(forces - multipliers) / springs  # how far each constraint is off
                misfit = float(forces @ moved) / (descent.objective or 1.0)
                off = max(misfit, self.violation(descent.solution()[0]))
                yield max(error, off)
                if max(error, off) <= tol:  # and yet the caller asks for more
                    wanted = ROUNDING
                if error <= accuracy and off > ROUNDING:
                    break
            else:
                stalled = True
            if stalled and off <= ROUNDING:
                return
            multipliers, descent.iterations = forces, descent.iterations + 1
            if off > max(0.05 * last, wanted):
                stiffness *= 10
            accuracy, last = min(accuracy * 0.5, 0.1 * off), off
