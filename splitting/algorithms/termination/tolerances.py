"""The numbers behind `converged`. Those of the certificates stand beside them, in their file."""

import math
from typing import NamedTuple, Self

# Rounding
ROUNDING = 1e-13  # the relative error of a long sum in double precision; less counts as zero
ZERO_SIZE = 1e-140  # replaces a size of zero in a quotient, and can still be squared
DISTINCT = 1e-9  # values that differ by more, relatively, differ beyond a prox's rounding
PERTURBATION = 1e3  # times the rounding, by which a point is moved to see how much rounding does
GRADIENT_PROBES = 3  # such moves; with fewer, some entry of a long gradient stays put by chance
MAX_SPACING = 1e-7  # of the slopes, the most that is put down to a point's distance from 0
FAR_FROM_DATA = 1e9  # times the size of the data, where rounding begins to hide it
NEGLIGIBLE_SHARE = 1e-3  # of a slope or a length; no more of it may be put down to error

# The margins of the errors, in multiples of tol. A worst entry exceeds the norm in (5.7).
PRIMAL_MARGIN = 3  # for the worst constraint, against its own terms
DUAL_MARGIN = 30  # for the worst variable, whose own scale can be far below that of (5.7)
GAP_MARGIN = 10  # for the objective, whose error is a sum over all rows and variables
PAPER_MARGIN = 10  # widens them all, so that the paper's methods stop where its tables do
LOOSE_TOL_DIVISOR = 100  # margins stay under √tol over this, or a loose tol would pass anything
CURVATURE_MARGIN = 30  # times the allowed distance, as Σ̂'s diagonal only roughly gives a distance

# Steps and distances
EXTENT = 100  # times its length, that a problem is taken to span
REACH = 4  # times the point's size, out to which a term is probed for kinks and bounds
LONG_STEP = 1e3  # times the step of the dual test, so that rounding cannot hide a small residual
MAX_OWN_STEPS = 1e12  # times an operator's own step; at 10¹⁶, I + tM is singular if M is
MAX_DRIFT = 0.1  # of the extent, the most that a point may move in as many iterations again


class Tolerances(NamedTuple):
    """The relative error that each criterion allows."""

    primal: float
    distance: float
    dual: float
    gap: float

    @classmethod
    def of(cls, tol: float, strict: bool) -> Self:
        """With `strict`, PAPER_MARGIN is not applied."""
        base = min(tol if strict else PAPER_MARGIN * tol, math.sqrt(tol) / LOOSE_TOL_DIVISOR)
        distance_margin = PRIMAL_MARGIN * (EXTENT / PAPER_MARGIN if strict else EXTENT)
        margins = PRIMAL_MARGIN, distance_margin, DUAL_MARGIN, GAP_MARGIN
        return cls(*(max(margin * base, tol) for margin in margins))
