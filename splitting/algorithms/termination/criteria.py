"""What `converged` asks of a point, beside a residual (5.7) below the tolerance."""

import math
from typing import NamedTuple

import numpy as np

from splitting._checks import Array, norm
from splitting.algorithms.termination import tolerances
from splitting.algorithms.termination.local import LocalTerm
from splitting.algorithms.termination.scales_new import ResidualScales
from splitting.algorithms.termination.tolerances import MAX_DRIFT, ROUNDING, ZERO_SIZE, Tolerances
from splitting.problem import Iterate
from splitting.prox.core import Step


class TermErrors(NamedTuple):
    """What proximal gradient steps show of one term's variables."""

    worst: float  # the longest move, over the longest that is allowed
    dual_residual: float  # the sum of |∇f + Ax + a subgradient|, less the rounding
    gap: float  # of Fenchel and Young
    descent: float  # how far the term alone can fall from here


class KKTErrors:
    """The errors of a point beyond its rounding, and the criteria that they must meet."""

    def __init__(self, at: ResidualScales, tol: Tolerances) -> None:
        self.at, self.tol, self.length = at, tol, at.length(tol.dual)
        # The point's own size can only lower what the length allows.
        self.distance = min(tol.distance * self.length, tol.dual * at.size)
        problem, (y, z, _), rows = at.problem, at.u, at.scaling.rows
        self.row_sizes = (at.scaling.row_sizes(y, z) + np.abs(problem.c)) / rows
        rounding = at.rounding * (self.row_sizes + at.typical_variable) * rows
        violation = problem.violation(y, z)
        violation -= np.clip(violation, -rounding, rounding)
        self.primal_residual = np.abs(violation) / rows
        # The objective of a composite problem is that of y, so its terms are taken at A*y.
        self._points = y, z + violation if problem.is_composite else z
        self._bounds = np.zeros(y.size), np.zeros(z.size)  # on which the point is held
        del rounding, violation
        columns = at.terms, at.column_sizes, at.slope_noises, at.own_slopes
        self.terms = list(map(self._term_errors, *columns))
        self._row_data = (at.scaling.row_sizes(*self._bounds) + np.abs(problem.c)) / rows

    def are_small(self) -> bool:
        """Whether the point is a solution to within the tolerances."""
        import os
        if os.environ.get("DBG"):
            a=self.at
            print(f"dual {max(t.worst for t in self.terms):.1e} primal {self.is_primal_feasible()} r/L {self.primal_residual.max()/(self.length+1e-300):.1e} gap {self.gap()/(self.tol.gap or 1):.1e} fy {self.are_penalties_tight()} near {self.is_near_the_data()} L {self.length:.1e} newton {a.newton_length:.1e} size {a.size:.1e} floor {a.column_floor:.1e} typ {a.typical_slope:.1e} {self.tol.gap:.0e}", [f"{t.gap:.0e}/{t.descent:.0e}/{t.dual_residual:.0e}" for t in self.terms])
        return (
            self.is_primal_feasible()
            and self.is_stationary()
            and self.gap() <= self.tol.gap
            and self.are_penalties_tight()
            and self.is_near_the_data()
        )

    def is_primal_feasible(self) -> bool:
        """Each constraint holds, relative to the problem's length and to its own terms."""
        has_data = self._row_data > ROUNDING * self.at.typical_variable
        floor = self.row_sizes.min(where=has_data, initial=self.at.size)  # if its terms all vanish
        allowed = np.minimum(self.tol.primal * (self.row_sizes + floor), self.tol.distance * self.length)
        return bool(np.all(self.primal_residual <= allowed))

    def is_stationary(self) -> bool:
        """Each variable is close to a place where its column is small beside its own terms."""
        return all(term.worst <= 1 for term in self.terms)

    def gap(self) -> float:
        """What the errors add to the objective, relative to its variation, or to itself if less.

        With the residuals r and d, the error is at most ⟨|x̄|, |r|⟩ one way, and the other way
        ⟨|x|, |r|⟩ + ⟨|d|, |v − v̄|⟩ plus the terms' gaps. A natural σ allows for an x that has yet
        to grow, by one step of the method of multipliers.
        """
        at, r = self.at, self.primal_residual
        _, dual_residual, gaps, descent = map(sum, zip(*self.terms, strict=True))
        slopes = at.total(at.column_sizes) + ZERO_SIZE
        distance = self.length + descent / slopes + ZERO_SIZE
        sigma = slopes / sum(at.problem.sizes[:2]) / distance
        multipliers = np.abs(at.u.x) * at.scaling.rows + sigma * r
        error = r @ multipliers + dual_residual * distance + gaps
        size = np.fmin(slopes * distance, abs(at.problem.objective(at.u)))
        return float(error / (size + ZERO_SIZE**2))

    def are_penalties_tight(self) -> bool:
        """The penalties' gaps are small beside the objective's own descent.

        A barrier is so steep near its boundary that slope times length overstates that by far.
        """
        curved_slope = sum(term.curved_slope for term in self.at.terms)
        descent = curved_slope * self.at.newton_length if curved_slope else 0.0
        descent += sum(term.descent for term in self.terms)
        return sum(term.gap for term in self.terms if term.descent) <= self.tol.gap * descent

    def is_near_the_data(self) -> bool:
        """The point is not so far out that its rounding could hide the problem's data."""
        hidden = max(self.row_sizes.max(), self.at.typical_variable) / tolerances.FAR_FROM_DATA
        data = self._row_data.max()
        return bool(hidden <= data or not 0 < max(data, self.at.data_size()) < hidden)

    def is_small_move(self, move: Iterate) -> bool:
        """A move is short beside the length and beside x, or has no residual left to drive it."""
        at, sides = self.at, (move.y, move.z)
        dv = math.hypot(*(norm(sides[t.part.side][t.part.at] / t.unit) for t in at.terms))
        dx, x = norm(move.x * at.scaling.rows), norm(at.u.x * at.scaling.rows)
        return self.is_short(dv, move.y.size + move.z.size) and (
            dx <= MAX_DRIFT * (x + at.column_floor) or not self.primal_residual.any()
        )

    def is_short(self, move: float, count: int) -> bool:
        """The same for the norm of a move of so many variables."""
        is_driven = any(term.dual_residual for term in self.terms)
        return move <= MAX_DRIFT * self.length * math.sqrt(count) or not is_driven

    def _term_errors(self, term: LocalTerm, sizes: Step, noise: Step, own: Step) -> TermErrors:
        """The step is such that the largest error allowed in a column gives the longest move."""
        at, part = self.at, term.part
        inexact = term.term.prox_error * np.minimum(term.v_sizes, 1 / term.unit)
        rounding = ROUNDING * (term.v_sizes + at.typical_variable) + inexact
        curved = part.curvature * self.distance
        floor = term.sizes_of(np.where(term.is_curved, np.minimum(self.tol.dual * at.column_floor, curved), self.tol.dual * at.column_floor)[()] / term.unit)
        allowed = self.tol.dual * sizes + floor + noise
        steps = term.steps(self.distance + rounding, allowed)
        near = term.stepped(steps)
        worst = float(np.max(np.abs(near - term.v) * (term.unit / steps / allowed)))

        is_moved = near != term.v - steps * term.slope
        steps = term.steps(tolerances.LONG_STEP * (self.distance + rounding), allowed)
        point = term.stepped(steps)
        np.copyto(self._bounds[part.side][part.at], point, where=is_moved & (near == point))
        residual = np.abs(point - term.v, out=near)
        residual *= term.unit / steps
        residual -= noise + rounding * term.unit**2 / steps
        dual_residual = float(np.sum(residual, where=residual > 0))
        del near, residual
        gap = term.fenchel_young_gap(self._points[part.side][part.at], point, steps)
        is_penalty = np.any(own) and term.is_convex
        long = term.steps(at.size, sizes + at.column_floor)
        return TermErrors(worst, dual_residual, gap, term.descent(point, long) if is_penalty else 0.0)
