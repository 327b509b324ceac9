"""How an object was constructed, and what was done to it afterwards."""

import dataclasses
import inspect
import numbers
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from splitting import algorithms
from splitting._warnings import silenced
from splitting.algorithms import Algorithm
from splitting.algorithms.admm import ProximalADMM
from splitting.algorithms.core.arguments import BOOKKEEPING, constructor_call
from splitting.algorithms.core.estimates import is_cache
from splitting.operators.classes import Operator
from splitting.operators.structure import probe
from splitting.terms import Functional, constructor_arguments

_ABSENT = object()
SAME_OPERATOR_TOL = 1e-12  # two operators whose products agree this well differ only by rounding


class Call(NamedTuple):
    """The arguments of a constructor."""

    args: tuple[Any, ...]
    keywords: dict[str, Any]


def call_of(value: Any) -> Call | None:
    """Arguments for the value's class, if they were recorded or can be read off its attributes."""
    if isinstance(value, Algorithm):
        recorded = constructor_call(value)
        return None if recorded is None else _recorded(value, *recorded)
    if dataclasses.is_dataclass(value):
        fields = [field.name for field in dataclasses.fields(value) if field.init]
        return Call((), {name: getattr(value, name) for name in fields})
    if isinstance(value, Functional) and type(value).builtin:
        return Call((), constructor_arguments(value))
    names = inspect.signature(type(value)).parameters
    if not all(hasattr(value, name) for name in names):
        return None
    return Call((), {name: getattr(value, name) for name in names})


def _recorded(solver: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> Call:
    """The call, with a name on each argument but the first."""
    parameters = list(inspect.signature(type(solver).__init__).parameters.values())[2:]
    names = [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
    if names == [p.name for p in parameters[: len(names)]] and len(args) <= len(names) + 1:
        args, keywords = args[:1], dict(zip(names, args[1:], strict=False)) | keywords
    is_exported = type(solver) in vars(algorithms).values()  # a subclass may use S in any way
    if is_exported and isinstance(solver, ProximalADMM):
        keywords = keywords | _proximal_terms(solver, keywords)
    return Call(args, keywords)


def _proximal_terms(solver: Any, keywords: dict[str, Any]) -> dict[str, Any]:
    """The operators that a user's rules for S and T gave, so that the rules need no source."""
    is_blockwise = hasattr(solver, "y_sweep")
    terms = (solver.y_sweep.terms, solver.z_sweep.terms) if is_blockwise else (solver.S, solver.T)
    pairs = zip("ST", terms, strict=True)
    return {name: term for name, term in pairs if inspect.isfunction(keywords.get(name))}


def rebuilt(kind: type, call: Call) -> Any:
    """What the call gives now, or None if it fails."""
    try:
        with silenced():
            return kind(*call.args, **call.keywords)
    except Exception:  # a user's constructor may raise anything
        return None


def changes(value: object, copy: object) -> Iterator[tuple[str, object]]:
    """The attributes in which `value` is seen to differ from a rebuilt copy."""
    for name, held in getattr(value, "__dict__", {}).items():
        is_setting = not is_cache(value, name) and name not in BOOKKEEPING
        if is_setting and _differ(held, vars(copy).get(name, _ABSENT)):
            yield name, held


def _differ(a: Any, b: Any) -> bool:
    """Whether two values are seen to differ. Objects that cannot be compared count as equal."""
    if a is b:
        return False
    if type(a) is not type(b):
        return True
    if isinstance(a, np.ndarray):
        return bool(a.shape != b.shape or a.tobytes() != b.tobytes())
    if isinstance(a, list | tuple):
        return len(a) != len(b) or any(map(_differ, a, b, strict=True))
    if isinstance(a, dict):
        return a.keys() != b.keys() or any(_differ(a[key], b[key]) for key in a)
    if isinstance(a, Operator):
        v = probe(a.shape[1])
        return a.shape != b.shape or not np.allclose(a.matvec(v), b.matvec(v), SAME_OPERATOR_TOL, 0)
    if inspect.isfunction(a):
        return a.__code__ is not b.__code__
    return isinstance(a, numbers.Number | str | np.generic) and bool(a != b)
