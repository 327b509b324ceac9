"""What one prox term shows around a point: its slope, its kinks, and its Fenchel–Young gap.

All of it is found from the term's own prox and value, so it moves and scales with the problem.
Temporary vectors are overwritten, since each may be as large as several images.
"""

import math

import numpy as np

from splitting._checks import Array, norm
from splitting.algorithms.termination import tolerances
from splitting.algorithms.termination.scaling import Part
from splitting.algorithms.termination.tolerances import NEGLIGIBLE_SHARE, ROUNDING, ZERO_SIZE
from splitting.monotone.own_step import own_gain, own_step
from splitting.operators.structure import private_generator
from splitting.prox import Zero
from splitting.prox.calculus import is_known_convex
from splitting.prox.core import VANISHING_STEP, Step
from splitting.prox.rescaled import rescaled


class LocalTerm:
    """A term p at v, where the rest of the Lagrangian has the gradient `slope` = ∇f + Ax.

    Points and slopes are in the caller's units. Sizes and lengths are in those of the part.
    """

    def __init__(self, part: Part, v: Array, gradient: Step, Ax: Array, Ax_sizes: Step) -> None:
        self.part, self.term, self.unit = part, part.term, part.unit
        self.v, self.slope = v, gradient + Ax
        self.v_sizes, self.gradient_sizes = self.lengths_of(v), self.sizes_of(gradient)
        self.slope_sizes = self.gradient_sizes + self.sizes_of(Ax_sizes)  # before terms cancel
        self.is_curved = np.greater(part.curvature, 0)
        self.curved_slope = self.total(self.is_curved * (self.gradient_sizes + self.sizes_of(Ax)))
        self._is_prox = self._is_true_prox()
        self.is_convex = self._is_prox and is_known_convex(self.term)
        self.has_gap = type(self.term) is not Zero and self.is_convex
        self.own_step = self.longest_step = math.inf  # only an operator has these
        self.gain = 0.0  # and this, which is to it what the curvature is to a smooth term

    def add_own_slope(self, lengths: Step, slopes: Step) -> None:
        """Complete the columns with the size of p's subgradient; a set or a kink adds nothing."""
        if not self.term.is_function:
            self.own_step = own_step(self.term, self.v, lengths * self.unit)
            gain = own_gain(self.term, self.v, lengths * self.unit, self.own_step)
            self.gain = gain * float(np.max(self.unit)) ** 2
            self.longest_step = tolerances.MAX_OWN_STEPS * self.own_step
        steps, inside = self.steps(lengths, slopes), self._projection(self.v)
        moves = self.lengths_of(inside - self.prox(inside, steps))
        is_moved = moves > tolerances.DISTINCT * self.v_sizes
        self.own_slopes = is_moved * moves * self.unit**2 / steps
        self.column_sizes = self.slope_sizes + self.own_slopes
        self.is_penalty = self.has_gap and bool(
            np.any(self.own_slopes)
            or self._value(inside + lengths * self.unit) != self._value(inside)
        )

    def own_move(self) -> float:
        """How far an operator alone moves v, beyond rounding."""
        move = self.term._prox(self.v, min(self.own_step, 1 / VANISHING_STEP)) - self.v
        return float(np.max(self.lengths_of(move) - self.rounding(self.v_sizes)))

    def sizes_of(self, slopes: Step) -> Step:
        return self.part.cell_rms(slopes) * self.unit

    def lengths_of(self, moves: Array) -> Step:
        return self.part.cell_rms(moves) / self.unit

    def total(self, values: Step) -> float:
        """The sum over the variables."""
        return float(np.mean(values)) * self.v.size

    def steps(self, lengths: Step, slopes: Step) -> Step:
        """Prox steps with which such slopes move the variables by such lengths."""
        steps = (lengths + ZERO_SIZE) / slopes * self.unit**2
        if self.is_convex:
            return steps if self.term.is_function else np.minimum(steps, self.longest_step)
        # A fixed point at the unit step of (2.2) stays one at shorter steps, for a true prox.
        shortest = ROUNDING * self.v_sizes / slopes * self.unit**2
        return np.clip(1.0, shortest, steps) if self._is_prox else 1.0

    def rounding(self, lengths: Step) -> Step:
        """The error of a prox whose argument has such lengths."""
        return ROUNDING * lengths + self.term.prox_error * np.minimum(lengths, 1 / self.unit)

    def prox(self, v: Array, steps: Step) -> Array:
        if self.term.separable:
            return self.term._prox(v, steps)
        if not np.ptp(steps) > 0:
            return self.term._prox(v, float(np.max(steps)))
        roots = np.sqrt(steps)
        return np.asarray(roots * rescaled(self.term, roots)._prox(v / roots, 1.0))

    def stepped(self, steps: Step) -> Array:
        """The proximal gradient step, which leaves v in place just if it is stationary."""
        return self.prox(self.v - steps * self.slope, steps)

    def stationarity(self, lengths: Step, slopes: Step) -> float:
        """At most 1 if each variable is within its length of a column that is within its slope."""
        steps = self.steps(lengths, slopes)
        return float(np.max(np.abs(self.stepped(steps) - self.v) * (self.unit / steps / slopes)))

    @property
    def balanced_slopes(self) -> Step:
        """How much of each column's terms cancels, as it does at a solution."""
        cancelled = self.slope_sizes - self.sizes_of(self.slope)
        return self.own_slopes + cancelled * (cancelled > NEGLIGIBLE_SHARE * self.slope_sizes)

    def least_cost(self, rounding: float) -> float:
        """The size of the smallest column that has a linear cost or a penalty's slope."""
        costs = self.own_slopes + self.gradient_sizes * ~self.is_curved
        return float(np.min(self.column_sizes, where=costs > rounding, initial=math.inf))

    def active_bounds(self, length: float, floor: float) -> Array:
        """The size of the bounds that a short step runs into, with 0 for the other variables."""
        steps = self.steps(NEGLIGIBLE_SHARE * length, self.column_sizes + floor)
        inside = self._projection(outside := self.v - steps * self.slope)
        outside -= inside
        inside *= np.abs(outside, out=outside) > self.rounding(self.v_sizes) * self.unit
        return inside if self.term.separable else np.full(inside.size, self.part.cell_rms(inside))

    def length(self, reach: float, floor: float) -> float:
        """The median distance from a variable to its nearest inactive kink or bound, or inf."""
        if not self.has_gap:
            return math.inf
        steps = self.steps(tolerances.REACH * reach, self.column_sizes + floor)
        active = self.stepped(NEGLIGIBLE_SHARE / tolerances.REACH * steps)
        # A penalty's minimum counts however far away it is, and the prox rounds at that distance.
        kinks = self.minimum(self.v, steps) if self.is_penalty else self.v.copy()
        rounding = self.rounding(reach + self.lengths_of(kinks) + self.v_sizes) * self.unit
        nearest = np.full(self.v.size, math.inf)
        for way in (0, reach, -reach):
            if way:
                self._find_kinks(way, steps, out=kinks)
            counts = np.abs(kinks - active) > rounding
            distances = np.abs(np.subtract(kinks, self.v, out=kinks), out=kinks)
            np.minimum(nearest, distances, out=nearest, where=counts & (distances > rounding))
        found = np.divide(nearest, self.unit, out=nearest)[nearest < math.inf]
        return float(np.median(found, overwrite_input=True)) if found.size else math.inf

    def minimum(self, v: Array, steps: Step) -> Array:
        """Where far longer steps take v, or v's own entry where p falls for ever."""
        longer = np.minimum(steps / tolerances.DISTINCT, self.longest_step)
        point, further = (self.prox(v, t * longer) for t in (1, 2))
        is_falling = self.lengths_of(further - point) > NEGLIGIBLE_SHARE * self.lengths_of(
            point - v
        )
        return np.where(is_falling, v, point)

    def _find_kinks(self, reach: float, steps: Step, out: Array) -> None:
        """Where each variable meets a kink or a bound within the reach; else v's own entry.

        From afar p looks like a cone, so the prox of v + tw runs along a straight line. Followed
        back to t = 0, that line ends at the kink.
        """
        w = private_generator(0).uniform(0.5, 1.5, self.v.size)
        w *= reach * self.unit
        np.multiply(self.prox(np.add(self.v, w, out=out), steps), 2, out=out)
        w *= 2
        out -= self.prox(np.add(self.v, w, out=w), 2 * steps)

    def descent(self, point: Array, length: float, floor: float) -> float:
        """How far p alone falls in a prox step of about that length."""
        if not self.is_penalty:
            return 0.0
        lower = self.prox(point, self.steps(length, self.column_sizes + floor))
        return max(self._value(point) - self._value(lower), 0.0)

    def gap(self, v: Array, point: Array, steps: Step, radius: Step | None = None) -> float:
        """p(v) + p*(g) − ⟨g, v⟩ beyond rounding, for the subgradient g at a stepped point.

        The supremum in p* is at that point, or else is taken no further from v than the radius.
        """
        has_gap = self.has_gap and self.term.is_function
        if not has_gap or np.all(np.abs(point - v) <= ROUNDING * np.abs(v)):
            return 0.0
        g = (self.v - point) / steps
        g -= self.slope
        if radius is not None and np.any((distance := self.lengths_of(point - v)) > radius):
            point = self._projection(v + (point - v) * (radius / np.maximum(distance, radius)))
        value = self._value(point)
        gap = self._value(v) - value - float(g @ (v - point))
        sizes = float(np.abs(g, out=g) @ np.abs(v)) + abs(value)
        inexact = self.term.prox_error * min(sizes, float(g.sum()) + abs(value))
        cancelled = float(np.abs(self.slope, out=g) @ np.abs(v))  # in computing g
        return max(gap - ROUNDING * max(sizes, cancelled) - inexact, 0.0)

    def _value(self, v: Array) -> float:
        """p at the nearest point of its domain; 0 if it has no value."""
        if (value := self.term._value(v)) == math.inf:
            value = self.term._value(self._projection(v))
        return 0.0 if math.isnan(value) else value

    def _projection(self, v: Array) -> Array:
        return self.term._prox(v, VANISHING_STEP) if self.is_convex else v.copy()

    def _is_true_prox(self) -> bool:
        """Whether half the step gives the same point from half as far. A denoiser's does not."""
        if self.term.convex and type(self.term).builtin:
            return True
        point = self.term._prox(far := self.v - self.slope, 1.0)
        again = self.term._prox((far + point) / 2, 0.5)
        return norm(again - point) <= max(tolerances.DISTINCT, self.term.prox_error) * norm(far)
