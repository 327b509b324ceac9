"""The recorded iterates of any method, and how far rounding may have moved them."""

import copy
import itertools
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np

from splitting import _checks
from splitting._budget import checkpoint
from splitting._checks import Array, norm
from splitting._warnings import ConvergenceWarning, silenced
from splitting.algorithms import SGSIPADMM, SPADMM, Algorithm, Anderson, MajorizedIPADMM
from splitting.algorithms.core.estimates import needs_estimate
from splitting.algorithms.core.state import State, copied, flat, refilled
from splitting.algorithms.core.stepping import first_state, has_own_state, point_of, states_after
from splitting.algorithms.core.subproblems import recorded_errors
from splitting.algorithms.multiblock import later_prox_term
from splitting.operators.convert import OperatorLike, as_operator
from splitting.operators.spectra import magnitude
from splitting.operators.structure import private_generator
from splitting.problem import Block, Iterate, PointLike, Problem
from splitting.prox.core import VANISHING_STEP, Prox
from splitting.terms import Functional

SOLVED_RESIDUAL = 1e-10  # a point with this KKT residual needs no more iterations
MAX_GUESS_RESIDUAL = 1e-3  # above this, a given solution is a mistake, and not just inaccurate
REFERENCE_TOL = 1e-13  # the reference method aims at nearly full precision,
REFERENCE_MAX_ITER = 20_000  # for a bounded time,
MAX_REFERENCE_RESIDUAL = 1e-8  # and has failed if it ends above this
MAX_ITERATE_NORM = 1e50  # a run ends here, before the squares in a claim overflow
VALUE_ROUNDING = 1e-15  # the relative error of one computed number: a few units in the last place
ITERATE_ROUNDING = 1e-11  # an iterate's relative error, with room for ill-conditioning
ERROR_PER_RESIDUAL = 1e3  # the condition number that is assumed, to turn a residual into an error
MIN_SOLUTION_SIZE = 1e-3  # relative to the start: at a solution of zero, a shift still rounds


def kkt_point(problem: Problem, guess: PointLike | None = None) -> Iterate:
    """An accurate solution. It comes from a reference method, never from the one under test."""
    if guess is not None:
        point = problem.point(guess, "solution")
        if (residual := problem.residual(point)) <= SOLVED_RESIDUAL:
            return point
        if not residual <= MAX_GUESS_RESIDUAL:
            raise ValueError(f"solution is not a KKT point: its residual is {residual:.2g}")
    with silenced(ConvergenceWarning):
        result = _reference_method(problem).solve(REFERENCE_TOL, REFERENCE_MAX_ITER, guess)
    has_no_solution = result.status in ("infeasible", "unbounded")
    if has_no_solution or not result.residual <= MAX_REFERENCE_RESIDUAL:
        raise ValueError(f"no KKT point was found ({result!r}); pass one as solution")
    return problem.point(result)


def _reference_method(problem: Problem) -> Algorithm:
    """Only the semi-proximal method takes every operator, and sGS only the problems (4.1)."""
    if not (problem.y.has_gradient and problem.z.has_gradient):
        return Anderson(SPADMM(problem))
    return Anderson(MajorizedIPADMM(problem) if later_prox_term(problem) else SGSIPADMM(problem))


def check_solver(solver: object) -> None:
    if not isinstance(solver, Algorithm):
        raise TypeError(f"solver must be an Algorithm, such as ADMM(problem); got {solver!r}")
    if needs_estimate(getattr(solver, "problem", None)):
        raise ValueError(
            "solver's problem has a smooth.Function with no majorant. What is verified is one "
            "fixed step under a true majorant, and an estimate is neither, so give it one"
        )


def iterates_after(solver: Algorithm, state: State) -> Iterator[tuple[State, Iterate]]:
    """The states that follow one, each with its point."""
    if type(solver).iterate is not Algorithm.iterate and not has_own_state(solver):
        return ((u, u) for u in solver.iterate(state))  # a subclass's own loop is what is tested
    states = map(copied, states_after(solver, state))
    return ((state, point_of(solver, state)) for state in states)


class Trajectory:
    """The part of a `Run` that has a meaning for every method. `Run` documents its attributes."""

    def __init__(
        self,
        solver: Algorithm,
        solution: PointLike | None = None,
        steps: int = 50,
        start: PointLike | None = None,
    ) -> None:
        check_solver(solver)
        steps = _checks.count(steps, "steps", 2)
        self.solver: Any = solver  # a claim reads the parameters of its own method
        self._noise: np.random.Generator | None = None
        self.problem, self.sigma = solver.problem, solver.sigma
        self.problem.point(start, "start")  # a bad one is refused before a solution is sought
        self.solution = self._solved(solution)
        self.fixed = first_state(solver, self.solution)
        self.state = [first_state(solver, start)]  # last, in case `initial` remembers it
        self.u = [point_of(solver, self.state[0])]
        self._inner_errors = [0.0]
        with np.errstate(over="ignore", invalid="ignore"), recorded_errors() as errors:
            for state, u in itertools.islice(iterates_after(solver, self.state[0]), steps):
                checkpoint()
                self.state.append(state)
                self.u.append(u)
                self._inner_errors.append(sum(errors))
                errors.clear()
                if not max(u.norm(), norm(flat(state))) < MAX_ITERATE_NORM:
                    break

    def _solved(self, guess: PointLike | None) -> Iterate:
        return kkt_point(self.problem, guess)

    def __repr__(self) -> str:
        return f"<Run: {len(self.u) - 1} steps of {self.solver!r}>"

    def squared(self, v: Array | Iterate, G: OperatorLike | None = None) -> float:
        """The squared norm ‖v‖²_G = ⟨v, Gv⟩.

        Parameters
        ----------
        v : ndarray or Iterate
            A vector. An `Iterate` stands for its parts end to end.
        G : matrix or operator, optional
            It need not be semidefinite. The default is the identity.
        """
        v = v.flat() if isinstance(v, Iterate) else v
        if G is None:
            return float(v @ v)
        op = as_operator(G, "G")
        return self.rounded(float(v @ op.matvec(v)), lambda: magnitude(op) * float(v @ v))

    def rounded(self, value: float, size: Callable[[], float]) -> float:
        """Mark a value that was computed with cancellation, so that a claim allows for it.

        Parameters
        ----------
        value : float
            It is returned as it is, except on a `blurred` run, which adds a rounding error.
        size : callable
            `size()` is about the largest term that went into the value.
        """
        noise = self._noise
        return value if noise is None else value + VALUE_ROUNDING * size() * noise.normal()

    def r(self, k: int) -> Array:
        """The primal residual `rᵏ = A*yᵏ + B*zᵏ − c`."""
        return self.problem.violation(self.u[k].y, self.u[k].z)

    def blurred(self, seed: int) -> Self:
        """A copy of this run in which each number is perturbed at random by its possible error.

        The changes in a claim's two sides give its rounding allowance. The perturbations are:

        - for an iterate or a state, 10⁻¹¹ of its size, of the previous one's and of the solution's
          (which counts as at least 10⁻³ of the start's); plus 10³ times the solver's `accuracy`
          times the length of the step; plus the error that an inner solver reports, which is its
          last correction times the subproblem's condition number, up to 10⁶;
        - for the solution, 10⁻¹¹ of its size plus 10³‖R(ū)‖, where R is the KKT map;
        - for `squared(v, G)`, 10⁻¹⁵‖G‖‖v‖²;
        - for the value of a term or of the objective, 10⁻¹⁵ of its size nearby.

        Parameters
        ----------
        seed : int
            The seed of the perturbations.
        """
        rng = private_generator(_checks.count(seed, "seed", 0))
        run = copy.copy(self)
        run._noise = rng
        run.problem = _noisy_problem(self.problem, rng)
        run.u, run.solution = self._perturbed(self.u, self.solution, rng)
        run.state, run.fixed = run.u, run.solution
        if any(state is not u for state, u in zip(self.state, self.u, strict=True)):
            run.state, run.fixed = self._perturbed(self.state, self.fixed, rng)
        return run

    def _perturbed(
        self, states: list[State], fixed: State, rng: np.random.Generator
    ) -> tuple[list[State], State]:
        def perturb(state: State, error: float) -> State:
            noise = rng.standard_normal((vector := flat(state)).size)
            return refilled(state, vector + error / (norm(noise) or 1.0) * noise)

        least_size = MIN_SOLUTION_SIZE * (self.u[0].norm() or 1.0)
        size = max(self.solution.norm(), norm(flat(fixed)), least_size)
        inexactness = ERROR_PER_RESIDUAL * getattr(self.solver, "accuracy", 0.0)
        norms = np.array([norm(flat(state)) for state in states])
        moves = np.array([0.0, *((u - before).norm() for before, u in itertools.pairwise(self.u))])
        rounding = ITERATE_ROUNDING * (size + norms + np.append(norms[0], norms[:-1]))
        perturbed = list(
            map(perturb, states, rounding + inexactness * moves + self._inner_errors, strict=True)
        )
        residual = norm(self.problem.kkt(self.solution))
        return perturbed, perturb(fixed, ITERATE_ROUNDING * size + ERROR_PER_RESIDUAL * residual)


def _noisy_problem(problem: Problem, rng: np.random.Generator) -> Problem:
    """A copy whose function values carry random errors as large as their rounding."""
    noisy = copy.copy(problem)
    noisy.y, noisy.z = _noisy_block(problem.y, rng), _noisy_block(problem.z, rng)
    noisy.y_blocks = tuple(_noisy_block(block, rng) for block in problem.y_blocks)
    noisy.z_blocks = tuple(_noisy_block(block, rng) for block in problem.z_blocks)
    return noisy


def _noisy_block(block: Block, rng: np.random.Generator) -> Block:
    noisy = copy.copy(block)
    noisy.smooth, noisy.prox = _noisy_term(block.smooth, rng), _noisy_term(block.prox, rng)
    return noisy


def _noisy_term[Term: Functional](f: Term, rng: np.random.Generator) -> Term:
    def value(v: Array) -> float:
        # Terms may cancel at v, so their size is read from the values around it.
        sizes = np.abs([_value_in_domain(f, factor * v) for factor in (0, 1, 2, -1)])
        size = float(sizes[np.isfinite(sizes)].max(initial=0.0))
        return _value_in_domain(f, v) + VALUE_ROUNDING * size * rng.normal()

    noisy = copy.copy(f)
    vars(noisy)["_value"] = value
    return noisy


def _value_in_domain(f: Functional, v: Array) -> float:
    """The value at v, or at its projection if a perturbation has moved v out of the domain."""
    value = f._value(v)
    if value == np.inf and isinstance(f, Prox):
        return f._value(f._prox(v, VANISHING_STEP))
    return value
