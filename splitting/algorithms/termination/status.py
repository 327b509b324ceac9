"""Why a solve ended."""

from enum import StrEnum


class Status(StrEnum):
    """Why a solve ended.

    A status equals its name as a string, so `result.status == "converged"` works. Any status but
    `converged` comes with a `ConvergenceWarning`.

    Attributes
    ----------
    converged
        The point passes the stopping test.
    max_iter
        The iterations ran out, or an estimated majorant could not be raised any further.
    time_limit
        The time ran out.
    stopped
        The callback returned True, or Ctrl-C was pressed.
    diverged
        An iterate was not finite, or the iterates grew without bound.
    infeasible
        A certificate shows that no point meets the constraints.
    unbounded
        There is a feasible point, and a direction along which the objective falls without end.
    """

    converged = "converged"
    max_iter = "max_iter"
    time_limit = "time_limit"
    stopped = "stopped"
    diverged = "diverged"
    infeasible = "infeasible"
    unbounded = "unbounded"
