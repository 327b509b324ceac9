"""A solve whose majorant is an estimate: check (1.5) as it goes, and go back where that fails."""

import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from splitting._checks import Array, norm
from splitting.algorithms.core.curvature import Sample, local_estimate, needed, secant
from splitting.algorithms.core.driver import Progress
from splitting.algorithms.core.estimates import Estimator, Unknown, drop_caches
from splitting.algorithms.core.result import Status
from splitting.algorithms.termination.stopping import Stopping
from splitting.problem import Iterate, Problem

MAX_RAISES = 200
MAX_RAISES_IN_A_ROW = 20  # which multiply an estimate by 10⁷⁰
TOLERATED = 1.01  # times the estimate, so that an exact one does not fail by rounding
FIRST_LOOK = 8  # steps, after which an estimate may be lowered
INNER = 10  # gradients in one step, past which they come from an inner iteration

# The iterates on a problem from a point, or from the solve's own start for None.
Launch: TypeAlias = Callable[[Problem, Iterate | None], Iterator[Progress]]


class _InnerFailure(BaseException):
    """Not an `Exception`, so that a handler in a user's step cannot swallow it."""


class _Gauge:
    """One term's estimate, and what the points since the last look have asked of it."""

    def __init__(self, f: Unknown, v: Array, estimate: float) -> None:
        self.f, self.estimate = f, estimate
        self.good = self.trial = Sample.of(f, v)
        self.demand = self.peak = self.radius = 0.0
        self._count = 0  # of the gradients taken in this step, of which these are the last two:
        self._earlier = self._latest = self.good

    @property
    def has_failed(self) -> bool:
        return self.demand > TOLERATED * self.estimate

    def begin_step(self) -> None:
        self.f.observer, self._count, self.demand = self._observe, 0, 0.0
        self._earlier = self._latest = self.good

    def _observe(self, v: Array, gradient: Array) -> None:
        """With too low an estimate, an inner iteration would run to its limit."""
        if np.array_equal(v, self._latest.v):
            return
        self._earlier, self._latest = self._latest, Sample(v.copy(), gradient)
        self._count += 1
        if not self._latest.is_finite:
            self.demand = math.inf
        elif self._count > INNER and self._earlier.is_finite:
            self.demand = secant(self._earlier, self._latest, self.estimate)
            if self.has_failed:
                raise _InnerFailure

    def check(self, v: Array) -> None:
        self.trial = Sample.of(self.f, v)
        self.demand = needed(self.good, self.trial, self.estimate)
        # With momentum the step began elsewhere, maybe across a bend that no two iterates span.
        source = self._earlier if np.array_equal(v, self._latest.v) else self._latest
        was_dropped = np.array_equal(v, self.good.v)  # as an accelerator's bad jump is
        if source is not self.good and source.is_finite and not was_dropped:
            self.demand = max(self.demand, secant(source, self.trial, self.estimate))

    def accept(self) -> None:
        self.radius = max(self.radius, norm(self.trial.v - self.good.v))
        self.good, self.peak = self.trial, max(self.peak, self.demand)

    def forget(self) -> None:
        self.peak = self.radius = 0.0

    def raised(self, margin: float, most: float) -> float:
        """A step that went much too far asks for much too much, so `most` caps the factor."""
        if not self.has_failed:
            return self.estimate
        return min(margin * self.demand, most * self.estimate)

    def lowered(self, excess: float) -> float:
        """What would do here, if the estimate is over `excess` times that."""
        enough = max(local_estimate(self.f, self.good, self.radius), self.peak)
        self.forget()
        return 1.5 * enough if 1e-100 < enough < self.estimate / excess else self.estimate


class Backtracking:
    """The course of a method that is launched again whenever an estimate changes.

    Estimates rise a bounded number of times, and between two rises they can only fall fourfold or
    more. So a run ends at fixed ones, and (1.5) holds between its iterates. If the rises run out,
    the course ends, and `cause` says why.
    """

    def __init__(self, problem: Problem, start: Iterate) -> None:
        self._estimator, self._u = Estimator(problem), start
        self._estimates = self._estimator.first_estimates(start)
        parts = self._estimator.terms, self._estimator.arguments(start), self._estimates
        self._gauges = list(map(_Gauge, *parts))
        if not all(gauge.good.is_finite for gauge in self._gauges):
            raise ValueError(
                "the value or the gradient of a smooth.Function is not finite at the start, or too "
                "large to square, so its majorant cannot be estimated; pass another start"
            )
        self.problem = self._estimator.problem_at(self._estimates)
        self.cause = ""
        self._raises = self._in_a_row = 0
        self._patience = self._wait = self._steps_left = FIRST_LOOK
        self._has_fallen = self._has_moved = False

    def course(self, launch: Launch) -> Iterator[Progress]:
        self._launch = launch
        if refusal := self._move_to(self._estimates):
            raise refusal
        while not self.cause:
            if (progress := self._attempt()) is None:
                self._raise()
                continue
            self._u, self._has_moved, self._in_a_row = progress.u, True, 0
            for gauge in self._gauges:
                gauge.accept()
            yield progress
            self._steps_left -= 1
            if self._steps_left <= 0:
                self._wait = self._patience if self._lower(excess=6) else 2 * self._wait
                self._steps_left = self._wait

    def correct(self) -> bool:
        """Lower the estimates that are far too high at the latest point, whatever led to it."""
        for gauge in self._gauges:
            gauge.forget()
        return self._lower(excess=1e3)

    def _lower(self, excess: float) -> bool:
        """Lower the estimates that are over `excess` times too high, and say if any was."""
        estimates = [gauge.lowered(excess) for gauge in self._gauges]
        if estimates == self._estimates or self._move_to(estimates):
            return False
        self._has_fallen = True
        return True

    @np.errstate(over="ignore", invalid="ignore")
    def _attempt(self) -> Progress | None:
        """The next iterate, or None if (1.5) fails on the way to it."""
        for gauge in self._gauges:
            gauge.begin_step()
        try:
            progress = next(self._steps)
        except _InnerFailure:
            return None
        except (ArithmeticError, ValueError):  # a step's checked calls refuse NaN
            if self._has_failed:
                return None
            raise
        finally:
            for gauge in self._gauges:
                gauge.f.observer = None
        for gauge, v in zip(self._gauges, self._estimator.arguments(progress.u), strict=True):
            gauge.check(v)
        return None if self._has_failed else progress

    @property
    def _has_failed(self) -> bool:
        return any(gauge.has_failed for gauge in self._gauges)

    def _raise(self) -> None:
        if self._raises >= MAX_RAISES or self._in_a_row >= MAX_RAISES_IN_A_ROW:
            overflows = any(gauge.demand == math.inf for gauge in self._gauges)
            fault = "is still not finite at the next point" if overflows else "still fails (1.5)"
            self.cause = (
                f"The estimate of a smooth.Function's majorant was raised {self._raises} times, "
                f"which is the limit, and the term {fault}. Is it convex, with a gradient that is "
                "finite and continuous?"
            )
            return
        self._raises, self._in_a_row = self._raises + 1, self._in_a_row + 1
        if self._has_fallen:  # that was too hopeful, so wait longer before the next fall
            self._patience, self._has_fallen = self._patience + self._patience // 4, False
        self._wait = self._steps_left = self._patience
        most = min(4.0**self._in_a_row, 1e4)
        # A step size that the user fixed may be right for the curvature, but not for twice that.
        for margin in (2, 1):
            if not (refusal := self._move_to([g.raised(margin, most) for g in self._gauges])):
                return
        self.cause = (
            "A smooth.Function needs a larger majorant than its estimate, and with that the "
            f"method is refused: {refusal}"
        )

    def _move_to(self, estimates: list[float]) -> ValueError | None:
        """Go on from the last good iterate with these estimates, or give the method's refusal."""
        problem = self._estimator.problem_at(estimates)
        try:
            self._steps = self._launch(problem, self._u if self._has_moved else None)
        except ValueError as refusal:
            return refusal
        self.problem, self._estimates = problem, estimates
        for gauge, estimate in zip(self._gauges, estimates, strict=True):
            gauge.estimate = estimate
        return None


class EstimatedStopping(Stopping):
    """The stopping test at the latest estimates, since it takes its units from the majorants."""

    def __init__(self, problem: Problem, start: Iterate, tol: float, strict: bool = False) -> None:
        self.backtracking = Backtracking(problem, start)
        super().__init__(self.backtracking.problem, start, tol, strict)

    def observe(self, u: Iterate) -> float | None:
        if self.problem is not self.backtracking.problem:
            self.problem = self.backtracking.problem
            drop_caches(self)
        return super().observe(u)

    def verdict(self, ripe: bool, ray: Iterate | None) -> Status | None:
        verdict = super().verdict(ripe, ray)
        # Beside far too high an estimate, any gradient passes for rounding.
        if verdict == Status.converged and self.backtracking.correct():
            return None
        return verdict


def cause_of_ending(stopping: Stopping) -> str:
    """An addition to the warning of an unfinished solve, if its backtracking gave up."""
    cause = stopping.backtracking.cause if isinstance(stopping, EstimatedStopping) else ""
    return cause and f". {cause}"
