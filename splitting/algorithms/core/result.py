"""What a solve returns."""

import math
from dataclasses import dataclass, field

from splitting._checks import Array
from splitting._warnings import warn
from splitting.algorithms.core.state import State
from splitting.algorithms.termination.status import Status as Status


@dataclass(frozen=True, eq=False)
class History:
    """The record of a solve, with one entry for each iteration.

    Parameters
    ----------
    residual : ndarray
        The relative KKT residual (5.7).
    sigma : ndarray
        The σ in use.
    time : ndarray
        The seconds since the solve began.
    """

    residual: Array
    sigma: Array
    time: Array

    def __len__(self) -> int:
        return self.residual.size

    def __repr__(self) -> str:
        return f"<History of {len(self)} iterations: residual, sigma, time>"


@dataclass(frozen=True, eq=False)
class Result:
    """The last iterate of a solve, and how it was reached.

    A result serves as the `start` of another solve. Each parameter is also an attribute.

    Parameters
    ----------
    y, z, x : ndarray
        The two variables and the multiplier, as flat vectors. `problem.variable(result)` gives y in
        its own shape.
    status : Status
        Why the solve ended.
    iterations : int
        How many iterations it took.
    residual : float
        The relative KKT residual (5.7) of the point.
    objective : float
        p(y) + f(y) + q(z) + g(z), or NaN if the problem holds a monotone operator.
    history : History
        The residual, σ and the time at each iteration.
    method : str
        What ran, in words.
    state : the method's state
        The last state. The same method on the same problem resumes from it.
    """

    y: Array = field(repr=False)
    z: Array = field(repr=False)
    x: Array = field(repr=False)
    status: Status
    iterations: int
    residual: float
    objective: float
    history: History = field(repr=False)
    method: str = ""
    state: State | None = field(default=None, repr=False)
    _fingerprint: bytes = field(default=b"", repr=False)  # tells which solvers can resume `state`

    def __repr__(self) -> str:
        return f"<Result: {summary(self.status, self.iterations, self.residual, self.objective)}>"


def summary(status: Status, iterations: int, residual: float, objective: float) -> str:
    value = "" if math.isnan(objective) else f"objective {objective:.10g}, "
    figures = f"{value}residual {residual:.2e}"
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
