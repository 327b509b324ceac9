"""What the solvers of subproblems share: their interface, and the record of their errors."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from splitting._checks import Array

MAX_CONDITIONING = 1e6  # also granted where only f or p makes the minimiser unique
SMALL_HESSIAN = 100  # the order up to which a dense product is faster than a structured one
TSENG_STEP = 0.5**0.5  # τL; on a rotation, no other step contracts as fast
STALL_STEPS, STALL_MARGIN = 30, 1e4  # no progress for so long, within this factor of rounding


class Subproblem(ABC):
    """A solver for one line of (1.8), written about the current point v.

    Called with (v, slope), it returns::

        argmin_w  p(w) + ⟨slope, w − v⟩ + ½‖w − v‖²_H,    H = Σ̂ + S + σAA*.

    To use your own, override the `subproblem` method of an ADMM class.

    Attributes
    ----------
    accuracy : float
        The relative error of the minimiser beyond rounding, which `verify` allows for.
    """

    accuracy = 0.0

    @abstractmethod
    def __call__(self, v: Array, slope: Array) -> Array: ...


_errors: ContextVar[list[float] | None] = ContextVar("errors", default=None)


@contextmanager
def recorded_errors() -> Iterator[list[float]]:
    """A list that gets an estimate of the error of each inner iteration, in this thread."""
    token = _errors.set(errors := list[float]())
    try:
        yield errors
    finally:
        _errors.reset(token)


def record_error(estimate: Callable[[], float]) -> None:
    """The estimate may be costly, so it is made only if someone records it."""
    if (errors := _errors.get()) is not None:
        errors.append(estimate())


def conditioning(top: float, bottom: float) -> float:
    """How many times its last step an inner iteration may be from the solution."""
    return top / bottom if MAX_CONDITIONING * bottom > top else MAX_CONDITIONING
