"""A copy of a problem whose function values carry random errors as large as their rounding."""

import copy
from typing import TypeVar

import numpy as np

from splitting._checks import Array
from splitting.problem import Block, Problem
from splitting.prox import Prox
from splitting.prox.base import VANISHING
from splitting.terms import Functional

Term = TypeVar("Term", bound=Functional)
VALUE_ROUNDING = 1e-15  # the relative error of one computed number: a few units in the last place


def with_rounded_values(problem: Problem, rng: np.random.Generator) -> Problem:
    noisy = copy.copy(problem)
    noisy.y, noisy.z = _noisy_block(problem.y, rng), _noisy_block(problem.z, rng)
    noisy.y_blocks = tuple(_noisy_block(block, rng) for block in problem.y_blocks)
    noisy.z_blocks = tuple(_noisy_block(block, rng) for block in problem.z_blocks)
    return noisy


def _noisy_block(block: Block, rng: np.random.Generator) -> Block:
    noisy = copy.copy(block)
    noisy.smooth, noisy.prox = _noisy_term(block.smooth, rng), _noisy_term(block.prox, rng)
    return noisy


def _noisy_term(f: Term, rng: np.random.Generator) -> Term:
    def value(v: Array) -> float:
        # Terms may cancel at v, so their size is read from the values around it.
        sizes = np.abs([_value_in_domain(f, factor * v) for factor in (0, 1, 2, -1)])
        size = float(sizes[np.isfinite(sizes)].max(initial=0.0))
        return _value_in_domain(f, v) + VALUE_ROUNDING * size * rng.normal()

    noisy = copy.copy(f)
    vars(noisy)["_value"] = value
    return noisy


def _value_in_domain(f: Functional, v: Array) -> float:
    """The value at v, or at its projection if a perturbation has moved v out of the domain."""
    value = f._value(v)
    return f._value(f._prox(v, VANISHING)) if value == np.inf and isinstance(f, Prox) else value
