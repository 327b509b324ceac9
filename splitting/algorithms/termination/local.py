"""What one prox term shows around a point: its slope, its length, and its Fenchel–Young gap.

All of it is found from the term's own prox and value, so it moves and scales with the problem.
"""

import math
from functools import cached_property

import numpy as np

from splitting._checks import Array, norm
from splitting.algorithms.termination.scaling import Part
from splitting.algorithms.termination.tolerances import (
    DISTINCT,
    LONG_STEP,
    NEGLIGIBLE_SHARE,
    REACH,
    ROUNDING,
    ZERO_SIZE,
)
from splitting.operators.structure import probe
from splitting.prox import Zero
from splitting.prox.core import VANISHING_STEP, Step
from splitting.prox.rescaled import rescaled


class LocalTerm:
    """A term p at v, where the rest of the Lagrangian has the gradient `slope` = ∇f + Ax.

    Points and slopes are in the caller's units. Sizes and lengths are in those of the part.
    """

    def __init__(self, part: Part, v: Array, gradient: Array, Ax: Array, Ax_sizes: Step) -> None:
        self.part, self.term, self.unit = part, part.term, part.unit
        self.v, self.slope = v, gradient + Ax
        self.v_sizes = part.cell_rms(v / self.unit)
        self.gradient_sizes = self.sizes_of(gradient)
        self.slope_sizes = self.gradient_sizes + self.sizes_of(Ax_sizes)  # before terms cancel
        self.is_curved = np.greater(part.curvature, 0)
        self.curved_slope = self.total(self.is_curved * (self.gradient_sizes + self.sizes_of(Ax)))

    def sizes_of(self, slopes: Step) -> Step:
        return self.part.cell_rms(slopes * self.unit)

    def total(self, values: Step) -> float:
        """The sum over the variables."""
        return float(np.mean(values)) * self.v.size

    def steps(self, lengths: Step, slopes: Step) -> Step:
        """Prox steps with which such slopes move the variables by such lengths."""
        if not self.is_convex:
            return 1.0  # its fixed points depend on the step, so it keeps that of (2.2)
        return (lengths + ZERO_SIZE) / slopes * self.unit**2

    def prox(self, v: Array, steps: Step) -> Array:
        if self.term.separable:
            return self.term._prox(v, steps)
        if not np.ptp(steps):
            return self.term._prox(v, float(np.max(steps)))
        roots = np.sqrt(steps)
        return np.asarray(roots * rescaled(self.term, roots)._prox(v / roots, 1.0))

    def stepped(self, steps: Step) -> Array:
        """The proximal gradient step, which leaves v in place just if it is stationary."""
        return self.prox(self.v - steps * self.slope, steps)

    def add_own_slope(self, lengths: Step, slopes: Step) -> None:
        """Complete the columns with the size of p's subgradient; a set or a kink adds nothing."""
        steps, inside = self.steps(lengths, slopes), self._projection(self.v)
        move = inside - self.prox(inside, steps)
        is_moved = self.part.cell_rms(move / self.unit) > DISTINCT * self.v_sizes
        self.own_slopes = is_moved * self.sizes_of(move / steps)
        self.is_penalty = self.is_convex and bool(np.any(is_moved))
        self.column_sizes = self.slope_sizes + self.own_slopes

    @property
    def balanced_slopes(self) -> Step:
        """How much of each column's terms cancels, as it does at a solution."""
        cancelled = self.slope_sizes - self.sizes_of(self.slope)
        return self.own_slopes + cancelled * (cancelled > NEGLIGIBLE_SHARE * self.slope_sizes)

    def least_cost(self, rounding: float) -> float:
        """The size of the smallest column that has a linear cost or a penalty's slope."""
        costs = self.own_slopes + self.gradient_sizes * ~self.is_curved
        return float(np.min(self.column_sizes, where=costs > rounding, initial=math.inf))

    def length(self, reach: float, floor: float, tol: float) -> float:
        """The median distance to p's kinks and bounds within `reach`, or inf if it has none.

        From afar p looks like a cone, so the prox of v + tw runs along a straight line. Followed
        back to t = 0, that line meets the kink or the bound. One to which a step of relative
        length `tol` leads is active, and does not count.
        """
        if type(self.term) is Zero or not self.is_convex:
            return math.inf
        rounding = max(ROUNDING, self.term.prox_error) * (reach + self.v_sizes) * self.unit
        slopes, lengths = self.column_sizes + floor, [math.inf]
        settled = self.stepped(self.steps(tol * reach, slopes))
        # A penalty may be weak beside the other slopes, so a long step also goes to its minimum.
        for way, factor in [(1, REACH), (-1, REACH)] + [(0, LONG_STEP)] * self.is_penalty:
            steps = self.steps(factor * reach, slopes)
            w = way * reach * self.unit * np.abs(probe(self.v.size))
            apex = 2 * self.prox(self.v + w, steps)
            w *= 2
            w += self.v
            apex -= self.prox(w, 2 * steps)
            is_inactive = np.abs(apex - settled, out=w) > rounding
            distances = np.abs(apex - self.v, out=w)
            if (is_apart := is_inactive & (distances > rounding)).any():
                distances /= self.unit
                lengths.append(float(np.median(distances[is_apart], overwrite_input=True)))
        return min(lengths)

    def descent(self, point: Array, length: float, floor: float) -> float:
        """How far p alone falls in a prox step of about that length."""
        if not self.is_penalty:
            return 0.0
        lower = self.prox(point, self.steps(length, self.column_sizes + floor))
        return max(self._value(point) - self._value(lower), 0.0)

    def fenchel_young_gap(self, v: Array, point: Array, steps: Step) -> float:
        """p(v) + p*(g) − ⟨g, v⟩ beyond rounding, for the subgradient g at a stepped point."""
        if type(self.term) is Zero or not self.is_convex:
            return 0.0
        g, value = (self.v - point) / steps - self.slope, self._value(point)
        gap = self._value(v) - value - float(g @ (v - point))
        sizes = float(np.abs(g, out=g) @ np.abs(v)) + abs(value)
        return max(gap - max(ROUNDING, self.term.prox_error) * sizes, 0.0)

    def _value(self, v: Array) -> float:
        """p at the nearest point of its domain; 0 if it has no value."""
        if (value := self.term._value(v)) == math.inf:
            value = self.term._value(self._projection(v))
        return 0.0 if math.isnan(value) else value

    def _projection(self, v: Array) -> Array:
        return self.term._prox(v, VANISHING_STEP) if self.is_convex else v

    @cached_property
    def is_convex(self) -> bool:
        """A user's term is `convex` by default, so see that it is no denoiser that ignores t."""
        if not self.term.convex or type(self.term).builtin:
            return self.term.convex
        point = self.term._prox(argument := self.v - self.slope, 1.0)
        again = self.term._prox(2 * argument - point, 2.0)  # the same, for a true prox
        return norm(again - point) <= max(DISTINCT, self.term.prox_error) * norm(argument)
