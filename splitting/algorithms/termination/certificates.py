"""Certificates of infeasibility and of unboundedness.

On an infeasible problem x drifts along a direction that separates c from what the blocks can
reach. On an unbounded one (y, z) drifts along a feasible direction of descent. The latest move
proposes the direction, and least squares refines it. What should cancel must then do so to
rounding, entry by entry, which no choice of units or of origin can fake.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import ClassVar, TypeAlias

import numpy as np
from scipy.sparse.linalg import lsqr

from splitting._checks import Array, norm
from splitting.algorithms.termination.status import Status
from splitting.operators.blocks import hstack
from splitting.operators.classes import Diagonal, Operator, Product
from splitting.problem import Block, Equilibration, Iterate, Problem
from splitting.prox import Stack
from splitting.prox.core import VANISHING_STEP
from splitting.prox.piecewise import Piecewise
from splitting.prox.rescaled import rescaled

# A defect is the largest share of its terms that is left of a sum which should cancel.
BOX_DEFECT, SET_DEFECT = 1e-13, 1e-9  # the most in a certificate; only on a box can it be refined
ROUGH_DEFECT = 1e-3  # the most in a direction that is worth refining
SEPARATION_RADIUS = 1e6  # sizes of the point, out to which a defect may not close the gap
REFINEMENT_STEPS = 300  # of LSQR, which ends far sooner unless the problem is large
NEGLIGIBLE_ENTRIES = 1e-12, 1e-8, 1e-4  # of a unit direction; they may be a decaying transient
FEASIBILITY_TOL = 1e-7  # HiGHS's, for a row's violation; relative if the row's terms are below 1
ROW_ROUNDING = 1e-12  # of those terms, which is allowed on top of that
PRODUCT_ROUNDING = 1e-15  # of an inner product, relative to its terms
SUPPORT_DISTANCES = 1e6, 1e3  # times the violation and the point; so far out, a set shows its face
RECESSION_DISTANCE = 1e36  # sizes of v; far enough that no finite bound, even 1e20, is left
RECESSION_FLOOR = 1e-11  # the size granted to an entry that only such a bound moves
PENALTY_DISTANCE = 1e18  # sizes of v, at which a prox term has its asymptotic slope
LOSS_DISTANCES = 1e9, 1e10  # the same for a smooth term; further out, rounding passes for descent
SLOPE_TREND_MARGIN = 100  # times its change between those two, by which that slope may yet rise
DESCENT_MARGIN = 1e-6  # of its terms, by which an asymptotic slope must be negative
VALUE_MARGIN = 1e-12  # of the term's value, whose rounding the slope inherits
CERTIFICATE_INTERVAL, CERTIFICATE_DIVISOR = 32, 16  # a search waits for 32 steps, or for k/16
STEADY_MOVE = 0.99  # a move that keeps this much of its length may be one of a drift

Defect: TypeAlias = Callable[[Array, Array], float]  # of a direction, at a point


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
        self._scaling, at = scaling, Certificates(scaling)
        v = at.projection(at.variables(u))
        if at.holds(at.separation, v, move.x * scaling.rows, at.A.H, at.squares.H):
            return Status.infeasible
        descends = at.holds(at.descent, v, at.variables(move), at.A, at.squares)
        return self._status_of_descent if descends else None

    @cached_property
    def _status_of_descent(self) -> Status | None:
        """Iterates that run off make any violation look small, so feasibility is settled apart."""
        feasible = CertificateSearch.is_feasible(self._scaling)
        return None if feasible is None else Status.unbounded if feasible else Status.infeasible


class Certificates:
    """In equilibrated units, with v = (y, z), the constraint Av = c, and `term` for p and q."""

    def __init__(self, scaling: Equilibration) -> None:
        self.scaling, problem = scaling, scaling.problem
        self.blocks, self.c = (problem.y, problem.z), problem.c / scaling.rows
        self.A = _scaled(hstack([b.A for b in self.blocks]), 1 / scaling.rows, scaling.variables)
        self.squares = _scaled(scaling.squares, scaling.rows**-2, scaling.variables**2)
        both = Stack([block.prox for block in self.blocks], problem.sizes[:2])
        self.term = rescaled(both, scaling.variables)
        self.tol = BOX_DEFECT if isinstance(self.term, Piecewise) else SET_DEFECT

    def variables(self, u: Iterate) -> Array:
        return np.asarray(np.concatenate((u.y, u.z)) / self.scaling.variables)

    def projection(self, v: Array) -> Array:
        return self.term._prox(v, VANISHING_STEP)

    def is_feasible(self, u: Iterate) -> bool:
        """Whether u meets every row, both on the row's own scale and in the caller's units."""
        sizes = self._row_sizes(v := self.projection(self.variables(u)))
        own = SET_DEFECT * sizes + PRODUCT_ROUNDING * sizes.max()
        allowed = np.minimum(own, SET_DEFECT / self.scaling.rows) + PRODUCT_ROUNDING * sizes
        return bool(np.all(np.abs(self.A._matvec(v) - self.c) <= allowed))

    def holds(
        self, defect_of: Defect, v: Array, move: Array, M: Operator, squares: Operator
    ) -> bool:
        """Whether a direction along the move is a certificate, once M cancels where it nearly does."""
        for d in _directions(move):
            if self.tol < (defect := defect_of(v, d)) <= ROUGH_DEFECT:
                rows = np.abs(image := M._matvec(d)) <= defect**0.5 * _terms(squares, d)
                part = _scaled(M, 1.0 * rows, 1.0 * (d != 0))
                error = lsqr(
                    part, rows * image, atol=0, btol=self.tol, conlim=0, iter_lim=REFINEMENT_STEPS
                )[0]
                defect = defect_of(v, d - error)
            if defect <= self.tol:
                return True
        return False

    def separation(self, v: Array, w: Array) -> float:
        """The defect of w as a proof that ⟨w, Av − c⟩ > 0 on the domain, which holds v."""
        slope, sizes = self.A._rmatvec(w), self._row_sizes(v)
        allowed = FEASIBILITY_TOL * np.minimum(sizes, 1 / self.scaling.rows) + ROW_ROUNDING * sizes
        if not (gap := w @ (self.A._matvec(v) - self.c)) > np.abs(w) @ allowed:
            return math.inf
        if not (steepness := norm(slope)):
            return 0.0
        step = float(np.dot(SUPPORT_DISTANCES, (gap / steepness, norm(v)))) / steepness
        near = self.projection(v - step * slope)
        lowest = self.projection(near - step * slope)  # it moves only where the domain has no end
        gap = w @ (self.A._matvec(lowest) - self.c) - PRODUCT_ROUNDING * step * steepness**2
        if not gap > np.abs(w) @ allowed:
            return math.inf
        endless = (lowest - near) / step
        reach = SEPARATION_RADIUS * norm(endless * (np.abs(v) + np.abs(w) @ sizes))
        terms = self.scaling.cell_rms(_terms(self.squares.H, w))
        return max(_defect(endless, terms), self.tol * reach / gap)

    def descent(self, v: Array, d: Array) -> float:
        """The defect of d as a direction that stays feasible and descends without end."""
        scaling, sizes = self.scaling, self.scaling.cell_rms(d)
        if (defect := _defect(self.A._matvec(d), _terms(self.squares, sizes))) > ROUGH_DEFECT:
            return math.inf
        y, z = self._sides(v)
        gradient = np.append(self.blocks[0].gradient(y), self.blocks[1].gradient(z))
        curvature = np.max(scaling.curvature * scaling.variables**2) or np.inf
        size = norm(v) + norm(gradient * scaling.variables) / curvature or 1.0
        far = PENALTY_DISTANCE * size
        own = (self.term._value(self.projection(v + far * d)) - self.term._value(v)) / far
        curvatures = np.split(scaling.curvature, [self.blocks[0].size])
        sides = zip(self.blocks, (y, z), self._sides(d), curvatures, strict=True)
        if (
            not own + DESCENT_MARGIN * abs(own) + sum(_asymptotic_slope(*s, size) for s in sides)
            < 0
        ):
            return math.inf
        far = RECESSION_DISTANCE * size
        return max(defect, _defect(self.projection(far * d) / far - d, sizes + RECESSION_FLOOR))

    def _row_sizes(self, v: Array) -> Array:
        return np.asarray(_terms(self.squares, self.scaling.cell_rms(v)) + np.abs(self.c))

    def _sides(self, v: Array) -> list[Array]:
        """y and z, in the caller's units."""
        return np.split(v * self.scaling.variables, [self.blocks[0].size])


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


def _directions(move: Array) -> list[Array]:
    """The unit vector along a move, without more and more of its smallest entries."""
    d = move / (norm(move) or 1.0)
    masks = (np.abs(d) > negligible for negligible in NEGLIGIBLE_ENTRIES)
    return list({int(kept.sum()): kept * d for kept in masks if kept.any()}.values())


def _defect(sums: Array, terms: Array) -> float:
    return float(np.max(np.abs(sums) / np.maximum(terms, np.finfo(float).tiny)))


def _terms(squares: Operator, v: Array) -> Array:
    """The size of the terms of each entry of a product, before they cancel."""
    return np.asarray(np.sqrt(squares._matvec(v**2)))


def _scaled(M: Operator, rows: Array, columns: Array) -> Operator:
    return Product(Diagonal(rows.size, rows), Product(M, Diagonal(columns.size, columns)))
