"""The automatic choice of σ."""

from functools import singledispatch

import numpy as np

from splitting._checks import Array, norm
from splitting.operators.classes import Operator
from splitting.operators.structure import probe, typical_gain
from splitting.problem import Block, Iterate, Problem

MAX_CHANGES = 40
MAX_DRIFT = 1e10  # the furthest σ may move from its first value, as a factor


@singledispatch
def initial_sigma(problem: Problem) -> float:
    """The σ at which σAA* and Σ̂ have about the same trace; 1 if no term is curved."""
    curved = [
        b for b in (*problem.y_blocks, *problem.z_blocks) if b.has_smooth and _trace(b.majorant) > 0
    ]
    coupling = sum(_trace(b.gram) for b in curved)
    return sum(_trace(b.majorant) for b in curved) / coupling if coupling > 0 else 1.0


def _trace(op: Operator) -> float:
    """Hutchinson's estimate, from one fixed vector."""
    v = probe(op.shape[0])
    return float(v @ op._matvec(v))


class PenaltySchedule:
    """Moves σ toward the value that balances the multiplier and the primal parts of (3.8).

    That is how far x has moved since the last look, over how far a block's image has. Looks
    grow rarer and changes are few, so a run ends at a fixed σ, where Theorem 3.1 applies.
    """

    def __init__(self, problem: Problem, sigma: float, start: Iterate) -> None:
        self.problem, self.start, self.anchor = problem, start, start
        self.blocks = (*problem.y_blocks, *problem.z_blocks)
        self.gains = [typical_gain(block.A) for block in self.blocks]
        self.cuts = np.cumsum([block.size for block in self.blocks])[:-1]
        self.first = self.sigma = sigma
        self.next_look, self.changes, self.least = 2, 0, sigma / MAX_DRIFT
        self.early: Iterate | None = None  # the iterate at the first look

    def update(self, k: int, u: Iterate) -> tuple[float, Iterate] | None:
        """A new σ after iteration k and the point to go on from, or None to keep going."""
        if k < self.next_look or self.changes >= MAX_CHANGES:
            return None
        move, self.anchor, self.early = u - self.anchor, u, self.early or u
        self.next_look = max(k + 2, int(1.4 * k))
        factor = self._factor(u, move)
        worthwhile = not 1 / 1.3 < factor < 1.3  # each change costs a factorisation
        if not worthwhile or not self.least < factor * self.sigma < MAX_DRIFT * self.first:
            return None
        self.sigma, self.changes = factor * self.sigma, self.changes + 1
        if self.least < self.first and self._is_stranded(u, self.early):
            self.least, self.anchor = self.sigma / 10, self.start
        return self.sigma, self.anchor

    def _is_stranded(self, u: Iterate, early: Iterate) -> bool:
        """Whether too low a σ threw u so far out that it is quicker to start again."""
        violation, first = (norm(self.problem.violation(v.y, v.z)) for v in (u, early))
        fresh = self._size(early) * self.first / self.sigma  # how far first steps would go now
        return self.sigma > 100 * self.first and violation > max(2 * first, 10 * fresh)

    def _size(self, u: Iterate) -> float:
        return norm(self.problem.y.image(u.y)) + norm(self.problem.z.image(u.z))

    def _factor(self, u: Iterate, move: Iterate) -> float:
        moves = list(zip(self.blocks, self.gains, self._by_block(move), strict=True))
        # A move in the null space of A* counts a little: a linearized step is slowed there too.
        primal = max(max(norm(b.A._matvec(d)), 0.01 * gain * norm(d)) for b, gain, d in moves)
        ratio = (norm(move.x) + 1e-300) / (self.sigma * primal + 1e-300)
        factor: float = min(max(ratio**0.7, 0.1), 10.0)
        if factor > 1 / 1.3:
            return factor
        # Once Σ̂ is what holds the step back, a lower σ only removes damping.
        bending = sum(float(d @ b.majorant._matvec(d)) for b, _, d in moves)
        is_futile = self.sigma * primal**2 < 0.03 * bending
        return 1.0 if is_futile or self._lags(u) else factor

    def _by_block(self, u: Iterate) -> list[Array]:
        return np.split(np.concatenate((u.y, u.z)), self.cuts)

    def _lags(self, u: Iterate) -> bool:
        """Whether the constraints are much further from holding than stationarity is.

        A lower σ lengthens the blocks' moves, which would then ask for a lower one still.
        """
        blocks = zip(self.blocks, self.gains, self._by_block(u), strict=True)
        imbalance = max(self._imbalance(block, gain, v, u.x) for block, gain, v in blocks)
        return norm(self.problem.violation(u.y, u.z)) > 10 * imbalance * self._size(u)

    def _imbalance(self, block: Block, gain: float, v: Array, x: Array) -> float:
        """The block's part of the KKT map, at the method's own step and relative to its forces."""
        slope, step = block.slope(v, x), 1 / (self.sigma * (gain or 1.0) ** 2)
        if block.has_prox:
            slope = (v - block.prox._prox(v - step * slope, step)) / step
        return norm(slope) / (norm(block.gradient(v)) + norm(block.adjoint(x)) + 1e-300)
