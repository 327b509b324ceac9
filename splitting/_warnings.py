"""The warning of an unfinished solve, the one way to give a warning, and ways to catch one.

`warnings.catch_warnings` swaps the filters of the whole process, so it is not safe in threads.
Everything here acts on the calling thread alone.
"""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from types import FrameType
from typing import Any, Literal

Action = Literal["ignore", "error", "default"]
Handler = tuple[type[Warning], Callable[[Warning], None]]


class ConvergenceWarning(UserWarning):
    """A solve, or an inner solve, ended short of its tolerance."""


_category: ContextVar[type[ConvergenceWarning]] = ContextVar("category", default=ConvergenceWarning)
_handlers: ContextVar[tuple[Handler, ...]] = ContextVar("handlers", default=())  # innermost first
_filters: ContextVar[tuple[tuple[type[Warning], Action], ...]] = ContextVar("filters", default=())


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
def filtered(action: Action, category: type[Warning] = Warning) -> Iterator[None]:
    """Filter the warnings of other libraries too, by a filter that matches in this thread only."""
    entry = action, None, _SELECTORS[action], None, 0
    module: Any = warnings
    filters = module.filters
    token = _filters.set(((category, action), *_filters.get()))
    filters.insert(0, entry)  # `simplefilter` would replace the equal entry of another thread
    module._filters_mutated()  # or a warning that was shown before would be skipped
    try:
        yield
    finally:
        _filters.reset(token)
        with suppress(ValueError):  # the filters have been reset meanwhile
            filters.remove(entry)
        module._filters_mutated()


class _Selector(type):
    """A category whose subclasses are those that this thread has `filtered` by one action."""

    def __subclasscheck__(cls, category: type) -> bool:
        actions = (action for chosen, action in _filters.get() if issubclass(category, chosen))
        return next(map(_SELECTORS.get, actions), None) is cls


class _Ignored(Warning, metaclass=_Selector): ...


class _Raised(Warning, metaclass=_Selector): ...


class _Shown(Warning, metaclass=_Selector): ...


_SELECTORS = {"ignore": _Ignored, "error": _Raised, "default": _Shown}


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
