"""Plug-and-play ADMM, for a term whose "prox" is a denoiser and minimises nothing.

The fixed points of such a map depend on its step and on the units. A solution is one at the unit
step, so nothing is rescaled here, and σ stays at 1.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from splitting._checks import norm
from splitting.algorithms.admm import MajorizedIPADMM
from splitting.algorithms.core.driver import Progress
from splitting.algorithms.core.stepping import adaptive_iterates
from splitting.operators.blocks import block_diagonal, vstack
from splitting.operators.classes import identity
from splitting.operators.structure import as_diagonal, probe
from splitting.problem import Block, Iterate, Problem
from splitting.prox import Prox, Stack

PROBE_STEPS = 1.0, 1e-6  # the short one shows up a map that ignores its step, whatever its value
PROBE_SCALES = 1.0, 1e-2  # of the trial noise; a filter that keeps edges may leave the larger alone
PROX_ROUNDING = 1e-6  # a relative move that may be the error of a prox, as in single precision


def is_denoiser(f: Prox, size: int) -> bool:
    """Whether f, or a part of it, is not convex and has a prox that does not belong to its value.

    A true prox u of v has ½‖u − v‖² ≤ step·(f(v) − f(u)), convex or not. Half of that is asked.
    """
    if f.convex:
        return False
    if type(f) is Stack:
        return any(map(is_denoiser, f.terms, f.sizes, strict=True))
    for scale, step in itertools.product(PROBE_SCALES, PROBE_STEPS):
        v = scale * probe(size)
        u = f._prox(v, step)
        distance, fall = norm(u - v), f._value(v) - f._value(u)
        error = PROX_ROUNDING * norm(v) + f.prox_error * size**0.5
        if distance > error and not distance**2 / 4 <= step * fall:
            return True
    return False


def plug_and_play(problem: Problem, start: Iterate, is_warm: bool) -> Iterator[Progress]:
    """The iterates of (1.8) with σ = τ = 1, in which each denoiser is called with the unit step."""
    y, z = problem.y, problem.z
    diagonal = as_diagonal(y.majorant + y.gram)
    has_unit_step = diagonal is not None and (diagonal == 1).all()
    if has_unit_step or z.has_smooth or not is_denoiser(y.prox, y.size):
        yield from _unit_step_iterates(problem, start)
        return
    multiplier = -y.slope(start.y, start.x) if is_warm else np.zeros(y.size)
    lifted = Iterate(start.y, np.append(start.z, start.y), np.append(start.x, multiplier))
    for u, sigma, *_ in _unit_step_iterates(_with_a_copy_of_y(problem), lifted):
        yield Progress(Iterate(u.z[z.size :], u.z[: z.size], u.x[: problem.c.size]), sigma)


def _unit_step_iterates(problem: Problem, start: Iterate) -> Iterator[Progress]:
    return adaptive_iterates(MajorizedIPADMM(problem, sigma=1.0, tau=1.0), start, start)


def _with_a_copy_of_y(problem: Problem) -> Problem:
    """p moves to a copy of y on z's side, where the step is 1/σ whatever f is. For g = 0."""
    y, z = problem.y, problem.z
    first = Block(vstack([y.A, identity(y.size)]), y.smooth)
    second = Block(
        block_diagonal([z.A, -identity(y.size)]),
        prox=Stack([z.prox, y.prox], [z.size, y.size]),
    )
    return Problem(first, second, np.append(problem.c, np.zeros(y.size)))
