"""Residual scales: the sizes that a problem shows around a point, to which its errors are relative.

Each is found from the terms' own calls, so it changes with the problem's units just as the errors
do. Vectors are in the units of the equilibration, with v = (y, z). A row is one constraint, and a
column is one entry of the dual residual ∇f + Ax + ∂p.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from splitting._checks import Array, norm
from splitting.algorithms.termination import tolerances
from splitting.algorithms.termination.tolerances import DISTINCT, ROUNDING
tolerances.SIGNIFICANT=.01
from splitting.operators.blocks import slices
from splitting.problem import Equilibration, Iterate
from splitting.prox.core import VANISHING_STEP
from splitting.prox.rescaled import power_of_two, rescaled


class ResidualScales:
    """The sizes of the rows, of the columns and of the whole problem, at the point u."""

    def __init__(self, scaling: Equilibration, u: Iterate) -> None:
        self.scaling, self.u = scaling, u
        self.blocks = y, z = scaling.problem.y, scaling.problem.z
        self.v = np.concatenate((u.y, u.z)) / scaling.variables
        self.x = u.x * scaling.rows
        self.curvature = scaling.curvature * scaling.variables**2
        self.gradient = np.concatenate((y.gradient(u.y), z.gradient(u.z))) * scaling.variables
        self._right_side = np.abs(scaling.problem.c) / scaling.rows
        # A user's subclass is `convex` by default, even if it is a denoiser that ignores the step.
        is_convex = [b.prox.convex and type(b.prox).builtin for b in self.blocks]
        self._is_convex = np.repeat(is_convex, [y.size, z.size])

    # Rows

    def sizes_of_rows(self, v: Array) -> Array:
        """The size of the terms of A*y + B*z at any v, row by row."""
        squares = self.scaling.squares._matvec((v * self.scaling.variables) ** 2)
        return np.asarray(np.sqrt(squares) / self.scaling.rows)

    @cached_property
    def row_sizes(self) -> Array:
        return self.sizes_of_rows(self.v) + self._right_side

    @cached_property
    def _row_data(self) -> Array:
        """The part of a row's size that the problem sets: c, and bounds between 0 and 2v."""
        bounds = np.zeros(self.v.size)
        for target in (0 * self.v, 2 * self.v):
            projection = self._projection(target)
            bounds = np.maximum(bounds, np.abs(projection) * self._differs(projection, target))
        return self.sizes_of_rows(bounds) + self._right_side

    @cached_property
    def row_floor(self) -> float:
        """The size granted to a row whose terms all vanish: no more than any row with data has."""
        has_data = self._row_data > ROUNDING * self.typical_variable
        sizes = self.sizes_of_rows(self.scaling.cell_rms(self.v)) + self._right_side
        typical = max(sizes[~has_data].max(initial=0.0), self.typical_variable, self.newton_length)
        return float(sizes[has_data].min(initial=typical or sizes.max()))

    # Columns

    @cached_property
    def slope(self) -> Array:
        """∇f + Ax."""
        Ax = np.concatenate([block.adjoint(self.u.x) for block in self.blocks])
        return np.asarray(self.gradient + Ax * self.scaling.variables)

    @cached_property
    def slope_sizes(self) -> Array:
        """The size of the terms of `slope`, before they cancel."""
        Ax_sizes = np.sqrt(self.scaling.squares._rmatvec(self.u.x**2)) * self.scaling.variables
        return np.asarray(np.abs(self.gradient) + Ax_sizes)

    @cached_property
    def gradient_sizes(self) -> Array:
        """A bound on the terms that cancel inside ∇f."""
        roots = np.sqrt(self.curvature)
        return np.asarray(roots * norm(roots * self.v))

    @cached_property
    def column_sizes(self) -> Array:
        return self.slope_sizes + self._penalty_slope

    @cached_property
    def column_data(self) -> Array:
        """The part of a column's size that the problem sets: a linear cost or a penalty's slope."""
        return np.asarray((self.curvature == 0) * np.abs(self.gradient) + self._penalty_slope)

    @cached_property
    def column_floor(self) -> float:
        """As `row_floor`, for a column whose terms all vanish."""
        sizes = self.scaling.cell_rms(self.column_sizes)
        has_data = self.column_data > ROUNDING * self.typical_slope
        return float(sizes[has_data].min(initial=sizes.max()))

    # The whole problem

    @cached_property
    def _cancelled(self) -> Array:
        """The part of each of `slope_sizes` that cancels."""
        cancelled = self.slope_sizes - np.abs(self.slope)
        return np.where(cancelled > tolerances.SIGNIFICANT * self.slope_sizes, cancelled, 0.0)

    @cached_property
    def typical_variable(self) -> float:
        """The mean of |v|, weighted by the slopes so that a loose bound's slack does not count."""
        may_be_slack = self.scaling.terms.is_indicator & self.scaling.terms.is_bounded
        weights = np.where(may_be_slack, self._cancelled, self.slope_sizes)
        return _weighted_mean(np.abs(self.v), weights)

    @cached_property
    def typical_slope(self) -> float:
        """The mean size of the slopes that cancel; a huge cost on an unused variable does not."""
        return _weighted_mean(self.slope_sizes, self._cancelled)

    @cached_property
    def largest_cost(self) -> float:
        """The objective's steepest slope at the origin."""
        return float(np.max(self.scaling.costs * self.scaling.variables))

    @cached_property
    def newton_length(self) -> float:
        """Gradient over curvature: how far v must move for ∇f to change by its own size."""
        return float(np.abs(self.gradient).max() / (self.curvature.max() or np.inf))

    @cached_property
    def data_size(self) -> float:
        """The longest length that the problem sets, if v is far beyond it; inf if it sets none."""
        data = float(self._row_data.max()) or np.inf
        if tolerances.MAX_ROW_SCALE * data >= self.row_sizes.max():
            return data
        kinks = self._prox(0 * self.v, tolerances.LONG_STEP_ROOT * self._step_roots)
        newton_length_at_origin = self.largest_cost / (self.curvature.max() or np.inf)
        return float(max(data, np.abs(kinks).max(), newton_length_at_origin))

    @cached_property
    def length(self) -> float:
        """A distance over which the problem changes, which a shift of the variables leaves alone.

        That is the Newton length, or the way to a kink or a bound of p. If v lies on all that are
        near, nothing tells a shift from the problem's own size, and the length is very short.
        """
        size = self.typical_variable + self.row_floor
        long_roots = np.where(self._is_convex, tolerances.LONG_STEP_ROOT, 1) * self._step_roots
        to_kinks = self._median_distance([(self.v, self._prox(self.v, long_roots))])
        lengths = [self.newton_length]
        if not to_kinks and not self._is_on_a_kink():  # else loose bounds could set the length
            either_side = [(t * self.v, self._projection(t * self.v)) for t in (-3, 2)]
            lengths.append(self._median_distance(either_side))
        may_have_kinks = any(block.has_prox for block in self.blocks) and self._is_convex.all()
        least = min(filter(None, lengths), default=0.0 if may_have_kinks else size)
        # A penalty really does rise over the way from its kink, however short the other lengths.
        return min(max(least, to_kinks, tolerances.MIN_LENGTH * size), size)

    def _median_distance(self, pairs: list[tuple[Array, Array]]) -> float:
        """From v to the proxes that moved their arguments, over such pairs; 0 if none did."""
        nearest = np.full(self.v.size, np.inf)
        for argument, point in pairs:
            distance = np.abs(point - self.v)
            is_apart = self._differs(point, argument) & (
                distance > tolerances.ON_BOUND_TOL * np.abs(self.v)
            )
            nearest = np.where(is_apart & self._is_convex, np.minimum(nearest, distance), nearest)
        return float(np.median(nearest[nearest < np.inf])) if nearest.min() < np.inf else 0.0

    def _is_on_a_kink(self) -> bool:
        """Whether a penalty, not a bound, holds some variable still at a nonzero value."""
        argument = self.v + self.steps * self.subgradient
        is_free = np.abs(self._projection(argument) - argument) <= DISTINCT * np.abs(argument)
        is_held = np.abs(self.subgradient) > tolerances.SIGNIFICANT * self.column_sizes.mean()
        return bool(np.any(is_held & is_free & (self._penalty_slope == 0) & (self.v != 0)))

    def _differs(self, first: Array, second: Array) -> NDArray[np.bool_]:
        """For each variable that is not zero, whether two values for it differ beyond rounding."""
        return np.asarray((np.abs(first - second) > DISTINCT * np.abs(self.v)) & (self.v != 0))

    # The prox terms

    @cached_property
    def _step_roots(self) -> Array:
        sizes = self.scaling.cell_rms(self.v) + self.row_floor
        slopes = self.scaling.cell_rms(self.slope_sizes) + ROUNDING * self.typical_slope
        slopes[slopes == 0] = self.slope_sizes.max() or 1.0
        roots = power_of_two(np.sqrt(np.where(sizes > 0, sizes, tolerances.ZERO_SIZE) / slopes))
        # A nonconvex term's fixed points depend on the step, so it keeps that of (2.2).
        return np.where(self._is_convex, roots, 1 / self.scaling.variables)

    @cached_property
    def steps(self) -> Array:
        """Prox steps with which the slopes can move each variable by its own size."""
        return self._step_roots**2

    @cached_property
    def move(self) -> Array:
        """v − Pr(v − steps·slope): the KKT map (2.2) at those steps."""
        return self.v - self._prox(self.v - self.steps * self.slope, self._step_roots)

    @cached_property
    def subgradient(self) -> Array:
        """The one that `move` reveals."""
        return self.move / self.steps - self.slope

    @cached_property
    def _penalty_slope(self) -> Array:
        """The size of the prox term's own slope; zero for a set."""
        moved = np.abs(self.v - self._prox(self.v, self._step_roots))
        return np.where(moved > DISTINCT * self.scaling.cell_rms(self.v), moved / self.steps, 0.0)

    def _prox(self, v: Array, roots: Array) -> Array:
        """The prox of p and q, with the steps roots²."""
        result, scale = v.copy(), roots * self.scaling.variables
        for block, part in zip(self.blocks, slices(b.size for b in self.blocks), strict=True):
            if block.has_prox:
                term = rescaled(block.prox, scale[part])
                result[part] = roots[part] * term._prox(v[part] / roots[part], 1.0)
        return result

    def _projection(self, v: Array) -> Array:
        """Onto the domains of the convex terms."""
        point = v * self.scaling.variables
        for block, part in zip(self.blocks, slices(b.size for b in self.blocks), strict=True):
            if block.has_prox and block.prox.convex:
                point[part] = block.prox._prox(point[part], VANISHING_STEP)
        return point / self.scaling.variables


def _weighted_mean(values: Array, weights: Array) -> float:
    return float(weights @ values / (weights.sum() or 1.0))
