"""The objects that a user's code can reach, each with a fingerprint that changes when it does."""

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
from types import CodeType, FunctionType, ModuleType, SimpleNamespace

import numpy as np

from splitting.algorithms import Algorithm
from splitting.algorithms.core.arguments import CALL_ATTRIBUTE
from splitting.algorithms.core.state import attributes
from splitting.verify.claims import Claim
from splitting.verify.proof.trace.callers import is_library
from splitting.verify.proof.trace.signals import Untraceable

MAX_WATCHED_OBJECTS = 100_000  # all are visited before and after each run
WATCHED_CLASSES = Algorithm, Claim, SimpleNamespace  # the library's other objects hold caches
DESCRIPTORS = property, cached_property, staticmethod, classmethod


def fingerprints(roots: dict[str, object]) -> dict[str, Hashable]:
    """Of all that can be reached from the roots, each by an expression that reaches it."""
    waiting, found = deque(roots.items()), dict[str, Hashable]()
    seen: dict[int, object] = {}  # keeping an object keeps its id its own
    while waiting:
        name, value = waiting.popleft()
        found[name] = _fingerprint(name, value)
        if id(value) not in seen:
            seen[id(value)] = value
            waiting += _inside(name, value).items()
        if len(found) + len(waiting) > MAX_WATCHED_OBJECTS:
            raise Untraceable(f"it can see over {MAX_WATCHED_OBJECTS} objects, too many to watch")
    return found


def outside_names(code: CodeType, scope: dict[str, object]) -> dict[str, object]:
    """The globals that the code uses, and what it names in the modules that it has or imports."""
    steps = list(dis.get_instructions(code))
    found = {s.argval: scope.get(s.argval) for s in steps if s.opname.endswith("_GLOBAL")}
    imported = {s.argval: sys.modules.get(s.argval) for s in steps if s.opname == "IMPORT_NAME"}
    found |= {name: module for name, module in imported.items() if module and _is_users(module)}
    modules, opened = list(found.values()), set[str]()
    for module in modules:
        if isinstance(module, ModuleType) and _is_users(module) and module.__name__ not in opened:
            named = {f"{module.__name__}.{name}": vars(module).get(name) for name in code.co_names}
            found |= named
            modules += named.values()
            opened.add(module.__name__)
    return {f"{name} of {code.co_qualname}": value for name, value in found.items()}


def _fingerprint(name: str, value: object) -> Hashable:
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


def _inside(name: str, value: object) -> dict[str, object]:
    if isinstance(value, dict):
        return {f"{name}[{key!r}]": part for key, part in value.items()}
    if isinstance(value, list | tuple | set | frozenset | deque):
        return {f"{name}[{place}]": part for place, part in enumerate(value)}
    return {f"{name}.{key}": part for key, part in _attributes(value).items()}


def _attributes(value: object) -> dict[str, object]:
    """Of the libraries' objects, only what may lead back to the user's."""
    if inspect.isfunction(value) and not is_library(value.__globals__):
        return _kept_by(value)
    if inspect.isfunction(value) and hasattr(value, "__wrapped__"):
        return vars(value)  # a library's wrapper, as of a solver's `__init__`
    if isinstance(value, type):
        kinds = [kind for kind in reversed(value.__mro__) if _is_users_class(kind)]
        shared = (pair for kind in kinds for pair in vars(kind).items())
        return {k: v for k, v in shared if not k.startswith("__") or inspect.isfunction(v)}
    if isinstance(value, partial):
        return {"func": value.func, "args": value.args, "keywords": value.keywords}
    if isinstance(value, DESCRIPTORS) or inspect.isroutine(value):
        wrapped = ("__self__", "__func__", "__wrapped__", "fget", "func")
        return {key: getattr(value, key) for key in wrapped if hasattr(value, key)}
    if not _is_users_class(type(value)) and not isinstance(value, WATCHED_CLASSES):
        return {}
    for name, member in inspect.getmembers_static(type(value)):
        if isinstance(member, cached_property):  # filled now, so that what it holds is watched
            with suppress(Exception):
                getattr(value, name)
    own = attributes(value) if hasattr(value, "__dict__") or hasattr(value, "__slots__") else {}
    own.pop(CALL_ATTRIBUTE, None)
    return own | {"class": type(value)}


def _is_users(module: object) -> bool:
    return not is_library(getattr(module, "__dict__", {}))


def _is_users_class(kind: type) -> bool:
    """A class has no file, so it goes by that of its module.

    One that `type(...)` or `exec` made may claim a module that has never heard of it.
    """
    home = sys.modules.get(kind.__module__)
    is_made = kind.__module__ in ("abc", "builtins", "types") and "__module__" in vars(kind)
    return _is_users(home) or (is_made and not hasattr(home, kind.__name__))


def _kept_by(function: FunctionType) -> dict[str, object]:
    kept = {"defaults": function.__defaults__, "keywords": function.__kwdefaults__}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # an empty cell
            kept[name] = cell.cell_contents
    return {**kept, **vars(function)}
