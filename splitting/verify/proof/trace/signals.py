"""Why a trace stops. These are not `Exception`s, so that a user's handler lets them through."""

import linecache
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import CodeType, FrameType
from typing import Any, NoReturn

_raised: ContextVar[list["Signal"] | None] = ContextVar("raised", default=None)
LIBRARIES = ("splitting", "numpy", "scipy", "pylops", "numba", "llvmlite")


class Signal(BaseException):
    def __init__(self, *details: Any) -> None:
        super().__init__(*details)
        if (raised := _raised.get()) is not None:
            raised.append(self)


class Untraceable(Signal):
    """The code does something that formal vectors cannot follow."""


class NotANumber(Untraceable):
    """A formal scalar was asked for its value."""


class NotHomogeneous(Untraceable):
    """An automatic σ is used in a way that no change of units turns into σ = 1."""

    def __init__(self) -> None:
        super().__init__(
            "it uses σ, which was left to depend on the problem; give sigma or the step"
        )


class NeedsStep(Signal):
    """The claim depends on the number k."""


class TooEarly(Signal):
    """The claim looks further back than the trace begins."""


class Split(Signal):
    """The trace must be made again, in each of the settings that this carries."""


@contextmanager
def unswallowed() -> Iterator[None]:
    """Raise the first signal from inside, even if a bare `except` has caught it."""
    token = _raised.set(raised := list[Signal]())
    try:
        yield
    finally:
        _raised.reset(token)
        if raised:
            raise raised[0]


def refusing(signal: Callable[[], Signal], *names: str) -> Callable[[Any], Any]:
    """A class decorator: these special methods raise the signal, unless the class has its own."""

    def refuse(*_: Any, **__: Any) -> NoReturn:
        raise signal()

    def decorate(kind: Any) -> Any:
        for name in (f"__{name}__" for group in names for name in group.split()):
            if vars(kind).get(name) is None:
                setattr(kind, name, refuse)
        return kind

    return decorate


COMPARISONS = "bool eq ne lt le gt ge"
ENTRIES = "array iter len getitem setitem contains"
CONVERSIONS = "float int index complex round trunc floor ceil"
ARITHMETIC = (
    "add radd sub rsub mul rmul truediv rtruediv floordiv rfloordiv mod rmod pow rpow neg abs "
    "and rand array_ufunc"
)


def is_library(module: Any) -> bool:
    package = str(module).partition(".")[0]
    return package in LIBRARIES or package in sys.stdlib_module_names


def is_users(frame: FrameType) -> bool:
    return not is_library(frame.f_globals.get("__name__"))


class Incognito:
    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """`isinstance` asks for this, so code that treats the real thing differently is seen."""
        frame = sys._getframe(1)
        while frame.f_back and frame.f_globals.get("__name__") in ("abc", "functools"):
            frame = frame.f_back
        if is_users(frame):
            raise Untraceable("it asks what kind of object it has")
        return type(self)

    def __repr__(self) -> str:
        if is_users(sys._getframe(1)):
            raise Untraceable("it reads the printed form of a vector or a term")
        return "<formal>"


def place(error: BaseException) -> str:
    """The user's line that led to an error, or else the library's."""
    frames = list(traceback.walk_tb(error.__traceback__))
    methods = [
        (frame, line)
        for frame, line in frames
        if is_users(frame) or _is_traced(str(frame.f_globals.get("__name__")))
    ]
    if not (candidates := [pair for pair in methods if is_users(pair[0])] or methods):
        return ""
    frame, line = candidates[-1]
    return line_of(frame.f_code, line)


def line_of(code: CodeType, line: int) -> str:
    text = linecache.getline(code.co_filename, line).strip()
    where = f"{Path(code.co_filename).name}, line {line}, in {code.co_name}"
    return f"{where}: {text}" if text else where


def _is_traced(module: str) -> bool:
    is_method = module.startswith(("splitting.algorithms.", "splitting.verify."))
    return is_method and not module.startswith("splitting.verify.proof")
