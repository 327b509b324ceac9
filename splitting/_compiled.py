"""The one way this package calls numba."""

import os
from collections.abc import Callable
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. Sums may be reordered; NaN and inf are kept."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder is writable, so compile in each process
        return cast(Function, numba.njit(**options)(function))


def thread_count() -> int:
    """How many kernels may run at once: OMP_NUM_THREADS, which joblib sets too, or all cores."""
    setting = os.environ.get("OMP_NUM_THREADS", "")
    return max(int(setting), 1) if setting.isdecimal() else os.cpu_count() or 1
