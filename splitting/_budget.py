"""A budget of inner iterations and time, with which a caller ends a computation from outside.

A loop that may be long calls `checkpoint`, and a native call that may be long goes through
`interruptible`. The exceptions are not `Exception`s, so that a handler in a user's step cannot
swallow them.
"""

import math
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from tempfile import TemporaryFile
from typing import Any

LONG_CALL_SECONDS = 1.0  # a shorter native call is waited for, since a process takes 0.4 s to start
BATCH_WORK = 5e9  # multiplications in a product of dense matrices: half a second at most
POLL_SECONDS = 0.02  # how often the wait for a child process looks at the clock
CHILD_PROGRAM = """
import pickle, sys
call, keep = pickle.load(sys.stdin.buffer)
try:
    outcome = call() if keep is None else keep(call())
except Exception as error:
    outcome = error
pickle.dump(outcome, sys.stdout.buffer, protocol=5)
"""


class Overworked(BaseException):
    """The inner iterations have run out."""


class OutOfTime(BaseException):
    """The deadline has passed."""


@dataclass
class Budget:
    iterations: float  # how many inner ones are left


_budget: ContextVar[Budget | None] = ContextVar("budget", default=None)
_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)  # on `time.perf_counter`


@contextmanager
def limited(iterations: float = math.inf, deadline: float = math.inf) -> Iterator[Budget]:
    """Hold what runs inside, in this thread, to so many inner iterations and to a deadline.

    An earlier deadline from further out still holds.
    """
    token = _budget.set(budget := Budget(iterations))
    try:
        with _no_later_than(deadline):
            checkpoint()
            yield budget
    finally:
        _budget.reset(token)


def until(deadline: float) -> AbstractContextManager[None]:
    """Leave the block quietly at the deadline. Limits from further out still raise."""
    return nullcontext() if deadline == math.inf else _left_at(deadline)


@contextmanager
def _left_at(deadline: float) -> Iterator[None]:
    with suppress(OutOfTime), _no_later_than(deadline):
        yield
        return
    checkpoint()


@contextmanager
def _no_later_than(deadline: float) -> Iterator[None]:
    token = _deadline.set(min(deadline, _deadline.get()))
    try:
        yield
    finally:
        _deadline.reset(token)


def checkpoint(iterations: int = 0) -> None:
    """A place where it is safe to stop, after so many more inner iterations."""
    if (deadline := _deadline.get()) < math.inf and time.perf_counter() >= deadline:
        raise OutOfTime
    if (budget := _budget.get()) is not None:
        budget.iterations -= iterations
        if budget.iterations < 0:
            raise Overworked


def batches(count: int, work: float) -> Iterator[slice]:
    """Slices of so many items, each of `work` multiplications, with a checkpoint before each."""
    size = max(int(BATCH_WORK / max(work, 1)), 1)
    for start in range(0, count, size):
        checkpoint()
        yield slice(start, min(start + size, count))


def grant(iterations: int) -> None:
    """Allow so many more inner iterations."""
    if (budget := _budget.get()) is not None:
        budget.iterations += iterations


@contextmanager
def turn(lock: threading.RLock) -> Iterator[None]:
    """Hold the lock. The wait for it heeds the deadline and Ctrl-C."""
    while not lock.acquire(timeout=POLL_SECONDS):
        checkpoint()
    try:
        yield
    finally:
        lock.release()


def interruptible(
    call: Callable[[], Any], seconds: float, keep: Callable[[Any], Any] | None = None
) -> Any:
    """`keep(call())` for a native call, which heeds the deadline and Ctrl-C even if it is long.

    `seconds` is a forecast from the call's size, never from the clock. A long call runs in a child
    process, so it must pickle, and so must what is kept of its result. A thread would not do: it
    cannot be ended, and SuperLU and qdldl crash the interpreter if it exits under them.
    """
    checkpoint()
    if seconds > LONG_CALL_SECONDS and (outcome := _in_a_child(call, keep)) is not None:
        if isinstance(outcome, Exception):
            raise outcome
        return outcome
    return call() if keep is None else keep(call())


def _in_a_child(call: Callable[[], Any], keep: Callable[[Any], Any] | None) -> Any:
    """The result or the exception, or None if no child process could do the job."""
    if not sys.executable or getattr(sys, "frozen", False):
        return None
    command = [sys.executable, "-P", "-c", CHILD_PROGRAM]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    with suppress(OSError), TemporaryFile() as given, TemporaryFile() as found:
        pickle.dump((call, keep), given, protocol=5)
        given.seek(0)
        child = subprocess.Popen(
            command, stdin=given, stdout=found, stderr=subprocess.DEVNULL, env=environment
        )
        try:
            while child.poll() is None:
                time.sleep(POLL_SECONDS)
                checkpoint()
        finally:
            child.kill()
            child.wait()
        found.seek(0)
        with suppress(EOFError, pickle.UnpicklingError):  # it died before it had written all
            return pickle.load(found)
    return None
