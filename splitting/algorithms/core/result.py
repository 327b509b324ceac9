"""What a solve returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from splitting._checks import Array
from splitting._warnings import warn


class Status(StrEnum):
    """Why a solve ended. Only a point that passes the stopping test gives `converged`."""

    converged = "converged"
    max_iter = "max_iter"
    time_limit = "time_limit"
    stopped = "stopped"
    diverged = "diverged"
    infeasible = "infeasible"
    unbounded = "unbounded"


@dataclass(frozen=True, eq=False)
class History:
    """One entry per iteration: the residual, the σ in use, and the seconds since the start."""

    residual: Array
    sigma: Array
    time: Array

    def __len__(self) -> int:
        return self.residual.size


@dataclass(frozen=True, eq=False)
class Result:
    """The last iterate and how it was reached. It serves as the `start` of another solve.

    Under the same method on the same problem, that solve resumes from `state`.
    """

    y: Array = field(repr=False)
    z: Array = field(repr=False)
    x: Array = field(repr=False)
    status: Status
    iterations: int
    residual: float
    objective: float
    history: History = field(repr=False)
    method: str = ""  # what ran, in words
    state: Any = field(default=None, repr=False)
    _seal: bytes = field(default=b"", repr=False)  # tells which solvers can go on from `state`

    def __repr__(self) -> str:
        return f"<Result: {summary(self.status, self.iterations, self.residual, self.objective)}>"


def summary(status: Status, iterations: int, residual: float, objective: float) -> str:
    figures = f"objective {objective:.10g}, residual {residual:.2e}"
    return f"{status} after {iterations} iterations, {figures}"


def warn_unless_converged(
    status: Status, iterations: int, residual: float, tol: float, hint: str = ""
) -> None:
    if status != Status.converged:
        message = (
            f"the solve did not converge: status '{status}' after {iterations} iterations, "
            f"with residual {residual:.2e} and tol {tol:g}"
        )
        warn(message + hint)
