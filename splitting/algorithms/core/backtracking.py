"""A solve whose majorant is an estimate: check (1.5) as it goes, and go back where that fails."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from splitting._checks import Array, norm
from splitting.algorithms.core.curvature import Sample, least_majorant, local_estimate, secant
from splitting.algorithms.core.driver import Progress
from splitting.algorithms.core.estimates import Estimator, Unmajorized, drop_caches
from splitting.algorithms.core.result import Status
from splitting.algorithms.termination.stopping import StoppingTest
from splitting.problem import Iterate, Problem

MAX_RAISES = 200  # so that a run ends at fixed estimates, even on a term with a kink
MAX_RAISES_IN_A_ROW = 20  # which multiply an estimate by 10⁷⁰
LARGEST_RAISE = 1e4  # as a factor; a step that went much too far asks for much too much
ESTIMATE_TOL = 1.01  # times the estimate, so that an exact one does not fail by rounding
LOWERING_INTERVAL = 8  # steps, after which an estimate may first be lowered
LOWERING_MARGIN = 1.5  # times the curvature seen, so that a lowered estimate does not fail at once
EXCESS_IN_A_RUN, EXCESS_AT_THE_END = 6, 1e3  # times the curvature seen, for which it is lowered
LEAST_ESTIMATE = 1e-100  # steps under a lower one would overflow
OUTER_GRADIENTS = 10  # in one step, past which they come from an inner iteration

# The iterates on a problem from a point, or from the solve's own start for None.
type Restart = Callable[[Problem, Iterate | None], Iterator[Progress]]


class _InnerFailure(BaseException):
    """Not an `Exception`, so that a handler in a user's step cannot swallow it."""


class _TermEstimate:
    """One term's estimate, and the curvature that recent iterates have `required` of it."""

    def __init__(self, f: Unmajorized, v: Array, estimate: float) -> None:
        self.f, self.estimate = f, estimate
        self.good = self.trial = Sample.of(f, v)
        self.required = self.peak = self.radius = 0.0
        self._count = 0  # of the gradients taken in this step, of which these are the last two:
        self._earlier = self._latest = self.good

    @property
    def has_failed(self) -> bool:
        return self.required > ESTIMATE_TOL * self.estimate

    def begin_step(self) -> None:
        self.f.observer, self._count, self.required = self._observe, 0, 0.0
        self._earlier = self._latest = self.good

    def _observe(self, v: Array, gradient: Array) -> None:
        """With too low an estimate, an inner iteration would run to its limit."""
        if np.array_equal(v, self._latest.v):
            return
        self._earlier, self._latest = self._latest, Sample(v.copy(), gradient)
        self._count += 1
        if not self._latest.is_finite:
            self.required = math.inf
        elif self._count > OUTER_GRADIENTS and self._earlier.is_finite:
            self.required = secant(self._earlier, self._latest, self.estimate)
            if self.has_failed:
                raise _InnerFailure

    def check(self, v: Array) -> None:
        self.trial = Sample.of(self.f, v)
        self.required = least_majorant(self.good, self.trial, self.estimate)
        # With momentum the step began elsewhere, maybe across a curve that no two iterates span.
        source = self._earlier if np.array_equal(v, self._latest.v) else self._latest
        was_dropped = np.array_equal(v, self.good.v)  # as an accelerator's bad jump is
        if source is not self.good and source.is_finite and not was_dropped:
            self.required = max(self.required, secant(source, self.trial, self.estimate))

    def accept(self) -> None:
        self.radius = max(self.radius, norm(self.trial.v - self.good.v))
        self.good, self.peak = self.trial, max(self.peak, self.required)

    def forget(self) -> None:
        self.peak = self.radius = 0.0

    def raised(self, margin: float, most: float) -> float:
        if not self.has_failed:
            return self.estimate
        return min(margin * self.required, most * self.estimate)

    def lowered(self, excess: float) -> float:
        """What would do here, if the estimate is over `excess` times that."""
        enough = max(local_estimate(self.f, self.good, self.radius), self.peak)
        self.forget()
        is_excessive = LEAST_ESTIMATE < enough < self.estimate / excess
        return LOWERING_MARGIN * enough if is_excessive else self.estimate


class Backtracking:
    """The iterates of a method that is restarted whenever an estimate changes.

    Estimates rise a bounded number of times, and between two rises they can only fall fourfold or
    more. So a run ends at fixed ones, and (1.5) holds between its iterates. If the rises run out,
    the iterates end, and `cause` says why.
    """

    def __init__(self, problem: Problem, start: Iterate) -> None:
        self._estimator, self._u = Estimator(problem), start
        self._estimates = self._estimator.first_estimates(start)
        parts = self._estimator.terms, self._estimator.arguments(start), self._estimates
        self._terms = list(map(_TermEstimate, *parts, strict=True))
        if not all(term.good.is_finite for term in self._terms):
            raise ValueError(
                "the value or the gradient of a smooth.Function is not finite at the start, or too "
                "large to square, so its majorant cannot be estimated; pass another start"
            )
        self.problem = self._estimator.problem_at(self._estimates)
        self.cause = ""
        self._raises = self._in_a_row = 0
        self._least_wait = self._wait = self._steps_left = LOWERING_INTERVAL
        self._has_fallen = self._has_moved = False

    def iterates(self, restart: Restart) -> Iterator[Progress]:
        self._restart = restart
        if refusal := self._move_to(self._estimates):
            raise refusal
        while not self.cause:
            if (progress := self._attempt()) is None:
                self._raise()
                continue
            self._u, self._has_moved, self._in_a_row = progress.u, True, 0
            for term in self._terms:
                term.accept()
            yield progress
            self._steps_left -= 1
            if self._steps_left <= 0:
                self._wait = self._least_wait if self._lower(EXCESS_IN_A_RUN) else 2 * self._wait
                self._steps_left = self._wait

    def correct(self) -> bool:
        """Lower the estimates that are far too high at the latest point, whatever led to it."""
        for term in self._terms:
            term.forget()
        return self._lower(EXCESS_AT_THE_END)

    def _lower(self, excess: float) -> bool:
        """Lower the estimates that are over `excess` times too high, and say if any was."""
        estimates = [term.lowered(excess) for term in self._terms]
        if estimates == self._estimates or self._move_to(estimates):
            return False
        self._has_fallen = True
        return True

    @np.errstate(over="ignore", invalid="ignore")
    def _attempt(self) -> Progress | None:
        """The next iterate, or None if (1.5) fails on the way to it."""
        for term in self._terms:
            term.begin_step()
        try:
            progress = next(self._steps)
        except _InnerFailure:
            return None
        except ArithmeticError, ValueError:  # a step's checked calls refuse NaN
            if self._has_failed:
                return None
            raise
        finally:
            for term in self._terms:
                term.f.observer = None
        for term, v in zip(self._terms, self._estimator.arguments(progress.u), strict=True):
            term.check(v)
        return None if self._has_failed else progress

    @property
    def _has_failed(self) -> bool:
        return any(term.has_failed for term in self._terms)

    def _raise(self) -> None:
        if self._raises >= MAX_RAISES or self._in_a_row >= MAX_RAISES_IN_A_ROW:
            overflows = any(term.required == math.inf for term in self._terms)
            fault = "is still not finite at the next point" if overflows else "still fails (1.5)"
            self.cause = (
                f"The estimate of a smooth.Function's majorant was raised {self._raises} times, "
                f"which is the limit, and the term {fault}. Is it convex, with a gradient that is "
                "finite and continuous?"
            )
            return
        self._raises, self._in_a_row = self._raises + 1, self._in_a_row + 1
        if self._has_fallen:  # that was too hopeful, so wait longer before the next fall
            self._least_wait, self._has_fallen = self._least_wait + self._least_wait // 4, False
        self._wait = self._steps_left = self._least_wait
        most = min(4.0**self._in_a_row, LARGEST_RAISE)
        # A step size that the user fixed may be right for the curvature, but not for twice that.
        for margin in (2, 1):
            if not (refusal := self._move_to([t.raised(margin, most) for t in self._terms])):
                return
        self.cause = (
            "A smooth.Function needs a larger majorant than its estimate, and with that the "
            f"method is refused: {refusal}"
        )

    def _move_to(self, estimates: list[float]) -> ValueError | None:
        """Go on from the last good iterate with these estimates, or give the method's refusal."""
        problem = self._estimator.problem_at(estimates)
        try:
            self._steps = self._restart(problem, self._u if self._has_moved else None)
        except ValueError as refusal:
            return refusal
        self.problem, self._estimates = problem, estimates
        for term, estimate in zip(self._terms, estimates, strict=True):
            term.estimate = estimate
        return None


class EstimatedStoppingTest(StoppingTest):
    """The stopping test at the latest estimates, since it takes its scales from the majorants."""

    def __init__(self, problem: Problem, start: Iterate, tol: float, strict: bool = False) -> None:
        self.backtracking = Backtracking(problem, start)
        super().__init__(self.backtracking.problem, start, tol, strict)

    def observe(self, u: Iterate) -> float | None:
        if self.problem is not self.backtracking.problem:
            self.problem = self.backtracking.problem
            drop_caches(self)
        return super().observe(u)

    def verdict(self, may_stop: bool, direction: Iterate | None) -> Status | None:
        verdict = super().verdict(may_stop, direction)
        # Beside far too high an estimate, any gradient passes for rounding.
        if verdict == Status.converged and self.backtracking.correct():
            return None
        return verdict

    @property
    def hint(self) -> str:
        return self.backtracking.cause and f". {self.backtracking.cause}"
