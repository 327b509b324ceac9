"""A budget of inner iterations and time, with which a caller ends a computation from outside.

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
class Budget:
    iterations: float  # how many inner ones are left
    deadline: float  # on `time.perf_counter`


_budget: ContextVar[Budget | None] = ContextVar("budget", default=None)


@contextmanager
def limited(iterations: float = math.inf, deadline: float = math.inf) -> Iterator[Budget]:
    """Hold what runs inside, in this thread, to so many inner iterations and to a deadline."""
    token = _budget.set(budget := Budget(iterations, deadline))
    try:
        checkpoint()
        yield budget
    finally:
        _budget.reset(token)


def checkpoint(iterations: int = 0) -> None:
    """A place where it is safe to stop, after so many more inner iterations."""
    if (budget := _budget.get()) is None:
        return
    if time.perf_counter() >= budget.deadline:
        raise OutOfTime
    budget.iterations -= iterations
    if budget.iterations < 0:
        raise Overworked


def grant(iterations: int) -> None:
    """Allow so many more inner iterations."""
    if (budget := _budget.get()) is not None:
        budget.iterations += iterations
