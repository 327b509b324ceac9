"""A meter that lets a caller end a computation from outside its loops.

Its exceptions are not `Exception`s, so that a handler in a user's step cannot swallow them.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


class Overworked(BaseException):
    """The inner iterations have run out."""


class OutOfTime(BaseException):
    """The deadline has passed."""


@dataclass
class Meter:
    iterations: float  # how many inner ones are left
    deadline: float  # on `time.perf_counter`


_meter: ContextVar[Meter | None] = ContextVar("meter", default=None)


@contextmanager
def limited(iterations: float = math.inf, deadline: float = math.inf) -> Iterator[Meter]:
    """Hold what runs inside, in this thread, to so many inner iterations and to a deadline."""
    token = _meter.set(meter := Meter(iterations, deadline))
    try:
        checkpoint()
        yield meter
    finally:
        _meter.reset(token)


def checkpoint(iterations: int = 0) -> None:
    """A place where it is safe to stop, after so many more inner iterations."""
    if (meter := _meter.get()) is None:
        return
    if time.perf_counter() >= meter.deadline:
        raise OutOfTime
    meter.iterations -= iterations
    if meter.iterations < 0:
        raise Overworked


def grant(iterations: int) -> None:
    """Allow so many more inner iterations."""
    if (meter := _meter.get()) is not None:
        meter.iterations += iterations
