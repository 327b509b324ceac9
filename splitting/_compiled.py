"""The one way this package calls numba."""

import gc
import inspect
import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast, get_args, get_origin

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.registry import CPUDispatcher
from numba.extending import overload

from splitting._budget import checkpoint

MAX_COMPILED_LOOP_ENTRIES = 250_000  # up to here, a loop that is compiled whole ends in a second


def kernel[Function: Callable[..., object]](function: Function) -> Function:
    """Compile on first use and cache on disk. Sums may be reordered; NaN and inf are kept."""
    return _compiled(function, _TupleKernel if _gives_arrays(function) else CPUDispatcher)


def loop_kernel[Function: Callable[..., object]](function: Function) -> Function:
    """A kernel that iterates over other kernels, with a `checkpoint` in each iteration.

    Compiled code sees neither the clock nor Ctrl-C. So if its first argument is a large array, the
    loop runs as Python, whose overhead is then negligible.
    """
    return _compiled(function, _TupleLoop if _gives_arrays(function) else _Loop)


def thread_count() -> int:
    """How many kernels may run at once: OMP_NUM_THREADS, which joblib sets too, or all cores."""
    setting = os.environ.get("OMP_NUM_THREADS", "")
    return max(int(setting), 1) if setting.isdecimal() else os.cpu_count() or 1


def _gives_arrays(function: Callable[..., object]) -> bool:
    """Whether its annotation says that it returns a tuple with an array in it."""
    result = inspect.get_annotations(function).get("return")
    return get_origin(result) is tuple and not set(get_args(result)) <= {bool, int, float}


def _compiled[Function: Callable[..., object]](function: Function, kind: type) -> Function:
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    compiled = numba.njit(function, **options)
    if isinstance(compiled, CPUDispatcher):  # not with NUMBA_DISABLE_JIT
        compiled.__class__ = kind
        with suppress(RuntimeError):  # no folder is writable, so compile in each process
            compiled._cache = _OptionalCache(function)
    return cast(Function, compiled)


class _TupleKernel(CPUDispatcher):
    """numba meets Ctrl-C as it hands an array to Python, and overlooks it inside a tuple.

    The result is a `SystemError` or, in the first call, a tuple with a null pointer as an entry.
    """

    def __call__(self, *arguments: Any) -> Any:
        try:
            result = CPUDispatcher.__call__(self, *arguments)
        except SystemError as error:
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__ is not None:
                cause = cause.__cause__
            raise cause from None
        if len(gc.get_referents(result)) < len(result):  # to read that entry would crash
            raise KeyboardInterrupt
        return result


class _Loop(CPUDispatcher):
    _call_compiled = CPUDispatcher.__call__

    def __call__(self, *arguments: Any) -> Any:
        if arguments[0].size <= MAX_COMPILED_LOOP_ENTRIES:
            return self._call_compiled(*arguments)
        with np.errstate(all="ignore"):  # as in compiled code
            return self.py_func(*arguments)


class _TupleLoop(_Loop):
    _call_compiled = _TupleKernel.__call__


def _checkpoint_in_compiled_code() -> Callable[[], None]:
    return lambda: None


overload(checkpoint)(_checkpoint_in_compiled_code)


class _OptionalCache(FunctionCache):
    """A cache whose faults cost only a compilation."""

    def load_overload(self, signature: object, context: object) -> object:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file may raise anything
            self._remove_index()
            return None

    def save_overload(self, signature: object, compiled: object) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:  # a full disk, or a damaged index that could not be removed
            self._remove_index()  # it is written first, so it may now point to older code

    def _remove_index(self) -> None:
        with suppress(OSError):
            os.remove(self._cache_file._index_path)
