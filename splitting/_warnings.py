"""The warning of an unfinished solve, and the one way to give a warning."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType


class ConvergenceWarning(UserWarning):
    """A solve, or an inner solve, ended short of its tolerance."""


_category: ContextVar[type[ConvergenceWarning]] = ContextVar("category", default=ConvergenceWarning)


def warn(message: str, category: type[Warning] | None = None) -> None:
    """Warn, by default with a `ConvergenceWarning`, at the first caller outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and _is_internal(frame):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category or _category.get(), stacklevel=level)


@contextmanager
def warning_as(category: type[ConvergenceWarning]) -> Iterator[None]:
    """Make `warn` use a subclass, in this thread only."""
    token = _category.set(category)
    try:
        yield
    finally:
        _category.reset(token)


def _is_internal(frame: FrameType) -> bool:
    package = frame.f_globals.get("__name__", "").partition(".")[0]
    return package in ("splitting", "functools")  # a cached property runs through functools
