"""Running a solver one checked step at a time, as a solve and `verify` do.

These are functions, not methods, so that they take no attribute names from a user's subclass. For
the same reason they look up `initial` and `point` in the class.
"""

import hashlib
import itertools
from collections.abc import Iterator
from contextlib import nullcontext

import numpy as np

from splitting._checks import Formal
from splitting.algorithms.core.driver import Progress
from splitting.algorithms.core.iteration import Iteration
from splitting.algorithms.core.iteration import has_own_state as has_own_state
from splitting.algorithms.core.penalty import PenaltySchedule
from splitting.algorithms.core.purity import is_known_pure, unchanged
from splitting.algorithms.core.result import Result
from splitting.algorithms.core.state import State, copied, flat, layout, parts
from splitting.problem import Iterate, PointLike


def first_state(solver: Iteration, start: PointLike | None) -> State:
    """The state of a `Result` that this solver can resume, or else a new one at `start`."""
    u = solver.problem.point(start, "start")
    result = start if isinstance(start, Result) else None
    if result and result._fingerprint and result._fingerprint == fingerprint(solver, u):
        return copied(result.state)
    initial = type(solver).initial
    with nullcontext() if is_known_pure(initial) else unchanged(solver, "initial"):
        state = initial(solver, u)
    if parts(state) is None and not isinstance(state, np.ndarray | Formal):
        raise TypeError(
            f"{type(solver).__name__}.initial must return an array, or a tuple, NamedTuple or "
            f"dataclass of arrays and numbers; got {type(state).__name__}"
        )
    return state


def point_of(solver: Iteration, state: State) -> Iterate:
    if (u := type(solver).point(solver, state)) is None:
        raise TypeError(f"{type(solver).__name__}.point must return an Iterate, got None")
    return solver.problem.unpack(u, "the result of point")


def checked_step(solver: Iteration, state: State) -> State:
    """`step`, with an error if what it returns is no state."""
    return solver._checked_step(state)


def states_after(solver: Iteration, state: State) -> Iterator[State]:
    """The states of a run at a fixed σ, accelerated if the solver is an accelerator."""
    return solver._run(state)


def has_own_loop(solver: Iteration) -> bool:
    """Whether a run is more than `step` repeated, as it is for an accelerator."""
    return type(solver)._run is not Iteration._run


def innermost(solver: Iteration) -> Iteration:
    """The solver whose `step` does the work, inside any accelerators."""
    return solver._innermost()


def method_name(solver: Iteration) -> str:
    return solver._method_name()


def fingerprint(solver: Iteration, u: Iterate) -> bytes:
    """Equal for solvers that give a state at u the same meaning, and so can share it."""
    first = first_state(solver, u)
    digest = hashlib.sha256(repr((method_name(solver), layout(first))).encode())
    for numbers in (u.flat(), flat(first), np.float64(solver.problem.objective(u))):
        digest.update(numbers.tobytes())
    return digest.digest()


def adaptive_iterates(solver: Iteration, u: Iterate, state: State) -> Iterator[Progress]:
    """The iterates of a solve from u and its state. If σ is automatic, it changes on the way."""
    states = states_after(solver, state)
    span = innermost(solver)._sigma_range
    schedule = PenaltySchedule(solver.problem, solver.sigma, u, span) if solver.adaptive else None
    for k in itertools.count(1):
        state = next(states)
        u = point_of(solver, state)
        yield Progress(u, solver.sigma, source=(solver, state))
        if schedule and (change := schedule.update(k, u)):
            sigma, restart = change
            try:
                changed = solver.with_sigma(sigma)
            except ValueError:  # the hypotheses fail at that σ, so stay at this one
                schedule = None
                continue
            keeps_state = restart is u and (
                state is u or fingerprint(changed, u) == fingerprint(solver, u)
            )
            solver = changed
            states = states_after(solver, state if keeps_state else first_state(solver, restart))
