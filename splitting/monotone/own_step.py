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
    lengths = np.where(lengths > 0, lengths, 1.0)
    near = P._prox(v + lengths * probe(v.size), VANISHING_STEP)
    least = OWN_MOVE * norm(near - v) + RESOLVENT_ROUNDING * norm(near)

    def moves(step: float) -> bool:
        return norm(P._prox(near, step) - near) > least

    step = 1.0
    while step > VANISHING_STEP and moves(step):
        step /= 10
    while step < 1 / VANISHING_STEP and not moves(step):
        step *= 10
    return step / OWN_MOVE if step < 1 / VANISHING_STEP else math.inf
