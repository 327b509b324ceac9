"""Whether a run has settled. A slow drift looks like a solution at any one time, but it adds up."""

import math
from collections import deque

from splitting._checks import norm
from splitting.algorithms.termination.criteria import KKTErrors
from splitting.algorithms.termination.scales import ResidualScales
from splitting.algorithms.termination.tolerances import MAX_DRIFT, PERTURBATION, ZERO_SIZE
from splitting.problem import Iterate

FIRST_DECADE = -2  # a larger residual belongs to the start of a run, which says nothing of its end
LEAST_SPAN, SPAN = 2, 3  # decades; over fewer, rounding alone could bring a drift to rest
CONTRACTION = 0.2  # of the move in one span, the most in the next; linear convergence gives 10⁻³


class Drift:
    """Keeps the latest iterates, and those at which the residual last fell tenfold."""

    def __init__(self, start: Iterate) -> None:
        self.previous = self.latest = start
        self._milestones = start, start  # the iterates at the last two powers of two
        self._decades: deque[Iterate] = deque(maxlen=2 * SPAN + 1)
        self._level = FIRST_DECADE + 1.0  # the logarithm of the residual at the last of those

    def observe(self, k: int, u: Iterate) -> None:
        self.previous, self.latest = self.latest, u
        if k.bit_count() == 1:
            self._milestones = self._milestones[1], u

    def observe_residual(self, residual: float) -> None:
        if (level := math.log10(residual + ZERO_SIZE)) < self._level - 1:
            self._decades.extend([self.latest] * round(self._level - level))
            self._level = level

    def has_settled(self, k: int, errors: KKTErrors) -> bool:
        """The point would move little in as many steps again, or has moved little of late."""
        ahead = k * _distance(errors.at, self.latest, self.previous)
        behind = _distance(errors.at, self.latest, self._milestones[0])
        return errors.is_small_move(min(ahead, behind)) and self._contracts(errors.at)

    def _contracts(self, at: ResidualScales) -> bool:
        """The moves shrank as the residual fell. On the way to an infimum, they never do."""
        if (span := (len(self._decades) - 1) // 2) < LEAST_SPAN:
            return True
        last, middle, first = list(self._decades)[::-span]
        earlier, later = _distance(at, first, middle), _distance(at, middle, last)
        negligible = MAX_DRIFT * at.length + PERTURBATION * at.rounding * at.size
        return earlier <= negligible or later <= CONTRACTION * earlier


def _distance(at: ResidualScales, u: Iterate, w: Iterate) -> float:
    """The root mean square of the variables' differences."""
    squares = norm((u.y - w.y) / at.units(0)) ** 2 + norm((u.z - w.z) / at.units(1)) ** 2
    return math.sqrt(squares / (u.y.size + u.z.size))
