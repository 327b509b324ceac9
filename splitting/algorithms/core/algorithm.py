"""An algorithm is its step; everything else is inherited from here."""

import copy
import dataclasses
import hashlib
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from splitting import _checks
from splitting._warnings import warn
from splitting.algorithms.core.arguments import Recipe, estimating, involves_estimate, rebuilt
from splitting.algorithms.core.backtracking import Backtracking, EstimatedStopping, cause_of_ending
from splitting.algorithms.core.driver import Limits, Progress, Run
from splitting.algorithms.core.penalty import PenaltySchedule, initial_sigma
from splitting.algorithms.core.purity import Watch, is_own, unchanged, warn_of
from splitting.algorithms.core.result import Result, warn_unless_converged
from splitting.algorithms.core.state import State, copied, flat, layout, parts
from splitting.algorithms.termination.stopping import Stopping
from splitting.problem import Iterate, Problem


class _Call(NamedTuple):
    """A constructor's arguments, for a counterexample's script. They need not pickle."""

    args: tuple[Any, ...]
    kwargs: dict[str, Any]

    def __reduce_ex__(self, protocol: Any) -> tuple[type, tuple[()]]:
        return type(None), ()


class Algorithm(ABC):
    """A fixed-point iteration. A subclass defines `step`, on (y, z, x) or on a state of its own.

    A state is an array, or a tuple, NamedTuple or dataclass of arrays and numbers. `initial` makes
    one from an `Iterate`, and `point` turns it back.

    With `sigma=None`, `solve` changes σ now and then, on copies made by `with_sigma`. So whatever
    is computed from σ belongs in `prepare`, not in `__init__`.

    If a `smooth.Function` has no majorant, `__init__` gets a copy of the problem with an estimate.
    `solve` and `iterate` then run on new solvers, built by the same call for each new estimate.
    """

    _sigma, _prepared, adaptive = 1.0, False, False
    last_result: Result | None = None  # of the latest solve, even one that Ctrl-C ended
    _constructor_call: _Call | None = None
    _recipe: Recipe | None = None  # only if a majorant is estimated

    def __new__(cls, /, *args: Any, **kwargs: Any) -> Self:
        is_estimated = any(map(involves_estimate, (*args, *kwargs.values())))
        solver: Self = super().__new__(estimating(cls) if is_estimated else cls)
        vars(solver)["_constructor_call"] = _Call(args, kwargs)
        return solver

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

    def initial(self, u: Iterate) -> State:
        """The state to start from at u. At a KKT point, it is a fixed point of `step`."""
        return u

    @abstractmethod
    def step(self, u: State) -> State:
        """The next state. It changes neither its argument nor the solver."""

    def point(self, state: State) -> Iterate:
        """The (y, z, x) that a state stands for."""
        if type(state) is Iterate:
            return state
        if not all(hasattr(state, name) for name in "yzx"):
            raise TypeError(
                f"{type(self).__name__} has a state of its own, so it needs `point(state)` to give "
                "an Iterate, such as `self.problem.complete(y)`"
            )
        return Iterate(state.y, state.z, state.x)

    def with_sigma(self, sigma: float) -> Self:
        """A copy of this solver at another σ."""
        twin = copy.copy(self)
        twin.last_result = None
        twin._move_to(sigma)
        return twin

    def iterate(self, start: Any = None) -> Iterator[Iterate]:
        """u¹, u², … without end, at a fixed σ. Each is the caller's own.

        An estimated majorant changes as in `solve`, and with it a σ that was not given. If no
        estimate will do, the iterates end with a warning.
        """
        if self._recipe is not None:
            backtracking = Backtracking(self.problem, self.problem.point(start, "start"))
            return self._backtracked_iterates(backtracking, start)
        return (self._point_of(state).copy() for state in self._run(self._first_state(start)))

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
        state = self._first_state(u if start is None else start)
        if self._recipe is None:
            stopping, course = Stopping(self.problem, u, limits.tol), self._course(u, state)
        else:
            stopping = EstimatedStopping(self.problem, u, limits.tol)
            launch = partial(self._launch, u if start is None else start, may_adapt=True)
            course = stopping.backtracking.course(launch)
        run = Run(stopping, limits, self._method_name)
        run.source = self, state
        try:
            run.follow(course, progress)
        except KeyboardInterrupt as interrupt:
            self.last_result = self._sealed_result(run)
            interrupt.add_note("The last iterate is in the solver's `last_result`.")
            raise
        self.last_result = result = self._sealed_result(run)
        hint = cause_of_ending(stopping) or self._failure_hint(result)
        warn_unless_converged(result.status, result.iterations, result.residual, limits.tol, hint)
        return result

    def _failure_hint(self, result: Result) -> str:
        needs_multiplier = self._has_own_state and self.problem.z.has_prox
        if needs_multiplier and result.status == "max_iter" and not result.x.any():
            return ". The multiplier is still zero: does `point` pass its x to `complete(y, x)`?"
        return ""

    @property
    def _method_name(self) -> str:
        return type(self).__name__

    def _cold_start(self) -> Iterate:
        return self.problem.point()

    # A subclass may have attributes named `initial` or `point`, so these look in the class.

    def _first_state(self, start: Any) -> State:
        """The first state: that of a `Result` which this solver can resume, or else a new one."""
        u = self.problem.point(start, "start")
        if isinstance(start, Result) and start._seal and start._seal == self._seal_at(u):
            return copied(start.state)
        initial = type(self).initial
        with nullcontext() if is_own(initial) else unchanged(self, "initial"):
            state = initial(self, u)
        if parts(state) is None and not isinstance(state, np.ndarray | _checks.Formal):
            raise TypeError(
                f"{type(self).__name__}.initial must return an array, or a tuple, NamedTuple or "
                f"dataclass of arrays and numbers; got {type(state).__name__}"
            )
        return state

    def _point_of(self, state: State) -> Iterate:
        if (u := type(self).point(self, state)) is None:
            raise TypeError(f"{type(self).__name__}.point must return an Iterate, got None")
        return self.problem.unpack(u, "the result of point")

    @property
    def _stepped(self) -> "Algorithm":
        """The solver whose `step` does the work."""
        return self

    @property
    def _has_own_state(self) -> bool:
        return type(self._stepped).initial is not Algorithm.initial

    def _step_for_a_run(self) -> Callable[[State], State]:
        """`step` for one run, under watch unless it is the library's own."""
        if is_own(type(self._stepped).step):
            return self._checked_step
        return Watch(self._checked_step, self._stepped)

    def _checked_step(self, state: State) -> State:
        name = type(self._stepped).__name__
        try:
            following = self.step(state)
        except (AttributeError, TypeError, ValueError) as error:
            if not self._has_own_state and type(self._stepped).point is not Algorithm.point:
                error.add_note(f"{name} has `point` but no `initial`, so `step` got an Iterate.")
            raise
        if type(following) is Iterate:
            return self.problem.unpack(following, "the result of step")
        if following is None:
            kind = "a state" if self._has_own_state else "an Iterate"
            raise TypeError(f"{name}.step must return {kind}, got None")
        if self._has_own_state or isinstance(following, Iterate):
            return following
        u = self.problem.unpack(following, "the result of step")
        if len(parts(following) or ()) > 3 and not isinstance(following, Result):
            warn_of(f"{name}.step returns more than y, z and x, and the rest is lost")
        return u

    def _run(self, state: State) -> Iterator[State]:
        step = self._step_for_a_run()
        while True:
            yield (state := step(state))

    def _seal_at(self, u: Iterate) -> bytes:
        """Equal for solvers that give a state at u the same meaning, and so can share it."""
        first = self._first_state(u)
        digest = hashlib.sha256(repr((self._method_name, layout(first))).encode())
        for numbers in (u.flat(), flat(first), np.float64(self.problem.objective(u))):
            digest.update(numbers.tobytes())
        return digest.digest()

    def _sealed_result(self, run: Run) -> Result:
        result = run.result(self._method_name)
        solver, state = run.source or (self, None)
        if state is run.u:
            return result
        return dataclasses.replace(result, state=copied(state), _seal=solver._seal_at(run.u))

    def _course(self, u: Iterate, state: State) -> Iterator[Progress]:
        """The iterates of a solve from u and its state, in which σ may change."""
        solver, states = self, self._run(state)
        schedule = PenaltySchedule(self.problem, self.sigma, u) if self.adaptive else None
        for k in itertools.count(1):
            u = solver._point_of(state := next(states))
            yield Progress(u, solver.sigma, source=(solver, state))
            if schedule and (change := schedule.update(k, u)):
                sigma, anchor = change
                try:
                    twin = solver.with_sigma(sigma)
                except ValueError:  # the hypotheses fail at that σ, so stay at this one
                    schedule = None
                    continue
                is_kept = anchor is u and (state is u or twin._seal_at(u) == solver._seal_at(u))
                solver, states = twin, twin._run(state if is_kept else twin._first_state(anchor))

    def _launch(
        self, start: Any, problem: Problem, u: Iterate | None, may_adapt: bool
    ) -> Iterator[Progress]:
        """This method's course on `problem`, which has other estimates, from u or else `start`."""
        solver: Algorithm = rebuilt(self, problem)
        solver.adaptive = solver.adaptive and may_adapt
        start = start if u is None else u
        return solver._course(problem.point(start), solver._first_state(start))

    def _backtracked_iterates(self, backtracking: Backtracking, start: Any) -> Iterator[Iterate]:
        for progress in backtracking.course(partial(self._launch, start, may_adapt=False)):
            yield progress.u.copy()
        warn(f"the iterates end here. {backtracking.cause}")

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with sigma={self.sigma:.4g}{' (adaptive)' * self.adaptive}>"
