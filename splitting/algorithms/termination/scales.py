"""Residual scales: the slopes and the length that a problem shows around a point.

Errors are judged against these, and none of them grows when the problem is moved. The size of the
point itself only says how large rounding is, and may make a scale smaller.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from splitting._checks import EPS, Array
from splitting.algorithms.termination import tolerances
from splitting.algorithms.termination.local import LocalTerm
from splitting.algorithms.termination.scaling import Scaling
from splitting.algorithms.termination.tolerances import NEGLIGIBLE_SHARE, ROUNDING, ZERO_SIZE
from splitting.operators.structure import probe
from splitting.problem import Iterate
from splitting.prox.core import Step
from splitting.smooth import Smooth


class ResidualScales:
    """The sizes at u. A column is one entry of ∇f + Ax + ∂p, and a row is one constraint."""

    def __init__(self, scaling: Scaling, u: Iterate) -> None:
        self.scaling, self.problem, self.u = scaling, scaling.problem, u
        self.sides = (self.problem.y, u.y), (self.problem.z, u.z)
        operators = [op for block, _ in self.sides for op in (block.A, block.majorant)]
        self.rounding = max(ROUNDING, *(op.noise for op in operators))  # far more in float32
        self.terms = terms = list(self._local_terms())
        self.largest_slope = max(np.max(t.slope_sizes) for t in terms)
        least_slope = ROUNDING * self.largest_slope or 1.0
        curved_size = self._mean([t.v_sizes for t in terms], [t.is_curved for t in terms])
        for term in terms:
            term.add_own_slope(term.v_sizes + curved_size, term.slope_sizes + least_slope)

        # With these weights, neither a loose bound's slack nor an unused variable's cost counts.
        weights = [term.balanced_slopes for term in terms]
        self.typical_slope = self._mean([t.column_sizes for t in terms], weights)
        smallest = min(filter(None, (float(np.mean(t.v_sizes)) for t in terms)), default=0.0)
        self.typical_variable = self._mean([t.v_sizes for t in terms], weights) or smallest
        self.least_cost = min(t.least_cost(ROUNDING * self.typical_slope) for t in terms)
        # A column whose terms all vanish is granted this size.
        self.column_floor = min(self.least_cost, max(np.max(t.column_sizes) for t in terms)) or 1.0

        self.curved_slope = sum(term.curved_slope for term in terms)
        curvature = self.total([term.part.curvature for term in terms])
        # How far v must move for ∇f to change by its own size.
        self.newton_length = self.curved_slope / curvature if curvature else math.inf
        self.size = self.typical_variable + (self.newton_length if curvature else 0.0)

    def _local_terms(self) -> Iterator[LocalTerm]:
        adjoints = [block.A._rmatvec(self.u.x) for block, _ in self.sides]
        Ax_sizes = self.scaling.column_sizes(self.u.x)
        for part, sizes in zip(self.scaling.parts, Ax_sizes, strict=True):
            block, v = self.sides[part.side]
            gradient = block.gradient(v)[part.at] if block.has_smooth else 0.0 * part.unit
            yield LocalTerm(part, v[part.at], gradient, adjoints[part.side][part.at], sizes)

    def total(self, values: list[Step]) -> float:
        """The sum over all variables."""
        return sum(map(LocalTerm.total, self.terms, values, strict=True))

    def _mean(self, values: list[Step], weights: list[Step]) -> float:
        products = list(map(np.multiply, values, weights, strict=True))
        return self.total(products) / (self.total(weights) or 1.0)

    @cached_property
    def length(self) -> float:
        """The shortest distance over which any term changes, or 0 if none has such a distance."""
        reach, floor = tolerances.REACH * self.size, self.column_floor
        shortest = min(self.newton_length, *(term.length(reach, floor) for term in self.terms))
        if gain := max(term.gain for term in self.terms):  # its zero may lie much further off
            shortest = min(shortest, self.typical_slope / gain)
        return min(shortest, self.size) if shortest < math.inf else 0.0

    @property
    def extent(self) -> float:
        """The distance that the problem is taken to span."""
        return min(tolerances.EXTENT * self.length, self.size)

    def row_sizes(self, y: Array, z: Array) -> Array:
        """The size of the terms of each constraint."""
        sizes = self.scaling.row_sizes(y, z)
        sizes += np.abs(self.problem.c)
        return np.divide(sizes, self.scaling.rows, out=sizes)

    def row_data(self) -> Array:
        """The part of each row's size that the problem sets: c and the active bounds."""
        bounds = np.concatenate([t.active_bounds(self.size, self.column_floor) for t in self.terms])
        return self.row_sizes(bounds[: self.u.y.size], bounds[self.u.y.size :])

    def data_size(self) -> float:
        """How far from the origin the terms' own minima lie."""
        sizes = []
        for term in self.terms:
            minimum = term.minimum(0 * term.v, term.steps(self.size, self.column_floor))
            sizes.append(np.max(np.abs(minimum) / term.unit))
            if term.gain:  # an operator may have no zero, but it has a value at the origin
                sizes.append(np.max(np.abs(term.prox(0 * term.v, term.own_step)) / term.unit))
            if curvature := np.max(term.part.curvature):
                block, v = self.sides[term.part.side]
                slopes = term.sizes_of(block.smooth._gradient(0 * v)[term.part.at])
                sizes.append(np.max(slopes) / curvature)
        return float(max(sizes))

    def slope_noise(self, term: LocalTerm, tol: float) -> Step:
        """The rounding in a term's columns, as far as it cannot hide a cost."""
        # Far from the origin, x inherits the spacing of the floats, as a share of the length.
        spacing = EPS * self.typical_variable / (self.length or math.inf)
        noise = self.rounding * term.column_sizes + ZERO_SIZE
        noise += np.clip(spacing, ROUNDING, tolerances.MAX_SPACING) * self.typical_slope
        roots, side = np.sqrt(term.part.curvature), term.part.side
        bound = self.rounding * np.max(roots) * math.sqrt(term.total((roots * term.v_sizes) ** 2))
        if bound > NEGLIGIBLE_SHARE * tol * self.column_floor:  # else it is not worth measuring
            measured = self.gradient_noise(self.sides[side][0].smooth, side)
            noise = noise + term.sizes_of(measured[term.part.at])
        return np.asarray(np.minimum(noise, NEGLIGIBLE_SHARE * self.least_cost))

    def gradient_noise(self, f: Smooth, side: int) -> Array:
        """What the rounding of v does to ∇f. Σ̂ would overstate that where a loss flattens out."""
        moves = tolerances.PERTURBATION * self.rounding * self.sides[side][1]
        return np.asarray(sum(self.gradient_changes(f, side, moves)) / tolerances.PERTURBATION)

    def gradient_changes(self, f: Smooth, side: int, moves: Array) -> Iterator[Array]:
        """How much each entry of ∇f changes, in a few random moves of about those sizes."""
        v, gradient = self.sides[side][1], self.gradient(f, side)
        for seed in range(tolerances.GRADIENT_PROBES):
            yield np.abs(f._gradient(v + moves * probe(v.size, seed)) - gradient)

    def gradient(self, f: Smooth, side: int) -> Array:
        """Of a side's smooth term, or of one of its summands."""
        block, v = self.sides[side]
        return block.gradient(v) if f is block.smooth else f._gradient(v)

    def units(self, side: int) -> Array:
        terms = (term for term in self.terms if term.part.side == side)
        return np.concatenate([np.broadcast_to(term.unit, term.v.shape) for term in terms])
