"""The strategies of `solve`, in order. The first that takes a problem runs on it.

If it gives up, the next one that takes the problem goes on from there. To add a strategy, write its
two functions and put them into `STRATEGIES`, at the end of this file.
"""

import itertools
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

from splitting.algorithms.accelerators import Anderson
from splitting.algorithms.admm import MajorizedIPADMM
from splitting.algorithms.auto.denoisers import is_denoiser, plug_and_play
from splitting.algorithms.auto.equilibrated import Equilibrated
from splitting.algorithms.auto.images.form import ImageForm
from splitting.algorithms.auto.images.stopping import ImageRun
from splitting.algorithms.auto.inclusions import plan_for
from splitting.algorithms.auto.local_lipschitz import with_local_constant
from splitting.algorithms.auto.newton import ProximalMultipliers, splitting_steps_first
from splitting.algorithms.auto.quadratic import QuadraticProgram
from splitting.algorithms.core.backtracking import EstimatedStoppingTest
from splitting.algorithms.core.driver import Driver, Progress
from splitting.algorithms.core.stepping import adaptive_iterates, first_state
from splitting.algorithms.multiblock import SGSIPADMM, later_prox_term
from splitting.algorithms.termination.stopping import StoppingTest
from splitting.operators.penalised import penalised_system
from splitting.problem import Iterate, PointLike, Problem, all_blocks


class Task:
    """What the strategies share. Each part is built when one of them first asks for it."""

    def __init__(
        self, problem: Problem, start: PointLike | None, tol: float, lacks_majorant: bool
    ) -> None:
        self.problem, self.start, self.tol = problem, start, tol
        self.lacks_majorant = lacks_majorant
        self.stages: list[str] = []  # what has run, in words
        self.earlier_points: list[Iterate] = []  # an unfinished solve returns none that is worse
        self.hint = ""  # for the warning of an unfinished solve

    @property
    def method(self) -> str:
        return ", then ".join(self.stages) or "none"

    @cached_property
    def image_form(self) -> ImageForm | None:
        return ImageForm.of(self.problem)

    @cached_property
    def stopping_test(self) -> StoppingTest:
        u = self.problem.point(self.start, "start")
        self.earlier_points += [] if self.start is None else [u]
        kind = EstimatedStoppingTest if self.lacks_majorant else StoppingTest
        return kind(self.problem, u, self.tol, strict=True)

    @cached_property
    def scaled(self) -> Equilibrated:
        self.stages.append("equilibration")
        return Equilibrated(self.stopping_test.scaling)

    @cached_property
    def scaled_start(self) -> Iterate:
        """Where the next strategy starts, in the equilibrated problem."""
        if self.start is None:
            return self.scaled.problem.point()
        return self.scaled.inward(self.stopping_test.start)

    @cached_property
    def quadratic_program(self) -> QuadraticProgram | None:
        return QuadraticProgram.of(self.scaled.problem)


def has_fast_transforms(task: Task) -> bool:
    """A large composite problem, such as one on images; `ImageForm.of` has the conditions."""
    return task.problem.has_objective and not task.lacks_majorant and task.image_form is not None


def run_admm_by_transforms(task: Task, driver: Driver) -> None:
    assert task.image_form is not None
    run = ImageRun(task.image_form, task.start, task.tol)
    task.stages.append(run.method)
    driver.run(run.iterates(), run)
    if driver.is_open and run.has_advanced:
        task.start = driver.u


def has_denoiser(task: Task) -> bool:
    """A term that is no true prox, so that rescaling or another σ would change the solution."""
    sides = task.problem.y, task.problem.z
    return not task.lacks_majorant and any(is_denoiser(side.prox, side.size) for side in sides)


def run_plug_and_play(task: Task, driver: Driver) -> None:
    driver.run(_plug_and_play_iterates(task), task.stopping_test)


def is_inclusion(task: Task) -> bool:
    """A problem with a monotone operator. The strategies after this one need functions."""
    return not task.lacks_majorant and not task.problem.has_objective


def run_operator_splitting(task: Task, driver: Driver) -> None:
    driver.run(_unscaled(task, _inclusion_iterates(task)), task.stopping_test)


def is_quadratic_program(task: Task) -> bool:
    """Quadratic smooth terms, piecewise quadratic prox terms, and matrices that can be formed."""
    is_quadratic = task.problem.y.smooth.quadratic and task.problem.z.smooth.quadratic
    return is_quadratic and task.quadratic_program is not None


def run_newton(task: Task, driver: Driver) -> None:
    driver.run(_unscaled(task, _newton_iterates(task)), task.stopping_test)


def has_majorants(task: Task) -> bool:
    """Any problem whose smooth terms all have a majorant."""
    return not task.lacks_majorant


def run_splitting(task: Task, driver: Driver) -> None:
    driver.run(_unscaled(task, _splitting_iterates(task)), task.stopping_test)


def lacks_majorant(task: Task) -> bool:
    """Any other problem: one with a `smooth.Function` whose majorant must be estimated."""
    return task.lacks_majorant


def run_splitting_with_backtracking(task: Task, driver: Driver) -> None:
    def restart(problem: Problem, u: Iterate | None) -> Iterator[Progress]:
        estimated = Task(problem, task.start if u is None else u, task.tol, lacks_majorant=False)
        task.stages = estimated.stages
        remark = ", with an estimated majorant"
        if has_denoiser(estimated):
            return _plug_and_play_iterates(estimated, remark)
        iterates = _splitting_iterates if problem.has_objective else _inclusion_iterates
        return _unscaled(estimated, iterates(estimated, remark))

    test = task.stopping_test
    assert isinstance(test, EstimatedStoppingTest)
    driver.run(test.backtracking.iterates(restart), test)
    task.hint = test.hint


def _plug_and_play_iterates(task: Task, remark: str = "") -> Iterator[Progress]:
    task.stages.append(f"plug-and-play ADMM with σ = 1{remark}")
    return plug_and_play(task.problem, task.stopping_test.start, is_warm=task.start is not None)


def _newton_iterates(task: Task) -> Iterator[Progress]:
    scaled, program = task.scaled, task.quadratic_program
    assert program is not None
    for progress in itertools.islice(_splitting_iterates(task), splitting_steps_first(program)):
        yield progress
        task.scaled_start = progress.u
    if system := penalised_system(program.Q, program.G):
        task.stages.append("the proximal method of multipliers with Newton steps")
        sigma = max(program.Q.diagonal().mean(), scaled.slope_over_length) or 1.0
        method = ProximalMultipliers(program, system, sigma)
        if best := (yield from method.iterates(task.scaled_start)):
            task.scaled_start = best
            task.earlier_points.append(scaled.outward(best))


class _ExtrapolatingAnderson(Anderson):
    """It also jumps along a step that repeats itself, but may land on a worse part of the path."""

    _max_repeats = 1000  # with more, rounding would blur a certificate's direction


def _splitting_iterates(task: Task, remark: str = "") -> Iterator[Progress]:
    problem, u = task.scaled.problem, task.scaled_start
    has_sweeps = len(all_blocks(problem)) > 2 and not later_prox_term(problem)
    method = SGSIPADMM if has_sweeps else MajorizedIPADMM
    task.stages.append(f"{method.__name__} with Anderson acceleration{remark}")
    yield from adaptive_iterates(_ExtrapolatingAnderson(method(problem)), u, u)


def _inclusion_iterates(task: Task, remark: str = "") -> Iterator[Progress]:
    form, method, name, estimates_lipschitz = plan_for(task.scaled.problem)
    task.stages.append(f"{name} with Anderson acceleration{remark}")

    def run(problem: Problem, u: Iterate) -> Iterator[Progress]:
        solver = _ExtrapolatingAnderson(method(problem))
        return adaptive_iterates(solver, u, first_state(solver, u))

    start = (
        form.problem,
        form.problem.point() if task.start is None else form.inward(task.scaled_start),
    )
    for progress in with_local_constant(run, *start) if estimates_lipschitz else run(*start):
        yield Progress(form.outward(progress.u), progress.sigma)


def _unscaled(task: Task, iterates: Iterator[Progress]) -> Iterator[Progress]:
    for u, sigma, may_stop, move, _ in iterates:
        direction = None if move is None else task.scaled.outward(move, is_move=True)
        yield Progress(task.scaled.outward(u), sigma, may_stop, direction)


class Strategy(NamedTuple):
    takes: Callable[[Task], bool]
    run: Callable[[Task, Driver], None]


STRATEGIES = (
    Strategy(has_fast_transforms, run_admm_by_transforms),
    Strategy(has_denoiser, run_plug_and_play),
    Strategy(is_inclusion, run_operator_splitting),
    Strategy(is_quadratic_program, run_newton),
    Strategy(has_majorants, run_splitting),
    Strategy(lacks_majorant, run_splitting_with_backtracking),
)
