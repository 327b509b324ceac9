"""The reasons for which a trace stops.

None of them is an `Exception`, so a user's `except Exception` lets them through.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NoReturn

_raised: ContextVar[list[Signal] | None] = ContextVar("raised", default=None)

SPECIAL_METHODS = {
    "comparisons": "bool eq ne lt le gt ge",
    "entries": "array iter len getitem setitem contains",
    "conversions": "float int index complex round trunc floor ceil",
    "arithmetic": "add radd sub rsub mul rmul truediv rtruediv floordiv rfloordiv mod rmod pow "
    "rpow neg abs and rand",
}


class Signal(BaseException):
    """The base of the reasons. Each notes that it was made, for `reraising_signals`."""

    def __init__(self, *details: object) -> None:
        super().__init__(*details)
        if (raised := _raised.get()) is not None:
            raised.append(self)


class Untraceable(Signal):
    """The code does something that formal vectors cannot follow."""


class NotANumber(Untraceable):
    """A formal scalar or size was asked for its value."""


class NotHomogeneous(Untraceable):
    """An automatic σ is used in a way that no change of units turns into σ = 1."""

    def __str__(self) -> str:
        return "it uses σ, which was left to depend on the problem; give sigma or the step"


class NeedsStep(Signal):
    """The claim depends on the number k."""


class TooEarly(Signal):
    """The claim refers to a step before the first of the trace."""


class CaseSplit(Signal):
    """The trace must be made again, in each of the settings that this carries."""


class NeedsEachTerm(Signal):
    """The code visits terms that were taken as one, so all must begin again with them apart."""


@contextmanager
def reraising_signals() -> Iterator[None]:
    """Raise the first signal from inside, even if a bare `except` has caught it."""
    token = _raised.set(raised := list[Signal]())
    try:
        yield
    finally:
        _raised.reset(token)
        if raised:
            raise raised[0]


def refusing(
    operations: str, reason: str, signal: type[Signal] = Untraceable
) -> Callable[[type], type]:
    """A class decorator: these operations raise the signal, unless the class itself defines them.

    Each word of `operations` is a group in `SPECIAL_METHODS`, or one special method. For
    "getattr", the attribute's name goes into the reason's braces.
    """

    def refuse(*_: object, **__: object) -> NoReturn:
        raise signal(reason)

    def refuse_attribute(_: object, name: str) -> NoReturn:
        raise AttributeError(name) if name.startswith("__") else signal(reason.format(name))

    def decorate(kind: type) -> type:
        for word in operations.split():
            for name in SPECIAL_METHODS.get(word, word).split():
                if vars(kind).get(f"__{name}__") is None:
                    setattr(kind, f"__{name}__", refuse_attribute if name == "getattr" else refuse)
        return kind

    return decorate
