"""The `time_limit` of a call that has no partial answer to give."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from splitting import _checks
from splitting._budget import until

OUT_OF_TIME = "the time ran out"


@contextmanager
def within(time_limit: float | None) -> Iterator[None]:
    """Raise `TimeoutError` if the block takes longer. A limit from further out still holds."""
    seconds = _checks.seconds(time_limit, "time_limit")
    with until(time.perf_counter() + seconds):
        yield
        return
    raise TimeoutError(f"{OUT_OF_TIME}, at time_limit={seconds:g}")
