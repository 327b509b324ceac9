"""The stopping test along a run: when the criteria are tried, and on which point."""

import math
from collections.abc import Iterator
from functools import cached_property

from splitting._checks import norm
from splitting.algorithms.termination.certificates import CertificateSearch
from splitting.algorithms.termination.criteria import KKTErrors
from splitting.algorithms.termination.drift import Drift
from splitting.algorithms.termination.scales import ResidualScales
from splitting.algorithms.termination.scaling import EntrywiseScaling
from splitting.algorithms.termination.status import Status
from splitting.algorithms.termination.tolerances import PAPER_MARGIN, ROUNDING, Tolerances
from splitting.problem import Equilibration, Iterate, Problem, with_affine_terms_applied
from splitting.prox.iterative import ProxNotFound

RETEST_DIVISOR = 8  # the criteria cost many steps, so a failed test waits for k over this
AT_REST = 1e-11  # a relative change in the iterates' size that is little more than rounding
LARGE_SIZE = (
    1e3  # lengths, beyond which the size of a row or a slope is what makes the residual small
)
BLOWN_UP = 1e20  # times the first size; bad units alone can cause a jump of this much
STEADY_GROWTH = 1e3  # in each of the last two quarters of a run, which a jump does not give
HOPELESS_GROWTH, NEAR_OVERFLOW = 1e80, 1e150  # a factor and a size that need no steady growth


class StoppingTest:
    """Watches the iterates of one solve. Only the residual (5.7) is computed for every one.

    With `strict`, the criteria lose the margin that lets the paper's methods stop where it does.
    """

    def __init__(self, problem: Problem, start: Iterate, tol: float, strict: bool = False) -> None:
        self.problem, self.tol, self.strict = problem, tol, strict
        self.start, self._sizes = start, [_sizes(start)]
        self._drift, self._search = Drift(start), CertificateSearch(problem)
        self._next_test, self._tested_residual = 1, math.inf

    @property
    def hint(self) -> str:
        """What to add to the warning of an unfinished solve."""
        return ""

    @cached_property
    def scaling(self) -> Equilibration:
        return Equilibration(with_affine_terms_applied(self.problem))

    @cached_property
    def _units(self) -> EntrywiseScaling:
        return EntrywiseScaling(self.scaling)

    def observe(self, u: Iterate) -> float | None:
        """Take in the next iterate and give its residual, or None if the run has blown up."""
        self._sizes.append(_sizes(u))
        self._drift.observe(len(self._sizes) - 1, u)
        if self._has_blown_up():
            return None
        self._residual = self.problem._residual(u)
        self._drift.observe_residual(self._residual)
        return self._residual if self._residual < math.inf else None

    def verdict(self, may_stop: bool, direction: Iterate | None) -> Status | None:
        """What the latest iterate shows, if anything; see `Progress` for the arguments."""
        k, u = len(self._sizes) - 1, self._drift.latest
        try:
            if may_stop and self._is_test_due(k) and self._has_converged(k):
                return Status.converged
            if direction is None and may_stop and self._search.is_due(k):
                direction = self._search.steady_move(k, u - self._drift.previous)
            if direction is None:
                return None
            return self._search.status(self.scaling, u, direction)
        except ProxNotFound:  # a far-off point was too hard to project, so nothing is shown
            return None

    def accepts(self, u: Iterate, residual: float) -> bool:
        """Whether u is a solution, by itself and whatever led to it."""
        return self._errors(u, residual).are_small()

    def error(self, u: Iterate) -> float:
        """One number by which to compare unfinished points."""
        at = ResidualScales(self._units, u)
        errors = KKTErrors(at, Tolerances(1.0, 1.0, 1.0, 1.0))
        primal = errors.primal_residual.max() / (at.size or 1.0)
        return float(primal + errors.stationarity() + min(errors.gap(), 1.0))

    def _errors(self, u: Iterate, residual: float) -> KKTErrors:
        """If the residual is above `tol`, every error must be rounding."""
        at, tol = ResidualScales(self._units, u), self.tol if residual < self.tol else 0.0
        # The paper's margin is only for functions, and for a residual that holds the errors down.
        strict = self.strict or not self.problem.has_objective or residual < tol / PAPER_MARGIN
        strict = strict or max(at.row_sizes(u.y, u.z).max(), at.size) > LARGE_SIZE * at.length
        return KKTErrors(at, Tolerances.of(tol, bool(strict)))

    def _is_test_due(self, k: int) -> bool:
        """The point may be a solution, and the last test was long ago or at twice the residual."""
        is_candidate = self._residual < self.tol or self._is_at_rest()
        return is_candidate and (k >= self._next_test or self._residual < self._tested_residual / 2)

    def _is_at_rest(self) -> bool:
        (primal, dual), (old_primal, old_dual) = self._sizes[-1], self._sizes[-2]
        is_still = abs(primal - old_primal) <= AT_REST * primal
        return is_still and abs(dual - old_dual) <= AT_REST * dual and self.tol > ROUNDING

    def _has_converged(self, k: int) -> bool:
        self._next_test, self._tested_residual = k + 2 + k // RETEST_DIVISOR, self._residual
        errors = (self._errors(u, self._residual) for u in self._candidates())
        return any(at.are_small() and self._drift.has_settled(k, at) for at in errors)

    def _candidates(self) -> Iterator[Iterate]:
        """The iterate, and then its limit if (y, z) or x has all but died away.

        Nothing is accurate relative to a solution of zero, so that solution itself is tested.
        """
        yield (u := self._drift.latest)
        peak = min(max(primal for primal, _ in self._sizes), 1.0)  # or a far start loosens this
        primal, dual = self._sizes[-1]
        keeps_v, keeps_x = not 0 < primal <= ROUNDING * peak, not 0 < dual <= self.tol
        if not (keeps_v and keeps_x):
            yield Iterate(keeps_v * u.y, keeps_v * u.z, keeps_x * u.x)

    def _has_blown_up(self) -> bool:
        if (size := sum(self._sizes[-1])) < BLOWN_UP:
            return False
        first = 1 + sum(self._sizes[0]) + sum(self._sizes[1])
        if size < BLOWN_UP * first:
            return False
        half, later = (sum(self._sizes[share * len(self._sizes) // 4]) for share in (2, 3))
        is_steady = size > STEADY_GROWTH * later > STEADY_GROWTH**2 * half
        return is_steady or not size < min(HOPELESS_GROWTH * first, NEAR_OVERFLOW)


def _sizes(u: Iterate) -> tuple[float, float]:
    return math.sqrt(u.y.dot(u.y) + u.z.dot(u.z)), norm(u.x)
