"""Steps that follow how fast F really changes, which may be far less than its `lipschitz` says.

The proofs of Tseng's method and of forward–reflected–backward splitting use the Lipschitz
inequality only between two successive values of F. So a run may go by an estimate, if a step that
breaks it is taken back. The estimate rises geometrically, and never past F's own constant.
"""

from collections.abc import Callable, Iterator

from splitting._checks import Array, norm
from splitting.algorithms.core.driver import Progress
from splitting.algorithms.termination.tolerances import ROUNDING
from splitting.monotone import MonotoneOperator
from splitting.problem import Block, Iterate, Problem

FIRST_SHARE = 1e-6  # of F's constant, the first estimate; a step or two then shows a better one
RAISE_MARGIN = 1.5  # times the rate that broke an estimate, so that the next one lasts


class _Watched(MonotoneOperator):
    """A block's F, with an estimate as its constant. `rate` is the fastest change seen so far."""

    def __init__(self, block: Block, estimate: float) -> None:
        self.block, self.size, self.lipschitz, self.rate = block, block.size, estimate, 0.0
        self._last: tuple[Array, Array] | None = None

    def _apply(self, v: Array) -> Array:
        value = self.block.forward(v)
        if self._last is not None and (move := norm(v - self._last[0])) > ROUNDING * norm(v):
            change = norm(value - self._last[1]) - ROUNDING * norm(value)
            self.rate = max(self.rate, change / move)
        self._last = v.copy(), value
        return value


def with_local_constant(
    run: Callable[[Problem, Iterate], Iterator[Progress]], problem: Problem, u: Iterate
) -> Iterator[Progress]:
    """The iterates of `run` from u, on copies of a composite problem that hold the estimates."""
    y = problem.y
    estimate = FIRST_SHARE * y.lipschitz
    while estimate < y.lipschitz:
        F = _Watched(y, estimate)
        for progress in run(Problem(Block(y.A, F, y.prox), problem.z), u):
            F._apply(progress.u.y)  # which the next step may be the first to need
            if F.rate > estimate:
                break
            u = progress.u
            yield progress
        estimate = RAISE_MARGIN * F.rate
    yield from run(problem, u)
