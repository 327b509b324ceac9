"""The search for a feasible point, on which a verdict of `unbounded` rests."""

import math
from functools import partial

import numpy as np

from splitting.algorithms.auto.solve import solve_quietly
from splitting.algorithms.core.driver import Limits
from splitting.algorithms.core.result import Status
from splitting.algorithms.termination.certificates import PRODUCT_ROUNDING, SET_DEFECT
from splitting.problem import Block, Equilibration, Iterate, Problem

FEASIBILITY_STEPS = 2000  # few, since it is a side question


def is_feasible(scaling: Equilibration) -> bool | None:
    """Whether the constraints can be met, or None if a short solve without the objective fails.

    That solve ends at the first point that meets them, or at the deadline of the solve that asks.
    """
    problem = scaling.problem
    y, z = (
        Block(side.A, prox=0 * side.prox if side.has_prox else None)
        for side in (problem.y, problem.z)
    )
    limits = Limits(0.0, FEASIBILITY_STEPS, partial(_meets_every_row, scaling), math.inf)
    result = solve_quietly(Problem(y, z, problem.c), limits, None)
    if _meets_every_row(scaling, problem.point(result)):
        return True
    return False if result.status == Status.infeasible else None


def _meets_every_row(scaling: Equilibration, u: Iterate) -> bool:
    """Up to its rounding, and to a defect that is small for the row and in the caller's units."""
    v = scaling.projection(scaling.inward(u))
    sizes = scaling.row_sizes(v)
    own = SET_DEFECT * sizes + PRODUCT_ROUNDING * sizes.max()  # a row's terms may all vanish
    allowed = np.minimum(own, SET_DEFECT / scaling.rows) + PRODUCT_ROUNDING * sizes
    return bool(np.all(np.abs(scaling.violation(v)) <= allowed))
