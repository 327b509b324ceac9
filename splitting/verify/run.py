"""A recorded run of any method, and how far rounding may have moved it."""

import copy
import itertools
import warnings
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np

from splitting import _checks
from splitting._checks import Array, norm
from splitting._warnings import ConvergenceWarning
from splitting.algorithms import SGSIPADMM, Algorithm, Anderson
from splitting.algorithms.core.budget import checkpoint
from splitting.algorithms.core.estimates import needs_estimate
from splitting.algorithms.core.state import State, copied, flat, refilled
from splitting.algorithms.core.stepping import first_state, has_own_state, point_of, states_after
from splitting.algorithms.core.subproblems import recorded_errors
from splitting.operators.convert import as_operator
from splitting.operators.spectra import magnitude
from splitting.problem import Iterate, Problem
from splitting.verify.paper import PaperQuantities
from splitting.verify.rounding import with_rounded_values

ROUNDING = 1e-11  # the relative error that an iterate is granted


def kkt_point(problem: Problem, guess: Any = None) -> Iterate:
    """An accurate solution. It comes from a reference method, never from the one under test."""
    if guess is not None:
        point = problem.point(guess, "solution")
        if (residual := problem.residual(point)) <= 1e-10:
            return point
        if not residual <= 1e-3:
            raise ValueError(f"solution is not a KKT point: its residual is {residual:.2g}")
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        result = Anderson(SGSIPADMM(problem)).solve(tol=1e-13, max_iter=20_000, start=guess)
    if not result.residual <= 1e-8 or result.status in ("infeasible", "unbounded"):
        raise ValueError(f"no KKT point was found ({result!r}); pass one as solution")
    return problem.point(result)


def check_solver(solver: Any) -> None:
    if not isinstance(solver, Algorithm):
        raise TypeError(f"solver must be an Algorithm, got {type(solver).__name__}")
    if needs_estimate(getattr(solver, "problem", None)):
        raise ValueError(
            "solver's problem has a smooth.Function with no majorant. What is verified is one "
            "fixed step under a true majorant, and an estimate is neither, so give it one"
        )


def course(solver: Algorithm, state: State) -> Iterator[tuple[State, Iterate]]:
    """The states that follow one, each with its point."""
    if type(solver).iterate is not Algorithm.iterate and not has_own_state(solver):
        return ((u, u) for u in solver.iterate(state))  # a subclass's own loop is what is tested
    states = map(copied, states_after(solver, state))
    return ((state, point_of(solver, state)) for state in states)


class Run(PaperQuantities):
    """The iterates u[0], …, u[steps] of a solver at its fixed σ, and a KKT point `solution`.

    `state[k]` is the state whose point is u[k], and `fixed` is `initial(solution)`.
    """

    def __init__(
        self, solver: Algorithm, solution: Any = None, steps: int = 50, start: Any = None
    ) -> None:
        check_solver(solver)
        steps = _checks.count(steps, "steps", 2)
        self.solver: Any = solver
        self._noise: np.random.Generator | None = None
        self.problem, self.sigma = solver.problem, solver.sigma
        self.problem.point(start, "start")  # a bad one is refused before a solution is sought
        self.solution = kkt_point(self.problem, solution)
        self.fixed: State = first_state(solver, self.solution)
        self.state: list[State] = [
            first_state(solver, start)
        ]  # last, in case `initial` remembers it
        self.u = [point_of(solver, self.state[0])]
        self._inner_errors = [0.0]
        with np.errstate(over="ignore", invalid="ignore"), recorded_errors() as errors:
            for state, u in itertools.islice(course(solver, self.state[0]), steps):
                checkpoint()
                self.state.append(state)
                self.u.append(u)
                self._inner_errors.append(sum(errors))
                errors.clear()
                if not max(u.norm(), norm(flat(state))) < 1e50:  # else squares would overflow
                    break

    def squared(self, v: Array | Iterate, G: Any = None) -> float:
        """‖v‖²_G = ⟨v, Gv⟩, where G need not be semidefinite; ‖v‖² without G."""
        v = v.flat() if isinstance(v, Iterate) else v
        if G is None:
            return float(v @ v)
        G = as_operator(G, "G")
        return self.rounded(float(v @ G.matvec(v)), lambda: magnitude(G) * float(v @ v))

    def rounded(self, value: float, size: Callable[[], float]) -> float:
        """A value in which terms of some size cancel. A blurred run adds their rounding error."""
        return value if self._noise is None else value + 1e-15 * size() * self._noise.normal()

    def r(self, k: int) -> Array:
        """rᵏ = A*yᵏ + B*zᵏ − c."""
        return self.problem.violation(self.u[k].y, self.u[k].z)

    def blurred(self, seed: int) -> Self:
        """This run with each point and function value moved at random by its possible error."""
        rng, twin = np.random.default_rng(seed), copy.copy(self)
        twin._noise, twin.problem = rng, with_rounded_values(self.problem, rng)
        twin.u, twin.solution = self._blurred(self.u, self.solution, rng)
        twin.state, twin.fixed = twin.u, twin.solution
        if any(state is not u for state, u in zip(self.state, self.u, strict=True)):
            twin.state, twin.fixed = self._blurred(self.state, self.fixed, rng)
        return twin

    def _blurred(
        self, states: list[State], fixed: State, rng: np.random.Generator
    ) -> tuple[list[State], State]:
        def blur(state: State, error: float) -> State:
            noise = rng.standard_normal((vector := flat(state)).size)
            return refilled(state, vector + error / (norm(noise) or 1.0) * noise)

        # A solution of zero has no size, but a shift in a term still rounds.
        size = max(self.solution.norm(), norm(flat(fixed)), 1e-3 * (self.u[0].norm() or 1.0))
        inexact = 1e3 * getattr(self.solver, "accuracy", 0.0)
        lengths = np.array([norm(flat(state)) for state in states])
        moves = np.array([0.0, *((u - before).norm() for before, u in itertools.pairwise(self.u))])
        errors = ROUNDING * (size + lengths + np.append(lengths[0], lengths[:-1])) + inexact * moves
        blurred = list(map(blur, states, errors + self._inner_errors))
        return blurred, blur(fixed, ROUNDING * size + 1e3 * norm(self.problem.kkt(self.solution)))
