"""The one loop that every solve runs."""

import itertools
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from splitting import _checks
from splitting.algorithms.core.result import History, Result, Status
from splitting.problem import Iterate, Problem


class Limits(NamedTuple):
    tol: float
    max_iter: int
    callback: Callable[[Iterate], Any] | None
    seconds: float

    @classmethod
    def checked(cls, tol: Any, max_iter: Any, callback: Any, time_limit: Any) -> Self:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, got {callback!r}")
        tol, max_iter = _checks.nonnegative(tol, "tol"), _checks.count(max_iter, "max_iter", 0)
        return cls(tol, max_iter, callback, _checks.seconds(time_limit, "time_limit"))


class Progress(NamedTuple):
    """An iterate and the σ that gave it.

    It is not `ripe` if its method is about to do better. `ray` is a move that the method is stuck
    repeating, which may show that there is no solution. `source` is the solver and its state.
    """

    u: Iterate
    sigma: float
    ripe: bool = True
    ray: Iterate | None = None
    source: tuple[Any, Any] | None = None


class Judge(Protocol):
    """What watches the iterates of a solve, such as `Stopping`."""

    problem: Problem
    start: Iterate

    def observe(self, u: Iterate) -> float | None: ...

    def verdict(self, ripe: bool, ray: Iterate | None) -> Status | None: ...


@contextmanager
def result_on_interrupt(result: Callable[[], Any], what: str) -> Iterator[None]:
    """Attach the work so far to a `KeyboardInterrupt`."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["result"] = result()
        interrupt.add_note(f"{what} is this exception's `result`.")
        raise


class Run:
    """The record of one solve. Until the loop has ended, its status is `stopped`."""

    def __init__(self, stopping: Judge, limits: Limits, label: str) -> None:
        self.stopping, self.limits, self.label = stopping, limits, label
        self.u, self.status, self.began = stopping.start, Status.stopped, time.perf_counter()
        self.rows: list[tuple[float, float, float]] = []
        self.source: tuple[Any, Any] | None = None

    def follow(self, course: Iterator[Progress], progress: bool) -> None:
        course = self._shown(course) if progress else course
        with np.errstate(over="ignore", invalid="ignore"):  # these end as `diverged`
            self.status = self._loop(course)

    def _loop(self, course: Iterator[Progress]) -> Status:
        _, max_iter, callback, time_limit = self.limits
        for u, sigma, ripe, ray, source in itertools.islice(course, max_iter - len(self.rows)):
            if (residual := self.stopping.observe(u)) is None:
                return Status.diverged
            self.u, self.source, seconds = u, source, time.perf_counter() - self.began
            self.rows.append((residual, sigma, seconds))
            stop = callback is not None and callback(u.copy())
            if verdict := self.stopping.verdict(ripe, ray):
                return verdict
            if stop is True or stop is np.True_:
                return Status.stopped
            if seconds >= time_limit:
                return Status.time_limit
        return Status.max_iter

    def _shown(self, course: Iterator[Progress]) -> Iterator[Progress]:
        from tqdm.auto import tqdm

        with tqdm(desc=self.label) as bar:
            for progress in course:
                bar.update()
                try:
                    yield progress
                finally:
                    if self.rows:
                        bar.set_postfix_str(f"residual {self.rows[-1][0]:.1e}", refresh=False)

    def result(self, method: str) -> Result:
        problem, history = self.stopping.problem, History(*np.reshape(self.rows, (-1, 3)).T)
        residual = problem.residual(self.u)
        outcome = self.status, len(history), residual, problem.objective(self.u)
        u = self.u.copy()
        return Result(u.y, u.z, u.x, *outcome, history, method, state=u)
