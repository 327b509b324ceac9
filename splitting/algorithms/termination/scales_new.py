"""Residual scales: the slopes and the length that a problem shows around a point.

Errors are judged against these, and none of them grows when the problem is moved. The size of the
point itself only says how large rounding is, and may make a scale smaller.
"""

import math
from functools import cached_property

import numpy as np

from splitting._checks import Array
from splitting.algorithms.termination import tolerances
from splitting.algorithms.termination.local import LocalTerm
from splitting.algorithms.termination.scaling import Scaling
from splitting.algorithms.termination.tolerances import NEGLIGIBLE_SHARE, ROUNDING, ZERO_SIZE
from splitting.operators.structure import probe
from splitting.problem import Block, Iterate
from splitting.prox.core import Step


class ResidualScales:
    """A column is one entry of ∇f + Ax + ∂p. Each list has an item for each of the `terms`."""

    def __init__(self, scaling: Scaling, u: Iterate) -> None:
        self.scaling, self.problem, self.u = scaling, scaling.problem, u
        self.blocks = self.problem.y, self.problem.z
        # An operator that computes in float32 rounds far more.
        self.rounding = max(ROUNDING, *(op.noise for b in self.blocks for op in (b.A, b.majorant)))
        self.terms: list[LocalTerm] = []
        self._gradient_noises: list[Step] = []
        Ax_sizes = scaling.column_sizes(u.x)
        for side, (block, v) in enumerate(zip(self.blocks, (u.y, u.z), strict=True)):
            gradient, Ax = block.smooth._gradient(v), block.A._rmatvec(u.x)
            noise = self._gradient_noise(block, v, gradient)
            for part, sizes in zip(scaling.parts, Ax_sizes, strict=True):
                if part.side == side:
                    term = LocalTerm(part, v[part.at], gradient[part.at], Ax[part.at], sizes)
                    self.terms.append(term)
                    self._gradient_noises.append(term.sizes_of(noise[part.at]))
        self._measure_columns()

    def _gradient_noise(self, block: Block, v: Array, gradient: Array) -> Array:
        """What the rounding of v does to ∇f. Σ̂ would overstate that where f is nearly flat."""
        if not block.has_smooth:
            return gradient
        moved = v * (1 + tolerances.PERTURBATION * self.rounding * probe(v.size))
        return (block.smooth._gradient(moved) - gradient) / tolerances.PERTURBATION

    def _measure_columns(self) -> None:
        """The size of each column's terms, and the least that one gets whose terms all vanish."""
        least_slope = ROUNDING * (max(np.max(term.slope_sizes) for term in self.terms) or 1.0)
        self.own_slopes = [term.own_slope(term.slope_sizes + least_slope) for term in self.terms]
        self.column_sizes, weights, costs = [], [], []
        for term, own in zip(self.terms, self.own_slopes, strict=True):
            cancelled = term.slope_sizes - term.sizes_of(term.slope)
            self.column_sizes.append(term.slope_sizes + own)
            weights.append(own + cancelled * (cancelled > NEGLIGIBLE_SHARE * term.slope_sizes))
            costs.append(own + term.gradient_sizes * ~term.is_curved)
        # With those weights, neither a loose bound's slack nor an unused variable's cost counts.
        self.typical_slope = self._mean(self.column_sizes, weights)
        v_sizes = [term.v_sizes for term in self.terms]
        smallest = min(filter(None, map(np.mean, v_sizes)), default=0.0)
        self.typical_variable = self._mean(v_sizes, weights) or float(smallest)
        self.least_cost = min(
            float(np.min(sizes, where=cost > ROUNDING * self.typical_slope, initial=math.inf))
            for sizes, cost in zip(self.column_sizes, costs, strict=True)
        )
        self.column_floor = min(self.least_cost, max(map(np.max, self.column_sizes))) or 1.0

    def total(self, values: list[Step]) -> float:
        """The sum over all variables."""
        return sum(map(LocalTerm.total, self.terms, values))

    def _mean(self, values: list[Step], weights: list[Step]) -> float:
        return self.total(list(map(np.multiply, values, weights))) / (self.total(weights) or 1.0)

    @cached_property
    def slope_noises(self) -> list[Step]:
        """The rounding in each column, as far as it cannot hide a cost or a penalty's slope."""
        shared = self._mean(self._gradient_noises, [term.is_curved for term in self.terms])
        shared += ROUNDING * self.typical_slope + ZERO_SIZE
        return [
            np.minimum(noise + shared + self.rounding * sizes, NEGLIGIBLE_SHARE * self.least_cost)
            for noise, sizes in zip(self._gradient_noises, self.column_sizes, strict=True)
        ]

    @cached_property
    def newton_length(self) -> float:
        """Slope over curvature: how far v must move for ∇f to change by its own size."""
        curvature = self.total([term.part.curvature for term in self.terms])
        return sum(term.curved_slope for term in self.terms) / curvature if curvature else math.inf

    @cached_property
    def size(self) -> float:
        """How far the point lies from the origin, or may yet move."""
        return self.typical_variable + (self.newton_length if self.newton_length < math.inf else 0)

    def length(self, tol: float) -> float:
        """The shortest distance over which any term changes, or 0 if none has such a distance."""
        lengths = [self.newton_length]
        for term, sizes in zip(self.terms, self.column_sizes, strict=True):
            slopes = sizes + self.column_floor
            settled = term.stepped(term.steps(tol * self.size, slopes))
            lengths.append(term.length(tolerances.REACH * self.size, slopes, settled))
        return min(*lengths, self.size) if min(lengths) < math.inf else 0.0

    def data_size(self) -> float:
        """How far from the origin the terms' own minima lie."""
        sizes, origin = [], self.problem.point()
        gradients = [b.smooth._gradient(v) for b, v in zip(self.blocks, origin, strict=False)]
        for term in self.terms:
            steps = term.steps(self.size, self.column_floor)
            sizes.append(np.max(np.abs(term.prox(0 * term.v, steps)) / term.unit))
            slopes = term.sizes_of(gradients[term.part.side][term.part.at])
            sizes.append(np.max(slopes) / (np.max(term.part.curvature) or math.inf))
        return float(max(sizes))
