"""Theorem 3.1 (a), which a finite run can refute but never prove."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from splitting._budget import checkpoint, grant
from splitting._checks import Array, norm
from splitting.algorithms import Algorithm
from splitting.algorithms.core.state import State, copied, flat, is_vector, leaves
from splitting.algorithms.core.stepping import has_own_loop, has_own_state
from splitting.problem import Iterate
from splitting.verify.claims import Claim, Row, Sides
from splitting.verify.run import Run
from splitting.verify.trajectory import SOLVED_RESIDUAL, VALUE_ROUNDING, iterates_after

CYCLE_WINDOW = 40  # steps between tests of progress, and the longest period that is found
MAX_IDLE_STEPS = 1_000  # for which a counter may move alone, as in a method's warm-up
BLOW_UP_FACTOR = 1e8  # on the first distance to the solution; far beyond any transient growth
NEGLIGIBLE_DISTANCE = 1e-6  # relative to a point: rounding alone may wander so far
UNSOLVED_RESIDUAL = 1e-5  # below this, a stall may be due to rounding or to an inner solver
PERIOD_TOL = 1e-12  # a return this close, relative to the steps, suggests a period,
CYCLE_TOL = 1e-10  # and half a window of returns this close confirms it

# These factors from one window to the next decide only how long to run, and are empirical.
STEP_GROWTH = 1.001  # steps that grow by more may blow up
FAST_STEP_GROWTH = 1.5  # a blow-up is near,
BLOW_UP_INNER_ITERATIONS = 50 * CYCLE_WINDOW  # and worth this much more of a search's budget
SLOW_RESIDUAL_DECAY = 0.99  # a residual that falls by less may be stalling


@dataclass
class Convergence(Claim):
    """Theorem 3.1 (a): the iterates converge to a KKT point.

    Only three things refute this claim:

    - the iterates blow up, so that ‖uᵏ − ū‖ exceeds 10⁸ times what it was at the start;
    - they stop at a point that is not a solution;
    - they repeat exactly, with a period of at most 40 steps.

    A slow run passes, and so does a bounded one that wanders. The run is continued beyond its own
    steps for as long as one of the three looks likely.

    Parameters
    ----------
    max_steps : int, default 10_000
        The most steps to take.

    Notes
    -----
    A method's whole state must stop or cycle, and not just its point. If only its scalars go on
    changing, as a counter does, then the rest must stay so for 1,000 steps.
    """

    max_steps: int = 10_000
    name = "Theorem 3.1 (a)"

    def sides(self, run: Run, k: int) -> Sides:
        return (run.u[k] - run.solution).norm(), _distance_bound(run)

    def check(self, run: Run) -> Row:
        bound = _distance_bound(run)
        solution = run.solution.flat()
        iterates = _all_iterates(run)
        states, points = run.state[:1], [run.u[0].flat()]
        step = residual = gap = np.inf
        idle = 0
        for done in range(0, max(self.max_steps, 1), CYCLE_WINDOW):
            states, points = states[-CYCLE_WINDOW - 1 :], points[-CYCLE_WINDOW - 1 :]
            with np.errstate(over="ignore", invalid="ignore"):
                for k, (state, u) in enumerate(itertools.islice(iterates, CYCLE_WINDOW), done + 1):
                    checkpoint()
                    points.append(u.flat())
                    if not (distance := norm(points[-1] - solution)) <= bound:
                        return Row(self.name, k, distance, bound, note="the iterates blow up")
                    states.append(state)
            old_step, old_residual, old_gap = step, residual, gap
            path = np.array(points)  # this window and the one before
            step, residual, gap = _longest_step(path), run.problem.residual(u), _gaps(path).min()
            failure = _stall_or_cycle(path) if residual > UNSOLVED_RESIDUAL else None
            idle = 0 if failure is None else idle + CYCLE_WINDOW
            if failure is not None and _whole_state_stagnates(states, idle):
                return Row(self.name, k, residual, 0.0, note=failure)
            if step > FAST_STEP_GROWTH * old_step:
                grant(BLOW_UP_INNER_ITERATIONS)
            is_settling = step < old_step / 2 or gap < old_gap / 2
            may_stagnate = is_settling and residual > SLOW_RESIDUAL_DECAY * old_residual
            may_fail = step > STEP_GROWTH * old_step or may_stagnate or 0 < idle < MAX_IDLE_STEPS
            if residual < SOLVED_RESIDUAL or (done and not may_fail):
                break
        trend = step / old_step if done and old_step else 0.0
        note = f"no blow-up, stall or cycle; residual {residual:.1e}"
        return _ConvergenceRow(self.name, k, distance, bound, note=note, trend=trend)


@dataclass(frozen=True)
class _ConvergenceRow(Row):
    trend: float = 0.0  # the growth of the steps over the last window

    @property
    def margin(self) -> float:
        """Smaller the closer the steps are to growing, which is what a search steers by."""
        return 1 / (1 + self.trend)


def _distance_bound(run: Run) -> float:
    """The distance from the solution that counts as a blow-up."""
    first = max((u - run.solution).norm() for u in run.u[:2])
    if has_own_state(run.solver):  # the start may be far off in a way that the point hides
        first = max(first, norm(flat(run.state[0]) - flat(run.fixed)))
    bound = BLOW_UP_FACTOR * (first + NEGLIGIBLE_DISTANCE * run.solution.norm())
    return float(np.nan_to_num(bound, nan=0, posinf=0))


def _all_iterates(run: Run) -> Iterator[tuple[State, Iterate]]:
    """The run's steps and all that follow. A loop with a memory of its own must begin again."""
    kind = type(run.solver)
    done = len(run.u) if not has_own_loop(run.solver) and kind.iterate is Algorithm.iterate else 1
    yield from zip(run.state[1:done], run.u[1:done], strict=True)
    yield from iterates_after(run.solver, copied(run.state[done - 1]))


def _longest_step(path: Array) -> float:
    """The longest step in the last window of `path`, whose rows are points."""
    return float(np.linalg.norm(np.diff(path[-CYCLE_WINDOW - 1 :], axis=0), axis=1).max())


def _gaps(path: Array) -> Array:
    """The distances from the last row to those 2, 3, …, `CYCLE_WINDOW` steps before it."""
    return np.asarray(np.linalg.norm(path[-3::-1][: CYCLE_WINDOW - 1] - path[-1], axis=1))


def _stall_or_cycle(path: Array) -> str | None:
    """A report's note if the rows of `path` stop or repeat, and otherwise None."""
    step, size = _longest_step(path), norm(path[-1])
    if not step + size < np.inf:
        return None
    if step <= VALUE_ROUNDING * size:
        return "the iterates stop short of a solution"
    if not norm(path[-1] - path[-2]) > NEGLIGIBLE_DISTANCE * size:
        return None
    for period in 2 + np.flatnonzero(_gaps(path) <= PERIOD_TOL * step):
        # A random method can return to a point by chance, but it does not keep doing so.
        gaps = np.linalg.norm(path[period:] - path[:-period], axis=1)[-CYCLE_WINDOW // 2 :]
        if gaps.size >= CYCLE_WINDOW // 2 and gaps.max() <= CYCLE_TOL * step:
            return "the iterates cycle"
    return None


def _whole_state_stagnates(states: list[State], idle: int) -> bool:
    """Whether the states stop or cycle too, when their points have done so for `idle` steps."""
    if all(type(state) is Iterate for state in states):
        return True
    vectors, scalars = [flat(state) for state in states], [_scalars(state) for state in states]
    return _stagnates(vectors) and (idle >= MAX_IDLE_STEPS or _stagnates(scalars))


def _stagnates(rows: list[Array]) -> bool:
    if len({row.size for row in rows}) > 1:  # a memory that is still filling
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        return _stall_or_cycle(np.array(rows)) is not None


def _scalars(state: State) -> Array:
    """What `flat` leaves out. Anything but a number, such as a generator, may hide any change."""
    rest = [np.ravel(leaf) for _, leaf in leaves(state) if leaf is not None and not is_vector(leaf)]
    return np.concatenate([[0.0], *(a if a.dtype.kind in "biuf" else [np.nan] for a in rest)])
