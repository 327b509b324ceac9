"""When a solve is over, and with what verdict."""

import math
from functools import cached_property

from splitting._checks import norm
from splitting.algorithms.core.result import Status
from splitting.algorithms.termination.certificates import Rays
from splitting.algorithms.termination.errors import Accuracy
from splitting.algorithms.termination.scales import Yardsticks
from splitting.algorithms.termination.tolerances import ROUNDING
from splitting.problem import Iterate, Problem
from splitting.problem.equilibration import Units
from splitting.prox.iterative import ProxNotFound


class Stopping:
    """Watches the iterates of one solve. Only the residual (5.7) is computed for every one.

    `strict` narrows the margins that let the paper's methods stop where the paper stops them.
    """

    def __init__(self, problem: Problem, start: Iterate, tol: float, strict: bool = False) -> None:
        self.problem, self.tol, self.strict = problem, tol, strict
        self.start = self._previous = self._latest = start
        self._sizes = [_sizes(start)]
        self._milestones = start, start  # the iterates at the last two powers of two
        self._next_test, self._next_look, self._tested = 1, 32, math.inf
        self._last_move = math.inf

    @cached_property
    def units(self) -> Units:
        return Units(self.problem)

    @cached_property
    def _rays(self) -> Rays:
        return Rays(self.units)

    def observe(self, u: Iterate) -> float | None:
        """Take in the next iterate and give its residual, or None if the run has blown up."""
        self._previous, self._latest = self._latest, u
        self._sizes.append(_sizes(u))
        if (len(self._sizes) - 1).bit_count() == 1:
            self._milestones = self._milestones[1], u
        if self._has_blown_up():
            return None
        self._residual = self.problem._residual(u)
        return self._residual if self._residual < math.inf else None

    def verdict(self, ripe: bool, ray: Iterate | None) -> Status | None:
        """What the latest iterate shows, if anything. Tests that fail grow rarer."""
        try:
            return self._verdict(ripe, ray)
        except ProxNotFound:  # a far-off point was too hard to project, so nothing is shown
            return None

    def _verdict(self, ripe: bool, ray: Iterate | None) -> Status | None:
        k, residual = len(self._sizes) - 1, self._residual
        is_candidate = residual < self.tol or self._is_at_rest()
        if is_candidate and ripe and (k >= self._next_test or residual < self._tested / 2):
            self._next_test, self._tested = k + 2 + k // 8, residual
            if self._has_converged(k):
                return Status.converged
        if ripe and ray is None and k >= self._next_look:
            self._next_look = k + max(32, k // 16)
            move = self._latest - self._previous
            ray = move if move.norm() > 0.99 * self._last_move else None
            self._last_move = move.norm()
        return None if ray is None else self._judge_ray(ray)

    def accepts(self, u: Iterate, residual: float) -> bool:
        """Whether u is a solution, by itself and whatever led to it."""
        if residual < self.tol:
            at = Accuracy(self.units, u, self.tol**2)
            return at.is_within(self.tol, self._is_strict(residual))
        # In extreme units, rounding alone can keep (5.7) above the tolerance.
        at = Accuracy(self.units, u)
        return self.tol > at.rounding and at.is_exact

    def error(self, u: Iterate) -> float:
        """One number by which to compare unfinished points."""
        at = Accuracy(self.units, u)
        return at.primal + at.dual + min(at.gap, 1.0)

    def _is_strict(self, residual: float) -> bool:
        """A residual far below the tolerance is no longer what holds the errors down."""
        return self.strict or residual < self.tol / 10

    def _is_at_rest(self) -> bool:
        (primal, dual), (old_primal, old_dual) = self._sizes[-1], self._sizes[-2]
        still = abs(primal - old_primal) <= 1e-11 * primal and abs(dual - old_dual) <= 1e-11 * dual
        return still and self.tol > ROUNDING

    def _has_blown_up(self) -> bool:
        """Bad units can hide a jump of 10²⁰ in a convergent run, so the growth must persist."""
        if (size := sum(self._sizes[-1])) < 1e20:
            return False
        first = 1 + sum(self._sizes[0]) + sum(self._sizes[1])
        if size < 1e20 * first:
            return False
        half, later = (sum(self._sizes[share * len(self._sizes) // 4]) for share in (2, 3))
        return not size < min(1e80 * first, 1e150) or size > 1e3 * later > 1e6 * half

    def _has_converged(self, k: int) -> bool:
        if not self._residual < self.tol:
            return self.accepts(self._latest, self._residual)
        at = Accuracy(self.units, self._latest, self.tol**2)
        if at.is_within(self.tol, self._is_strict(self._residual)):
            # A slow drift looks like a solution at any one time, but it adds up.
            ahead, behind = k * (self._latest - self._previous), self._latest - self._milestones[0]
            if at.is_small(ahead) or at.is_small(behind):
                return True
        limit = self._vanished()
        return limit is not None and self.accepts(limit, self._residual)

    def _vanished(self) -> Iterate | None:
        """The iterate with (y, z), x or both set to zero, if they have all but died away.

        Nothing is accurate relative to a solution of zero, so that solution itself is tested.
        """
        peak = min(max(primal for primal, _ in self._sizes), 1.0)  # a far start excuses nothing
        primal, dual = self._sizes[-1][0] > self.tol * peak, self._sizes[-1][1] > self.tol
        y, z, x = self._latest
        return None if primal and dual else Iterate(primal * y, primal * z, dual * x)

    def _judge_ray(self, move: Iterate) -> Status | None:
        if not (self.problem.y.prox.convex and self.problem.z.prox.convex):
            return None
        at = Yardsticks(self.units, self._latest)
        if self._rays.separates(at, move):
            return Status.infeasible
        return self._verdict_on_descent if self._rays.descends(at, move) else None

    @cached_property
    def _verdict_on_descent(self) -> Status | None:
        """Iterates that run off make any violation look small, so feasibility is settled apart."""
        from splitting.algorithms.auto.solve import is_feasible  # which is stopped by this class

        feasible = is_feasible(self.problem)
        return None if feasible is None else Status.unbounded if feasible else Status.infeasible


def _sizes(u: Iterate) -> tuple[float, float]:
    return math.sqrt(u.y.dot(u.y) + u.z.dot(u.z)), norm(u.x)
