"""How accurate a point is, by measures that do not depend on the problem's units.

The residual (5.7) takes norms over all rows and adds 1 to them, so one large row, large iterates or
small units can make it small at a poor point. Here each KKT equation is held against the size of
its own terms, and the errors are also priced in the objective.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from splitting._checks import Array, norm
from splitting.operators.blocks import slices
from splitting.problem.iterate import Iterate
from splitting.problem.units import Units
from splitting.prox.base import VANISHING
from splitting.prox.rescaled import power_of_two, rescaled

ROUNDING = 1e-13  # relative errors this small are taken for rounding
TINY = 1e-140  # stands in for a size of zero


class Accuracy:
    """The errors of a point. Every vector here is in natural units, with v = (y, z).

    An error below `noise` times the numbers that it was computed from counts as zero.
    """

    def __init__(self, units: Units, u: Iterate, noise: float = ROUNDING) -> None:
        self.units, self.u, self.noise = units, u, max(noise, ROUNDING)
        self.problem = problem = units.problem
        self.point = np.concatenate((u.y, u.z))
        self.v, self.x = self.point / units.variables, u.x * units.rows
        self.curvature = units.curvature * units.variables**2
        gradients = problem.y.gradient(u.y), problem.z.gradient(u.z)
        self.gradient = np.concatenate(gradients) * units.variables
        self._right_side = np.abs(problem.c) / units.rows
        blocks, sizes = (problem.y, problem.z), problem.sizes[:2]
        self._sides = [
            (b, part) for b, part in zip(blocks, slices(sizes), strict=True) if b.has_prox
        ]
        self._prox_errors = np.repeat([max(b.prox._error, ROUNDING) for b in blocks], sizes)
        self._is_convex = np.repeat([b.prox.convex for b in blocks], sizes)

    def is_within(self, tol: float, strict: bool) -> bool:
        """A worst entry exceeds a norm, so each measure has a margin, narrower for a loose tol."""
        unit = min(tol if strict else 10 * tol, math.sqrt(tol) / 100)
        overall = norm(self.violation) / (norm(self.row_sizes) + TINY)
        is_close = self._is_unforced(tol) or (
            self.primal <= max(min(3 * unit, max(3 * tol, 30 * overall)), tol)
            and self.dual <= max(30 * unit, tol)
            and self.gap <= max(10 * unit, tol)
        )
        return is_close and not self._is_adrift()

    def _is_adrift(self) -> bool:
        """Whether u is so far out that its noise could hide the problem's data altogether."""
        force = 1e4 * ROUNDING * self._gradient_sizes.max()
        if force > self.column_sizes.max() and 0 < self._force_at_origin < force:
            return True
        return bool(1e4 * ROUNDING * self.row_sizes.max() > self._data_size)

    @cached_property
    def _data_size(self) -> float:
        """The longest length that the problem itself sets; inf if it sets none."""
        data = float(self._row_data.max()) or np.inf
        if 100 * data >= self.row_sizes.max():  # nothing below could then matter
            return data
        kinks = self._prox(0 * self.v, 64 * self._roots)
        bend = self._force_at_origin / (self.curvature.max() or np.inf)
        return float(max(data, np.abs(kinks).max(), bend))

    @cached_property
    def _force_at_origin(self) -> float:
        return float(np.max(self.units.costs * self.units.variables))

    def _is_unforced(self, tol: float) -> bool:
        """Whether v all but minimises f + g alone. No force is then left to hold errors against."""
        bend, force = float(np.max(self.curvature * np.abs(self.v))), self._forces.max()
        if not force < 1e-5 * bend or self._costs.any() or self.primal > min(10 * tol, 1e-8):
            return False
        bend = min(bend, self._force_at_origin or bend)
        if force < min(10 * tol, 1e-9) * bend:
            return True
        error = self.imbalance @ np.abs(self.v) + self.violation @ np.abs(self.x)
        is_balanced = self.imbalance.max() < min(10 * tol, 1e-8) * bend
        return bool(is_balanced and error < 10 * tol * abs(self.problem.objective(self.u)))

    @property
    def is_exact(self) -> bool:
        """Whether every error is noise."""
        return not (self.violation.any() or self.imbalance.any() or self._is_adrift())

    # The constraints

    @cached_property
    def row_sizes(self) -> Array:
        return self.sizes_of_rows(self.v) + self._right_side

    def sizes_of_rows(self, v: Array) -> Array:
        """The size of the terms of A*y + B*z at any v, row by row."""
        squares = self.units.squares._matvec((v * self.units.variables) ** 2)
        return np.asarray(np.sqrt(squares) / self.units.rows)

    @cached_property
    def row_floor(self) -> float:
        """The size granted to a row whose terms all vanish: no more than any real row has.

        A row is real if it has a right side, or holds a variable that a nonzero bound is near.
        """
        real = self._row_data > ROUNDING * self._working_size
        sizes = self.sizes_of_rows(self.units.pooled(self.v)) + self._right_side
        typical = max(sizes[~real].max(initial=0.0), self._working_size, self.bend_length)
        return float(sizes[real].min(initial=typical or sizes.max()))

    @cached_property
    def _least_size(self) -> float:
        return min(self.row_floor, float(self.row_sizes.max()))

    @cached_property
    def _row_data(self) -> Array:
        return self.sizes_of_rows(self._is_bounded * self.v) + self._right_side

    @cached_property
    def violation(self) -> Array:
        """|A*y + B*z − c|, less the noise."""
        error = self.problem.violation(self.u.y, self.u.z) / self.units.rows
        noise = self.noise * (self.row_sizes + self._least_size) + ROUNDING * self._working_size
        return np.maximum(np.abs(error) - noise, 0.0)

    @property
    def primal(self) -> float:
        """The worst constraint's violation, relative to its own size, which u cannot inflate."""
        sizes = np.minimum(self.row_sizes + self.row_floor, 100 * self._data_size)
        return float(np.max(self.violation / (sizes + TINY)))

    # Stationarity

    @cached_property
    def _forces(self) -> Array:
        """The size of the terms of ∇f + Ax."""
        pulls = np.sqrt(self.units.squares._rmatvec(self.u.x**2)) * self.units.variables
        return np.asarray(np.abs(self.gradient) + pulls)

    @cached_property
    def column_sizes(self) -> Array:
        return self._forces + np.abs(self._own_pull)

    @cached_property
    def column_floor(self) -> float:
        """Likewise for a column. It is real if it has a linear cost or its prox term pulls."""
        sizes = self.units.pooled(self.column_sizes)
        return float(sizes[self._costs > ROUNDING * self._working_force].min(initial=sizes.max()))

    @cached_property
    def _costs(self) -> Array:
        return np.asarray((self.curvature == 0) * np.abs(self.gradient) + np.abs(self._own_pull))

    @cached_property
    def _roots(self) -> Array:
        """The roots of prox steps that can move each variable by its own size."""
        reach = self.units.pooled(self.v) + self.row_floor
        force = self.units.pooled(self._forces) + ROUNDING * self._working_force
        force[force == 0] = self._forces.max() or 1.0
        roots = power_of_two(np.sqrt(np.where(reach > 0, reach, TINY) / force))
        # A nonconvex term's fixed points depend on the step, so it keeps that of (2.2).
        return np.where(self._is_convex, roots, 1 / self.units.variables)

    @cached_property
    def _steps(self) -> Array:
        return self._roots**2

    @cached_property
    def _own_pull(self) -> Array:
        """The slope of the prox term alone; zero for a set."""
        moved = self.v - self._prox(self.v, self._roots)
        return np.where(np.abs(moved) > 1e-9 * self.units.pooled(self.v), moved / self._steps, 0.0)

    @cached_property
    def _slope(self) -> Array:
        pulls = self.problem.y.adjoint(self.u.x), self.problem.z.adjoint(self.u.x)
        return self.gradient + np.concatenate(pulls) * self.units.variables

    @cached_property
    def _move(self) -> Array:
        return self.v - self._prox(self.v - self._steps * self._slope, self._roots)

    @cached_property
    def _subgradient(self) -> Array:
        return self._move / self._steps - self._slope

    @cached_property
    def _gradient_sizes(self) -> Array:
        """A bound on the terms that cancel inside ∇f."""
        roots = np.sqrt(self.curvature)
        return np.asarray(roots * norm(roots * self.v))

    @cached_property
    def imbalance(self) -> Array:
        """|∇f + Ax + a subgradient|, for the one that a prox step reveals, less the noise."""
        sizes = self.column_sizes + self.column_floor + self._gradient_sizes
        granted = np.minimum(self.noise * sizes, self.noise**0.5 * self.column_sizes.max())
        noise = np.maximum(granted, ROUNDING * sizes) + ROUNDING * self._working_force
        lost = self._prox_errors * self.units.pooled(self.v) + ROUNDING * self._least_size
        return np.maximum((np.abs(self._move) - lost) / self._steps - noise, 0.0)

    @property
    def dual(self) -> float:
        """The worst variable's imbalance, relative to the size of its own forces."""
        return float(np.max(self.imbalance / (self.column_sizes + self.column_floor + TINY)))

    # The objective

    @property
    def gap(self) -> float:
        """The error of the objective, relative to it, if the solution is no larger than u.

        With r the violation and d the imbalance, the error is at most ⟨|x̄|, |r|⟩ one way and
        ⟨|d|, |v − v̄|⟩ + ⟨|x|, |r|⟩ the other. Stiffness allows for an x or v that has yet to grow.
        """
        r, d = self.violation, self.imbalance
        stiffness, reach = self._typical_force / (self._length + TINY), 1e3 * self._length
        error = r @ (np.abs(self.x) + stiffness * r)
        error += d @ (np.minimum(np.abs(self.v), reach) + d / (stiffness or TINY))
        error += np.abs(self._subgradient) @ np.minimum(self._steps * d, reach * (d > 0))
        return float(error / (self._objective_size + TINY**2))

    @property
    def _objective_size(self) -> float:
        """|objective|, unless that is mostly a constant, such as a shift of the variables adds."""
        work = float(self.column_sizes @ np.abs(self.v))
        size = abs(self.problem.objective(self.u))
        variation = 2 * float(np.sum(self.column_sizes)) * self._length
        return min(size if math.isfinite(size) else work, variation)

    def is_small(self, move: Iterate) -> bool:
        """Whether a move is a small part of both v and x."""
        dv = np.concatenate((move.y, move.z)) / self.units.variables
        dx = move.x * self.units.rows
        small_v = norm(dv) <= 0.1 * (norm(self.v) + self.row_floor)
        small_x = norm(dx) <= 0.1 * (norm(self.x) + self.column_floor)
        return (small_v or not self.imbalance.any()) and (small_x or not self.violation.any())

    # Typical sizes

    @cached_property
    def _workloads(self) -> Array:
        """The part of each variable's forces that cancels."""
        cancelled = self._forces - np.abs(self._slope)
        return np.where(cancelled > 0.01 * self._forces, cancelled, 0.0)

    @cached_property
    def _working_size(self) -> float:
        """The mean size of the variables that bear forces; a loose bound's slack bears none."""
        may_be_slack = self.units.terms.is_indicator & self.units.terms.is_bounded
        weights = np.where(may_be_slack, self._workloads, self._forces)
        return float(weights @ np.abs(self.v) / (weights.sum() or 1.0))

    @cached_property
    def _working_force(self) -> float:
        return float(self._workloads @ self._forces / (self._workloads.sum() or 1.0))

    @cached_property
    def _typical_force(self) -> float:
        return float(self.column_sizes.mean())

    @cached_property
    def bend_length(self) -> float:
        """How far v must move for the gradient to change by its own size."""
        return float(np.abs(self.gradient).max() / (self.curvature.max() or np.inf))

    @cached_property
    def _length(self) -> float:
        """A distance over which the problem changes, which a shift of the variables leaves alone.

        That is to a bend in f, or to a kink or bound of p. If v lies on all that are near, nothing
        tells a shift from the problem's own size, and the length is taken to be very short.
        """
        size = self._working_size + self.row_floor
        lengths = [self.bend_length] if self.bend_length else []
        if (rooms := self._rooms()).size:
            lengths.append(float(np.median(rooms)))
        has_marks = self._sides and self._is_convex.all()
        least = min(lengths, default=0.0 if has_marks else size)
        return min(max(least, 1e-8 * size), size)

    def _rooms(self) -> Array:
        """For each variable that is near a kink or bound but not on it, the distance."""
        point, long = self.point, np.where(self._is_convex, 64, 1) * self._roots
        pairs = [(point, self._prox(self.v, long) * self.units.variables)]
        if not self._is_on_a_kink():  # else bounds that happen to be loose would set the length
            pairs += [(t * point, self._nearest(t * point)) for t in (-3, 2)]
        targets, marks = np.transpose(pairs, (1, 0, 2))
        found = self._is_convex & (np.abs(marks - targets) > 1e-9 * np.abs(point))
        distances = np.abs(marks - point) / self.units.variables
        apart = found & (distances > 1e-12 * np.abs(self.v)) & (self.v != 0)
        return np.asarray(np.where(apart, distances, np.inf).min(axis=0)[apart.any(axis=0)])

    def _is_on_a_kink(self) -> bool:
        """Whether a penalty, not a bound, holds some variable still at a nonzero value."""
        pushed = (self.v + self._steps * self._subgradient) * self.units.variables
        unbounded = np.abs(self._nearest(pushed) - pushed) <= 1e-9 * np.abs(pushed)
        held = (np.abs(self._subgradient) > 0.01 * self._typical_force) & (self._own_pull == 0)
        return bool(np.any(held & unbounded & (self.v != 0)))

    @cached_property
    def _is_bounded(self) -> Any:
        """For each variable, whether a nonzero bound is nearer to it than zero is."""
        moved = [np.abs(self._nearest(t * self.point) - t * self.point) for t in (0, 2)]
        return (np.maximum(*moved) > 1e-9 * np.abs(self.point)) & (self.point != 0)

    # The prox terms

    def _prox(self, v: Array, roots: Array) -> Array:
        """The prox of both sides' terms in natural units, with the steps roots²."""
        result, scale = v.copy(), roots * self.units.variables
        for block, part in self._sides:
            term = rescaled(block.prox, scale[part])
            result[part] = roots[part] * term._prox(v[part] / roots[part], 1.0)
        return result

    def _nearest(self, point: Array) -> Array:
        """The projection onto the terms' domains, in the caller's units."""
        result = point.copy()
        for block, part in self._sides:
            if block.prox.convex:
                result[part] = block.prox._prox(point[part], VANISHING)
        return result
