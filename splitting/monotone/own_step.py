"""The scale of an operator that is known only by its resolvent."""

import math

import numpy as np

from splitting._checks import Array, norm
from splitting.operators.structure import probe
from splitting.prox.core import VANISHING_STEP, Prox, Step

OWN_MOVE = 0.01  # of a point's distance, a move that shows at which step an operator acts
RESOLVENT_ROUNDING = 1e-13  # of a point's size; a smaller move may be rounding


def own_step(P: Prox, v: Array, lengths: Step) -> float:
    """The step at which P moves points that are so far from v by about as much again.

    It is inf for a normal cone, which moves no point of its domain.
    """
    near = _near(P, v, lengths)
    least = OWN_MOVE * norm(near - v) + RESOLVENT_ROUNDING * norm(near)

    def moves(step: float) -> bool:
        return norm(P._prox(near, step) - near) > least

    step = 1.0
    while step > VANISHING_STEP and moves(step):
        step /= 10
    while step < 1 / VANISHING_STEP and not moves(step):
        step *= 10
    return step / OWN_MOVE if step < 1 / VANISHING_STEP else math.inf


def own_gain(P: Prox, v: Array, lengths: Step, step: float) -> float:
    """How fast P changes between v and a point so far from it. `step` is its own step."""
    if step == math.inf:
        return 0.0
    points, short = [P._prox(v, VANISHING_STEP), _near(P, v, lengths)], OWN_MOVE * step
    first, second = (P._prox(point, short) for point in points)
    change = norm(points[0] - first - (points[1] - second)) - RESOLVENT_ROUNDING * norm(points[1])
    distance = norm(first - second)
    return change / (short * distance) if change > 0 and distance else 0.0


def _near(P: Prox, v: Array, lengths: Step) -> Array:
    """A point of P's domain, about so far from v."""
    return P._prox(v + np.where(lengths > 0, lengths, 1.0) * probe(v.size), VANISHING_STEP)
