"""The automatic choice of the penalty parameter σ."""

from functools import singledispatch

from splitting._checks import Array, norm
from splitting.monotone.forms import sensitivities
from splitting.operators.classes import Operator
from splitting.operators.structure import probe, typical_gain
from splitting.problem import Block, Iterate, Problem, all_blocks, by_block

MAX_CHANGES = 40  # so that a run ends at a fixed σ, where Theorem 3.1 applies
MAX_SIGMA_RANGE = 1e10  # the furthest that σ may move from its first value, as a factor
UPDATE_SPACING = 1.4  # between the iteration numbers of two updates, so that moves are long
LEAST_CHANGE = 1.3  # as a factor; less does not pay for a new factorisation
LARGEST_CHANGE = 10.0  # as a factor, since one ratio of moves is a rough guide
UPDATE_DAMPING = 0.7  # the power of that ratio; with all of it, σ would overshoot
NULL_SPACE_WEIGHT = 0.01  # a move that A* does not see counts this much: it slows a linearized step
MAJORANT_DOMINANCE = 0.03  # σAA* over Σ̂ along a move, below which a lower σ only removes damping
PRIMAL_LAG = 10  # the relative primal over the dual residual, above which σ is not lowered
RESTART_RISE = 100  # the rise of σ that shows its first value to have been far too low
TRACE_SAMPLES = 4  # where one eigenvalue dominates, a single sample is often 100 times too low
NONZERO = 1e-300  # keeps a quotient of norms finite


@singledispatch
def initial_sigma(problem: Problem) -> float:
    """The σ at which σAA* and Σ̂ have about the same trace; 1 if no term is curved."""
    curvature = coupling = 0.0
    for block in all_blocks(problem):
        if block.has_smooth and (trace := _curvature(block)) > 0:
            curvature, coupling = curvature + trace, coupling + _trace(block.gram)
    return curvature / coupling if coupling > 0 else 1.0


def _curvature(block: Block) -> float:
    """Σ̂'s trace. An operator's Σ̂ is I/β, which can overstate its size by any factor."""
    if block.has_gradient:
        return _trace(block.majorant)
    return float(sensitivities(block.smooth, block.size).sum())


def _curvature_along(block: Block, v: Array, move: Array) -> float:
    if block.has_gradient:
        return float(move @ block.majorant._matvec(move))
    return norm(move) * norm(block.gradient(v) - block.smooth._gradient(v - move))


def _trace(op: Operator) -> float:
    """Hutchinson's estimate, from a few fixed vectors."""
    probes = (probe(op.shape[0], seed) for seed in range(TRACE_SAMPLES))
    return sum(float(v @ op._matvec(v)) for v in probes) / TRACE_SAMPLES


class PenaltySchedule:
    """Moves σ toward the value that balances the multiplier and the primal parts of (3.8).

    That is how far x has moved since the last update, over how far a block's image has.
    """

    def __init__(
        self, problem: Problem, sigma: float, start: Iterate, span: float = MAX_SIGMA_RANGE
    ) -> None:
        self.problem, self.start, self.previous = problem, start, start
        self.gains = [typical_gain(block.A) for block in all_blocks(problem)]
        self.first = self.sigma = sigma
        self.least, self.most = sigma / span, span * sigma
        self.next_update, self.changes = 2, 0
        self.early: Iterate | None = None  # the iterate at the first update

    def update(self, k: int, u: Iterate) -> tuple[float, Iterate] | None:
        """A new σ after iteration k and the point to go on from, or None to keep going."""
        if k < self.next_update or self.changes >= MAX_CHANGES:
            return None
        factor = self._factor(u, u - self.previous)
        self.previous, self.early = u, self.early or u
        self.next_update = max(k + 2, int(UPDATE_SPACING * k))
        is_in_range = self.least < factor * self.sigma < self.most
        if 1 / LEAST_CHANGE < factor < LEAST_CHANGE or not is_in_range:
            return None
        self.sigma, self.changes = factor * self.sigma, self.changes + 1
        if self.least < self.first and self._needs_restart(u, self.early):
            self.least, self.previous = self.sigma / LARGEST_CHANGE, self.start
        return self.sigma, self.previous

    def _factor(self, u: Iterate, move: Iterate) -> float:
        moves = self._by_block(move)
        primal = max(
            max(norm(block.A._matvec(d)), NULL_SPACE_WEIGHT * gain * norm(d))
            for block, gain, d in moves
        )
        ratio = (norm(move.x) + NONZERO) / (self.sigma * primal + NONZERO)
        factor: float = min(max(ratio**UPDATE_DAMPING, 1 / LARGEST_CHANGE), LARGEST_CHANGE)
        if factor > 1 / LEAST_CHANGE:
            return factor
        curvature = sum(
            _curvature_along(block, v, d)
            for (block, _, d), v in zip(moves, by_block(self.problem, u), strict=True)
        )
        majorant_dominates = self.sigma * primal**2 < MAJORANT_DOMINANCE * curvature
        return 1.0 if majorant_dominates or self._primal_lags(u) else factor

    def _primal_lags(self, u: Iterate) -> bool:
        """Whether the constraints are much further from holding than stationarity is.

        A lower σ lengthens the blocks' moves, which would then ask for a lower one still.
        """
        dual = max(self._dual_residual(*part, u.x) for part in self._by_block(u))
        return norm(self.problem.violation(u.y, u.z)) > PRIMAL_LAG * dual * self._size(u)

    def _dual_residual(self, block: Block, gain: float, v: Array, x: Array) -> float:
        """The block's part of the KKT map, at the method's own step and relative to its terms."""
        slope, step = block.slope(v, x), 1 / (self.sigma * (gain or 1.0) ** 2)
        if block.has_prox:
            slope = (v - block.prox._prox(v - step * slope, step)) / step
        return norm(slope) / (norm(block.gradient(v)) + norm(block.adjoint(x)) + NONZERO)

    def _needs_restart(self, u: Iterate, early: Iterate) -> bool:
        """Whether too low a σ threw u so far out that it is quicker to start again."""
        violation, first = (norm(self.problem.violation(v.y, v.z)) for v in (u, early))
        fresh = self._size(early) * self.first / self.sigma  # how far first steps would go now
        is_far_out = violation > max(2 * first, LARGEST_CHANGE * fresh)
        return self.sigma > RESTART_RISE * self.first and is_far_out

    def _size(self, u: Iterate) -> float:
        return norm(self.problem.y.image(u.y)) + norm(self.problem.z.image(u.z))

    def _by_block(self, u: Iterate) -> list[tuple[Block, float, Array]]:
        parts = all_blocks(self.problem), self.gains, by_block(self.problem, u)
        return list(zip(*parts, strict=True))
