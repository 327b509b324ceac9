"""A watch on a user's `step`, which must depend on its state alone and change nothing."""

import inspect
import itertools
import numbers
import operator
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from splitting._warnings import warn
from splitting.algorithms.core.state import State, copied, leaves, parts

REMEDY = (
    "Keep memory in the state: build it in `initial(u)`, return a new one from `step`, and turn it "
    "into an Iterate in `point(state)`"
)
DEPTH = 4  # how far into a solver's attributes to look
MANY = 100  # of a longer container, only the length is watched


class ImpureStepWarning(UserWarning):
    """A step changes its solver or its argument, or returns memory that is lost."""


def is_own(value: Any) -> bool:
    """Whether a function or a class is this library's."""
    return str(getattr(value, "__module__", "")).startswith("splitting.")


def warn_of(fault: str) -> None:
    warn(f"{fault}. {REMEDY}.", ImpureStepWarning)


class Watch:
    """Takes steps on copies, so no earlier state is harmed, and looks for changes ever more rarely.

    `owner` is the solver whose attributes are watched.
    """

    def __init__(self, step: Callable[[State], State], owner: Any) -> None:
        self.step, self.owner, self.count, self.has_warned = step, owner, 0, False

    def __call__(self, state: State) -> State:
        self.count += 1
        argument = copied(state)
        if self.has_warned or (self.count > 8 and self.count.bit_count() > 1):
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
def unchanged(solver: Any, method: str) -> Iterator[None]:
    """Warn if what runs inside changes the solver, or gives it an array to remember."""
    before = _attributes(solver)
    yield
    after = _attributes(solver)
    new_arrays = {name: None for name, mark in after.items() if isinstance(mark, bytes)}
    if changed := _changed(new_arrays | before, after):
        warn_of(f"{type(solver).__name__}.{method} changes {changed}, which every run shares")


def _attributes(solver: Any) -> dict[str, Hashable]:
    size = sum(map(operator.index, solver.problem.sizes))
    largest = 1000 + 20 * size  # a larger array is no iterate
    kind, own = type(solver), vars(solver).items()
    held = {k: v for k, v in own if not isinstance(getattr(kind, k, None), cached_property)}
    return dict(_marks(held, "self", largest, DEPTH))


def _changed(before: dict[str, Hashable], after: dict[str, Hashable]) -> str:
    """What was there and is now different. What is set for the first time may be a cache."""
    return ", ".join([name for name, mark in before.items() if after.get(name) != mark][:3])


def _contents(state: State) -> dict[str, Hashable]:
    return {name: _mark(leaf, np.inf) for name, leaf in leaves(state)}


def _mark(value: Any, largest: float) -> Hashable:
    if isinstance(value, np.ndarray) and value.size <= largest:
        return value.tobytes()
    return repr(value) if isinstance(value, numbers.Number | str | itertools.count) else id(value)


def _marks(
    held: dict[Any, Any], name: str, largest: float, depth: int
) -> Iterator[tuple[str, Hashable]]:
    """A mark for each value that is set, which changes when the value does."""
    for key, value in held.items():
        path = f"{name}.{key}" if isinstance(key, str) else f"{name}[{key}]"
        if value is None or value is False or key in ("_constructor_call", "last_result"):
            continue
        if (inner := _inside(value)) is None:
            yield path, _mark(value, largest)
        elif len(inner) <= MANY and depth:
            yield from _marks(inner, path, largest, depth - 1)
        if isinstance(value, list | dict | set | deque) and value:
            yield f"the length of {path}", len(value)


def _inside(value: Any) -> dict[Any, Any] | None:
    """The parts of a container, or of an object of the user's own. A library's may hold caches."""
    if (held := parts(value)) is not None:
        return held
    if isinstance(value, deque):
        return dict(enumerate(value))
    package = type(value).__module__.partition(".")[0]
    is_library = (
        inspect.isroutine(value)
        or inspect.isclass(value)
        or package in ("splitting", "scipy", "pylops")
    )
    return None if is_library else getattr(value, "__dict__", None)
