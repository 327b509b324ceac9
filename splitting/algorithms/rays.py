"""Evidence that a problem has no solution.

On an infeasible problem x drifts along a direction that separates c from what the blocks can
reach. On an unbounded one (y, z) drifts along a feasible ray of descent. The latest step proposes
the direction, and the problem's own terms must then confirm it. All lengths are in natural units.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from splitting._checks import Array, norm
from splitting.problem import Block, Iterate
from splitting.problem.accuracy import Accuracy
from splitting.problem.units import Units
from splitting.prox import Prox
from splitting.prox.base import VANISHING
from splitting.prox.rescaled import rescaled
from splitting.smooth import Smooth


class Rays:
    def __init__(self, units: Units) -> None:
        self.units, self.problem = units, units.problem
        self.blocks = self.problem.y, self.problem.z
        self.scales = np.split(units.variables, [self.problem.y.size])
        self.terms = [rescaled(b.prox, k) for b, k in zip(self.blocks, self.scales, strict=True)]

    def _sides(self, u: Iterate) -> Iterator[tuple[Block, Prox, Array, Array]]:
        """Each side's block, rescaled prox term, units and part of u."""
        return zip(self.blocks, self.terms, self.scales, (u.y, u.z), strict=True)

    def separates(self, at: Accuracy, move: Array) -> bool:
        """Whether ⟨move, A*y + B*z − c⟩ > 0 on the domains, to 10⁶ times the size of its rows."""
        weights = _direction(move * self.units.rows, 1e-9)
        if not weights.any():
            return False
        normal, size = weights / self.units.rows, float(np.abs(weights) @ at.row_sizes)
        gap = -float(normal @ self.problem.c) - 1e-7 * size
        for block, term, scale, v in self._sides(at.u):
            if norm(slope := scale * block.adjoint(normal)):
                gap += _lowest(term, slope, size, np.abs(v) / scale + size)
        return gap > 0

    def is_feasible(self, u: Iterate) -> bool:
        """Against the data alone, since iterates that run off make any violation look small."""
        violation = np.abs(self.problem.violation(u.y, u.z)) / self.units.rows
        return bool(violation.max() <= 1e-6 * self._data_size)

    @cached_property
    def _data_size(self) -> float:
        """The least violation near the origin, stray rounding aside; inf if there is none."""
        y, z = (b.prox._prox(np.zeros(b.size), VANISHING) for b in self.blocks)
        sizes = np.abs(self.problem.violation(y, z)) / self.units.rows
        sizes = sizes[sizes > 0]
        return float(sizes[sizes > 1e-12 * np.median(sizes)].min()) if sizes.size else np.inf

    def descends(self, at: Accuracy, move: Iterate) -> bool:
        """Whether the ray along the move stays feasible, and still falls 10¹² sizes further on."""
        ray = _direction(np.concatenate((move.y, move.z)) / self.units.variables, 1e-12)
        directions = np.split(ray, [self.problem.y.size])
        dy, dz = (scale * d for scale, d in zip(self.scales, directions, strict=True))
        drift = self.problem.y.A._matvec(dy) + self.problem.z.A._matvec(dz)
        if not ray.any() or norm(drift / self.units.rows) > 1e-9 * norm(at.sizes_of_rows(ray)):
            return False
        size, slopes, bend = norm(at.v) + at.bend_length, [], 0.0
        for (block, term, scale, v), d in zip(self._sides(at.u), directions, strict=True):
            if norm(term._prox(1e36 * size * d, VANISHING) / (1e36 * size) - d) > 1e-9:
                return False
            end = term._prox(v / scale + 1e18 * size * d, VANISHING)
            slopes.append((term._value(end) - term._value(v / scale)) / (1e18 * size))
            # Further out, rounding in a smooth term's value could pass for descent.
            near, far = (_chord(block.smooth, v, scale * d, t * size) for t in (1e9, 1e10))
            slopes, bend = [*slopes, far], bend + abs(far - near)
        steepness = sum(map(abs, slopes)) + float(np.abs(at.gradient) @ np.abs(ray))
        rounding = 1e-12 * abs(self.problem.objective(at.u)) / size
        return sum(slopes) < -1e-6 * steepness - 100 * bend - rounding


def _chord(f: Smooth, v: Array, direction: Array, length: float) -> float:
    return (f._value(v + length * direction) - f._value(v)) / length


def _direction(move: Array, negligible: float) -> Array:
    """A unit vector, without the entries that only trail the others."""
    length = norm(move) or 1.0
    return np.where(np.abs(move) > negligible * length, move / length, 0.0)


def _lowest(term: Prox, slope: Array, size: float, sizes: Array) -> float:
    """inf ⟨slope, ·⟩ on the domain; where that is endless, out to 10⁶ times `sizes`."""
    reach = 1e8 * size / norm(slope)
    if not reach:
        return -np.inf
    near, further = (term._prox(-t * slope, VANISHING) for t in (reach, 2 * reach))
    endless = further - near  # grows with `reach` only where the domain is unbounded
    rounding = 1e-15 * reach * norm(slope) ** 2
    return float(slope @ (near - endless)) - 1e6 * norm(endless / reach * sizes) - rounding
