"""Constraints Dw ≥ d for the engine: how far they are from holding, and their multiplier method."""

from collections.abc import Iterator

import numpy as np

from splitting._checks import Array, Explicit
from splitting.models.tuned.descent import Descent
from splitting.models.tuned.losses import Augmented, Loss
from splitting.models.tuned.unfactored import column_squares

FIRST_STIFFNESS, LAST_STIFFNESS = 0.01, 1e16
ROUNDING = 1e-14  # a relative error that more steps would not lower


class Constraints:
    """`reach` is how far each coefficient can move before the objective changes by about 1."""

    def __init__(self, D: Explicit, d: Array, reach: Array) -> None:
        self.D, self.d, self.reach, self.magnitudes = D, d, reach, abs(D)
        squares = column_squares(D.T, reach**2)
        self.spans = np.sqrt(np.where(squares > 0, squares, 1.0))  # the reach of each row
        # Rows in tiny units have a tiny span; rows of zeros have none to excuse a violation.
        self._least_size = np.abs(d) + 1e-8 * np.sqrt(squares)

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
        stiffness, accuracy, last = FIRST_STIFFNESS, 0.1, np.inf
        wanted = 0.1 * tol
        while stiffness < LAST_STIFFNESS:
            springs = stiffness / self.spans**2
            descent.predictions[rows] = self.D @ descent.w  # drop the rounding of past steps
            stalled = False
            for error in descent.run(Augmented(loss, self.d, multipliers, springs), tol):
                forces = -descent.slopes[rows]
                moved = np.abs(forces - multipliers) / springs  # how far each constraint is off
                misfit = float(forces @ moved) / (descent.objective or 1.0)
                off = max(misfit, self.violation(descent.w))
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
