"""The part of a method that its author writes: a constructor, `step`, and maybe a state."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Self

from splitting import _checks
from splitting.algorithms.core import arguments
from splitting.algorithms.core.penalty import MAX_SIGMA_RANGE, initial_sigma
from splitting.algorithms.core.purity import PurityCheck, is_known_pure, known_pure, warn_of
from splitting.algorithms.core.result import Result
from splitting.algorithms.core.state import State, parts
from splitting.problem import Iterate, Problem, require_problem


class Iteration(ABC):
    """A fixed-point iteration on a problem. Subclass `Algorithm`, which also knows how to run."""

    adaptive = False
    last_result: Result | None = None
    _sigma = 1.0
    _sigma_range = MAX_SIGMA_RANGE
    _prepared = False

    def __init_subclass__(cls, **options: object) -> None:
        """Have the subclass remember its constructor's arguments, for `with_estimates`."""
        super().__init_subclass__(**options)
        arguments.record_calls(cls)

    def __init__(self, problem: Problem, sigma: float | None = None, tau: float = 1.618) -> None:
        self.problem = require_problem(problem)
        self.tau = _checks.positive(tau, "tau")
        self.adaptive = sigma is None
        self._move_to(initial_sigma(problem) if sigma is None else sigma)

    def __post_init__(self, *init_vars: object) -> None:
        """A dataclass writes its own `__init__`, so this is where its arguments are remembered."""
        if inherited := getattr(super(), "__post_init__", None):
            inherited(*init_vars)

    def prepare(self) -> None:  # noqa: B027
        """Compute what depends on σ, such as factorisations.

        This runs at the end of `Algorithm.__init__`, and again on a copy of the solver for each
        new σ. Assign new attributes here; do not change the objects in the old ones.
        """

    @known_pure
    def initial(self, u: Iterate) -> State:
        """Make the state from which the method starts.

        Parameters
        ----------
        u : Iterate
            The starting point. If it is a KKT point, the state should be a fixed point of `step`.

        Returns
        -------
        state
            By default `u` itself. A method with memory returns an array, or a tuple, NamedTuple or
            dataclass of arrays and numbers, and defines `point` too.
        """
        return u

    @abstractmethod
    def step(self, u: State) -> State:
        """Take one step, without changing the argument or the solver.

        Parameters
        ----------
        u : Iterate, or the state that `initial` returns
            The current state.

        Returns
        -------
        state
            The next state, of the same kind.
        """

    def point(self, state: State) -> Iterate:
        """Give the point that a state stands for.

        Parameters
        ----------
        state : the state that `initial` and `step` return
            By default it must have the attributes `y`, `z` and `x`.

        Returns
        -------
        Iterate
            What the stopping test, the callback and the result see.
        """
        if type(state) is Iterate:
            return state
        if not all(hasattr(state, name) for name in "yzx"):
            raise TypeError(
                f"{type(self).__name__} has a state of its own, so it needs `point(state)` to give "
                "an Iterate, such as `self.problem.complete(y)`"
            )
        return Iterate(state.y, state.z, state.x)

    @property
    def sigma(self) -> float:
        """The σ of `step`. Assigning to it fixes σ, and prepares the solver again."""
        return self._sigma

    @sigma.setter
    def sigma(self, sigma: float) -> None:
        if self._prepared:
            vars(self).update(vars(self.with_sigma(sigma)), adaptive=False)
        else:
            self._sigma = _checks.positive(sigma, "sigma")

    def with_sigma(self, sigma: float) -> Self:
        """Copy this solver to another σ, as `solve` does when it adapts σ.

        Parameters
        ----------
        sigma : float
            The new penalty parameter, which must be positive.

        Returns
        -------
        Algorithm
            A shallow copy, on which `prepare` has run.
        """
        solver = copy.copy(self)
        solver.last_result = None
        solver._move_to(sigma)
        return solver

    def with_estimates(self, problem: Problem) -> Self:
        """Build this method again, for a new estimate of a majorant that was not given.

        `solve` and `iterate` call this only if a `smooth.Function` has no majorant. By default it
        repeats the constructor's call, so that a step length computed in `__init__` follows the
        estimate, and then repeats what has been assigned to the solver since. Override it if your
        constructor must not run twice.

        Parameters
        ----------
        problem : Problem
            A copy of `self.problem` that holds the new estimates.

        Returns
        -------
        Algorithm
            A new solver of that problem.
        """
        solver, assigned = arguments.repeat_call(self, problem)
        vars(solver).update(assigned)
        if "_sigma" in assigned:  # with it came what was prepared for the old estimates
            solver._move_to(solver.sigma)
        return solver

    def _move_to(self, sigma: float) -> None:
        self._sigma, self._prepared = _checks.positive(sigma, "sigma"), False
        self.prepare()
        self._prepared = True

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with {self._parameters()}{' (adaptive)' * self.adaptive}>"

    # The library's own methods override what follows. Other packages reach it through `stepping`.

    def _parameters(self) -> str:
        return f"sigma={self.sigma:.4g}"

    def _method_name(self) -> str:
        return type(self).__name__

    def _innermost(self) -> Iteration:
        return self

    def _cold_start(self) -> Iterate:
        return self.problem.point()

    def _run(self, state: State) -> Iterator[State]:
        step = self._step_for_a_run()
        while True:
            yield (state := step(state))

    def _step_for_a_run(self) -> Callable[[State], State]:
        if is_known_pure(type(self._innermost()).step):
            return self._checked_step
        return PurityCheck(self._checked_step, self._innermost())

    def _checked_step(self, state: State) -> State:
        kind = type(self._innermost())
        try:
            following = self.step(state)
        except (AttributeError, TypeError, ValueError) as error:
            if not has_own_state(self) and kind.point is not Iteration.point:
                error.add_note(
                    f"{kind.__name__} has `point` but no `initial`, so `step` got an Iterate."
                )
            raise
        if type(following) is Iterate:
            return self.problem.unpack(following, "the result of step")
        if following is None:
            expected = "a state" if has_own_state(self) else "an Iterate"
            raise TypeError(f"{kind.__name__}.step must return {expected}, got None")
        if has_own_state(self) or isinstance(following, Iterate):
            return following
        u = self.problem.unpack(following, "the result of step")
        if len(parts(following) or ()) > 3 and not isinstance(following, Result):
            warn_of(f"{kind.__name__}.step returns more than y, z and x, and the rest is lost")
        return u


def has_own_state(solver: Iteration) -> bool:
    """Whether the method defines `initial`."""
    return type(solver._innermost()).initial is not Iteration.initial
