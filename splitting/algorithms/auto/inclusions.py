"""The method that `solve` runs on an inclusion, and the form in which that method gets it.

Affine operators go into a linear solve if they can, since their conditioning then costs nothing.
Any other forward operator is applied, by a method whose theorem covers it.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from splitting.algorithms.admm import MajorizedIPADMM
from splitting.algorithms.auto.corrected import CorrectedADMM
from splitting.algorithms.core.algorithm import Algorithm
from splitting.algorithms.core.proximal_terms import REGULARISATION
from splitting.algorithms.extragradient import Tseng
from splitting.algorithms.primal_dual import ForwardReflectedBackward
from splitting.algorithms.termination.scaling import pieces
from splitting.monotone import MonotoneOperator
from splitting.monotone.affine import AffineMap
from splitting.monotone.forms import opened
from splitting.monotone.own_step import own_step
from splitting.monotone.rescaled import Summed, affine_and_rest
from splitting.monotone.terms import BackwardTerm
from splitting.operators.blocks import hstack, vstack
from splitting.operators.classes import Diagonal, Operator, identity, terms_of
from splitting.operators.nonsymmetric import can_factor
from splitting.problem import Block, Iterate, Problem
from splitting.prox import Box, Prox, Stack

USEFUL_COCOERCIVITY = 0.1  # βL; below it, steps of 1/L gain more than their second product costs


class Form(NamedTuple):
    """A problem with the same solutions as another, and the maps to it and back."""

    problem: Problem
    inward: Callable[[Iterate], Iterate] = Iterate.copy
    outward: Callable[[Iterate], Iterate] = Iterate.copy

    def then(self, other: Form) -> Form:
        return Form(
            other.problem,
            lambda u: other.inward(self.inward(u)),
            lambda u: self.outward(other.outward(u)),
        )


class Plan(NamedTuple):
    form: Form
    method: Callable[[Problem], Algorithm]
    name: str
    estimates_lipschitz: bool = False


def plan_for(problem: Problem) -> Plan:
    """A method that converges on any inclusion of this kind that has a solution."""
    form = _as_composite(problem)
    block = form.problem.y
    affine, rest = affine_and_rest(block.smooth, block.size)
    has_matrix, has_terms = bool(terms_of(affine.M)), form.problem.z.has_prox
    is_cocoercive = _is_cocoercive(rest)
    gains_by_solves = has_matrix or (has_terms and not is_cocoercive)
    if gains_by_solves and can_factor(affine.M + block.gram):
        form = form.then(_with_backward(form.problem, affine, rest))
        if not is_cocoercive:
            return Plan(
                form,
                CorrectedADMM,
                "ADMM (LU solves, Tseng's correction)",
                estimates_lipschitz=True,
            )
        name = f"{'MajorizedIPADMM' if rest.parts else 'ADMM'} (LU solves)"
        return Plan(form, partial(MajorizedIPADMM, S=_regularisation), name)
    if _is_cocoercive(problem.y) and _is_cocoercive(problem.z):
        return Plan(Form(problem), _at_its_own_scale, "MajorizedIPADMM")
    method = ForwardReflectedBackward if has_terms else Tseng
    return Plan(form, method, method.__name__, estimates_lipschitz=bool(rest.parts))


def _is_cocoercive(F: Block | MonotoneOperator) -> bool:
    return not F.lipschitz or F.cocoercive * F.lipschitz >= USEFUL_COCOERCIVITY


def _at_its_own_scale(problem: Problem) -> Algorithm:
    """With no forward term, only the resolvents can say where σ should start."""
    solver, sides = MajorizedIPADMM(problem), (problem.y, problem.z)
    if any(side.lipschitz for side in sides):
        return solver
    terms = (piece for side in sides for piece in pieces(side.prox, 0, side.size))
    steps = (_step_at_the_origin(P, at.stop - at.start) for P, at in terms if not P.is_function)
    step = min(steps, default=np.inf)
    return solver.with_sigma(1 / step) if step < np.inf else solver


def _step_at_the_origin(P: Prox, size: int) -> float:
    """P is probed as far out as it moves the origin, or a distant zero would look like a scale."""
    origin = np.zeros(size)
    return own_step(P, origin, max(float(np.abs(P._prox(origin, 1.0)).max()), 1.0))


def _regularisation(block: Block, sigma: float) -> Operator:
    """An S that gives the subproblem one solution."""
    return Diagonal(block.size, REGULARISATION * sigma)


def _composite(block: Block, q: Prox) -> Problem:
    return Problem(block, Block(Diagonal(block.A.shape[0], -1.0), prox=q))


def _as_composite(problem: Problem) -> Form:
    """With the variable (y, z), and the constraint as its one term."""
    if problem.is_composite:
        return Form(problem)
    y, z, c = problem.y, problem.z, problem.c
    parts = opened(y.smooth, y.size) + [p.moved(start=y.size) for p in opened(z.smooth, z.size)]
    P = Stack([y.prox, z.prox], [y.size, z.size]) if y.has_prox or z.has_prox else None
    block = Block(hstack([y.A, z.A]), Summed(parts, y.size + z.size), P)
    return Form(
        _composite(block, Box(c, c)),
        lambda u: Iterate(np.append(u.y, u.z), c.copy(), u.x),
        lambda u: Iterate(u.y[: y.size], u.y[y.size :], u.x),
    )


def _with_backward(problem: Problem, affine: AffineMap, rest: Summed) -> Form:
    """The affine part of F becomes the backward term, and P moves to a copy of y."""
    y, z = problem.y, problem.z
    F, T = rest if rest.parts else None, BackwardTerm(affine)
    if not y.has_prox:
        return Form(_composite(Block(y.A, F, T), z.prox))
    block = Block(vstack([y.A, identity(y.size)]), F, T)
    return Form(
        _composite(block, Stack([z.prox, y.prox], [z.size, y.size])),
        lambda u: Iterate(u.y, np.append(u.z, u.y), np.append(u.x, -y.slope(u.y, u.x))),
        lambda u: Iterate(u.z[z.size :], u.z[: z.size], u.x[: z.size]),
    )
