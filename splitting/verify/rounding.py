"""A problem whose function values carry random errors as large as their rounding."""

import copy
from typing import TypeVar

import numpy as np

from splitting._checks import Array
from splitting.problem import Block, Problem
from splitting.prox import Prox
from splitting.prox.base import VANISHING
from splitting.terms import Functional

Term = TypeVar("Term", bound=Functional)


def with_rounded_values(problem: Problem, rng: np.random.Generator) -> Problem:
    twin = copy.copy(problem)
    twin.y, twin.z = _block(problem.y, rng), _block(problem.z, rng)
    twin.y_blocks = tuple(_block(block, rng) for block in problem.y_blocks)
    twin.z_blocks = tuple(_block(block, rng) for block in problem.z_blocks)
    return twin


def _block(block: Block, rng: np.random.Generator) -> Block:
    twin = copy.copy(block)
    twin.smooth, twin.prox = _term(block.smooth, rng), _term(block.prox, rng)
    return twin


def _term(f: Term, rng: np.random.Generator) -> Term:
    def value(v: Array) -> float:
        # Terms may cancel at v, so their size is read from the values around it.
        sizes = np.abs([_value_in_domain(f, factor * v) for factor in (0, 1, 2, -1)])
        size = float(sizes[np.isfinite(sizes)].max(initial=0.0))
        return _value_in_domain(f, v) + 1e-15 * size * rng.normal()

    twin = copy.copy(f)
    vars(twin)["_value"] = value
    return twin


def _value_in_domain(f: Functional, v: Array) -> float:
    """A blurred point may have left the domain."""
    value = f._value(v)
    return f._value(f._prox(v, VANISHING)) if value == np.inf and isinstance(f, Prox) else value
