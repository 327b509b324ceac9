"""A check on a user's `step`, which must depend on its state alone and change nothing."""

import inspect
import itertools
import numbers
import operator
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from pylops import LinearOperator
from scipy.sparse import sparray, spmatrix
from scipy.sparse.linalg import LinearOperator as SciPyOperator

from splitting._checks import Formal
from splitting._warnings import warn
from splitting.algorithms.core.arguments import BOOKKEEPING
from splitting.algorithms.core.estimates import is_cache
from splitting.algorithms.core.state import State, copied, leaves, parts
from splitting.problem import Problem
from splitting.problem.block import Block, LastResult
from splitting.terms import Functional

REMEDY = (
    "Keep memory in the state: build it in `initial(u)`, return a new one from `step`, and turn it "
    "into an Iterate in `point(state)`"
)
FIRST_CHECKS = 8  # steps that are all checked; after them only the powers of two are, for speed
CHECKED_DEPTH = 4  # how far into a solver's attributes to look
CHECKED_LENGTH = 100  # of a longer container, only the length is compared
CHECKED_ENTRIES, CHECKED_ITERATES = 1000, 20  # an array beyond both is data, not memory of a run
# These keep caches that change during a step, so the check does not look inside them.
CACHING = Problem, Block, LastResult, Formal, LinearOperator, SciPyOperator, sparray, spmatrix


class ImpureStepWarning(UserWarning):
    """A step changes its solver or its argument, or returns memory that is lost."""


def known_pure[Method: Callable[..., object]](method: Method) -> Method:
    """Mark a built-in `step` or `initial`, which runs with no check. An override is checked."""
    vars(method)["known_pure"] = True
    return method


def is_known_pure(method: object) -> bool:
    return hasattr(method, "known_pure")


def warn_of(fault: str) -> None:
    warn(f"{fault}. {REMEDY}.", ImpureStepWarning)


class PurityCheck:
    """Takes steps on copies, so no earlier state is harmed, and warns if they change `owner`."""

    def __init__(self, step: Callable[[State], State], owner: object) -> None:
        self.step, self.owner = step, owner
        self.count, self.has_warned = 0, False

    def __call__(self, state: State) -> State:
        self.count += 1
        argument = copied(state)
        if self.has_warned or (self.count > FIRST_CHECKS and self.count.bit_count() > 1):
            return copied(self.step(argument))
        before = _attributes(self.owner)
        following = copied(self.step(argument))
        if changed := _changed(_contents(state), _contents(argument)):
            self._warn(f"changes its argument, in {changed}")
        elif changed := _changed(before, _attributes(self.owner)):
            self._warn(f"changes {changed}, so a run may depend on the runs before it")
        return following

    def _warn(self, fault: str) -> None:
        self.has_warned = True
        warn_of(f"{type(self.owner).__name__}.step {fault}")


@contextmanager
def unchanged(solver: object, method: str) -> Iterator[None]:
    """Warn if what runs inside changes the solver, or gives it an array to remember."""
    before = _attributes(solver)
    yield
    after = _attributes(solver)
    new_arrays = {name: None for name, snapshot in after.items() if isinstance(snapshot, bytes)}
    if changed := _changed(new_arrays | before, after):
        warn_of(f"{type(solver).__name__}.{method} changes {changed}, which every run shares")


def _attributes(solver: Any) -> dict[str, Hashable]:
    size = sum(map(operator.index, solver.problem.sizes))
    largest = CHECKED_ENTRIES + CHECKED_ITERATES * size
    return dict(_snapshots(_uncached(solver), "self", largest, CHECKED_DEPTH))


def _uncached(owner: object) -> dict[str, object]:
    return {name: value for name, value in vars(owner).items() if not is_cache(owner, name)}


def _changed(before: dict[str, Hashable], after: dict[str, Hashable]) -> str:
    """What was there and is now different. What is set for the first time may be a cache."""
    return ", ".join([name for name, snapshot in before.items() if after.get(name) != snapshot][:3])


def _contents(state: State) -> dict[str, Hashable]:
    return {name: _snapshot(leaf, np.inf) for name, leaf in leaves(state)}


def _snapshot(value: object, largest: float) -> Hashable:
    if isinstance(value, np.ndarray) and value.size <= largest:
        return value.tobytes()
    return repr(value) if isinstance(value, numbers.Number | str | itertools.count) else id(value)


def _snapshots(
    held: dict[Any, Any], name: str, largest: float, depth: int
) -> Iterator[tuple[str, Hashable]]:
    """A snapshot of each value that is set, which changes when the value does."""
    for key, value in held.items():
        path = f"{name}.{key}" if isinstance(key, str) else f"{name}[{key}]"
        if value is None or value is False or key in BOOKKEEPING:
            continue
        if (inner := _inside(value)) is None:
            yield path, _snapshot(value, largest)
        elif len(inner) <= CHECKED_LENGTH and depth:
            yield from _snapshots(inner, path, largest, depth - 1)
        if isinstance(value, list | dict | set | deque) and value:
            yield f"the length of {path}", len(value)


def _inside(value: object) -> dict[Any, Any] | None:
    """The parts of a container or the attributes of an object; None if it is compared whole."""
    if (held := parts(value)) is not None:
        return held
    if isinstance(value, deque):
        return dict(enumerate(value))
    is_code = inspect.isroutine(value) or inspect.isclass(value)
    has_caches = isinstance(value, CACHING) or (isinstance(value, Functional) and value.builtin)
    return None if is_code or has_caches or not hasattr(value, "__dict__") else _uncached(value)
