"""What `converged` asks of a point, beside a residual (5.7) below the tolerance."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from splitting._checks import Array, norm
from splitting.algorithms.termination.local import LocalTerm
from splitting.algorithms.termination.scales import ResidualScales
from splitting.algorithms.termination.tolerances import (
    EXTENT,
    FAR_FROM_DATA,
    LONG_STEP,
    MAX_DRIFT,
    ROUNDING,
    ZERO_SIZE,
    Tolerances,
)
from splitting.problem import Iterate


class TermErrors(NamedTuple):
    """What proximal gradient steps show of one term's variables."""

    worst: float  # the longest move, over the longest that is allowed
    dual_residual: float  # the sum of |∇f + Ax + a subgradient|, less the rounding
    gap: float  # of Fenchel and Young
    descent: float  # how far the term alone can fall from here


class KKTErrors:
    """The errors of a point beyond its rounding, and the criteria that they must meet."""

    def __init__(self, at: ResidualScales, length: float, tol: Tolerances) -> None:
        self.at, self.length, self.tol = at, length, tol
        self.allowed_distance = min(tol.distance * length, tol.dual * at.size)
        problem, (y, z, _), rows = at.problem, at.u, at.scaling.rows
        self.row_sizes = (at.scaling.row_sizes(y, z) + np.abs(problem.c)) / rows
        violation = problem.violation(y, z)
        rounding = at.rounding * (self.row_sizes + at.typical_variable) * rows
        violation -= np.clip(violation, -rounding, rounding, out=rounding)
        self.primal_residual = np.abs(violation, out=rounding) / rows
        # The objective of a composite problem is that of y, so its terms are taken at A*y.
        self._points = y, z + violation if problem.is_composite else z
        self._active_bounds = np.zeros(y.size), np.zeros(z.size)
        del rounding, violation  # which are large for an image
        self.terms = [self._term_errors(term) for term in at.terms]

    def are_small(self) -> bool:
        """Whether the point is a solution to within the tolerances."""
        return (
            self.is_stationary()
            and self.is_primal_feasible()
            and self.gap() <= self.tol.gap
            and self.are_penalties_tight()
            and self.is_near_the_data()
        )

    def is_stationary(self) -> bool:
        """Each variable is close to a place where its column is small beside its own terms."""
        return all(term.worst <= 1 for term in self.terms)

    def is_primal_feasible(self) -> bool:
        """Each constraint holds, relative to the problem's length and to its own terms."""
        has_data = self._row_data > ROUNDING * self.at.typical_variable
        floor = self.row_sizes.min(where=has_data, initial=self.at.size)  # if its terms all vanish
        allowed = np.minimum(self.tol.primal * (self.row_sizes + floor), self.allowed_distance)
        return bool(np.all(self.primal_residual <= allowed))

    def gap(self) -> float:
        """What the errors add to the objective, relative to its variation, or to itself if less.

        With the residuals r and d, the error is at most ⟨|x̄|, |r|⟩ one way, and the other way
        ⟨|x|, |r|⟩ + ⟨|d|, |v − v̄|⟩ plus the terms' gaps. A natural σ allows for an x that has yet
        to grow, by one step of the method of multipliers.
        """
        at, r = self.at, self.primal_residual
        _, dual_residual, gaps, descent = map(sum, zip(*self.terms, strict=True))
        slopes = at.total([term.column_sizes for term in at.terms]) + ZERO_SIZE
        distance = self.length + descent / slopes + ZERO_SIZE
        sigma = slopes / (at.u.y.size + at.u.z.size) / distance
        multipliers = np.abs(at.u.x) * at.scaling.rows + sigma * r
        error = r @ multipliers + dual_residual * distance + gaps
        size = np.fmin(slopes * distance, abs(at.problem.objective(at.u)))
        return float(error / (size + ZERO_SIZE**2))

    def are_penalties_tight(self) -> bool:
        """The penalties' gaps are small beside what the penalties and the curved terms can fall.

        A barrier is so steep near its boundary that slope times length overstates that by far.
        """
        descent = self.at.curved_slope and self.at.curved_slope * self.at.newton_length
        descent += sum(term.descent for term in self.terms)
        return sum(term.gap for term in self.terms if term.descent) <= self.tol.gap * descent

    def is_near_the_data(self) -> bool:
        """The point is not so far out that its rounding could hide the problem's data."""
        hidden = max(self.row_sizes.max(), self.at.typical_variable) / FAR_FROM_DATA
        data = self._row_data.max()
        return bool(hidden <= data or not 0 < max(data, self.at.data_size()) < hidden)

    def is_small_move(self, move: Iterate) -> bool:
        """A move is a small part of the problem and of x, or has no residual left to drive it."""
        at, sides = self.at, (move.y, move.z)
        dv = math.hypot(*(norm(sides[t.part.side][t.part.at] / t.unit) for t in at.terms))
        dx, x = norm(move.x * at.scaling.rows), norm(at.u.x * at.scaling.rows)
        is_small = dx <= MAX_DRIFT * (x + at.column_floor) or not self.primal_residual.any()
        return is_small and self.is_short(dv / math.sqrt(move.y.size + move.z.size))

    def is_short(self, distance: float) -> bool:
        """The same for a move of the variables alone, with this root mean square."""
        is_driven = any(term.dual_residual for term in self.terms)
        return distance <= MAX_DRIFT * min(EXTENT * self.length, self.at.size) or not is_driven

    @cached_property
    def _row_data(self) -> Array:
        """The part of each row's size that the problem sets."""
        at = self.at
        return (at.scaling.row_sizes(*self._active_bounds) + np.abs(at.problem.c)) / at.scaling.rows

    def _term_errors(self, term: LocalTerm) -> TermErrors:
        """With the first step, the most error that a column may have gives the longest move."""
        at, part, noise = self.at, term.part, self.at.slope_noise(term, self.tol.dual)
        inexact = term.term.prox_error * np.minimum(term.v_sizes, 1 / term.unit)
        rounding = ROUNDING * (term.v_sizes + at.typical_variable) + inexact
        curved = np.where(term.is_curved, part.curvature * self.allowed_distance, np.inf)
        floor = part.cell_rms(np.minimum(self.tol.dual * at.column_floor, curved))
        allowed = self.tol.dual * term.column_sizes + floor + noise

        steps = term.steps(self.allowed_distance + rounding, allowed)
        near = term.stepped(steps)
        worst = float(np.max(np.abs(near - term.v) * (term.unit / steps / allowed)))
        is_moved = near != term.v - steps * term.slope

        steps = term.steps(LONG_STEP * (self.allowed_distance + rounding), allowed)
        point = term.stepped(steps)
        np.copyto(self._active_bounds[part.side][part.at], point, where=is_moved & (near == point))
        residual = np.abs(point - term.v, out=near)
        residual *= term.unit / steps
        residual -= noise + rounding * term.unit**2 / steps
        dual_residual = float(np.sum(residual, where=residual > 0))
        del near, residual

        gap = term.fenchel_young_gap(self._points[part.side][part.at], point, steps)
        return TermErrors(worst, dual_residual, gap, term.descent(point, at.size, at.column_floor))
