"""Theorem 3.1 (a), which a finite run can refute but never prove."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from splitting._checks import Array, norm
from splitting.algorithms import Algorithm
from splitting.algorithms.core.budget import checkpoint, grant
from splitting.algorithms.core.state import State, copied, flat, is_vector, leaves
from splitting.algorithms.core.stepping import has_own_loop, has_own_state
from splitting.problem import Iterate
from splitting.verify.claims import Claim, Row, Sides
from splitting.verify.run import Run, course

WINDOW = 40
PATIENCE = 1_000  # steps for which a point may be stuck while the rest of the state moves
BLOW_UP = 1e8


@dataclass
class Convergence(Claim):
    """The iterates converge to a KKT point. Slowness never refutes this; three things do.

    They move 10⁸ times further from the solution than they began, they stop at a point that is not
    a solution, or they cycle. The run goes on, up to `max_steps`, while one of these looks likely.

    A method's whole state must stop or cycle, not just its point. If only its numbers go on, such
    as a counter, then the rest must be stuck for 1,000 steps.
    """

    max_steps: int = 10_000
    name = "Theorem 3.1 (a)"

    def sides(self, run: Run, k: int) -> Sides:
        return (run.u[k] - run.solution).norm(), self._ceiling(run)

    @staticmethod
    def _ceiling(run: Run) -> float:
        began = max((u - run.solution).norm() for u in run.u[:2])
        if has_own_state(run.solver):  # the start may be far off in a way that the point hides
            began = max(began, norm(flat(run.state[0]) - flat(run.fixed)))
        return float(np.nan_to_num(BLOW_UP * (began + 1e-6 * run.solution.norm()), nan=0, posinf=0))

    def check(self, run: Run) -> Row:
        ceiling, states, points = self._ceiling(run), run.state[:1], [run.u[0].flat()]
        steps, solution = _whole_course(run), run.solution.flat()
        stride = residual = gap = np.inf
        waited = 0
        for done in range(0, max(self.max_steps, 1), WINDOW):
            states, points = states[-WINDOW - 1 :], points[-WINDOW - 1 :]
            with np.errstate(over="ignore", invalid="ignore"):
                for k, (state, u) in enumerate(itertools.islice(steps, WINDOW), done + 1):
                    checkpoint()
                    points.append(u.flat())
                    if not (distance := norm(points[-1] - solution)) <= ceiling:
                        return Row(self.name, k, distance, ceiling, note="the iterates blow up")
                    states.append(state)
            before = stride, residual, gap
            path = np.array(points)  # this window and the one before
            stride, residual, gap = _stride(path), run.problem.residual(u), _gaps(path).min()
            trap = _trap(path) if residual > 1e-5 else None
            waited = 0 if trap is None else waited + WINDOW
            if trap is not None and _holds_state(states, waited):
                return Row(self.name, k, residual, 0.0, note=trap)
            if stride > 1.5 * before[0]:  # a blow-up is near, and worth the work of seeing it
                grant(50 * WINDOW)
            growing = stride > 1.001 * before[0]
            stuck = residual > 0.99 * before[1] and (
                stride < 0.5 * before[0] or gap < 0.5 * before[2]
            )
            waiting = 0 < waited < PATIENCE
            if residual < 1e-10 or (done and not growing and not stuck and not waiting):
                break
        trend = stride / before[0] if done and before[0] else 0.0
        note = f"no blow-up, stall or cycle; residual {residual:.1e}"
        return _Trend(self.name, k, distance, ceiling, note=note, trend=trend)


@dataclass(frozen=True)
class _Trend(Row):
    trend: float = 0.0  # the growth of the steps over the last window

    @property
    def margin(self) -> float:
        """Smaller the closer the steps are to growing, which is what a search steers by."""
        return 1 / (1 + self.trend)


def _whole_course(run: Run) -> Iterator[tuple[State, Iterate]]:
    """The run's steps and all that follow. A loop with a memory of its own must begin again."""
    kind = type(run.solver)
    done = len(run.u) if not has_own_loop(run.solver) and kind.iterate is Algorithm.iterate else 1
    yield from zip(run.state[1:done], run.u[1:done], strict=True)
    yield from course(run.solver, copied(run.state[done - 1]))


def _stride(path: Array) -> float:
    """The longest step in the last window of `path`, whose rows are points."""
    return float(np.linalg.norm(np.diff(path[-WINDOW - 1 :], axis=0), axis=1).max())


def _gaps(path: Array) -> Array:
    """How closely the last row repeats the one 2, 3, …, `WINDOW` steps before it."""
    return np.asarray(np.linalg.norm(path[-3::-1][: WINDOW - 1] - path[-1], axis=1))


def _trap(path: Array) -> str | None:
    """How the rows of `path` fail to get anywhere, if they do."""
    stride, size = _stride(path), norm(path[-1])
    if not stride + size < np.inf:
        return None
    if stride <= 1e-15 * size:
        return "the iterates stop short of a solution"
    if not norm(path[-1] - path[-2]) > 1e-6 * size:
        return None
    for period in 2 + np.flatnonzero(_gaps(path) <= 1e-12 * stride):
        # A random method can return to a point by chance, but it does not keep doing so.
        misses = np.linalg.norm(path[period:] - path[:-period], axis=1)[-WINDOW // 2 :]
        if misses.size >= WINDOW // 2 and misses.max() <= 1e-10 * stride:
            return "the iterates cycle"
    return None


def _holds_state(states: list[State], waited: int) -> bool:
    """Whether the trap that has held the points for `waited` steps holds the whole state."""
    if all(type(state) is Iterate for state in states):
        return True
    vectors, scalars = [flat(state) for state in states], [_numbers(state) for state in states]
    return _is_trapped(vectors) and (waited >= PATIENCE or _is_trapped(scalars))


def _is_trapped(rows: list[Array]) -> bool:
    if len({row.size for row in rows}) > 1:  # a memory that is still filling
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        return _trap(np.array(rows)) is not None


def _numbers(state: State) -> Array:
    """What `flat` leaves out. Anything but a number, such as a generator, may hide any change."""
    rest = [leaf for _, leaf in leaves(state) if leaf is not None and not is_vector(leaf)]
    arrays = [np.ravel(leaf) for leaf in rest]
    return np.concatenate([[0.0], *(a if a.dtype.kind in "biuf" else [np.nan] for a in arrays)])
