"""Evidence that a problem has no solution.

On an infeasible problem x drifts along a direction that separates c from what the blocks can
reach. On an unbounded one (y, z) drifts along a feasible ray of descent. The latest step proposes
the direction, and the problem's own terms must then confirm it: what should cancel must do so
entry by entry, which no choice of units can fake.
"""

from collections.abc import Iterator

import numpy as np

from splitting._checks import Array, norm
from splitting.algorithms.termination.scales import Yardsticks
from splitting.problem import Block, Iterate
from splitting.problem.equilibration import Units
from splitting.prox import Stack
from splitting.prox.base import VANISHING
from splitting.prox.rescaled import rescaled

CANCELLED = 1e-7  # a sum this small against its terms counts as zero


class Rays:
    """Vectors here are in natural units, with v = (y, z) and `term` the sum of p and q."""

    def __init__(self, units: Units) -> None:
        self.units, self.problem = units, units.problem
        self.blocks = self.problem.y, self.problem.z
        both = Stack([block.prox for block in self.blocks], self.problem.sizes[:2])
        self._curvatures = np.split(units.curvature, [self.problem.y.size])
        self.term = rescaled(both, units.variables)

    def separates(self, at: Yardsticks, move: Iterate) -> bool:
        """Whether ⟨w, A*y + B*z − c⟩ > 0 on the domains, for a w along the multiplier's move."""
        return any(self._separates(at, w) for w in _directions(move.x * self.units.rows))

    def _separates(self, at: Yardsticks, weights: Array) -> bool:
        units, normal = self.units, weights / self.units.rows
        size = float(np.abs(weights) @ at.row_sizes)
        gap = -float(normal @ self.problem.c) - 1e-7 * size
        slope = units.variables * np.concatenate([block.adjoint(normal) for block in self.blocks])
        if not (size and slope.any()):
            return gap > 0
        reach = 1e8 * size / norm(slope)
        near, further = (self._nearest(-t * slope) for t in (reach, 2 * reach))
        leak = (further - near) / reach  # of the slope, along which the domain has no end
        terms = units.variables * np.sqrt(units.squares._rmatvec(normal**2))
        if np.any(np.abs(leak) > CANCELLED * units.pooled(terms)):
            return False
        lowest = float(slope @ (2 * near - further)) - 1e-15 * reach * norm(slope) ** 2
        return gap + lowest > 1e6 * norm(leak * (np.abs(at.v) + size))

    def descends(self, at: Yardsticks, move: Iterate) -> bool:
        """Whether a ray along the move stays feasible and descends without end."""
        rays = _directions(np.concatenate((move.y, move.z)) / self.units.variables)
        return any(self._stays_feasible(at, ray) and self._falls(at, ray) for ray in rays)

    def _stays_feasible(self, at: Yardsticks, ray: Array) -> bool:
        dy, dz = self._sides(ray)
        drift = (self.problem.y.A._matvec(dy) + self.problem.z.A._matvec(dz)) / self.units.rows
        sizes = at.sizes_of_rows(self.units.pooled(ray))
        if np.any(np.abs(drift) > CANCELLED * sizes) or norm(drift) > 1e-9 * norm(sizes):
            return False
        far = 1e36 * (norm(at.v) + at.bend_length)
        gaps = np.abs(self._nearest(far * ray) / far - ray)
        return bool(np.all(gaps <= 1e-9 * self.units.pooled(ray) + 1e-24))

    def _falls(self, at: Yardsticks, ray: Array) -> bool:
        size = norm(at.v) + at.bend_length
        end = self._nearest(at.v + 1e18 * size * ray)
        own = (self.term._value(end) - self.term._value(at.v)) / (1e18 * size)
        sides = zip(self.blocks, self._sides(at.v), self._sides(ray), self._curvatures, strict=True)
        return own + 1e-6 * abs(own) + sum(_final_slope(*side, size) for side in sides) < 0

    def _nearest(self, v: Array) -> Array:
        return self.term._prox(v, VANISHING)

    def _sides(self, v: Array) -> list[Array]:
        """y and z, in the caller's units."""
        return np.split(v * self.units.variables, [self.problem.y.size])


def _final_slope(block: Block, v: Array, d: Array, curvature: Array, size: float) -> float:
    """An upper estimate of the slope of the block's smooth term, far along d from v."""
    f = block.smooth
    if f.quadratic:
        gradient = f._gradient(np.zeros(v.size))
        is_flat = d @ block.majorant._matvec(d) <= 1e-15 * (curvature @ d**2)
        return float(gradient @ d + 1e-6 * np.abs(gradient) @ np.abs(d)) if is_flat else np.inf
    # Further out, rounding in the value could pass for descent.
    value = f._value(v)
    near, far = ((f._value(v + t * size * d) - value) / (t * size) for t in (1e9, 1e10))
    steepness = abs(far) + float(np.abs(block.gradient(v)) @ np.abs(d))
    return far + 100 * abs(far - near) + 1e-6 * steepness + 1e-12 * abs(value) / size


def _directions(move: Array) -> Iterator[Array]:
    """The unit vector along a move, without more and more of the entries that trail the rest."""
    direction, count = move / (norm(move) or 1.0), 0
    for negligible in (1e-12, 1e-8, 1e-4):
        kept = np.abs(direction) > negligible
        if kept.sum() != count:
            count = int(kept.sum())
            yield kept * direction
