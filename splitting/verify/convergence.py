"""Theorem 3.1 (a), which a finite run can refute but never prove."""

import itertools
from dataclasses import dataclass

import numpy as np

from splitting.problem import Iterate
from splitting.verify.claims import Claim, Row, Sides
from splitting.verify.run import Run

WINDOW = 40
BLOW_UP = 1e8


@dataclass
class Convergence(Claim):
    """The iterates converge to a KKT point. Slowness never refutes this; three things do.

    They move 10⁸ times further from the solution than they began, they stop at a point that is not
    a solution, or they cycle. The run goes on, up to `max_steps`, while one of these looks likely.
    """

    max_steps: int = 10_000
    name = "Theorem 3.1 (a)"

    def sides(self, run: Run, k: int) -> Sides:
        return (run.u[k] - run.solution).norm(), self._ceiling(run)

    @staticmethod
    def _ceiling(run: Run) -> float:
        began = max((u - run.solution).norm() for u in run.u[:2])
        return float(np.nan_to_num(BLOW_UP * (began + 1e-6 * run.solution.norm()), nan=0, posinf=0))

    def check(self, run: Run) -> Row:
        ceiling, iterates, window = self._ceiling(run), run.solver.iterate(run.u[0]), [run.u[0]]
        stride = residual = gap = np.inf
        for done in range(0, max(self.max_steps, 1), WINDOW):
            window = window[-1:]
            with np.errstate(over="ignore", invalid="ignore"):
                for k, u in enumerate(itertools.islice(iterates, WINDOW), done + 1):
                    if not (distance := (u - run.solution).norm()) <= ceiling:
                        return Row(self.name, k, distance, ceiling, note="the iterates blow up")
                    window.append(u)
            before = stride, residual, gap
            stride = _longest_step(window)
            residual = run.problem.residual(u)
            gap = _return_gap(window)
            if residual > 1e-5 and stride <= 1e-15 * u.norm():
                return Row(
                    self.name, k, residual, 0.0, note="the iterates stop short of a solution"
                )
            if (
                residual > 1e-5
                and gap <= 1e-12 * stride
                and (u - window[-2]).norm() > 1e-6 * u.norm()
            ):
                return Row(self.name, k, residual, 0.0, note="the iterates cycle")
            growing = stride > 1.001 * before[0]
            stuck = residual > 0.99 * before[1] and (
                stride < 0.5 * before[0] or gap < 0.5 * before[2]
            )
            if residual < 1e-10 or (done and not growing and not stuck):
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


def _longest_step(window: list[Iterate]) -> float:
    return float(np.linalg.norm(np.diff([u.flat() for u in window], axis=0), axis=1).max())


def _return_gap(window: list[Iterate]) -> float:
    """How closely the last point repeats an earlier one, the one just before it aside."""
    return min((window[-1] - u).norm() for u in window[:-2])
