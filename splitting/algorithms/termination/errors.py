"""The KKT errors of a point, by measures that do not depend on the problem's units.

The residual (5.7) takes norms over all rows and adds 1 to them, so one large row, large iterates or
small units can make it small at a poor point. Here each KKT equation is relative to the size of its
own terms, and the errors also give an estimate of the duality gap.
"""

import math
from functools import cached_property

import numpy as np

from splitting._checks import EPS, Array
from splitting.algorithms.termination import tolerances
from splitting.algorithms.termination.scales import ResidualScales
from splitting.algorithms.termination.tolerances import ROUNDING, ZERO_SIZE
from splitting.problem import Equilibration, Iterate


class KKTErrors(ResidualScales):
    """The errors of a point. One below `noise` times the numbers it came from counts as zero."""

    def __init__(self, scaling: Equilibration, u: Iterate, noise: float = ROUNDING) -> None:
        super().__init__(scaling, u)
        self.problem, self.noise = scaling.problem, max(noise, ROUNDING)
        # An operator that computes in float32 rounds far more.
        operators = [op for block in self.blocks for op in (block.A, block.majorant)]
        self.rounding = max(ROUNDING, *(op.noise for op in operators))

    @cached_property
    def primal_residual(self) -> Array:
        """|A*y + B*z − c|, less the noise."""
        error = self.problem.violation(self.u.y, self.u.z) / self.scaling.rows
        sizes = self.row_sizes + self._least_size
        noise = max(self.noise, self.rounding) * sizes + ROUNDING * self.typical_variable
        return np.maximum(np.abs(error) - noise, 0.0)

    @cached_property
    def dual_residual(self) -> Array:
        """|∇f + Ax + a subgradient|, less the noise."""
        sizes = self.column_sizes + self.column_floor + self.gradient_sizes
        granted = np.minimum(self.noise * sizes, self.noise**0.5 * self.column_sizes.max())
        noise = np.maximum(granted, self.rounding * sizes) + ROUNDING * self.typical_slope
        # A variable far larger than the problem's length cannot be placed finely enough.
        spacing = tolerances.SPACING_MARGIN * EPS * np.abs(self.v) / (self.length + ZERO_SIZE)
        noise += np.minimum(spacing, tolerances.MAX_SPACING) * self.typical_slope
        shares = [np.full(b.size, max(b.prox.prox_error, ROUNDING)) for b in self.blocks]
        lost = np.concatenate(shares) * self.scaling.cell_rms(self.v) + ROUNDING * self._least_size
        return np.asarray(np.maximum((np.abs(self.move) - lost) / self.steps - noise, 0.0))

    @property
    def _least_size(self) -> float:
        return min(self.row_floor, float(self.row_sizes.max()))

    @property
    def primal(self) -> float:
        """The worst constraint's violation, relative to its own size, which u cannot inflate."""
        largest = tolerances.MAX_ROW_SCALE * self.data_size
        sizes = np.minimum(self.row_sizes + self.row_floor, largest)
        return float(np.max(self.primal_residual / (sizes + ZERO_SIZE)))

    @property
    def dual(self) -> float:
        """The worst entry of the dual residual, relative to the size of its own terms."""
        sizes = self.column_sizes + self.column_floor
        return float(np.max(self.dual_residual / (sizes + ZERO_SIZE)))

    @property
    def gap(self) -> float:
        """The error of the objective, relative to it, if the solution is no larger than u.

        With the primal and dual residuals r and d, the error is at most ⟨|x̄|, |r|⟩ one way and
        ⟨|d|, |v − v̄|⟩ + ⟨|x|, |r|⟩ the other. A natural σ allows for an x or a v that has yet to
        grow, by one step of the method of multipliers or of the gradient method.
        """
        r, d = self.primal_residual, self.dual_residual
        sigma = float(self.column_sizes.mean()) / (self.length + ZERO_SIZE)
        furthest = tolerances.MAX_DISTANCE * self.length
        multipliers = np.abs(self.x) + sigma * r
        distances = np.minimum(np.abs(self.v), furthest) + d / (sigma or ZERO_SIZE)
        to_kinks = np.minimum(self.steps * d, furthest)  # the subgradient is taken this far away
        error = r @ multipliers + d @ distances + np.abs(self.subgradient) @ to_kinks
        return float(error / (self.objective_size + ZERO_SIZE**2))

    @cached_property
    def objective(self) -> float:
        return self.problem.objective(self.u)

    @property
    def objective_size(self) -> float:
        """|objective|, unless that is mostly a constant, such as a shift of the variables adds."""
        size = abs(self.objective)
        if not math.isfinite(size):
            size = float(self.column_sizes @ np.abs(self.v))
        return min(size, 2 * float(self.column_sizes.sum()) * self.length)
