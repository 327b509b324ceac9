"""The objects that a user's code can reach, each with a mark that changes when it does."""

import dis
import inspect
import io
import numbers
import pickle
import random
import sys
from collections import deque
from collections.abc import Hashable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from types import CodeType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from splitting.algorithms import Algorithm
from splitting.algorithms.core.arguments import CALL_ATTRIBUTE
from splitting.algorithms.core.state import attributes
from splitting.verify.claims import Claim
from splitting.verify.proof.trace.signals import Untraceable, is_library

MAX_OBJECTS = 100_000
OPEN = Algorithm, Claim, SimpleNamespace  # the library's other objects hold caches
WRAPPERS = property, cached_property, staticmethod, classmethod


def marks(roots: dict[str, Any]) -> dict[str, Hashable]:
    waiting, found = deque(roots.items()), dict[str, Hashable]()
    seen: dict[int, Any] = {}  # keeping an object keeps its id its own
    while waiting:
        name, value = waiting.popleft()
        found[name] = _mark(name, value)
        if id(value) not in seen:
            seen[id(value)] = value
            waiting += _inside(name, value).items()
        if len(found) + len(waiting) > MAX_OBJECTS:
            raise Untraceable(f"it can see over {MAX_OBJECTS} objects, too many to watch")
    return found


def outside_names(code: CodeType, scope: dict[str, Any]) -> dict[str, Any]:
    """The globals that the code uses, and what it names in the modules that it has or imports."""
    steps = list(dis.get_instructions(code))
    found = {s.argval: scope.get(s.argval) for s in steps if s.opname.endswith("_GLOBAL")}
    imported = (s.argval for s in steps if s.opname == "IMPORT_NAME" and not is_library(s.argval))
    found |= {name: sys.modules.get(name) for name in imported}
    modules, opened = list(found.values()), set[str]()
    for module in modules:
        if isinstance(module, ModuleType) and not is_library(name := module.__name__):
            named = {} if name in opened else {n: vars(module).get(n) for n in code.co_names}
            found |= {f"{name}.{key}": value for key, value in named.items()}
            modules += named.values()
            opened.add(name)
    return {f"{name} of {code.co_qualname}": value for name, value in found.items()}


def _mark(name: str, value: Any) -> Hashable:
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


def _inside(name: str, value: Any) -> dict[str, Any]:
    if isinstance(value, dict):
        return {f"{name}[{key!r}]": part for key, part in value.items()}
    if isinstance(value, list | tuple | set | frozenset | deque):
        return {f"{name}[{place}]": part for place, part in enumerate(value)}
    return {f"{name}.{key}": part for key, part in _attributes(value).items()}


def _attributes(value: Any) -> dict[str, Any]:
    if inspect.isfunction(value) and not is_library(value.__globals__.get("__name__")):
        return _kept_by(value)
    if isinstance(value, type):
        kinds = [kind for kind in reversed(value.__mro__) if _is_users(kind)]
        shared = (pair for kind in kinds for pair in vars(kind).items())
        return {k: v for k, v in shared if not k.startswith("__") or inspect.isfunction(v)}
    if isinstance(value, partial):
        return {"func": value.func, "args": value.args, "keywords": value.keywords}
    if isinstance(value, WRAPPERS) or inspect.isroutine(value):
        wrapped = ("__self__", "__func__", "__wrapped__", "fget", "func")
        return {key: getattr(value, key) for key in wrapped if hasattr(value, key)}
    if not _is_users(type(value)) and not isinstance(value, OPEN):
        return {}
    for name, member in inspect.getmembers_static(type(value)):
        if isinstance(member, cached_property):  # filled now, so that what it holds is watched
            with suppress(Exception):
                getattr(value, name)
    own = attributes(value) if hasattr(value, "__dict__") or hasattr(value, "__slots__") else {}
    return {key: part for key, part in own.items() if key != CALL_ATTRIBUTE} | {
        "class": type(value)
    }


def _is_users(kind: type) -> bool:
    """A class that `type(...)` or `exec` made claims a module that has never heard of it."""
    home = sys.modules.get(kind.__module__)
    is_made = kind.__module__ in ("abc", "builtins", "types") and "__module__" in vars(kind)
    return not is_library(kind.__module__) or (is_made and not hasattr(home, kind.__name__))


def _kept_by(function: Any) -> dict[str, Any]:
    kept = {"defaults": function.__defaults__, "keywords": function.__kwdefaults__}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # an empty cell
            kept[name] = cell.cell_contents
    return {**kept, **vars(function)}
