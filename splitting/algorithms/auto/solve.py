"""`solve`: the answer to a problem, with nothing to choose."""

from splitting.algorithms.auto.strategies import STRATEGIES, Task
from splitting.algorithms.core.driver import Callback, Driver, Limits, result_on_interrupt
from splitting.algorithms.core.estimates import needs_estimate
from splitting.algorithms.core.result import Result, Status, warn_unless_converged
from splitting.problem import PointLike, Problem, require_problem


def solve(
    problem: Problem,
    tol: float = 1e-6,
    max_iter: int = 50_000,
    start: PointLike | None = None,
    callback: Callback | None = None,
    time_limit: float | None = None,
    progress: bool = False,
) -> Result:
    """Solve a problem by the method that suits it, and warn if that fails.

    A large composite problem whose operators are fast transforms gets a relaxed ADMM, and one with
    a denoiser gets ADMM with σ = 1. Any other is equilibrated first. A quadratic program then gets
    Newton steps, and the rest get the paper's method with Anderson acceleration. An inclusion gets
    ADMM if its forward operator is affine or cocoercive, and otherwise a method that needs neither.
    The start, the callback's iterates and the result are all in the problem's own units.

    Parameters
    ----------
    problem : Problem
        The problem to solve.
    tol : float
        The relative accuracy. The residual (5.7) must fall below it, and the errors in each
        constraint, each variable and the objective below small multiples of it.
    max_iter : int
        The most iterations, of all methods together.
    start : Iterate, Result, (y, z, x) or array, optional
        The starting point. An array is the y of a composite problem.
    callback : callable, optional
        It gets a copy of each iterate, and stops the solve by returning True.
    time_limit : float, optional
        The most seconds, set-up included. The solve ends within about a second of them.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    Result
        The point and its status. `result.method` says what ran. After Ctrl-C, the
        `KeyboardInterrupt` has the last iterate as its `result`.

    Examples
    --------
    >>> from splitting import composite, prox, smooth, solve
    >>> lasso = composite(smooth.LeastSquares([[1, 0], [0, 2]], [3, 4]), prox.L1(1.0))
    >>> result = solve(lasso)
    >>> print(result.status, result.y.round(4))
    converged [2.   1.75]
    """
    limits = Limits.checked(tol, max_iter, callback, time_limit)
    result, hint = _solved(require_problem(problem), limits, start, progress)
    warn_unless_converged(result.status, result.iterations, result.residual, limits.tol, hint)
    return result


def solve_quietly(problem: Problem, limits: Limits, start: PointLike | None) -> Result:
    """`solve`, for a caller that gives its own warning."""
    return _solved(problem, limits, start, progress=False)[0]


def _solved(
    problem: Problem, limits: Limits, start: PointLike | None, progress: bool
) -> tuple[Result, str]:
    """The result, and what to add to the warning if it is unfinished."""
    driver = Driver(problem, problem.point(start, "start"), limits, "solve", progress)
    task = Task(problem, start, limits.tol, needs_estimate(problem))
    with result_on_interrupt(lambda: driver.result(task.method), "The last iterate"):
        with driver.in_time():
            _run_strategies(task, driver)
        is_unfinished = driver.status in (Status.max_iter, Status.time_limit, Status.diverged)
        if is_unfinished and task.earlier_points:
            with driver.in_time():  # the errors need the equilibration, which may be unfinished
                driver.u = min(driver.u, *task.earlier_points, key=task.stopping_test.error)
    return driver.result(task.method), task.hint


def _run_strategies(task: Task, driver: Driver) -> None:
    for takes, run in STRATEGIES:
        if takes(task):
            run(task, driver)
            if not driver.is_open:
                return
