"""Certificates of infeasibility and of unboundedness.

On an infeasible problem x drifts along a direction that separates c from what the blocks can
reach. On an unbounded one (y, z) drifts along a feasible direction of descent. The latest move
proposes the direction, and least squares refines it. What should cancel must then do so to
rounding, entry by entry, which no choice of units or of origin can fake.
"""

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.sparse.linalg import lsqr

from splitting._checks import Array, norm
from splitting.algorithms.termination.status import Status
from splitting.problem import Block, Equilibration, Iterate, Problem
from splitting.problem.equilibration import Coefficients
from splitting.prox.piecewise import Piecewise

# A defect is the largest share of its terms that is left of a sum which should cancel.
BOX_DEFECT, SET_DEFECT = 1e-13, 1e-9  # the most in a certificate; only on a box can it be refined
ROUGH_DEFECT = 1e-3  # the most in a direction that is worth refining
SEPARATION_RADIUS = 1e6  # sizes of the point, out to which a defect may not close the gap
LSQR_STEPS = 300  # of a refinement, which ends far sooner unless the problem is large
NEGLIGIBLE_ENTRIES = 1e-12, 1e-8, 1e-4  # of a unit direction; they may be a decaying transient
FEASIBILITY_TOL = 1e-7  # HiGHS's, for a row's violation; relative if the row's terms are below 1
ROW_ROUNDING = 1e-12  # of those terms, which is allowed on top of that
PRODUCT_ROUNDING = 1e-15  # of an inner product, relative to its terms
GAPS_OUT, SIZES_OUT = 1e6, 1e3  # a point so far from v projects to where the slope is least
RECESSION_DISTANCE = 1e36  # sizes of v; far enough that no finite bound, even 1e20, is left
RECESSION_FLOOR = 1e-11  # the size granted to an entry that only such a bound moves
PENALTY_DISTANCES = 1e17, 1e18  # sizes of v, at which a prox term has its asymptotic slope
LOSS_DISTANCES = 1e9, 1e10  # the same for a smooth term; further out, rounding passes for descent
SLOPE_TREND_MARGIN = 100  # times its change between those two, by which that slope may yet rise
DESCENT_MARGIN = 1e-6  # of its terms, by which an asymptotic slope must be negative
VALUE_MARGIN = 1e-12  # of the term's value, whose rounding the slope inherits
CERTIFICATE_INTERVAL, CERTIFICATE_DIVISOR = 32, 16  # a search waits for 32 steps, or for k/16
STEADY_MOVE = 0.99  # a move that keeps this much of its length may be one of a drift


class CertificateSearch:
    """When to look for a certificate along a run, and the status that it gives."""

    # `unbounded` needs a feasible point, which takes a solve. The package supplies it.
    is_feasible: ClassVar[Callable[[Equilibration], bool | None]]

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

    def status(self, scaling: Equilibration, u: Iterate, move: Iterate) -> Status | None:
        if not (self.problem.y.prox.convex and self.problem.z.prox.convex):
            return None
        self._scaling, at = scaling, Certificates(scaling, u)
        if at.holds(at.separation, move.x * scaling.rows, scaling.constraint.transposed):
            return Status.infeasible
        if not self.problem.has_objective:
            return None
        descends = at.holds(at.descent, scaling.inward(move), scaling.constraint)
        return self._status_of_descent if descends else None

    @cached_property
    def _status_of_descent(self) -> Status | None:
        """Iterates that run off make any violation look small, so feasibility is settled apart."""
        feasible = CertificateSearch.is_feasible(self._scaling)
        return None if feasible is None else Status.unbounded if feasible else Status.infeasible


class Certificates:
    """The defects of directions at the point v = (y, z), all in equilibrated units."""

    def __init__(self, scaling: Equilibration, u: Iterate) -> None:
        self.scaling, self.v = scaling, scaling.projection(scaling.inward(u))
        self.tol = BOX_DEFECT if isinstance(scaling.prox_term, Piecewise) else SET_DEFECT

    def holds(self, defect_of: Callable[[Array], float], move: Array, M: Coefficients) -> bool:
        """Whether the move, less its smallest entries and refined, is a certificate."""
        masks = (np.abs(move) > negligible * norm(move) for negligible in NEGLIGIBLE_ENTRIES)
        for kept in {mask.sum(): mask for mask in masks if mask.any()}.values():
            if self.tol < (defect := defect_of(d := kept * move / norm(move))) <= ROUGH_DEFECT:
                image = M.operator._matvec(d)
                cancels = np.abs(image) <= math.sqrt(defect) * M.terms(d)
                part = M.scaled(cancels.astype(float), kept.astype(float)).operator
                d -= lsqr(part, cancels * image, atol=0, btol=self.tol, iter_lim=LSQR_STEPS)[0]
                defect = defect_of(d / (norm(d) or 1.0))
            if defect <= self.tol:
                return True
        return False

    def separation(self, w: Array) -> float:
        """Of w, as a proof that ⟨w, A*y + B*z − c⟩ > 0 on the domains."""
        scaling, v, M = self.scaling, self.v, self.scaling.constraint.transposed
        slope, sizes = M.operator._matvec(w), scaling.row_sizes(v)
        allowed = FEASIBILITY_TOL * np.minimum(sizes, 1 / scaling.rows) + ROW_ROUNDING * sizes
        gap, least_gap, steepness = w @ scaling.violation(v), np.abs(w) @ allowed, norm(slope)
        if not (gap > least_gap and steepness):
            return 0.0 if gap > least_gap else math.inf
        step = (GAPS_OUT * gap + SIZES_OUT * scaling.cell_rms(slope) @ np.abs(v)) / steepness**2
        near = scaling.projection(v - step * slope)
        lowest = scaling.projection(near - step * slope)
        endless = (lowest - near) / step  # the part of the slope along which the domain has no end
        gap = w @ scaling.violation(lowest) - PRODUCT_ROUNDING * step * steepness**2
        reach = SEPARATION_RADIUS * norm(endless * (np.abs(v) + np.abs(w) @ sizes))
        defect = _defect(endless, scaling.cell_rms(M.terms(w)))
        return max(defect, float(self.tol * reach / gap)) if gap > least_gap else math.inf

    def descent(self, d: Array) -> float:
        """Of d, as a direction that stays feasible and descends without end."""
        scaling, M, sizes = self.scaling, self.scaling.constraint, self.scaling.cell_rms(d)
        if (defect := _defect(M.operator._matvec(d), M.terms(sizes))) > ROUGH_DEFECT:
            return math.inf
        units, blocks = scaling.variables, (scaling.problem.y, scaling.problem.z)
        cut = [blocks[0].size]
        y, z = np.split(self.v * units, cut)
        gradient = np.append(blocks[0].gradient(y), blocks[1].gradient(z)) * units
        size = norm(self.v) + norm(gradient) / (np.max(scaling.curvature * units**2) or np.inf)
        size, value = size or 1.0, scaling.prox_term._value
        slope = _extrapolated(
            (value(scaling.projection(self.v + t * size * d)) - value(self.v)) / (t * size)
            for t in PENALTY_DISTANCES
        )
        moves, curvatures = np.split(d * units, cut), np.split(scaling.curvature, cut)
        smooth = sum(
            map(_asymptotic_slope, blocks, (y, z), moves, curvatures, (size, size), strict=True)
        )
        far = RECESSION_DISTANCE * size
        defect = max(
            defect, _defect(scaling.projection(far * d) / far - d, sizes + RECESSION_FLOOR)
        )
        return defect if slope + smooth < 0 else math.inf


def _asymptotic_slope(block: Block, v: Array, d: Array, curvature: Array, size: float) -> float:
    """An upper estimate of the slope of the block's smooth term, far along d from v."""
    f = block.smooth
    if f.quadratic:
        gradient = f._gradient(np.zeros(v.size))
        is_flat = d @ block.majorant._matvec(d) <= PRODUCT_ROUNDING * (curvature @ d**2)
        slope = float(gradient @ d + DESCENT_MARGIN * np.abs(gradient) @ np.abs(d))
        return slope if is_flat else np.inf
    value = f._value(v)
    slope = _extrapolated((f._value(v + t * size * d) - value) / (t * size) for t in LOSS_DISTANCES)
    steepness = float(np.abs(block.gradient(v)) @ np.abs(d))
    return slope + DESCENT_MARGIN * steepness + VALUE_MARGIN * abs(value) / size


def _extrapolated(slopes: Iterable[float]) -> float:
    """From the mean slopes out to two distances. A fall that comes to an end leaves no descent."""
    near, far = slopes
    return far + SLOPE_TREND_MARGIN * abs(far - near) + DESCENT_MARGIN * abs(far)


def _defect(sums: Array, terms: Array) -> float:
    return float(np.max(np.abs(sums) / np.maximum(terms, np.finfo(float).tiny)))
