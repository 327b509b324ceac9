"""The sizes that a problem shows around a point, against which the point's errors are held.

Each is found from the terms' own calls, and scales with the problem's units. Vectors are in
natural units, with v = (y, z), and a "force" is a term of ∇f + Ax + ∂p.
"""

from functools import cached_property
from typing import Any

import numpy as np

from splitting._checks import Array, norm
from splitting.algorithms.termination.tolerances import ROUNDING
from splitting.operators.blocks import slices
from splitting.problem.equilibration import Units
from splitting.problem.iterate import Iterate
from splitting.prox.base import VANISHING, Prox
from splitting.prox.rescaled import power_of_two, rescaled

TINY = 1e-140  # stands in for a size of zero


class Yardsticks:
    def __init__(self, units: Units, u: Iterate) -> None:
        self.units, self.u = units, u
        self.blocks = y, z = units.problem.y, units.problem.z
        self.v, self.x = np.concatenate((u.y, u.z)) / units.variables, u.x * units.rows
        self.curvature = units.curvature * units.variables**2
        self.gradient = np.concatenate((y.gradient(u.y), z.gradient(u.z))) * units.variables
        self._right_side = np.abs(units.problem.c) / units.rows
        self._is_convex = np.repeat([_is_surely_convex(b.prox) for b in (y, z)], [y.size, z.size])

    # Rows

    def sizes_of_rows(self, v: Array) -> Array:
        """The size of the terms of A*y + B*z at any v, row by row."""
        squares = self.units.squares._matvec((v * self.units.variables) ** 2)
        return np.asarray(np.sqrt(squares) / self.units.rows)

    @cached_property
    def row_sizes(self) -> Array:
        return self.sizes_of_rows(self.v) + self._right_side

    @cached_property
    def _row_data(self) -> Array:
        """The part of a row's size that the problem sets: c, and bounds between 0 and 2v."""
        bounds = np.zeros(self.v.size)
        for target in (0 * self.v, 2 * self.v):
            mark = self._nearest(target)
            bounds = np.maximum(bounds, np.abs(mark) * self._differs(mark, target))
        return self.sizes_of_rows(bounds) + self._right_side

    @cached_property
    def row_floor(self) -> float:
        """The size granted to a row whose terms all vanish: no more than any row with data has."""
        has_data = self._row_data > ROUNDING * self.working_size
        sizes = self.sizes_of_rows(self.units.pooled(self.v)) + self._right_side
        typical = max(sizes[~has_data].max(initial=0.0), self.working_size, self.bend_length)
        return float(sizes[has_data].min(initial=typical or sizes.max()))

    # Columns

    @cached_property
    def slope(self) -> Array:
        """∇f + Ax."""
        pulls = np.concatenate([block.adjoint(self.u.x) for block in self.blocks])
        return np.asarray(self.gradient + pulls * self.units.variables)

    @cached_property
    def forces(self) -> Array:
        """The size of the terms of `slope`."""
        pulls = np.sqrt(self.units.squares._rmatvec(self.u.x**2)) * self.units.variables
        return np.asarray(np.abs(self.gradient) + pulls)

    @cached_property
    def gradient_sizes(self) -> Array:
        """A bound on the terms that cancel inside ∇f."""
        roots = np.sqrt(self.curvature)
        return np.asarray(roots * norm(roots * self.v))

    @cached_property
    def column_sizes(self) -> Array:
        return self.forces + self._own_pull

    @cached_property
    def column_data(self) -> Array:
        """The part of a column's size that the problem sets: a linear cost, or a penalty's pull."""
        return np.asarray((self.curvature == 0) * np.abs(self.gradient) + self._own_pull)

    @cached_property
    def column_floor(self) -> float:
        """As `row_floor`, for a column whose forces all vanish."""
        sizes = self.units.pooled(self.column_sizes)
        has_data = self.column_data > ROUNDING * self.working_force
        return float(sizes[has_data].min(initial=sizes.max()))

    # The whole problem

    @cached_property
    def _cancelled(self) -> Array:
        """The part of each variable's forces that cancels."""
        cancelled = self.forces - np.abs(self.slope)
        return np.where(cancelled > 0.01 * self.forces, cancelled, 0.0)

    @cached_property
    def working_size(self) -> float:
        """The mean size of the variables that bear forces; a loose bound's slack bears none."""
        may_be_slack = self.units.terms.is_indicator & self.units.terms.is_bounded
        return _weighted_mean(np.abs(self.v), np.where(may_be_slack, self._cancelled, self.forces))

    @cached_property
    def working_force(self) -> float:
        """The mean size of the forces that cancel; a huge cost on an idle variable does not."""
        return _weighted_mean(self.forces, self._cancelled)

    @cached_property
    def force_at_origin(self) -> float:
        return float(np.max(self.units.costs * self.units.variables))

    @cached_property
    def bend_length(self) -> float:
        """How far v must move for the gradient to change by its own size."""
        return float(np.abs(self.gradient).max() / (self.curvature.max() or np.inf))

    @cached_property
    def data_size(self) -> float:
        """The longest length that the problem sets, if v is far beyond it; inf if it sets none."""
        data = float(self._row_data.max()) or np.inf
        if 100 * data >= self.row_sizes.max():
            return data
        kinks = self._prox(0 * self.v, 64 * self._roots)
        bend = self.force_at_origin / (self.curvature.max() or np.inf)
        return float(max(data, np.abs(kinks).max(), bend))

    @cached_property
    def length(self) -> float:
        """A distance over which the problem changes, which a shift of the variables leaves alone.

        That is to a bend in f, or to a kink or bound of p. If v lies on all that are near, nothing
        tells a shift from the problem's own size, and the length is taken to be very short.
        """
        size = self.working_size + self.row_floor
        bottom = self._prox(self.v, np.where(self._is_convex, 64, 1) * self._roots)
        to_kinks = self._median_distance([(self.v, bottom)])
        lengths = [self.bend_length]
        if not to_kinks and not self._is_on_a_kink():  # else loose bounds could set the length
            probes = [(t * self.v, self._nearest(t * self.v)) for t in (-3, 2)]
            lengths.append(self._median_distance(probes))
        has_marks = any(block.has_prox for block in self.blocks) and self._is_convex.all()
        least = min(filter(None, lengths), default=0.0 if has_marks else size)
        # A penalty really does rise over the way from its kink, however short the other lengths.
        return min(max(least, to_kinks, 1e-8 * size), size)

    def _median_distance(self, probes: list[tuple[Array, Array]]) -> float:
        """From v to the marks at which probes were stopped short of their targets; 0 if none."""
        rooms = np.full(self.v.size, np.inf)
        for target, mark in probes:
            distance = np.abs(mark - self.v)
            is_apart = self._differs(mark, target) & (distance > 1e-12 * np.abs(self.v))
            rooms = np.where(is_apart & self._is_convex, np.minimum(rooms, distance), rooms)
        return float(np.median(rooms[rooms < np.inf])) if rooms.min() < np.inf else 0.0

    def _is_on_a_kink(self) -> bool:
        """Whether a penalty, not a bound, holds some variable still at a nonzero value."""
        pushed = self.v + self.steps * self.subgradient
        is_free = np.abs(self._nearest(pushed) - pushed) <= 1e-9 * np.abs(pushed)
        is_held = np.abs(self.subgradient) > 0.01 * self.column_sizes.mean()
        return bool(np.any(is_held & is_free & (self._own_pull == 0) & (self.v != 0)))

    def _differs(self, first: Array, second: Array) -> Any:
        """For each variable that is not zero, whether two values for it differ beyond rounding."""
        return (np.abs(first - second) > 1e-9 * np.abs(self.v)) & (self.v != 0)

    # The prox terms

    @cached_property
    def _roots(self) -> Array:
        reach = self.units.pooled(self.v) + self.row_floor
        force = self.units.pooled(self.forces) + ROUNDING * self.working_force
        force[force == 0] = self.forces.max() or 1.0
        roots = power_of_two(np.sqrt(np.where(reach > 0, reach, TINY) / force))
        # A nonconvex term's fixed points depend on the step, so it keeps that of (2.2).
        return np.where(self._is_convex, roots, 1 / self.units.variables)

    @cached_property
    def steps(self) -> Array:
        """Prox steps with which the forces can move each variable by its own size."""
        return self._roots**2

    @cached_property
    def move(self) -> Array:
        """v − Pr(v − steps·slope): the KKT map (2.2) at those steps."""
        return self.v - self._prox(self.v - self.steps * self.slope, self._roots)

    @cached_property
    def subgradient(self) -> Array:
        """The one that `move` reveals."""
        return self.move / self.steps - self.slope

    @cached_property
    def _own_pull(self) -> Array:
        """The size of the prox term's own slope; zero for a set."""
        moved = np.abs(self.v - self._prox(self.v, self._roots))
        return np.where(moved > 1e-9 * self.units.pooled(self.v), moved / self.steps, 0.0)

    def _prox(self, v: Array, roots: Array) -> Array:
        """The prox of p and q, with the steps roots²."""
        result, scale = v.copy(), roots * self.units.variables
        for block, part in zip(self.blocks, slices(b.size for b in self.blocks), strict=True):
            if block.has_prox:
                term = rescaled(block.prox, scale[part])
                result[part] = roots[part] * term._prox(v[part] / roots[part], 1.0)
        return result

    def _nearest(self, v: Array) -> Array:
        """A point of the convex terms' domains that is nearest to v."""
        point = v * self.units.variables
        for block, part in zip(self.blocks, slices(b.size for b in self.blocks), strict=True):
            if block.has_prox and block.prox.convex:
                point[part] = block.prox._prox(point[part], VANISHING)
        return point / self.units.variables


def _is_surely_convex(f: Prox) -> bool:
    """A user's subclass says so by default, even if it is a denoiser that ignores the step."""
    return f.convex and type(f).builtin


def _weighted_mean(values: Array, weights: Array) -> float:
    return float(weights @ values / (weights.sum() or 1.0))
