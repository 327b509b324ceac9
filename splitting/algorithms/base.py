"""An algorithm is its step; everything else is inherited from here."""

import copy
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, Self

from splitting import _checks
from splitting.algorithms.driver import Limits, Progress, Run
from splitting.algorithms.penalty import PenaltySchedule, initial_sigma
from splitting.algorithms.result import Result, warn_unless_converged
from splitting.algorithms.stopping import Stopping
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
        """Iterate until the point is accurate to `tol`, and warn if it ends otherwise.

        `callback(u)` sees each iterate, and stops the solve by returning True. `time_limit` is in
        seconds. After Ctrl-C, `last_result` holds the last iterate.
        """
        limits = Limits.checked(tol, max_iter, callback, time_limit)
        u = self._cold_start() if start is None else self.problem.point(start, "start")
        run = Run(Stopping(self.problem, u, limits.tol), limits, self._method_name)
        try:
            run.follow(self._course(u), progress)
        except KeyboardInterrupt as interrupt:
            self.last_result = run.result(self._method_name)
            interrupt.add_note("The last iterate is in the solver's `last_result`.")
            raise
        self.last_result = result = run.result(self._method_name)
        warn_unless_converged(result.status, result.iterations, result.residual, limits.tol)
        return result

    @property
    def _method_name(self) -> str:
        return type(self).__name__

    def _cold_start(self) -> Iterate:
        return self.problem.point()

    def _course(self, u: Iterate) -> Iterator[Progress]:
        """The iterates of a solve, in which σ may change."""
        solver, iterates = self, self._run(u)
        schedule = PenaltySchedule(self.problem, self.sigma, u) if self.adaptive else None
        for k in itertools.count(1):
            u = next(iterates)
            yield Progress(u, solver.sigma)
            if schedule and (change := schedule.update(k, u)):
                sigma, u = change
                try:
                    solver = solver.with_sigma(sigma)
                    iterates = solver._run(u)
                except ValueError:  # the hypotheses fail at that σ, so stay at this one
                    schedule = None

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with sigma={self.sigma:.4g}{' (adaptive)' * self.adaptive}>"
