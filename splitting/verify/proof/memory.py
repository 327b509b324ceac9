"""Where a user's code could keep memory outside its state, which one traced step cannot show."""

import inspect
import pickle
import random
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from splitting.algorithms import Algorithm
from splitting.algorithms.purity import marks
from splitting.verify.claims import Claim
from splitting.verify.proof.signals import Untraceable, is_library

DEPTH = 6


@contextmanager
def forgetful(owner: Any) -> Iterator[None]:
    """Require that what runs inside changes nothing that a solver's or a claim's code can see."""
    before = _memory(owner)
    yield
    after = _memory(owner)
    if changed := [name for name in before | after if before.get(name) != after.get(name)]:
        raise Untraceable(f"it is random or keeps memory outside its state, in {changed[0]}")


def _memory(owner: Any) -> dict[str, Hashable]:
    shared = pickle.dumps(np.random.get_state(legacy=False))  # noqa: NPY002
    found: dict[str, Hashable] = {"random": random.getstate(), "np.random": shared}
    for name, value in _reachable({"self": owner}, set(), DEPTH):
        match value:
            case np.random.Generator():
                found[name] = pickle.dumps(value.bit_generator.state)
            case np.random.RandomState():
                found[name] = pickle.dumps(value.get_state())
            case random.Random():
                found[name] = value.getstate()
            case Iterator():
                raise Untraceable(f"it can see the iterator {name}, which may hold any memory")
            case _ if not name.startswith("self"):  # the solver's own attributes are watched apart
                found |= marks({name: value})
    return found


def _reachable(held: dict[str, Any], seen: set[int], depth: int) -> Iterator[tuple[str, Any]]:
    for name, value in held.items():
        yield name, value
        if depth and id(value) not in seen:
            seen.add(id(value))
            yield from _reachable(_inside(name, value), seen, depth - 1)


def _inside(name: str, value: Any) -> dict[str, Any]:
    if isinstance(value, partial):
        return {name: value.func, **value.keywords}
    if isinstance(value, property | staticmethod | classmethod) or inspect.ismethod(value):
        return {name: getattr(value, "fget", None) or value.__func__}  # type: ignore[union-attr]
    if inspect.isfunction(value):
        return {} if is_library(value.__module__) else _variables(value)
    if not isinstance(value, Algorithm | Claim):
        return {}
    shared = {
        f"{kind.__name__}.{key}": part
        for kind in type(value).__mro__
        for key, part in vars(kind).items()
        if not key.startswith(("__", "_abc"))
    }
    prefix = name if isinstance(value, Algorithm) else "claim"
    return shared | {f"{prefix}.{key}": part for key, part in vars(value).items() if key != "_call"}


def _variables(function: Any) -> dict[str, Any]:
    names = inspect.getclosurevars(function)
    defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    given = {f"default {n}": value for n, value in enumerate(defaults, 1)}
    seen = {**names.globals, **names.nonlocals, **given, **vars(function)}
    return {f"{name} of {function.__qualname__}": value for name, value in seen.items()}
