"""What a user's code can reach, in which it could hide something that no trace shows."""

import dis
import inspect
import io
import numbers
import pickle
import random
from collections import deque
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from types import CodeType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from splitting.algorithms import Algorithm
from splitting.algorithms.state import attributes
from splitting.verify.claims import Claim
from splitting.verify.proof.trace.signals import Untraceable, is_library, line_of

MAX_OBJECTS = 100_000


@contextmanager
def forgetful(owner: Any) -> Iterator[None]:
    """Require that what runs inside changes nothing that a solver's or a claim's code can see."""
    before = _memory(owner)
    yield
    after = _memory(owner)
    if changed := [name for name in before | after if before.get(name) != after.get(name)]:
        raise Untraceable(f"it is random or keeps memory outside its state, in {changed[0]}")


def require_no_type_test(owner: Any) -> None:
    """A formal object notices `isinstance`, but it cannot notice `type`."""
    functions = (value for _, value in _reachable(owner) if _is_users_function(value))
    for code in (code for function in functions for code in _codes(function.__code__)):
        steps = list(dis.get_instructions(code))
        for call, argument, after in zip(steps, steps[1:], steps[2:], strict=False):
            is_of_self = argument.argval == "self" and after.opname.endswith("CALL")
            if (call.opname, call.argval) == ("LOAD_GLOBAL", "type") and not is_of_self:
                line = line_of(code, (call.positions and call.positions.lineno) or 0)
                raise Untraceable(f"it asks what kind of object it has ({line})")


def _memory(owner: Any) -> dict[str, Hashable]:
    shared = pickle.dumps(np.random.get_state(legacy=False))  # noqa: NPY002
    marks = {name: _mark(name, value) for name, value in _reachable(owner)}
    return {"random": random.getstate(), "np.random": shared, **marks}


def _mark(name: str, value: Any) -> Hashable:
    """It changes when the value does, leaving aside the value's own parts."""
    match value:
        case np.random.Generator() | np.random.RandomState() | random.Random():
            return pickle.dumps(value)
        case np.ndarray():
            return hash(value.tobytes())
        case numbers.Number() | str():
            return repr(value)
        case Iterator() if not isinstance(value, io.IOBase):
            raise Untraceable(f"it can see the iterator {name}, which may hold any memory")
    return id(value)


def _reachable(owner: Any) -> Iterator[tuple[str, Any]]:
    waiting = deque([("claim" if isinstance(owner, Claim) else "self", owner)])
    seen: dict[int, Any] = {}  # keeping an object keeps its id its own
    while waiting:
        name, value = waiting.popleft()
        yield name, value
        if id(value) not in seen:
            seen[id(value)] = value
            waiting += _inside(name, value).items()
        if len(seen) + len(waiting) > MAX_OBJECTS:
            raise Untraceable(f"it can see over {MAX_OBJECTS} objects, too many to watch")


def _inside(name: str, value: Any) -> dict[str, Any]:
    if _is_users_function(value):
        return _variables(value)
    if isinstance(value, dict):
        return {f"{name}[{key!r}]": part for key, part in value.items()}
    if isinstance(value, list | tuple | set | frozenset | deque):
        return {f"{name}[{place}]": part for place, part in enumerate(value)}
    return {f"{name}.{key}": part for key, part in _attributes(value).items()}


def _attributes(value: Any) -> dict[str, Any]:
    """Other than solvers and claims, a library's objects hold caches, and are left closed."""
    if isinstance(value, type):
        shared = (pair for kind in reversed(value.__mro__) for pair in vars(kind).items())
        return {k: v for k, v in shared if not k.startswith("__") or _is_users_function(v)}
    if isinstance(value, partial):
        return {"func": value.func, "args": value.args, "keywords": value.keywords}
    if is_library(type(value).__module__) and not isinstance(value, _OPEN):
        wrapped = ("__self__", "__func__", "__wrapped__", "fget", "func")
        is_wrapper = isinstance(value, _WRAPPERS) or inspect.isroutine(value)
        return {key: getattr(value, key) for key in wrapped if is_wrapper and hasattr(value, key)}
    own = attributes(value) if hasattr(value, "__dict__") or hasattr(value, "__slots__") else {}
    caches = {k for k in own if isinstance(getattr(type(value), k, None), cached_property)}
    return {k: v for k, v in own.items() if k not in {"_call", *caches}} | {"class": type(value)}


_OPEN = Algorithm | Claim | SimpleNamespace
_WRAPPERS = property, cached_property, staticmethod, classmethod


def _is_users_function(value: Any) -> bool:
    return inspect.isfunction(value) and not is_library(value.__globals__.get("__name__"))


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    yield from (part for inner in code.co_consts if inspect.iscode(inner) for part in _codes(inner))


def _variables(function: Any) -> dict[str, Any]:
    """Its globals, closure and defaults, and what it names in the user's own modules."""
    names = {name for code in _codes(function.__code__) for name in code.co_names}
    seen = {
        name: function.__globals__[name] for name in sorted(names & function.__globals__.keys())
    }
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # an empty cell
            seen[name] = cell.cell_contents
    modules = [m for m in seen.values() if isinstance(m, ModuleType) and not is_library(m.__name__)]
    seen |= {f"{m.__name__}.{n}": vars(m)[n] for m in modules for n in names & vars(m).keys()}
    seen |= {
        "defaults": function.__defaults__,
        "keywords": function.__kwdefaults__,
        **vars(function),
    }
    place = f"{function.__qualname__} at line {function.__code__.co_firstlineno}"
    return {f"{name} of {place}": value for name, value in seen.items()}
