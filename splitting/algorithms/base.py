"""An algorithm is its step; everything else is inherited from here."""

import copy
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np

from splitting import _checks
from splitting.algorithms.certificates import Watch, is_stationary
from splitting.algorithms.penalty import PenaltySchedule, initial_sigma
from splitting.algorithms.result import History, Result, Status, warn_unless_converged
from splitting.problem import Iterate, Problem


class Algorithm(ABC):
    """A fixed-point iteration on (y, z, x). A subclass defines `step`.

    With `sigma=None`, `solve` changes σ now and then, on copies made by `with_sigma`. So whatever
    is computed from σ belongs in `prepare`, not in `__init__`.
    """

    _sigma, _prepared, adaptive = 1.0, False, False
    last_result: Result | None = None  # of the latest solve, even one that Ctrl-C ended

    def __init__(self, problem: Problem, sigma: float | None = None, tau: float = 1.618) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a Problem, got {type(problem).__name__}")
        self.problem, self.tau, self.adaptive = problem, _checks.positive(tau, "tau"), sigma is None
        self._move_to(initial_sigma(problem) if sigma is None else sigma)

    @property
    def sigma(self) -> float:
        """The σ of `step`. Assigning it fixes σ, and prepares the solver again."""
        return self._sigma

    @sigma.setter
    def sigma(self, sigma: float) -> None:
        if self._prepared:
            vars(self).update(vars(self.with_sigma(sigma)), adaptive=False)
        else:
            self._sigma = _checks.positive(sigma, "sigma")

    def _move_to(self, sigma: float) -> None:
        self._sigma, self._prepared = _checks.positive(sigma, "sigma"), False
        self.prepare()
        self._prepared = True

    def prepare(self) -> None:  # noqa: B027 (optional)
        """Compute what depends on σ, such as factorisations. Runs once for each σ."""

    @abstractmethod
    def step(self, u: Iterate) -> Iterate:
        """uᵏ ↦ uᵏ⁺¹, leaving uᵏ unchanged."""

    def with_sigma(self, sigma: float) -> Self:
        """A copy of this solver at another σ."""
        twin = copy.copy(self)
        twin.last_result = None
        twin._move_to(sigma)
        return twin

    def iterate(self, start: Any = None) -> Iterator[Iterate]:
        """u¹, u², … without end, at a fixed σ. Each is the caller's own."""
        return (u.copy() for u in self._run(self.problem.point(start, "start")))

    def _run(self, u: Iterate) -> Iterator[Iterate]:
        while True:
            u = self._checked_step(u)
            yield u

    def _checked_step(self, u: Iterate) -> Iterate:
        if (following := self.step(u)) is None:
            raise TypeError(f"{type(self).__name__}.step must return an Iterate, got None")
        return self.problem.unpack(following, "the result of step")

    def solve(
        self,
        tol: float = 1e-6,
        max_iter: int = 50_000,
        start: Any = None,
        callback: Callable[[Iterate], Any] | None = None,
        time_limit: float | None = None,
        progress: bool = False,
    ) -> Result:
        """Iterate until the relative KKT residual is below `tol`, and warn if it ends otherwise.

        `callback(u)` sees each iterate, and stops the solve by returning True. `time_limit` is in
        seconds. After Ctrl-C, `last_result` holds the last iterate.
        """
        run = _Run(self, tol, max_iter, self.problem.point(start, "start"), callback, time_limit)
        try:
            with np.errstate(over="ignore", invalid="ignore"):  # these end as `diverged`
                status = run.finish(progress)
        except KeyboardInterrupt as interrupt:
            self.last_result = run.result(Status.stopped)
            interrupt.add_note("The last iterate is in the solver's `last_result`.")
            raise
        self.last_result = result = run.result(status)
        warn_unless_converged(status, result.iterations, result.residual, run.tol)
        return result

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with sigma={self.sigma:.4g}{' (adaptive)' * self.adaptive}>"


class _Run:
    """The state of one solve."""

    def __init__(
        self,
        solver: Algorithm,
        tol: float,
        max_iter: int,
        start: Iterate,
        callback: Callable[[Iterate], Any] | None,
        time_limit: float | None,
    ) -> None:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, got {callback!r}")
        self.solver, self.u, self.callback = solver, start, callback
        self.tol = _checks.nonnegative(tol, "tol")
        self.max_iter = _checks.count(max_iter, "max_iter", 0)
        self.time_limit = _checks.seconds(time_limit, "time_limit")
        self.rows: list[tuple[float, float, float]] = []

    def finish(self, progress: bool) -> Status:
        if not progress:
            return self._loop(None)
        from tqdm.auto import tqdm

        with tqdm(desc=type(self.solver).__name__) as bar:
            return self._loop(bar)

    def _loop(self, bar: Any) -> Status:
        solver, problem, began = self.solver, self.solver.problem, time.perf_counter()
        schedule = PenaltySchedule(problem, solver.sigma, self.u) if solver.adaptive else None
        watch, iterates = Watch(problem, self.u), solver._run(self.u)
        for k in range(1, self.max_iter + 1):
            u = next(iterates)
            if watch.blown_up(u):
                return Status.diverged
            primal, residual = problem._residuals(u)
            if not residual < math.inf:
                return Status.diverged
            previous, self.u = self.u, u
            self.rows.append((residual, solver.sigma, seconds := time.perf_counter() - began))
            if bar is not None:
                bar.set_postfix_str(f"residual {residual:.1e}", refresh=False)
                bar.update()
            stop = self.callback is not None and self.callback(u.copy())
            # A relative residual also falls when iterates run off, so look for a ray first.
            due = residual < self.tol or k % 32 == 0
            if due and (verdict := watch.verdict(previous, u, feasible=primal < self.tol)):
                return verdict
            if residual < self.tol and is_stationary(problem, u, self.tol):
                return Status.converged
            if stop is True or stop is np.True_:
                return Status.stopped
            if seconds >= self.time_limit:
                return Status.time_limit
            if schedule and (sigma := schedule.update(k, u)):
                try:
                    solver = solver.with_sigma(sigma)
                    iterates = solver._run(u)
                except ValueError:  # the hypotheses fail at that σ, so stay at this one
                    schedule = None
        return Status.max_iter

    def result(self, status: Status) -> Result:
        problem, history = self.solver.problem, History(*np.reshape(self.rows, (-1, 3)).T)
        residual = self.rows[-1][0] if self.rows else problem.residual(self.u)
        y, z, x = self.u.copy()
        return Result(y, z, x, status, len(history), residual, problem.objective(self.u), history)
