"""The one loop that every solve runs."""

import itertools
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from splitting import _checks
from splitting._budget import until
from splitting.algorithms.core.result import History, Result, Status
from splitting.problem import Iterate, Problem

OVERTIME_SECONDS = 0.5  # past its time limit, in which a solve may finish the iteration under way

type Callback = Callable[[Iterate], object]


class Limits(NamedTuple):
    """The arguments of a solve that say when it must end."""

    tol: float
    max_iter: int
    callback: Callback | None
    seconds: float

    @classmethod
    def checked(
        cls, tol: float, max_iter: int, callback: Callback | None, time_limit: float | None
    ) -> Self:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, got {callback!r}")
        tol, max_iter = _checks.nonnegative(tol, "tol"), _checks.count(max_iter, "max_iter", 0)
        return cls(tol, max_iter, callback, _checks.seconds(time_limit, "time_limit"))


class Progress(NamedTuple):
    """What a method tells the driver after each iteration."""

    u: Iterate
    sigma: float
    may_stop: bool = True  # not if the method is about to do much better
    direction: Iterate | None = None  # a move that it keeps repeating, which may be a certificate
    source: tuple[Any, Any] | None = None  # the solver and the state that u came from


class Termination(Protocol):
    """What the driver needs of a stopping test; `StoppingTest` describes it."""

    problem: Problem
    start: Iterate

    def observe(self, u: Iterate) -> float | None: ...

    def verdict(self, may_stop: bool, direction: Iterate | None) -> Status | None: ...


@contextmanager
def result_on_interrupt(result: Callable[[], object], what: str) -> Iterator[None]:
    """Attach the work so far to a `KeyboardInterrupt`, in place of what an inner solve did."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["result"] = result()
        interrupt.__notes__ = [f"{what} is this exception's `result`."]
        raise


class Driver:
    """One solve, which may run several methods in turn. While one runs, the status is `stopped`."""

    def __init__(
        self, problem: Problem, u: Iterate, limits: Limits, label: str, progress: bool
    ) -> None:
        self.problem, self.u, self.limits = problem, u, limits
        self.label, self.shows_progress = label, progress
        self.status = Status.stopped
        self.source: tuple[Any, Any] | None = None
        self._rows: list[tuple[float, float, float]] = []
        self._began = time.perf_counter()

    @property
    def is_open(self) -> bool:
        """Whether the latest method gave up with no verdict, and left iterations for another."""
        return self.status == Status.max_iter and len(self._rows) < self.limits.max_iter

    @contextmanager
    def in_time(self) -> Iterator[None]:
        """Leave the block, with the status `time_limit`, if it outlasts that limit."""
        with until(self._began + self.limits.seconds + OVERTIME_SECONDS):
            yield
            return
        self.status = Status.time_limit

    def run(self, iterates: Iterator[Progress], test: Termination) -> None:
        """Take iterates until the test gives a verdict, a limit is reached, or they end."""
        self.problem, self.status = test.problem, Status.stopped
        self.u = self.u if self._rows else test.start
        iterates = self._shown(iterates) if self.shows_progress else iterates
        with (
            self.in_time(),
            np.errstate(over="ignore", invalid="ignore"),
        ):  # these end as `diverged`
            self.status = self._loop(iterates, test)

    def _loop(self, iterates: Iterator[Progress], test: Termination) -> Status:
        _, max_iter, callback, time_limit = self.limits
        remaining = itertools.islice(iterates, max_iter - len(self._rows))
        for u, sigma, may_stop, direction, source in remaining:
            if (residual := test.observe(u)) is None:
                return Status.diverged
            self.u, self.source = u, source
            seconds = time.perf_counter() - self._began
            self._rows.append((residual, sigma, seconds))
            stop = callback is not None and callback(u.copy())
            if verdict := test.verdict(may_stop, direction):
                return verdict
            if stop is True or stop is np.True_:
                return Status.stopped
            if seconds >= time_limit:
                return Status.time_limit
        return Status.max_iter

    def _shown(self, iterates: Iterator[Progress]) -> Iterator[Progress]:
        from tqdm.auto import tqdm

        with tqdm(desc=self.label, initial=len(self._rows)) as bar:
            for progress in iterates:
                bar.update()
                try:
                    yield progress
                finally:
                    if self._rows:
                        bar.set_postfix_str(f"residual {self._rows[-1][0]:.1e}", refresh=False)

    def result(self, method: str) -> Result:
        history = History(*np.reshape(self._rows, (-1, 3)).T)
        residual, objective = self.problem.residual(self.u), self.problem.objective(self.u)
        u = self.u.copy()
        return Result(
            u.y, u.z, u.x, self.status, len(history), residual, objective, history, method, state=u
        )
