"""A method's state: an array, or a tuple, NamedTuple or dataclass of arrays and numbers."""

import copy
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from splitting._checks import Array
from splitting.problem import Iterate

type State = Any  # each method chooses its own type, so none can be checked


def parts(state: State) -> dict[Any, Any] | None:
    """What a container holds, by name or place; None for an array, a number or anything else."""
    if isinstance(state, tuple | list):
        return dict(zip(getattr(state, "_fields", range(len(state))), state, strict=True))
    if isinstance(state, dict):
        return state
    if dataclasses.is_dataclass(state) and not isinstance(state, type):
        return attributes(state)  # the fields, and whatever a subclass has added
    return None


def attributes(owner: object) -> dict[str, Any]:
    """An object's attributes, those in its slots too."""
    stored: Any = object.__getstate__(owner)
    groups = stored if isinstance(stored, tuple) else [stored]
    return {name: value for group in groups for name, value in (group or {}).items()}


def leaves(state: State, name: str = "state") -> Iterator[tuple[str, Any]]:
    """Each array and number, with the expression that reaches it."""
    if (held := parts(state)) is None:
        yield name, state
        return
    for key, part in held.items():
        yield from leaves(part, f"{name}.{key}" if isinstance(key, str) else f"{name}[{key}]")


def mapped(function: Callable[[Any], Any], state: State) -> State:
    """A state of the same type, with `function` applied to each array and number."""
    if (held := parts(state)) is None:
        return function(state)
    new = {key: mapped(function, part) for key, part in held.items()}
    if isinstance(state, tuple | list):
        return getattr(state, "_make", type(state))(new.values())
    result = copy.copy(state)
    assign: Any = type(state).__setitem__ if isinstance(state, dict) else object.__setattr__
    for key, part in new.items():
        assign(result, key, part)
    return result


def copied(state: State) -> State:
    if type(state) is Iterate:
        return state.copy()
    return mapped(lambda leaf: leaf.copy() if isinstance(leaf, np.ndarray) else leaf, state)


def is_vector(leaf: object) -> bool:
    return isinstance(leaf, np.ndarray) and leaf.dtype.kind == "f" and leaf.ndim > 0


def layout(state: State) -> list[tuple[str, tuple[int, ...] | None]]:
    """Each leaf's name, and its shape if it is a vector."""
    return [(name, leaf.shape if is_vector(leaf) else None) for name, leaf in leaves(state)]


def flat(state: State) -> Array:
    """The state's vectors, end to end."""
    if type(state) is Iterate:
        return state.flat()
    vectors = [leaf.ravel() for _, leaf in leaves(state) if is_vector(leaf)]
    return np.concatenate([np.empty(0), *vectors])


def refilled(state: State, vector: Array) -> State:
    """A state with the numbers of `state`, whose `flat` is `vector`. It shares that memory."""
    if type(state) is Iterate:
        n, m = state.y.size, state.y.size + state.z.size
        return Iterate(vector[:n], vector[n:m], vector[m:])
    used = 0

    def take(leaf: Any) -> Any:
        nonlocal used
        if not is_vector(leaf):
            return leaf
        used += leaf.size
        return vector[used - leaf.size : used].reshape(leaf.shape)

    return mapped(take, state)
