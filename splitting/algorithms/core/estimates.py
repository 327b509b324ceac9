"""A problem in which each majorant that was not given is an estimate L·I."""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np

from splitting._checks import Array
from splitting.algorithms.core.curvature import first_estimate
from splitting.operators.classes import Diagonal, Operator
from splitting.problem import Block, Iterate, Problem, all_blocks, by_block
from splitting.smooth import Function, Smooth
from splitting.terms import Combination, summands


class Unmajorized(Smooth, builtin=True):
    """The part of a block's smooth term that has no majorant. Where it overflows, it is NaN.

    `observer`, if set, sees each new gradient and its point.
    """

    observer: Callable[[Array, Array], None] | None = None

    def __init__(self, f: Smooth, size: int) -> None:
        self.f, self.size = f, size
        self._last = b"", np.empty(0)  # the step, the check and the stopping test share it

    def _value(self, v: Array) -> float:
        return float(_or_nan(self.f._value, v))

    def _gradient(self, v: Array) -> Array:
        key, last = v.tobytes(), self._last
        if last[0] != key:
            self._last = last = key, np.broadcast_to(_or_nan(self.f._gradient, v), v.shape)
        if self.observer is not None:
            self.observer(v, last[1])
        return last[1]

    def _majorant(self, size: int) -> Operator:
        return self.f.sized(size).majorant  # which says that there is none


class Estimated(Smooth, builtin=True):
    """`known` + `rest`, where the second is taken to have the majorant `estimate`·I."""

    def __init__(self, known: Smooth | None, rest: Unmajorized, estimate: float) -> None:
        self.known, self.rest, self.estimate, self.size = known, rest, estimate, rest.size
        self.is_function = known is None or all(f.is_function for f, _ in summands(known))

    def _value(self, v: Array) -> float:
        return self.rest._value(v) + (self.known._value(v) if self.known else 0.0)

    def _gradient(self, v: Array) -> Array:
        return self.rest._gradient(v) + (self.known._gradient(v) if self.known else 0.0)

    def _majorant(self, size: int) -> Operator:
        guess: Operator = Diagonal(size, self.estimate)
        return guess + self.known.sized(size).majorant if self.known else guess


class Estimator:
    """The `terms` of a problem that have no majorant, one for each block that has any."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem = as_given(problem)
        self._blocks = list(all_blocks(problem))
        self._places = [k for k, b in enumerate(self._blocks) if _lacks_majorant(b.smooth)]
        parts = [_split(self._blocks[k]) for k in self._places]
        self._known, self.terms = [known for known, _ in parts], [f for _, f in parts]

    def arguments(self, u: Iterate) -> list[Array]:
        """What each of `terms` is applied to."""
        pieces = by_block(self.problem, u)
        return [pieces[k] for k in self._places]

    def first_estimates(self, u: Iterate) -> list[float]:
        return list(map(first_estimate, self.terms, self.arguments(u), strict=True))

    def problem_at(self, estimates: Sequence[float]) -> Problem:
        terms = map(Estimated, self._known, self.terms, estimates, strict=True)
        for k, term in zip(self._places, terms, strict=True):
            self._blocks[k] = _with_smooth(self._blocks[k], term)
        # A copy keeps what `composite` or a subclass has added.
        result, count = copy.copy(self.problem), len(self.problem.y_blocks)
        drop_caches(result)
        Problem.__init__(result, self._blocks[:count], self._blocks[count:], self.problem.c)
        result.grid, vars(result)["_as_given"] = self.problem.grid, self.problem
        return result


def needs_estimate(problem: object) -> bool:
    """Whether this is a problem that was given without some majorant."""
    if not isinstance(problem, Problem) or not isinstance(problem.y_blocks, tuple):
        return False  # the prover's formal problem has no blocks to look at
    return any(_lacks_majorant(block.smooth) for block in all_blocks(as_given(problem)))


def with_estimate(argument: object) -> object:
    """For a problem that lacks a majorant, a copy with a first estimate; else the argument."""
    is_as_given = isinstance(argument, Problem) and as_given(argument) is argument
    if not (is_as_given and needs_estimate(argument)):
        return argument
    estimator = Estimator(cast(Problem, argument))
    return estimator.problem_at(estimator.first_estimates(estimator.problem.point()))


def as_given(problem: Problem) -> Problem:
    """The problem that the user wrote, of which this one may be a copy with estimates."""
    given: Problem = vars(problem).get("_as_given", problem)
    return given


def is_cache(owner: object, name: str) -> bool:
    return isinstance(getattr(type(owner), name, None), cached_property)


def drop_caches(owner: object) -> None:
    for name in [name for name in vars(owner) if is_cache(owner, name)]:
        del vars(owner)[name]


def _lacks_majorant(f: Smooth) -> bool:
    return any(isinstance(term, Function) and not term.has_majorant for term, _ in summands(f))


def _split(block: Block) -> tuple[Smooth | None, Unmajorized]:
    """The sums of the block's smooth terms that have a majorant, and of those that have none."""
    known, rest = Combination([], []), Combination([], [])
    for term, weight in summands(block.smooth):
        part = rest if _lacks_majorant(term) else known
        part.terms.append(term)
        part.weights.append(weight)
    return known if known.terms else None, Unmajorized(rest, block.size)


def _with_smooth(block: Block, smooth: Smooth) -> Block:
    result = Block(block.A, smooth, block.prox)
    shared = vars(block).keys() & {"gram", "gram_spectrum"}  # costly, and of A alone
    vars(result).update({name: vars(block)[name] for name in shared})
    return result


def _or_nan(function: Callable[[Array], Any], v: Array) -> Any:
    if not np.isfinite(v).all():
        return np.nan
    try:
        with np.errstate(all="ignore"):
            return function(v)
    except ArithmeticError:  # as from math.exp
        return np.nan
