"""`solve`: the answer to a problem, with nothing to choose."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

from splitting.algorithms.accelerators import Anderson
from splitting.algorithms.admm import MajorizedIPADMM
from splitting.algorithms.auto.equilibrated import Equilibrated
from splitting.algorithms.auto.images.form import ImageForm
from splitting.algorithms.auto.images.plan import ImagePlan
from splitting.algorithms.auto.newton import ProximalMultipliers
from splitting.algorithms.auto.quadratic import QuadraticProgram
from splitting.algorithms.core.backtracking import EstimatedStopping, cause_of_ending
from splitting.algorithms.core.driver import Limits, Progress, Run, result_on_interrupt
from splitting.algorithms.core.estimates import needs_estimate
from splitting.algorithms.core.result import Result, Status, warn_unless_converged
from splitting.algorithms.multiblock import SGSIPADMM
from splitting.algorithms.termination.stopping import Stopping
from splitting.operators.penalised import penalised_system
from splitting.problem import Block, Iterate, Problem


def solve(
    problem: Problem,
    tol: float = 1e-6,
    max_iter: int = 50_000,
    start: Any = None,
    callback: Callable[[Iterate], Any] | None = None,
    time_limit: float | None = None,
    progress: bool = False,
) -> Result:
    """Equilibrate `problem`, solve it by the method that suits it, and warn if that fails.

    The arguments are those of `Algorithm.solve`. They, the result and its status are all in the
    problem's own units, and `result.method` says what ran. After Ctrl-C, the `KeyboardInterrupt`
    has the last iterate as its `result`.
    """
    limits = Limits.checked(tol, max_iter, callback, time_limit)
    result, hint = _solved(problem, limits, start, progress)
    warn_unless_converged(result.status, result.iterations, result.residual, limits.tol, hint)
    return result


def solve_quietly(problem: Problem, limits: Limits, start: Any, progress: bool = False) -> Result:
    return _solved(problem, limits, start, progress)[0]


def _solved(problem: Problem, limits: Limits, start: Any, progress: bool) -> tuple[Result, str]:
    """The result, and what to add to the warning if it is unfinished."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, got {type(problem).__name__}")
    form = None if needs_estimate(problem) else ImageForm.of(problem)
    if form is None:
        plan = _general_plan(problem, start, limits.tol)
        return _finished(Run(plan.stopping, limits, "solve"), plan, progress)
    first = ImagePlan(form, form.first_point(start), limits.tol)
    run = Run(first, limits, "solve")
    with result_on_interrupt(lambda: run.result(first.method), "The last iterate"):
        run.follow(first.course(), progress)
    if not first.has_given_up:
        return run.result(first.method), ""
    plan = _general_plan(problem, run.u if first.has_advanced else start, limits.tol)
    run.stopping, run.status = plan.stopping, Status.stopped
    return _finished(run, plan, progress, earlier=f"{first.method}, then ")


def _general_plan(problem: Problem, start: Any, tol: float) -> "_Plan | _EstimatedPlan":
    u, is_warm = problem.point(start, "start"), start is not None
    if needs_estimate(problem):
        return _EstimatedPlan(EstimatedStopping(problem, u, tol, strict=True), is_warm)
    return _Plan(Stopping(problem, u, tol, strict=True), is_warm)


def _finished(
    run: Run, plan: "_Plan | _EstimatedPlan", progress: bool, earlier: str = ""
) -> tuple[Result, str]:
    with result_on_interrupt(lambda: run.result(earlier + plan.method), "The last iterate"):
        run.follow(plan.course(), progress)
    if run.status in (Status.max_iter, Status.time_limit, Status.diverged) and plan.handed:
        run.u = min(run.u, *plan.handed, key=plan.stopping.error)
    return run.result(earlier + plan.method), cause_of_ending(plan.stopping)


def is_feasible(problem: Problem) -> bool | None:
    """Whether the constraints can be met, or None if a short solve without the objective fails."""
    y, z = (
        Block(side.A, prox=0 * side.prox if side.has_prox else None)
        for side in (problem.y, problem.z)
    )
    limits = Limits(tol=1e-8, max_iter=2000, callback=None, seconds=math.inf)
    status = solve_quietly(Problem(y, z, problem.c), limits, None).status
    return {Status.converged: True, Status.infeasible: False}.get(status)


class _Striding(Anderson):
    """It crosses a plateau faster, but may end in a worse stretch of the same path."""

    _max_stride = 1000  # with more, rounding would blur a ray


class _Plan:
    """The methods that one solve goes through, and the points that they were `handed`."""

    def __init__(self, stopping: Stopping, is_warm: bool) -> None:
        self.stopping, self.is_warm = stopping, is_warm
        self.handed = [stopping.start] if is_warm else []
        self.names: list[str] = []

    @property
    def method(self) -> str:
        return ", then ".join(["equilibration", *self.names]) if self.names else "none"

    def course(self) -> Iterator[Progress]:
        scaled = Equilibrated(self.stopping.units)
        start = scaled.inward(self.stopping.start) if self.is_warm else scaled.problem.point()
        for u, sigma, ripe, ray, _ in self._scaled_course(scaled, start):
            ray = None if ray is None else scaled.outward(ray, is_move=True)
            yield Progress(scaled.outward(u), sigma, ripe, ray)

    def _scaled_course(self, scaled: Equilibrated, u: Iterate) -> Iterator[Progress]:
        if program := QuadraticProgram.of(scaled.problem):
            for progress in itertools.islice(self._split(scaled.problem, u), _head_start(program)):
                yield progress
                u = progress.u
            if system := penalised_system(program.Q, program.G):
                self.names.append("the proximal method of multipliers with Newton steps")
                sigma = max(program.Q.diagonal().mean(), scaled.slope_over_length) or 1.0
                if best := (yield from ProximalMultipliers(program, system, sigma).course(u)):
                    u = best
                    self.handed.append(scaled.outward(best))
        yield from self._split(scaled.problem, u)

    def _split(self, problem: Problem, u: Iterate) -> Iterator[Progress]:
        is_multiblock = len(problem.y_blocks) + len(problem.z_blocks) > 2
        method = SGSIPADMM if is_multiblock else MajorizedIPADMM
        self.names.append(f"{method.__name__} with Anderson acceleration")
        yield from _Striding(method(problem))._course(u, u)


class _EstimatedPlan:
    """A new `_Plan` for each estimate of a majorant that was not given."""

    def __init__(self, stopping: EstimatedStopping, is_warm: bool) -> None:
        self.stopping, self.is_warm = stopping, is_warm
        self.handed = [stopping.start] if is_warm else []
        self.latest = _Plan(stopping, is_warm)

    @property
    def method(self) -> str:
        return f"{self.latest.method}, with an estimated majorant"

    def course(self) -> Iterator[Progress]:
        return self.stopping.backtracking.course(self._launch)

    def _launch(self, problem: Problem, u: Iterate | None) -> Iterator[Progress]:
        stopping = Stopping(problem, u or self.stopping.start, self.stopping.tol, strict=True)
        self.latest = _Plan(stopping, is_warm=self.is_warm or u is not None)
        return self.latest.course()


def _head_start(program: QuadraticProgram) -> int:
    """On a large dense program, as many splitting steps as 30 Newton steps would cost.

    A well-conditioned one ends within them, and on any other the waste is bounded.
    """
    size, rows = program.q.size, program.problem.c.size
    if program.entry_count < max(size * max(size, rows) / 10, 1e5):
        return 0
    newton_step = size**3 / 3 + size * program.entry_count
    return int(30 * newton_step / (2e6 + 10 * program.entry_count))
