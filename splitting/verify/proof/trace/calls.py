"""A constructor may change its arguments, so a statement takes them from before it ran."""

import argparse
import copy
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import numpy as np

from splitting.algorithms import Algorithm
from splitting.algorithms.core.arguments import ConstructorCall, call_observer
from splitting.algorithms.core.state import attributes
from splitting.verify.proof.trace.callers import is_users_class

Arguments = tuple[tuple[Any, ...], dict[str, Any]]
Calls = dict[object, Arguments]  # by the `ConstructorCall` that a solver keeps


@contextmanager
def remembering_calls() -> Iterator[Calls]:
    """Copy the arguments of each solver that the block builds, in this thread."""
    calls: Calls = {}

    def remember(call: ConstructorCall) -> None:
        calls[call] = snapshot((call.args, call.keywords), {})

    token = call_observer.set(remember)
    try:
        yield calls
    finally:
        call_observer.reset(token)


def snapshot(value: Any, copies: dict[int, Any]) -> Any:
    """A copy of the data, which shares each function, solver and formal object."""
    if id(value) in copies:
        return copies[id(value)]
    if type(value) is tuple:
        return tuple(snapshot(part, copies) for part in value)
    if not _is_changeable(value):
        return value
    new = copies[id(value)] = copy.copy(value)
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            new[key] = snapshot(value[key], copies)
    elif not isinstance(value, set | np.ndarray):
        for name, part in attributes(value).items():
            object.__setattr__(new, name, snapshot(part, copies))
    return new


def _is_changeable(value: object) -> bool:
    if isinstance(value, dict | list | set | np.ndarray | SimpleNamespace | argparse.Namespace):
        return True
    is_dataclass = hasattr(type(value), "__dataclass_fields__") and is_users_class(type(value))
    return is_dataclass and not isinstance(value, Algorithm)
