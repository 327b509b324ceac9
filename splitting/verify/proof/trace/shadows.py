"""`float` and `np.zeros` must return real values, so a trace hides them in a user's module.

The substitutes differ only on formal values. They are removed when the last trace that needs them
has ended, so traces in other threads are not disturbed.
"""

import builtins
import threading
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import ModuleType
from typing import Any

import numpy as np

from splitting._checks import Formal
from splitting.verify.proof.trace.callers import is_users
from splitting.verify.proof.trace.formal import FormalSize, Vector
from splitting.verify.proof.trace.signals import NotANumber


class _AsFloat(type):
    def __instancecheck__(cls, value: object) -> bool:
        return isinstance(value, builtins.float)

    def __call__(cls, value: Any = 0.0) -> Any:
        return value if isinstance(value, Formal) else builtins.float(value)


class _Float(float, metaclass=_AsFloat):
    """It is `float` to everything but a formal value, which it lets through."""

    dtype = np.dtype(float)


def _zeros(shape: Any, dtype: Any = float, *more: Any, **options: Any) -> Any:
    sizes = shape if isinstance(shape, tuple) else (shape,)
    if [*map(type, sizes)] == [FormalSize] and np.dtype(dtype) == np.float64:
        return Vector({}, None)
    return np.zeros(shape, dtype, *more, **options)


class _NumPy(ModuleType):
    zeros = staticmethod(_zeros)

    def __getattr__(self, name: str) -> Any:
        return getattr(np, name)


_SUBSTITUTES: list[tuple[object, object]] = [
    (float, _Float),
    (np.zeros, _zeros),
    (np, _NumPy("numpy")),
]
_traces: Counter[int] = Counter()  # how many need the substitutes, by the id of a module's globals
_counting = threading.Lock()


def unshadowed(value: object) -> object:
    return next((real for real, substitute in _SUBSTITUTES if value is substitute), value)


def with_shadows[Found](work: Callable[[], Found]) -> Found:
    """If `work` stops where a user's module needs a number, do it again with the substitutes."""
    with ExitStack() as undo:
        shadowed = set[int]()
        while True:
            try:
                return work()
            except NotANumber as signal:
                frames = [frame for frame, _ in traceback.walk_tb(signal.__traceback__)]
                scope = next((f.f_globals for f in reversed(frames) if is_users(f)), None)
                if scope is None or id(scope) in shadowed:
                    raise
                shadowed.add(id(scope))
                undo.enter_context(_shadowed(scope))


@contextmanager
def _shadowed(scope: dict[str, object]) -> Iterator[None]:
    with _counting:
        _traces[id(scope)] += 1
        scope.setdefault("float", _Float)
        for name, value in list(scope.items()):
            if value is np or value is np.zeros:
                scope[name] = next(substitute for real, substitute in _SUBSTITUTES if value is real)
    try:
        yield
    finally:
        with _counting:
            _traces[id(scope)] -= 1
            if not _traces[id(scope)]:
                del _traces[id(scope)]
                if scope.get("float") is _Float:
                    del scope["float"]
                for name, value in list(scope.items()):
                    if unshadowed(value) is not value:
                        scope[name] = unshadowed(value)
