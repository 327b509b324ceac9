"""The warning of an unfinished solve, the one way to give a warning, and ways to catch one.

`warnings.catch_warnings` swaps the filters of the whole process, so it is not safe in threads.
Everything here acts on the calling thread alone.
"""

import inspect
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from types import FrameType
from typing import Any, Literal

Handler = tuple[type[Warning], Callable[[Warning], None]]


class ConvergenceWarning(UserWarning):
    """A solve, or an inner solve, ended short of its tolerance."""


_category: ContextVar[type[ConvergenceWarning]] = ContextVar("category", default=ConvergenceWarning)
_handlers: ContextVar[tuple[Handler, ...]] = ContextVar("handlers", default=())  # innermost first


def warn(message: str, category: type[Warning] | None = None) -> None:
    """Warn, by default with a `ConvergenceWarning`, at the first caller outside the package."""
    category = category or _category.get()
    for handled, handle in _handlers.get():
        if issubclass(category, handled):
            handle(category(message))
            return
    frame, level = inspect.currentframe(), 1
    while frame is not None and _is_internal(frame):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def warning_as(category: type[ConvergenceWarning]) -> Iterator[None]:
    """Make `warn` use a subclass."""
    token = _category.set(category)
    try:
        yield
    finally:
        _category.reset(token)


def silenced(category: type[Warning] = Warning) -> AbstractContextManager[None]:
    """Make `warn` drop the warnings of a category."""
    return _handled(category, lambda warning: None)


def raised(category: type[Warning]) -> AbstractContextManager[None]:
    """Make `warn` raise the warnings of a category."""
    return _handled(category, _raise)


@contextmanager
def collected(category: type[Warning] = Warning) -> Iterator[list[Warning]]:
    """Make `warn` put the warnings of a category into a list, and not give them."""
    found: list[Warning] = []
    with _handled(category, found.append):
        yield found


@contextmanager
def filtered(
    action: Literal["ignore", "error", "default"], category: type[Warning] = Warning
) -> Iterator[None]:
    """Filter the warnings of other libraries too, by a filter that matches in this thread only."""
    pattern = _ThreadPattern()
    pattern.match = bool
    entry = action, pattern, category, None, 0
    module: Any = warnings
    filters = module.filters
    filters.insert(0, entry)
    module._filters_mutated()  # or a warning that was shown before would be skipped
    try:
        yield
    finally:
        del pattern.match  # another thread may have copied the filters
        with suppress(ValueError):
            filters.remove(entry)


class _ThreadPattern(threading.local):
    """A filter's pattern, which matches no message except in a thread that sets `match`.

    It runs no Python code, during which another thread could shift the list of filters.
    """

    match: Callable[[str], bool] = frozenset[str]().__contains__


@contextmanager
def _handled(category: type[Warning], handle: Callable[[Warning], None]) -> Iterator[None]:
    token = _handlers.set(((category, handle), *_handlers.get()))
    try:
        yield
    finally:
        _handlers.reset(token)


def _raise(warning: Warning) -> None:
    raise warning


def _is_internal(frame: FrameType) -> bool:
    package = frame.f_globals.get("__name__", "").partition(".")[0]
    return package in ("splitting", "functools")  # a cached property runs through functools
