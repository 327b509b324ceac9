"""Running a solver one checked step at a time, as the driver and `verify` do."""

from collections.abc import Iterator
from typing import Any

from splitting.algorithms.core.algorithm import Algorithm
from splitting.algorithms.core.state import State
from splitting.problem import Iterate


def first_state(solver: Algorithm, start: Any) -> State:
    return solver._first_state(start)


def point_of(solver: Algorithm, state: State) -> Iterate:
    return solver._point_of(state)


def checked_step(solver: Algorithm, state: State) -> State:
    return solver._checked_step(state)


def states_after(solver: Algorithm, state: State) -> Iterator[State]:
    return solver._run(state)


def has_own_state(solver: Algorithm) -> bool:
    return solver._has_own_state


def innermost(solver: Algorithm) -> Algorithm:
    return solver._stepped


def method_name(solver: Algorithm) -> str:
    return solver._method_name
