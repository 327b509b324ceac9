"""How accurate a point is, by measures that do not depend on the problem's units.

The residual (5.7) takes norms over all rows and adds 1 to them, so one large row, large iterates or
small units can make it small at a poor point. Here each KKT equation is held against the size of
its own terms, and the errors are also priced in the objective.
"""

import math
from functools import cached_property

import numpy as np

from splitting._checks import EPS, Array, norm
from splitting.algorithms.termination.scales import TINY, Yardsticks
from splitting.algorithms.termination.tolerances import ROUNDING
from splitting.operators.structure import probe
from splitting.problem.block import Block
from splitting.problem.equilibration import Units
from splitting.problem.iterate import Iterate
from splitting.prox.barriers import barrier_gap

ADRIFT = 1e9  # times the size of the data, where rounding begins to hide it


class Accuracy:
    """The errors of a point. One below `noise` times the numbers it came from counts as zero."""

    def __init__(self, units: Units, u: Iterate, noise: float = ROUNDING) -> None:
        self.units, self.problem, self.u = units, units.problem, u
        self.at, self.noise = Yardsticks(units, u), max(noise, ROUNDING)
        # An operator that computes in float32 rounds far more.
        operators = [op for block in self.at.blocks for op in (block.A, block.majorant)]
        self.rounding = max(ROUNDING, *(op.noise for op in operators))

    def is_within(self, tol: float, strict: bool) -> bool:
        """A worst entry exceeds a norm, so each measure has a margin, narrower for a loose tol."""
        unit = min(tol if strict else 10 * tol, math.sqrt(tol) / 100)
        overall = norm(self.violation) / (norm(self.at.row_sizes) + TINY)
        worst_row = min(3 * unit, max(3 * tol, 30 * overall))
        is_close = (
            self.primal <= max(worst_row, tol)
            and self.dual <= max(30 * unit, tol)
            and self.gap <= max(10 * unit, tol)
        )
        if not (is_close or self._is_unforced(tol)) or self._misses_a_barrier(max(10 * unit, tol)):
            return False
        return not self._is_adrift() and not self._neglects_a_variable()

    @property
    def is_exact(self) -> bool:
        """Whether every error is noise."""
        if self.violation.any() or self.imbalance.any() or self._is_adrift():
            return False
        sides = zip(self.at.blocks, (self.u.y, self.u.z), strict=True)
        is_noise = all(self._may_be_rounding(block, v) for block, v in sides)
        return is_noise and not self._misses_a_barrier(self.rounding**0.5)

    def is_small(self, move: Iterate) -> bool:
        """Whether a move is a small part of both v and x, or has no error left to drive it."""
        dv = np.concatenate((move.y, move.z)) / self.units.variables
        small_v = norm(dv) <= 0.1 * (norm(self.at.v) + self.at.row_floor)
        small_x = norm(move.x * self.units.rows) <= 0.1 * (norm(self.at.x) + self.at.column_floor)
        return (small_v or not self.imbalance.any()) and (small_x or not self.violation.any())

    @cached_property
    def violation(self) -> Array:
        """|A*y + B*z − c|, less the noise."""
        error = self.problem.violation(self.u.y, self.u.z) / self.units.rows
        sizes = self.at.row_sizes + self._least_size
        noise = max(self.noise, self.rounding) * sizes + ROUNDING * self.at.working_size
        return np.maximum(np.abs(error) - noise, 0.0)

    @cached_property
    def imbalance(self) -> Array:
        """|∇f + Ax + a subgradient|, less the noise."""
        at = self.at
        sizes = at.column_sizes + at.column_floor + at.gradient_sizes
        granted = np.minimum(self.noise * sizes, self.noise**0.5 * at.column_sizes.max())
        noise = np.maximum(granted, self.rounding * sizes) + ROUNDING * at.working_force
        # A variable far larger than the problem's length cannot be placed finely enough to balance.
        coarseness = np.minimum(10 * EPS * np.abs(at.v) / (at.length + TINY), 1e-9)
        noise += coarseness * at.working_force
        shares = [np.full(block.size, max(block.prox.prox_error, ROUNDING)) for block in at.blocks]
        lost = np.concatenate(shares) * self.units.pooled(at.v) + ROUNDING * self._least_size
        return np.asarray(np.maximum((np.abs(at.move) - lost) / at.steps - noise, 0.0))

    @property
    def _least_size(self) -> float:
        return min(self.at.row_floor, float(self.at.row_sizes.max()))

    @property
    def primal(self) -> float:
        """The worst constraint's violation, relative to its own size, which u cannot inflate."""
        sizes = np.minimum(self.at.row_sizes + self.at.row_floor, 100 * self.at.data_size)
        return float(np.max(self.violation / (sizes + TINY)))

    @property
    def dual(self) -> float:
        """The worst variable's imbalance, relative to the size of its own forces."""
        sizes = self.at.column_sizes + self.at.column_floor
        return float(np.max(self.imbalance / (sizes + TINY)))

    @property
    def gap(self) -> float:
        """The error of the objective, relative to it, if the solution is no larger than u.

        With r the violation and d the imbalance, the error is at most ⟨|x̄|, |r|⟩ one way and
        ⟨|d|, |v − v̄|⟩ + ⟨|x|, |r|⟩ the other. Stiffness allows for an x or v that has yet to grow.
        """
        at, r, d = self.at, self.violation, self.imbalance
        stiffness, reach = float(at.column_sizes.mean()) / (at.length + TINY), 1e3 * at.length
        multipliers = np.abs(at.x) + stiffness * r
        distances = np.minimum(np.abs(at.v), reach) + d / (stiffness or TINY)
        to_kinks = np.minimum(at.steps * d, reach)  # the subgradient belongs to a point this far
        error = r @ multipliers + d @ distances + np.abs(at.subgradient) @ to_kinks
        return float(error / (self._objective_size() + TINY**2))

    def _objective_size(self) -> float:
        """|objective|, unless that is mostly a constant, such as a shift of the variables adds."""
        at, size = self.at, abs(self.problem.objective(self.u))
        if not math.isfinite(size):
            size = float(at.column_sizes @ np.abs(at.v))
        return min(size, 2 * float(at.column_sizes.sum()) * at.length)

    def _is_unforced(self, tol: float) -> bool:
        """Whether v all but minimises f + g alone. No force is then left to hold errors against."""
        at, small = self.at, min(10 * tol, 1e-8)
        bend, force = float(np.max(at.curvature * np.abs(at.v))), at.forces.max()
        if not force < 1e-5 * bend or at.column_data.any() or not self.primal <= small:
            return False
        bend = min(bend, at.force_at_origin or bend)
        if force < min(small, 1e-9) * bend:
            return True
        error = self.imbalance @ np.abs(at.v) + self.violation @ np.abs(at.x)
        is_balanced = self.imbalance.max() < small * bend
        return bool(is_balanced and error < 10 * tol * abs(self.problem.objective(self.u)))

    def _may_be_rounding(self, block: Block, v: Array) -> bool:
        """Σ̂ can overstate a curved term's noise by any factor, so see what a slight shake does."""
        if block.smooth.quadratic:
            return True
        x, slight = self.u.x, 1e3 * self.rounding
        shaken, shaken_x = (w * (1 + slight * probe(w.size)) for w in (v, x))
        error = block.stationarity(v, block.slope(v, x))
        change = block.stationarity(shaken, block.slope(shaken, shaken_x)) - error
        return norm(error) <= 10 * norm(change) + slight

    def _misses_a_barrier(self, allowed: float) -> bool:
        """Whether the logarithmic terms have a gap above this share of the objective."""
        problem, y, noise = self.problem, self.u.y, max(self.noise, self.rounding)
        met = problem.y.image(y) if problem.is_composite else self.u.z
        pulls = -self.at.slope / self.units.variables
        gap = barrier_gap(problem.y.prox, y, pulls[: y.size], noise)
        gap += barrier_gap(problem.z.prox, met, pulls[y.size :], noise)
        return gap > 0 and gap > allowed * self._objective_size()

    def _neglects_a_variable(self) -> bool:
        """Whether one is far from balance on its own scale, however little the objective cares."""
        at = self.at
        own = at.column_sizes + at.curvature * np.abs(at.v)
        if not (is_off := (at.curvature > 0) & (self.imbalance > 1e-3 * own)).any():
            return False
        data = (self.units.costs * self.units.variables)[is_off]
        has_data = data > ROUNDING * at.force_at_origin
        return bool(np.any(has_data & (self.imbalance[is_off] > 1e-3 * data)))

    def _is_adrift(self) -> bool:
        """Whether u is so far out that its noise could hide the problem's data altogether."""
        at = self.at
        hidden = at.gradient_sizes.max() / ADRIFT
        if hidden > at.column_sizes.max() and 0 < at.force_at_origin < hidden:
            return True
        return bool(at.row_sizes.max() / ADRIFT > at.data_size) or self._drowns_a_penalty()

    def _drowns_a_penalty(self) -> bool:
        """Whether single precision hides the force of prox terms that matter to the objective."""
        if self.rounding == ROUNDING:
            return False
        at, problem = self.at, self.problem
        if np.abs(at.subgradient).max() > 10 * self.rounding * at.gradient_sizes.max():
            return False
        penalty = problem.y.prox._value(self.u.y) + problem.z.prox._value(self.u.z)
        return bool(abs(penalty) > 1e-3 * abs(problem.objective(self.u)))
