"""`float(v @ v)` is harmless, but Python wants a true float from it, and a trace has none."""

import builtins
import traceback
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, TypeVar

import numpy as np

from splitting._checks import Formal
from splitting.verify.proof.trace.callers import is_users
from splitting.verify.proof.trace.signals import NotANumber

Found = TypeVar("Found")


def with_lenient_float(work: Callable[[], Found]) -> Found:
    """If `work` stops at `float` in a user's module, do it again with that name hidden there."""
    with ExitStack() as undo:
        while True:
            try:
                return work()
            except NotANumber as signal:
                *_, (caller, _), _ = traceback.walk_tb(signal.__traceback__)
                if not is_users(caller) or "float" in caller.f_globals:
                    raise
                caller.f_globals["float"] = _Float
                undo.callback(caller.f_globals.pop, "float", None)


class _AsFloat(type):
    def __instancecheck__(cls, value: object) -> bool:
        return isinstance(value, builtins.float)

    def __call__(cls, value: Any = 0.0) -> Any:
        return value if isinstance(value, Formal) else builtins.float(value)


class _Float(float, metaclass=_AsFloat):
    """It is `float` to everything but a formal value, which it lets through."""

    dtype = np.dtype(float)
