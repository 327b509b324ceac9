"""What `converged` asks of a point, beside a residual (5.7) below the tolerance."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from splitting._checks import EPS, Array
from splitting.algorithms.termination import tolerances
from splitting.algorithms.termination.local import LocalTerm
from splitting.algorithms.termination.newton import is_near_a_solution
from splitting.algorithms.termination.scales import ResidualScales
from splitting.algorithms.termination.tolerances import ROUNDING, ZERO_SIZE, Tolerances
from splitting.prox.core import VANISHING_STEP, Step
from splitting.terms import summands


class Allowance(NamedTuple):
    """A variable may be `distance` away from a place where its column is at most `slope`."""

    distance: Step
    slope: Step
    rounding: Step  # the part of the distance that is rounding
    noise: Step  # the same for the slope


class DualErrors(NamedTuple):
    """What a long proximal gradient step shows of one term."""

    largest: float  # entry of |∇f + Ax + a subgradient|
    total: float  # of those entries, less the rounding
    gap: float  # of Fenchel and Young
    descent: float  # how far the term alone can fall from here


class KKTErrors:
    """The errors of a point beyond its rounding, and the criteria that they must meet."""

    def __init__(self, at: ResidualScales, tol: Tolerances) -> None:
        self.at, self.tol = at, tol
        self.allowed_distance = min(tol.distance * at.length, tol.dual * at.size)
        self.allowances = list(map(self._allowance, at.terms))

    def are_small(self) -> bool:
        """Whether the point is a solution to within the tolerances."""
        return (
            self.stationarity() <= 1
            and self.is_primal_feasible()
            and self.gap() <= self.tol.gap
            and self.are_penalties_tight()
            and self.hides_no_term()
            and all(map(self.has_its_curvature, self.at.terms))
            and (self.at.problem.has_objective or is_near_a_solution(self.at, self.tol.primal))
        )

    def stationarity(self) -> float:
        """The worst variable's dual error, over its allowance."""
        pairs = zip(self.at.terms, self.allowances, strict=True)
        return max(term.stationarity(most.distance, most.slope) for term, most in pairs)

    def is_primal_feasible(self) -> bool:
        """Each constraint holds, relative to the problem's length and to its own terms."""
        at = self.at
        if self.primal_residual.max() > self.allowed_distance:
            return False
        data, sizes = at.row_data(), at.row_sizes(at.u.y, at.u.z)
        has_data = data > ROUNDING * at.typical_variable
        is_near = self._is_near_the_data(max(sizes.max(), at.typical_variable), data.max())
        # A row whose terms all vanish is granted the size of the smallest row that has data.
        sizes += np.maximum(sizes, data, out=data).min(where=has_data, initial=at.size)
        del data  # which is large for an image
        return is_near and bool(np.all(self.primal_residual <= self.tol.primal * sizes))

    def _is_near_the_data(self, size: float, row_data: float) -> bool:
        """The point is not so far out that its rounding hides the problem's data."""
        hidden = size / tolerances.FAR_FROM_DATA
        is_shown = hidden <= row_data or hidden <= self.at.newton_length < math.inf
        return is_shown or not 0 < max(row_data, self.at.data_size()) < hidden

    def gap(self) -> float:
        """What the errors add to the objective, relative to its variation, or to itself if less.

        With the residuals r and d, the error is at most ⟨|x̄|, |r|⟩ one way, and the other way
        ⟨|x|, |r|⟩ + ⟨|d|, |v − v̄|⟩ plus the terms' gaps.
        """
        at = self.at
        objective = sum(block.smooth._value(v) + block.prox._value(v) for block, v in at.sides)
        dual = DualErrors(*map(sum, zip(*self.dual, strict=True)))
        slopes = at.total([term.column_sizes for term in at.terms]) + ZERO_SIZE
        distance = at.length + dual.descent / slopes + ZERO_SIZE
        error = np.abs(self._violation) @ np.abs(at.u.x) + dual.total * distance + dual.gap
        return float(error / (np.fmin(slopes * distance, abs(objective)) + ZERO_SIZE**2))

    def are_penalties_tight(self) -> bool:
        """The penalties' gaps are small beside what the penalties and the curved terms can fall.

        A barrier is so steep near its boundary that slope times length overstates that by far. And
        it is so flat elsewhere that only the longest step that rounding allows shows its gap.
        """
        at, gaps = self.at, 0.0
        descent = at.curved_slope and at.curved_slope * at.newton_length
        for term, errors in zip(at.terms, self.dual, strict=True):
            if not term.term.is_function:  # it has no gap, but with no slope it must vanish
                if not at.largest_slope and term.own_move() > 0:
                    return False
            elif not at.largest_slope:  # then no step has a natural length, and p must be least
                steps: Step = 1 / VANISHING_STEP
                gaps += term.gap(self._point(term), term.stepped(steps), steps)
            elif term.is_penalty:
                radius = term.v_sizes + at.size
                longest = radius / max(ROUNDING, term.term.prox_error)
                steps = term.steps(longest, term.column_sizes + at.column_floor)
                far_gap = term.gap(self._point(term), term.stepped(steps), steps, radius)
                gaps, descent = gaps + max(errors.gap, far_gap), descent + errors.descent
        return gaps <= self.tol.gap * descent

    def hides_no_term(self) -> bool:
        """The dual residual is small beside the slope of each summand of f and g.

        Where there is no minimiser, what is left unbalanced is the slope of a term that falls for
        ever. A slope that is only rounding does not count.
        """
        at, share = self.at, max(math.sqrt(self.tol.dual), tolerances.NEGLIGIBLE_SHARE)
        least = EPS * at.typical_slope + ZERO_SIZE
        most = max(errors.largest for errors in self.dual) / share
        for side, (block, _) in enumerate(at.sides):
            for f, weight in summands(block.smooth) if block.has_smooth else ():
                units = weight * at.units(side)
                slope = np.max(np.abs(at.gradient(f, side)) * units)
                if least < slope < most and slope > np.max(at.gradient_noise(f, side) * units):
                    return False
        return True

    def has_its_curvature(self, term: LocalTerm) -> bool:
        """A column that only Σ̂ excuses must really change that fast, as a flat loss does not."""
        at, part = self.at, term.part
        block, v = at.sides[part.side]
        if block.smooth.quadratic:
            return True
        short = min(self.allowed_distance, tolerances.NEGLIGIBLE_SHARE * at.length)
        distance = short + at.rounding * at.typical_variable
        rounding = at.rounding * np.abs(v)
        moves = tolerances.CURVATURE_MARGIN * (distance * at.units(part.side) + rounding)
        changes = at.gradient_changes(block.smooth, part.side, moves)
        is_exempt = ~term.is_curved | (term.gradient_sizes == 0)
        allowed = (self.tol.dual + at.rounding + is_exempt) * term.column_sizes + ZERO_SIZE
        allowed += is_exempt * at.column_floor
        while term.stationarity(distance + at.rounding * term.v_sizes, allowed) > 1:
            if (change := next(changes, None)) is None:
                return False
            allowed += term.sizes_of(change[part.at])
        return True

    def is_small_move(self, distance: float) -> bool:
        """A move is a small part of the problem's extent, or has no residual left to drive it."""
        is_driven = any(errors.total for errors in self.dual)
        return distance <= tolerances.MAX_DRIFT * self.at.extent or not is_driven

    @cached_property
    def _violation(self) -> Array:
        """A*y + B*z − c, less the rounding."""
        at, (y, z, _) = self.at, self.at.u
        rounding = at.rounding * (at.row_sizes(y, z) + at.typical_variable) * at.scaling.rows
        violation = at.problem.y.A._matvec(y) + at.problem.z.image(z) - at.problem.c
        return np.asarray(violation - np.clip(violation, -rounding, rounding, out=rounding))

    @property
    def primal_residual(self) -> Array:
        return np.asarray(np.abs(self._violation) / self.at.scaling.rows)

    @cached_property
    def dual(self) -> list[DualErrors]:
        return list(map(self._dual_errors, self.at.terms, self.allowances, strict=True))

    def _allowance(self, term: LocalTerm) -> Allowance:
        """A column is judged by its own terms, and a curved one also by where it would vanish."""
        at, part, noise = self.at, term.part, self.at.slope_noise(term, self.tol.dual)
        rounding = term.rounding(term.v_sizes) + ROUNDING * at.typical_variable
        curved = np.where(term.is_curved, part.curvature * self.allowed_distance, np.inf)
        floor = np.minimum(self.tol.dual * at.column_floor, curved)
        relative = self.tol.dual * term.column_sizes + floor
        slope = part.cell_rms(np.minimum(relative, tolerances.CURVATURE_MARGIN * curved))
        return Allowance(self.allowed_distance + rounding, slope + noise, rounding, noise)

    def _dual_errors(self, term: LocalTerm, most: Allowance) -> DualErrors:
        steps = term.steps(tolerances.LONG_STEP * most.distance, most.slope)
        point = term.stepped(steps)
        gap = term.gap(self._point(term), point, steps)
        descent = term.descent(point, self.at.extent, self.at.column_floor)
        residual = np.abs(point - term.v, out=point) * (term.unit / steps)
        largest = float(residual.max())
        residual -= most.noise + most.rounding * term.unit**2 / steps
        return DualErrors(largest, float(residual.sum(where=residual > 0)), gap, descent)

    def _point(self, term: LocalTerm) -> Array:
        """The objective of a composite problem is that of y, so its terms are taken at A*y."""
        is_image = term.part.side == 1 and self.at.problem.is_composite
        return term.v + self._violation[term.part.at] if is_image else term.v
