"""What a method gets for its `step`: `iterate` and `solve`."""

import dataclasses
from collections.abc import Iterator
from functools import partial

from splitting._warnings import warn
from splitting.algorithms.core import stepping
from splitting.algorithms.core.backtracking import Backtracking, EstimatedStoppingTest
from splitting.algorithms.core.driver import Callback, Driver, Limits, Progress
from splitting.algorithms.core.estimates import needs_estimate
from splitting.algorithms.core.iteration import Iteration
from splitting.algorithms.core.purity import is_known_pure
from splitting.algorithms.core.result import Result, warn_unless_converged
from splitting.algorithms.core.state import copied
from splitting.algorithms.termination.stopping import StoppingTest
from splitting.problem import Iterate, PointLike, Problem


class Algorithm(Iteration):
    """The base class of every method: a fixed-point iteration uᵏ⁺¹ = step(uᵏ).

    A subclass defines `step`. It inherits `solve`, `iterate` and the automatic σ, and it works with
    the accelerators, `compare` and `verify`. A method with memory also defines `initial` and
    `point`. Whatever is computed from σ belongs in `prepare`.

    Parameters
    ----------
    problem : Problem
        The problem to solve.
    sigma : float, optional
        The penalty parameter σ. If it is not given, `solve` chooses it and adapts it.
    tau : float
        A step length for the subclass to use. In (1.8) the multiplier's step is τσ.

    Attributes
    ----------
    problem : Problem
        The problem, or a copy of it that holds the estimate of a majorant that was not given.
    adaptive : bool
        Whether `solve` may change σ.
    last_result : Result or None
        The result of the latest solve, even one that Ctrl-C ended.

    Notes
    -----
    Defining a subclass wraps its `__init__`, to do two things. The solver remembers its arguments,
    from which a counterexample's script and `with_estimates` build it again. And if a
    `smooth.Function` has no majorant, `__init__` gets a copy of the problem with an estimate.

    Examples
    --------
    >>> from splitting import composite, prox, smooth
    >>> from splitting.algorithms import Algorithm
    >>> class ProximalGradient(Algorithm):
    ...     def step(self, u):
    ...         block = self.problem.y
    ...         t = 1 / block.lipschitz
    ...         y = block.prox.prox(u.y - t * block.gradient(u.y), t)
    ...         return self.problem.complete(y)
    >>> problem = composite(smooth.Quadratic(1.0, [-3, 0.5]), prox.L1())
    >>> ProximalGradient(problem).solve().y.tolist()
    [2.0, 0.0]
    """

    def iterate(self, start: PointLike | None = None) -> Iterator[Iterate]:
        """Yield u¹, u², … without end, at a fixed σ and with no stopping test.

        An estimated majorant changes as it does in `solve`, and with it a σ that was not given. If
        no estimate will do, the iterates end with a warning.

        Parameters
        ----------
        start : Iterate, Result, (y, z, x) or array, optional
            The point u⁰, which is zero by default. An array is the y of a composite problem.

        Returns
        -------
        iterator of Iterate
            Each is a copy, which the caller may keep or change.
        """
        if needs_estimate(self.problem):
            backtracking = Backtracking(self.problem, self.problem.point(start, "start"))
            return _backtracked_iterates(self, backtracking, start)
        states = stepping.states_after(self, stepping.first_state(self, start))
        return (stepping.point_of(self, state).copy() for state in states)

    def solve(
        self,
        tol: float = 1e-6,
        max_iter: int = 50_000,
        start: PointLike | None = None,
        callback: Callback | None = None,
        time_limit: float | None = None,
        progress: bool = False,
    ) -> Result:
        """Iterate until the point passes the stopping test, and warn if the run ends otherwise.

        Parameters
        ----------
        tol : float
            The relative accuracy. The residual (5.7) must fall below it, and the errors in each
            constraint, each variable and the objective below small multiples of it.
        max_iter : int
            The most iterations.
        start : Iterate, Result, (y, z, x) or array, optional
            The starting point, which is zero by default. An array is the y of a composite problem.
            A `Result` of the same method on the same problem resumes from its state.
        callback : callable, optional
            It gets a copy of each iterate, and stops the solve by returning True. No other value
            does, not even 1.
        time_limit : float, optional
            The most seconds. The solve ends within about a second of them.
        progress : bool
            Whether to show a progress bar.

        Returns
        -------
        Result
            The last iterate, with its status. After Ctrl-C, it is in `last_result`.
        """
        limits = Limits.checked(tol, max_iter, callback, time_limit)
        u = self._cold_start() if start is None else self.problem.point(start, "start")
        start = u if start is None else start
        state = stepping.first_state(self, start)
        test: StoppingTest
        if needs_estimate(self.problem):
            test = EstimatedStoppingTest(self.problem, u, limits.tol)
            iterates = test.backtracking.iterates(partial(_restart, self, start, may_adapt=True))
        else:
            test = StoppingTest(self.problem, u, limits.tol)
            iterates = stepping.adaptive_iterates(self, u, state)
        driver = Driver(self.problem, u, limits, stepping.method_name(self), progress)
        driver.source = self, state
        try:
            driver.run(iterates, test)
        except KeyboardInterrupt as interrupt:
            self.last_result = _resumable_result(self, driver)
            interrupt.add_note("The last iterate is in the solver's `last_result`.")
            raise
        self.last_result = result = _resumable_result(self, driver)
        hint = test.hint or _multiplier_hint(self, result)
        warn_unless_converged(result.status, result.iterations, result.residual, limits.tol, hint)
        return result


def _resumable_result(solver: Iteration, driver: Driver) -> Result:
    result = driver.result(stepping.method_name(solver))
    latest, state = driver.source or (solver, None)
    if state is driver.u:
        return result
    fingerprint = stepping.fingerprint(latest, driver.u)
    return dataclasses.replace(result, state=copied(state), _fingerprint=fingerprint)


def _multiplier_hint(solver: Iteration, result: Result) -> str:
    may_forget = solver.problem.z.has_prox and not is_known_pure(solver._innermost().step)
    if may_forget and result.status == "max_iter" and not result.x.any():
        return ". The multiplier is still zero: does the method pass its x to `complete(y, x)`?"
    return ""


def _restart(
    solver: Iteration, start: PointLike | None, problem: Problem, u: Iterate | None, may_adapt: bool
) -> Iterator[Progress]:
    """The method's iterates on `problem`, which has other estimates, from u or else `start`."""
    solver = solver.with_estimates(problem)
    solver.adaptive = solver.adaptive and may_adapt
    start = start if u is None else u
    state = stepping.first_state(solver, start)
    return stepping.adaptive_iterates(solver, problem.point(start), state)


def _backtracked_iterates(
    solver: Iteration, backtracking: Backtracking, start: PointLike | None
) -> Iterator[Iterate]:
    for progress in backtracking.iterates(partial(_restart, solver, start, may_adapt=False)):
        yield progress.u.copy()
    warn(f"the iterates end here. {backtracking.cause}")
