"""Tell the user's code from the libraries', by where its file lies.

The libraries may ask a formal value for its type or its size, since they are known to do the same
mathematics on every problem. The user's code may not, and `guards/reach.py` restricts it more.
Code without a file counts as the user's, which can cost a proof but cannot give a false one.
"""

import linecache
import sys
import traceback
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from types import CodeType, FrameType

from splitting.verify.proof.trace.signals import Untraceable

TRUSTED_PACKAGES = ("splitting", "numpy", "scipy", "pylops", "numba", "llvmlite")
WRITTEN_IN_C = 1 << 8  # the flag of an immutable type, which no class statement makes


def is_library(namespace: Mapping[str, object]) -> bool:
    """Whether these are the globals of a module of Python's own or of a trusted package."""
    origin = getattr(namespace.get("__spec__"), "origin", None)
    return origin is not None and _lies_in_library(str(namespace.get("__name__")), origin)


@cache
def _lies_in_library(module: str, origin: str) -> bool:
    """The name says which library's folder to look in, since Python's may hold other packages."""
    package = module.partition(".")[0]
    if package in TRUSTED_PACKAGES:
        return Path(origin).is_relative_to(sys.modules[package].__path__[0])
    is_pythons = Path(origin).is_relative_to(Path(traceback.__file__).parent)
    return package in sys.stdlib_module_names and (is_pythons or origin in ("built-in", "frozen"))


def is_users(frame: FrameType) -> bool:
    return not is_library(frame.f_globals)


def called_by_user(depth: int = 1) -> bool:
    """Whether the user's code called the function that asks, or at depth 2, called its caller."""
    return is_users(sys._getframe(depth + 1))


def called_by_package() -> bool:
    """Whether this package called the function that asks, directly or through other libraries."""
    frame: FrameType | None = sys._getframe(2)
    while frame and not is_users(frame):
        if str(frame.f_globals.get("__name__")).partition(".")[0] == TRUSTED_PACKAGES[0]:
            return True
        frame = frame.f_back
    return False


def is_users_class(kind: type) -> bool:
    """A class has no file, so it goes by that of its module.

    One that `type(...)` or `exec` made may claim a module that has never heard of it.
    """
    home = sys.modules.get(kind.__module__)
    is_made = kind.__module__ in ("abc", "builtins", "types") and not kind.__flags__ & WRITTEN_IN_C
    is_foreign = not is_library(getattr(home, "__dict__", {}))
    return is_foreign or (is_made and not hasattr(home, kind.__name__))


class HidesType:
    """It stops the trace if the user's code could use its type to treat it as no real value."""

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """`isinstance` asks for this, directly or by way of `abc` or `singledispatch`."""
        frame = sys._getframe(1)
        while frame.f_back and frame.f_globals.get("__name__") in ("abc", "functools"):
            frame = frame.f_back
        if is_users(frame):
            raise Untraceable("it asks what kind of object it has")
        return type(self)

    def __repr__(self) -> str:
        if called_by_user():
            raise Untraceable("it reads the printed form of a vector or a term")
        return "<formal>"


def failing_line(error: BaseException) -> str:
    """The user's last line that led to an error, or else that of a built-in method or claim."""
    frames = list(traceback.walk_tb(error.__traceback__))[::-1]
    for is_wanted in (is_users, _is_method_or_claim):
        for frame, line in frames:
            if is_wanted(frame):
                return source_line(frame.f_code, line)
    return ""


def source_line(code: CodeType, line: int) -> str:
    text = linecache.getline(code.co_filename, line).strip()
    where = f"{Path(code.co_filename).name}, line {line}, in {code.co_name}"
    return f"{where}: {text}" if text else where


def _is_method_or_claim(frame: FrameType) -> bool:
    file, prover = Path(frame.f_code.co_filename), Path(__file__).parents[1]
    folders = prover.parent, prover.parents[1] / "algorithms"
    return any(map(file.is_relative_to, folders)) and not file.is_relative_to(prover)
