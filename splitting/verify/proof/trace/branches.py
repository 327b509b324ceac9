"""Which instructions of the user's code have run, so that a real run can be held to its trace."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from sys import monitoring
from types import CodeType
from typing import NamedTuple

from splitting._budget import turn
from splitting.verify.proof.trace.callers import is_users
from splitting.verify.proof.trace.signals import Untraceable

MONITORING_TOOLS = (4, 3)  # the two ids that Python reserves for no kind of tool

_watching = threading.RLock()  # a tool's events are those of all threads
_recordings: list[set[Place]] = []  # of the thread whose turn it is, the innermost last


class Place(NamedTuple):
    code: CodeType
    offset: int

    @property
    def line(self) -> int:
        spans = self.code.co_lines()
        return next((line or 0 for start, end, line in spans if start <= self.offset < end), 0)


@contextmanager
def recording(places: set[Place]) -> Iterator[None]:
    """Add each place in the user's code that the block reaches, in this thread."""
    with turn(_watching), nullcontext() if _recordings else _monitored():
        _recordings.append(places)
        try:
            yield
        finally:
            _recordings.pop()


@contextmanager
def _monitored() -> Iterator[None]:
    """`sys.settrace` would do, but it loses instructions while other threads run the same code."""
    thread, events, entered = threading.get_ident(), monitoring.events, list[CodeType]()

    def note(code: CodeType, offset: int) -> None:
        if threading.get_ident() == thread and _recordings:
            _recordings[-1].add(Place(code, offset))

    def enter(code: CodeType, offset: int) -> None:
        if threading.get_ident() == thread and _recordings and is_users(sys._getframe(1)):
            note(code, offset)  # its first instruction has begun already
            entered.append(code)
            monitoring.set_local_events(tool, code, events.INSTRUCTION)

    if not (free := [tool for tool in MONITORING_TOOLS if monitoring.get_tool(tool) is None]):
        raise Untraceable("other tools hold all of sys.monitoring, which the prover needs")
    monitoring.use_tool_id(tool := free[0], __name__)
    try:
        monitoring.register_callback(tool, events.INSTRUCTION, note)
        monitoring.register_callback(tool, events.PY_START, enter)
        monitoring.register_callback(tool, events.PY_RESUME, enter)
        monitoring.set_events(tool, events.PY_START | events.PY_RESUME)
        yield
    finally:
        monitoring.set_events(tool, events.NO_EVENTS)
        for code in entered:
            monitoring.set_local_events(tool, code, events.NO_EVENTS)
        monitoring.free_tool_id(tool)
