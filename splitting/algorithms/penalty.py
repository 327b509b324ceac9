"""The automatic choice of σ."""

import numpy as np

from splitting._checks import Array, norm
from splitting.operators.classes import Operator
from splitting.operators.structure import probe, typical_gain
from splitting.problem import Block, Iterate, Problem
from splitting.prox.base import VANISHING
from splitting.prox.iterative import ProxNotFound

MAX_CHANGES = 40
MAX_DRIFT = 1e10  # the furthest σ may move from its first value, as a factor
FAR = 1e4  # how many times the size of the data an iterate must be to count as far out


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
        self.problem, self.anchor = problem, start
        self.blocks = (*problem.y_blocks, *problem.z_blocks)
        self.gains = [typical_gain(block.A) for block in self.blocks]
        self.cuts = np.cumsum([block.size for block in self.blocks])[:-1]
        self.first = self.sigma = sigma
        self.next_look, self.changes = 2, 0
        y, z = (b.prox._prox(np.zeros(b.size), VANISHING) for b in (problem.y, problem.z))
        self.reach = FAR * norm(problem.violation(y, z)) or np.inf

    def update(self, k: int, u: Iterate) -> float | None:
        """A new σ after iteration k, or None to keep the present one."""
        if k < self.next_look or self.changes >= MAX_CHANGES:
            return None
        move, self.anchor = u - self.anchor, u
        self.next_look = max(k + 2, int(1.4 * k))
        moves = list(zip(self.blocks, self.gains, self._by_block(move), strict=True))
        # A move in the null space of A* counts a little: a linearized step is slowed there too.
        primal = max(max(norm(b.A._matvec(d)), 0.01 * gain * norm(d)) for b, gain, d in moves)
        ratio = (norm(move.x) + 1e-300) / (self.sigma * primal + 1e-300)
        factor: float = min(max(ratio**0.7, 0.1), 10.0)
        worthwhile = not 1 / 1.3 < factor < 1.3  # each change costs a factorisation
        if not worthwhile or not 1 / MAX_DRIFT < factor * self.sigma / self.first < MAX_DRIFT:
            return None
        if factor < 1:
            bending = sum(float(d @ b.majorant._matvec(d)) for b, _, d in moves)
            # Once Σ̂ is what holds the step back, a lower σ only removes damping.
            if self.sigma * primal**2 < 0.03 * bending or self._lags(u) or self._flees(u, move):
                return None
        self.sigma, self.changes = factor * self.sigma, self.changes + 1
        return self.sigma

    def _by_block(self, u: Iterate) -> list[Array]:
        return np.split(np.concatenate((u.y, u.z)), self.cuts)

    def _flees(self, u: Iterate, move: Iterate) -> bool:
        """Whether u is far out on a ray. Any faster, and rounding would hide its feasibility."""
        y, z = self.problem.y, self.problem.z
        if not norm(y.image(u.y)) + norm(z.image(u.z)) > self.reach:
            return False
        far = 1e15 * move
        try:
            gaps = [v - b.prox._prox(v, VANISHING) for b, v in ((y, far.y), (z, far.z))]
        except ProxNotFound:
            return False
        return norm(np.concatenate(gaps)) < 0.1 * np.hypot(norm(far.y), norm(far.z))

    def _lags(self, u: Iterate) -> bool:
        """Whether the constraints are further from holding than stationarity is.

        A lower σ lengthens the blocks' moves, which would then ask for a lower one still.
        """
        problem = self.problem
        size = norm(problem.y.image(u.y)) + norm(problem.z.image(u.z))
        violation = norm(problem.violation(u.y, u.z)) / (size + 1e-300)
        blocks = zip(self.blocks, self.gains, self._by_block(u), strict=True)
        imbalance = max(self._imbalance(block, gain, v, u.x) for block, gain, v in blocks)
        return violation > imbalance

    def _imbalance(self, block: Block, gain: float, v: Array, x: Array) -> float:
        """The block's part of the KKT map, at the method's own step and relative to its forces."""
        slope, step = block.slope(v, x), 1 / (self.sigma * (gain or 1.0) ** 2)
        if block.has_prox:
            slope = (v - block.prox._prox(v - step * slope, step)) / step
        return norm(slope) / (norm(block.gradient(v)) + norm(block.adjoint(x)) + 1e-300)
