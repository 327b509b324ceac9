"""Residual scales: the slopes and the length that a problem shows around a point.

Errors are judged against these, and none of them grows when the problem is moved. The size of the
point itself only says how large rounding is, and may make a scale smaller.
"""

import math
from functools import cached_property

import numpy as np

from splitting._checks import Array
from splitting.algorithms.termination.local import LocalTerm
from splitting.algorithms.termination.scaling import Scaling
from splitting.algorithms.termination.tolerances import (
    DUAL_MARGIN,
    NEGLIGIBLE_SHARE,
    PERTURBATION,
    REACH,
    ROUNDING,
    ZERO_SIZE,
)
from splitting.operators.structure import probe
from splitting.problem import Iterate
from splitting.prox.core import Step
from splitting.terms import summands


class ResidualScales:
    """The sizes at u. A column is one entry of ∇f + Ax + ∂p, and a row is one constraint."""

    def __init__(self, scaling: Scaling, u: Iterate) -> None:
        self.scaling, self.problem, self.u = scaling, scaling.problem, u
        self.sides = (self.problem.y, u.y), (self.problem.z, u.z)
        operators = [op for block, _ in self.sides for op in (block.A, block.majorant)]
        self.rounding = max(ROUNDING, *(op.noise for op in operators))  # far more in float32
        vectors = [(v, b.smooth._gradient(v), b.A._rmatvec(u.x)) for b, v in self.sides]
        self.terms = terms = [
            LocalTerm(part, *(vector[part.at] for vector in vectors[part.side]), Ax_sizes)
            for part, Ax_sizes in zip(scaling.parts, scaling.column_sizes(u.x), strict=True)
        ]
        least_slope = ROUNDING * (max(np.max(t.slope_sizes) for t in terms) or 1.0)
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

    def total(self, values: list[Step]) -> float:
        """The sum over all variables."""
        return sum(map(LocalTerm.total, self.terms, values))

    def _mean(self, values: list[Step], weights: list[Step]) -> float:
        return self.total(list(map(np.multiply, values, weights))) / (self.total(weights) or 1.0)

    def length(self, tol: float) -> float:
        """The shortest distance over which any term changes, or 0 if none has such a distance."""
        lengths = [t.length(REACH * self.size, self.column_floor, DUAL_MARGIN * tol) for t in self.terms]
        shortest = min(self.newton_length, *lengths)
        return min(shortest, self.size) if shortest < math.inf else 0.0

    def slope_noise(self, term: LocalTerm, tol: float) -> Step:
        """The rounding in a term's columns, as far as it cannot hide a cost or another's slope."""
        noise = self.rounding * term.column_sizes + ROUNDING * self.typical_slope + ZERO_SIZE
        hidden, roots = self.least_cost, np.sqrt(term.part.curvature)
        bound = self.rounding * np.max(roots) * math.sqrt(term.total((roots * term.v_sizes) ** 2))
        if bound > NEGLIGIBLE_SHARE * tol * self.column_floor:  # else it is not worth measuring
            changes, least_loss_slope = self._gradient_noises[term.part.side]
            noise = noise + term.sizes_of(changes[term.part.at])
            hidden = min(hidden, least_loss_slope * float(np.max(term.unit)))
        return np.minimum(noise, NEGLIGIBLE_SHARE * hidden)

    @cached_property
    def _gradient_noises(self) -> list[tuple[Array, float]]:
        """What the rounding of v does to each ∇f, and the least slope of a loss that is not flat.

        Σ̂ would overstate that by any factor where a loss flattens out.
        """
        found = []
        for block, v in self.sides:
            noise, least_slope = np.zeros(v.size), math.inf
            for f, weight in summands(block.smooth) if block.has_smooth else ():
                gradient, share = f._gradient(v), PERTURBATION * self.rounding
                moved = (v + share * v * probe(v.size, seed) for seed in range(3))
                change = sum(np.abs(f._gradient(w) - gradient) for w in moved)
                noise += weight * change / PERTURBATION
                if not f.quadratic and (slope := np.abs(gradient).max()) > np.max(change):
                    least_slope = min(least_slope, weight * slope)
            found.append((noise, least_slope))
        return found

    def data_size(self) -> float:
        """How far from the origin the terms' own minima lie."""
        gradients, sizes = [block.smooth._gradient(0 * v) for block, v in self.sides], []
        for term in self.terms:
            minimum = term.prox(0 * term.v, term.steps(self.size, self.column_floor))
            slopes = term.sizes_of(gradients[term.part.side][term.part.at])
            newton_length = np.max(slopes) / (np.max(term.part.curvature) or math.inf)
            sizes += [np.max(np.abs(minimum) / term.unit), newton_length]
        return float(max(sizes))
