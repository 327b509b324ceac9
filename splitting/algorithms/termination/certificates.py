"""Certificates of infeasibility and of unboundedness.

On an infeasible problem x drifts along a direction that separates c from what the blocks can
reach. On an unbounded one (y, z) drifts along a feasible direction of descent. The latest step
proposes the direction, and the problem's own terms must then confirm it: what should cancel must
do so entry by entry, which no choice of units can fake.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import ClassVar

import numpy as np

from splitting._checks import Array, norm
from splitting.algorithms.termination.scales import ResidualScales
from splitting.algorithms.termination.status import Status
from splitting.problem import Block, Equilibration, Iterate, Problem
from splitting.prox import Stack
from splitting.prox.core import VANISHING_STEP
from splitting.prox.rescaled import rescaled

CERTIFICATE_TOL = 1e-7  # a sum this small against its own terms counts as zero
RECESSION_TOL = 1e-9  # the same for a direction as a whole, whose errors average out
PRODUCT_ROUNDING = 1e-15  # of an inner product, relative to its terms
NEGLIGIBLE_ENTRIES = 1e-12, 1e-8, 1e-4  # of a unit direction; they may be a decaying transient
SUPPORT_DISTANCE = 1e8  # row sizes; the projection of such a point gives the support function
SEPARATION_RADIUS = 1e6  # row sizes, out to which an unbounded domain must stay separated
RECESSION_DISTANCE = 1e36  # sizes of v; far enough that no finite bound, even 1e20, is left
RECESSION_FLOOR = 1e-24  # what such a bound leaves on an entry that the direction does not move
PENALTY_DISTANCE = 1e18  # sizes of v, at which a prox term has its asymptotic slope
LOSS_DISTANCES = 1e9, 1e10  # the same for a smooth term; further out, rounding passes for descent
SLOPE_TREND_MARGIN = 100  # times its change between those two, by which that slope may yet rise
DESCENT_MARGIN = 1e-6  # of its terms, by which an asymptotic slope must be negative
VALUE_MARGIN = 1e-12  # of the term's value, whose rounding the slope inherits
CERTIFICATE_INTERVAL, CERTIFICATE_DIVISOR = 32, 16  # a search waits for 32 steps, or for k/16
STEADY_MOVE = 0.99  # a move that keeps this much of its length may be one of a drift


class CertificateSearch:
    """When to look for a certificate along a run, and the status that it gives."""

    # `unbounded` needs a feasible point, which takes a solve. The package supplies it.
    is_feasible: ClassVar[Callable[[Problem], bool | None]]

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._next, self._last_move = CERTIFICATE_INTERVAL, math.inf

    def is_due(self, k: int) -> bool:
        return k >= self._next

    def steady_move(self, k: int, move: Iterate) -> Iterate | None:
        """The latest move, unless the moves are shrinking."""
        self._next = k + max(CERTIFICATE_INTERVAL, k // CERTIFICATE_DIVISOR)
        earlier, self._last_move = self._last_move, move.norm()
        return move if self._last_move > STEADY_MOVE * earlier else None

    def status(self, scaling: Equilibration, u: Iterate, direction: Iterate) -> Status | None:
        if not (self.problem.y.prox.convex and self.problem.z.prox.convex):
            return None
        at, certificates = ResidualScales(scaling, u), Certificates(scaling)
        if certificates.separates(at, direction):
            return Status.infeasible
        return self._status_of_descent if certificates.descends(at, direction) else None

    @cached_property
    def _status_of_descent(self) -> Status | None:
        """Iterates that run off make any violation look small, so feasibility is settled apart."""
        feasible = CertificateSearch.is_feasible(self.problem)
        return None if feasible is None else Status.unbounded if feasible else Status.infeasible


class Certificates:
    """Vectors here are equilibrated, with v = (y, z), and `term` is the sum of p and q."""

    def __init__(self, scaling: Equilibration) -> None:
        self.scaling, self.problem = scaling, scaling.problem
        self.blocks = self.problem.y, self.problem.z
        both = Stack([block.prox for block in self.blocks], self.problem.sizes[:2])
        self.term = rescaled(both, scaling.variables)

    def separates(self, at: ResidualScales, move: Iterate) -> bool:
        """Whether ⟨w, A*y + B*z − c⟩ > 0 on the domains, for a w along the multiplier's move."""
        return any(self._separates(at, w) for w in _directions(move.x * self.scaling.rows))

    def descends(self, at: ResidualScales, move: Iterate) -> bool:
        """Whether a direction along the move stays feasible and descends without end."""
        directions = _directions(np.concatenate((move.y, move.z)) / self.scaling.variables)
        return any(self._stays_feasible(at, d) and self._falls(at, d) for d in directions)

    def _separates(self, at: ResidualScales, weights: Array) -> bool:
        scaling, normal = self.scaling, weights / self.scaling.rows
        size = float(np.abs(weights) @ at.row_sizes)
        gap = -float(normal @ self.problem.c) - CERTIFICATE_TOL * size
        slope = scaling.variables * np.concatenate([b.adjoint(normal) for b in self.blocks])
        if not (size and slope.any()):
            return gap > 0
        step = SUPPORT_DISTANCE * size / norm(slope)
        near, further = (self._projection(-t * slope) for t in (step, 2 * step))
        unbounded_part = (further - near) / step  # of the slope, along which the domain has no end
        terms = scaling.variables * np.sqrt(scaling.squares._rmatvec(normal**2))
        if np.any(np.abs(unbounded_part) > CERTIFICATE_TOL * scaling.cell_rms(terms)):
            return False
        lowest = float(slope @ (2 * near - further)) - PRODUCT_ROUNDING * step * norm(slope) ** 2
        return gap + lowest > SEPARATION_RADIUS * norm(unbounded_part * (np.abs(at.v) + size))

    def _stays_feasible(self, at: ResidualScales, d: Array) -> bool:
        dy, dz = self._sides(d)
        image = (self.problem.y.A._matvec(dy) + self.problem.z.A._matvec(dz)) / self.scaling.rows
        sizes = at.sizes_of_rows(self.scaling.cell_rms(d))
        breaks_a_row = np.any(np.abs(image) > CERTIFICATE_TOL * sizes)
        if breaks_a_row or norm(image) > RECESSION_TOL * norm(sizes):
            return False
        far = RECESSION_DISTANCE * (norm(at.v) + at.newton_length)
        gaps = np.abs(self._projection(far * d) / far - d)
        return bool(np.all(gaps <= RECESSION_TOL * self.scaling.cell_rms(d) + RECESSION_FLOOR))

    def _falls(self, at: ResidualScales, d: Array) -> bool:
        size = norm(at.v) + at.newton_length
        far = PENALTY_DISTANCE * size
        own = (self.term._value(self._projection(at.v + far * d)) - self.term._value(at.v)) / far
        curvatures = np.split(self.scaling.curvature, [self.problem.y.size])
        sides = zip(self.blocks, self._sides(at.v), self._sides(d), curvatures, strict=True)
        smooth = sum(_asymptotic_slope(*side, size) for side in sides)
        return own + DESCENT_MARGIN * abs(own) + smooth < 0

    def _projection(self, v: Array) -> Array:
        return self.term._prox(v, VANISHING_STEP)

    def _sides(self, v: Array) -> list[Array]:
        """y and z, in the caller's units."""
        return np.split(v * self.scaling.variables, [self.problem.y.size])


def _asymptotic_slope(block: Block, v: Array, d: Array, curvature: Array, size: float) -> float:
    """An upper estimate of the slope of the block's smooth term, far along d from v."""
    f = block.smooth
    if f.quadratic:
        gradient = f._gradient(np.zeros(v.size))
        is_flat = d @ block.majorant._matvec(d) <= PRODUCT_ROUNDING * (curvature @ d**2)
        slope = gradient @ d + DESCENT_MARGIN * np.abs(gradient) @ np.abs(d)
        return float(slope) if is_flat else np.inf
    value = f._value(v)
    near, far = ((f._value(v + t * size * d) - value) / (t * size) for t in LOSS_DISTANCES)
    steepness = abs(far) + float(np.abs(block.gradient(v)) @ np.abs(d))
    extrapolated = far + SLOPE_TREND_MARGIN * abs(far - near)
    return extrapolated + DESCENT_MARGIN * steepness + VALUE_MARGIN * abs(value) / size


def _directions(move: Array) -> Iterator[Array]:
    """The unit vector along a move, without more and more of its smallest entries."""
    direction, count = move / (norm(move) or 1.0), 0
    for negligible in NEGLIGIBLE_ENTRIES:
        kept = np.abs(direction) > negligible
        if kept.sum() != count:
            count = int(kept.sum())
            yield kept * direction
