"""Which instructions of the user's code have run, so that a real run can be held to its trace."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import CodeType, FrameType
from typing import Any, NamedTuple

from splitting._budget import turn
from splitting.verify.proof.trace.callers import is_users

# Python switches opcodes on and off for a function's code, and so for all threads at once.
_tracing = threading.RLock()


class Place(NamedTuple):
    code: CodeType
    offset: int
    line: int


@contextmanager
def recording(places: set[Place]) -> Iterator[None]:
    """Add each place in the user's code that the block reaches, in this thread."""

    def note(frame: FrameType, event: str, argument: object) -> Any:
        if event in ("line", "opcode"):
            places.add(Place(frame.f_code, frame.f_lasti, frame.f_lineno or 0))
        return note

    def enter(frame: FrameType, event: str, argument: object) -> Any:
        if not is_users(frame):
            return None
        frame.f_trace, frame.f_trace_opcodes = note, True  # both are needed, in this order
        return note

    earlier = sys.gettrace()
    with turn(_tracing):
        sys.settrace(enter)
        try:
            yield
        finally:
            sys.settrace(earlier)
