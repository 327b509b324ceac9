"""Solvers for a line of (1.8), in the form that `Subproblem` gives.

That form needs no product with S, and an error in a solve does not move the fixed points.
"""

from collections.abc import Callable
from functools import cached_property, partial, singledispatch

import numpy as np

from splitting._budget import checkpoint, interruptible
from splitting._checks import EPS, Array, norm
from splitting._warnings import warn
from splitting.algorithms.core.inner import (
    SMALL_HESSIAN,
    STALL_MARGIN,
    STALL_STEPS,
    conditioning,
    record_error,
)
from splitting.algorithms.core.inner import Subproblem as Subproblem
from splitting.algorithms.core.inner import recorded_errors as recorded_errors
from splitting.algorithms.core.operator_subproblems import operator_subproblem
from splitting.operators import solve
from splitting.operators.classes import Matrix, Operator, dense
from splitting.operators.convert import OperatorLike, as_self_adjoint
from splitting.operators.solve import ConjugateGradients, TransformPair
from splitting.operators.spectra import extreme_eigenvalues, negative_eigenvalue, upper_bound
from splitting.operators.structure import as_diagonal, fits_dense, is_constant
from splitting.problem import Block

EXACT_ACCURACY = 1e-13  # of inner solves at a given σ, so that the run is the paper's iteration
ADAPTIVE_ACCURACY = 1e-6  # with automatic σ, where only the answer matters
MAX_INNER_ITERATIONS = 20_000  # for one subproblem, after which it warns
PSEUDOINVERSE_ORDER = 1600  # at which one takes about a second
EXTRAPOLATION_MEMORY = 8  # inner steps; more would span several active sets


class SingleProx(Subproblem):
    """One prox, where H is a multiple of I, or diagonal with a separable p."""

    def __init__(self, block: Block, diagonal: Array) -> None:
        self.block = block
        self.step = 1 / float(diagonal[0]) if is_constant(diagonal) else 1 / diagonal

    def __call__(self, v: Array, slope: Array) -> Array:
        checkpoint()
        return self.block.proximal(v - self.step * slope, self.step)


class LinearSystem(Subproblem):
    """There is no p, so the minimiser is v − H⁻¹slope."""

    def __init__(self, H: Operator, accuracy: float) -> None:
        self.solve: Callable[[Array], Array]
        try:
            self.solve = solve.linear_solver(H, accuracy)
        except solve.NotPositiveDefinite:
            if fits_dense(H, H.shape[0]):
                self.solve = _pseudoinverse(dense(H)).dot  # the nearest minimiser
            elif solve.direct_method(H) is TransformPair:
                self.solve = ConjugateGradients(H, accuracy)
            else:
                raise
        self.accuracy = accuracy if isinstance(self.solve, ConjugateGradients) else 0.0

    def __call__(self, v: Array, slope: Array) -> Array:
        checkpoint()
        return v - self.solve(slope)


def _pseudoinverse(A: Array) -> Array:
    invert = partial(np.linalg.pinv, A, hermitian=True)
    return np.asarray(interruptible(invert, (len(A) / PSEUDOINVERSE_ORDER) ** 3))


class ProximalGradient(Subproblem):
    """An accelerated, restarted inner iteration, each step of which is an easier subproblem.

    It stops at a step of `accuracy` · min(s, s²), where s is its first step, or at rounding. The
    squared outer steps are summable by (3.12), and so these tolerances are.

    With `exact`, the true f replaces its majorant, as in (1.2).
    """

    def __init__(self, block: Block, H: Operator, accuracy: float, exact: bool = False) -> None:
        self.block, self.accuracy, self.exact = block, accuracy, exact
        self.H, self.noise = H, H.noise
        curvature = H - block.majorant if exact else H
        self.curvature = Matrix(dense(curvature)) if block.size <= SMALL_HESSIAN else curvature
        easier = closed_form(block, H, accuracy) if exact else None
        self.easier = easier or SingleProx(block, np.array([upper_bound(H) or 1.0]))

    def __call__(self, v: Array, slope: Array) -> Array:
        if self.exact:
            slope = slope - self.block.gradient(v)

        def descend(w: Array) -> Array:
            linear = slope + self.curvature._matvec(w - v)
            return self.easier(w, linear + self.block.smooth._gradient(w) if self.exact else linear)

        # Products with H see only the move from v, but the true gradient sees the whole point.
        rounding = (self.noise if self.exact else EPS) * norm(v)
        w, last_step = _fixed_point(descend, v, self.accuracy, rounding, self.noise)
        record_error(lambda: self._conditioning * (last_step + rounding))
        return w

    @cached_property
    def _conditioning(self) -> float:
        return conditioning(upper_bound(self.H), extreme_eigenvalues(self.curvature).smallest)


def _fixed_point(
    descend: Callable[[Array], Array], start: Array, accuracy: float, rounding: float, noise: float
) -> tuple[Array, float]:
    w, new = start, descend(start)
    best = length = norm(correction := new - start)
    floor = rounding + noise * length
    tolerance = max(accuracy * length * min(length, 1), 2 * floor)
    age, best_at, recent = 0, 0, []
    for k in range(MAX_INNER_ITERATIONS):
        stalled = k > 2 * best_at + STALL_STEPS and length < STALL_MARGIN * floor
        if stalled or not length > tolerance:
            return new, length
        checkpoint(1)
        move, w = new - w, new
        age = age + 1 if correction.dot(move) > 0 else 0  # restart when momentum opposes
        ahead = w + age / (age + 3) * move
        new = descend(ahead)
        length = norm(correction := new - ahead)
        recent.append((new, correction))
        if len(recent) == EXTRAPOLATION_MEMORY and length < np.inf:
            # Once the active set settles the map is near affine, and extrapolation solves it.
            points, corrections = np.diff(recent, axis=0).transpose(1, 2, 0)
            guess, recent = new - points @ np.linalg.lstsq(corrections, correction)[0], []
            if norm((trial := descend(guess)) - guess) < min(best, length) / 2:
                w, new, length = trial, trial, norm(correction := trial - guess)
        if length < best:
            best, best_at = length, k
    warn(f"a subproblem was not solved in {MAX_INNER_ITERATIONS} inner iterations")
    return new, length


def prox_diagonal(block: Block, H: Operator) -> Array | None:
    """H's diagonal, if H has no more than that and one prox of the block can use it."""
    diagonal = as_diagonal(H)
    usable = diagonal is not None and (block.prox.separable or is_constant(diagonal))
    return diagonal if usable else None


def closed_form(block: Block, H: Operator, accuracy: float) -> Subproblem | None:
    if not block.has_prox:
        return LinearSystem(H, accuracy)
    diagonal = prox_diagonal(block, H)
    return SingleProx(block, diagonal) if diagonal is not None and diagonal.min() > 0 else None


@singledispatch
def choose(block: Block, H: Operator, accuracy: float) -> Subproblem:
    """The cheapest solver that the structure of H allows."""
    if solver := closed_form(block, H, accuracy):
        return solver
    if block.has_subdifferential:
        return ProximalGradient(block, H, accuracy)
    return operator_subproblem(block, H, accuracy, MAX_INNER_ITERATIONS, exact=False)


@singledispatch
def exact(block: Block, H: Operator, accuracy: float) -> Subproblem:
    """The same with the true f in place of its majorant, as in (1.2). A quadratic is its own."""
    if block.smooth.quadratic:
        return choose(block, H, accuracy)
    if block.has_gradient and block.has_subdifferential:
        return ProximalGradient(block, H, accuracy, exact=True)
    return operator_subproblem(
        block, H - block.majorant, accuracy, MAX_INNER_ITERATIONS, exact=True
    )


def subproblem_solver(block: Block, H: OperatorLike, majorized: bool = True) -> Subproblem:
    """Set up the solver of one block's subproblem, for a step of your own.

    The solver maps (v, slope) to::

        argmin_w  p(w) + ⟨slope, w − v⟩ + ½‖w − v‖²_H

    With H = Σ̂ + σAA* and `slope = block.slope(v, x + σr)`, where r is the constraint's violation
    at v, this minimises the majorized augmented Lagrangian over the block. If the block holds
    monotone operators, the solver finds the w with 0 ∈ P(w) + slope + H(w − v).

    Parameters
    ----------
    block : Block
        One of `problem.y_blocks` or `problem.z_blocks`, or a whole side.
    H : float, matrix or operator
        A positive semidefinite operator, such as `block.majorant + sigma * block.gram`.
    majorized : bool
        If false, the smooth term itself replaces its majorant, as in (1.2). H must still hold Σ̂.
        For an operator F, that adds F(w) − F(v) − Σ̂(w − v).

    Returns
    -------
    Subproblem
        It is one prox or one linear solve where that is possible, and otherwise it iterates.

    Examples
    --------
    >>> import numpy as np
    >>> from splitting import Block, prox
    >>> from splitting.algorithms import subproblem_solver
    >>> block = Block([[2.0]], prox=prox.L1())
    >>> subproblem_solver(block, block.gram)(np.array([1.0]), np.array([1.0]))
    array([0.5])
    """
    if not isinstance(block, Block):
        raise TypeError(f"block must be a Block, such as problem.y_blocks[0]; got {block!r}")
    return (choose if majorized else exact)(block, hessian(block, H), EXACT_ACCURACY)


@singledispatch
def hessian(block: Block, H: OperatorLike) -> Operator:
    """A user's H, checked."""
    operator = as_self_adjoint(H, "H", block.size)
    require_convex(operator, "H")
    return operator


def require_convex(H: Operator, name: str) -> None:
    if (value := negative_eigenvalue(H)) is not None:
        raise ValueError(
            f"with this {name} the subproblem has no minimiser: H has eigenvalue {value:.3g}"
        )
