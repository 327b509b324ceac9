"""The automatic choice of σ."""

import numpy as np

from splitting._checks import norm
from splitting.operators.classes import Operator
from splitting.operators.structure import probe, typical_gain
from splitting.problem import Iterate, Problem

MAX_CHANGES = 40
MAX_DRIFT = 1e10  # the furthest σ may move from its first value, as a factor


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
        self.blocks, self.anchor = (*problem.y_blocks, *problem.z_blocks), start
        self.gains = [typical_gain(block.A) for block in self.blocks]
        self.cuts = np.cumsum([block.size for block in self.blocks])[:-1]
        self.first = self.sigma = sigma
        self.next_look, self.changes = 2, 0

    def update(self, k: int, u: Iterate) -> float | None:
        """A new σ after iteration k, or None to keep the present one."""
        if k < self.next_look or self.changes >= MAX_CHANGES:
            return None
        (y, z, x), self.anchor = u - self.anchor, u
        self.next_look = max(k + 2, int(1.4 * k))
        moves = zip(
            self.blocks, self.gains, np.split(np.concatenate((y, z)), self.cuts), strict=True
        )
        # A move in the null space of A* counts a little: a linearized step is slowed there too.
        primal = max(
            max(norm(b.A._matvec(move)), 0.1 * gain * norm(move)) for b, gain, move in moves
        )
        ratio = (norm(x) + 1e-300) / (self.sigma * primal + 1e-300)
        factor: float = min(max(ratio**0.7, 0.1), 10.0)
        worthwhile = not 1 / 1.3 < factor < 1.3  # each change costs a factorisation
        if not worthwhile or not 1 / MAX_DRIFT < factor * self.sigma / self.first < MAX_DRIFT:
            return None
        self.sigma, self.changes = factor * self.sigma, self.changes + 1
        return self.sigma
