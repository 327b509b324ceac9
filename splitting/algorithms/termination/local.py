"""What one prox term shows around a point: its slope, its length, and its Fenchel–Young gap.

All of it is found from the term's own prox and value, so it moves and scales with the problem.
"""

import math
from functools import cached_property

import numpy as np

from splitting._checks import Array, norm
from splitting.algorithms.termination.scaling import Part
from splitting.algorithms.termination.tolerances import DISTINCT, ROUNDING, ZERO_SIZE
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
        scaled = slopes * self.unit
        return self.part.cell_rms(scaled) if isinstance(scaled, np.ndarray) else scaled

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

    def own_slope(self, slopes: Step) -> Step:
        """The size of p's subgradient, which is zero for a set and at a kink."""
        steps, inside = self.steps(self.v_sizes, slopes), self._projection(self.v)
        move = inside - self.prox(inside, steps)
        is_moved = self.part.cell_rms(move / self.unit) > DISTINCT * self.v_sizes
        return is_moved * self.sizes_of(move / steps)

    def length(self, reach: float, slopes: Step, settled: Array) -> float:
        """The median distance to p's kinks and bounds within `reach`, or inf if it has none.

        From afar p looks like a cone, so the prox of v + tw runs along a straight line. Followed
        back to t = 0, that line meets the kink or the bound. One on which the point `settled`
        lies is active, and does not count.
        """
        if type(self.term) is Zero or not self.is_convex:
            return math.inf
        rounding = max(ROUNDING, self.term.prox_error) * (reach + self.v_sizes) * self.unit
        steps, lengths = self.steps(4 * reach, slopes), [math.inf]
        for distance in (reach, -reach):
            w = distance * self.unit * (1 + probe(self.v.size) % 1)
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

    def descent(self, point: Array, steps: Step) -> float:
        """How far p alone falls in a prox step from the point."""
        return max(self._value(point) - self._value(self.prox(point, steps)), 0.0)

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
