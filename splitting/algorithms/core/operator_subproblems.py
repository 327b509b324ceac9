"""Subproblems of a block that holds monotone operators, on which momentum is not safe.

Each solver finds the w with

    0 ∈ P(w) + slope + K(w − v) + F(w) − F(v),

for a positive semidefinite K. In a majorized subproblem, F is left out.
"""

from abc import abstractmethod
from collections import deque
from collections.abc import Callable
from functools import cached_property

import numpy as np

from splitting._budget import checkpoint
from splitting._checks import Array, norm
from splitting._warnings import warn
from splitting.algorithms.core.inner import (
    SMALL_HESSIAN,
    STALL_MARGIN,
    STALL_STEPS,
    TSENG_STEP,
    Subproblem,
    conditioning,
    record_error,
)
from splitting.monotone.affine_parts import affine_part
from splitting.monotone.forms import linear_part
from splitting.operators.classes import Matrix, Operator, dense, identity, zero
from splitting.operators.nonsymmetric import Krylov, nonsymmetric_solver
from splitting.operators.spectra import extreme_eigenvalues, magnitude
from splitting.operators.structure import as_diagonal, is_constant, typical_gain
from splitting.problem import Block

INNER_RELAXATION = 1.5  # of Douglas–Rachford; at 2, a rotation would not be damped
BALANCED_RANGE = 1e6  # singular values further below the largest belong to a null space
WEAK_F = 100  # times L, a K beyond which each inner step already gains two digits
MIXED_STEPS = 20  # the most inner steps that one extrapolation combines
SPARE_STEPS = 5  # beyond the order, since some of the steps are nearly dependent
REQUIRED_FALL = 0.99  # of the shortest step so far, which an extrapolation must beat

# From one state of an inner iteration to the next, and the point that the step saw.
type InnerStep = Callable[[Array], tuple[Array, Array]]


def operator_subproblem(
    block: Block, K: Operator, accuracy: float, max_steps: int, exact: bool
) -> Subproblem:
    """The cheapest solver. With `exact`, the block's forward term is F."""
    M = linear_part(block.smooth, block.size) if exact else zero(block.size)
    if M is None:
        return InnerTseng(block, K, accuracy, max_steps)
    P = affine_part(block.prox, block.size)
    if P.rest is None:
        return AffineSystem(K + M + P.M, P.M, P.offset, accuracy)
    return InnerDouglasRachford(block, K + M, accuracy, max_steps)


class AffineSystem(Subproblem):
    """Every operator is affine, so one linear solve does it. P(v) is Mv + offset."""

    def __init__(self, total: Operator, M: Operator, offset: Array, accuracy: float) -> None:
        self.M, self.offset = M, offset
        self.solve = nonsymmetric_solver(total, accuracy)
        self.accuracy = accuracy if isinstance(self.solve, Krylov) else 0.0

    def __call__(self, v: Array, slope: Array) -> Array:
        checkpoint()
        return v - self.solve(slope + self.M._matvec(v) + self.offset)


class _InnerIteration(Subproblem):
    """An iteration that converges for any monotone operators, with extrapolation.

    An extrapolated state is kept only if its step is clearly the shortest so far. So either the
    steps shrink geometrically, or the plain iteration takes over. It stops as `ProximalGradient`
    does.
    """

    tau: float

    def __init__(self, block: Block, N: Operator, accuracy: float, max_steps: int) -> None:
        self.block, self.accuracy, self.max_steps, self.noise = block, accuracy, max_steps, N.noise
        self.N = Matrix(dense(N)) if block.size <= SMALL_HESSIAN else N  # the affine part

    @abstractmethod
    def _iteration(self, v: Array, slope: Array) -> tuple[Array, InnerStep]:
        """The first state and the step."""

    @cached_property
    def _conditioning(self) -> float:
        least = extreme_eigenvalues(self.N + self.N.H).smallest / 2
        return conditioning(1 / self.tau + magnitude(self.N), least)

    def __call__(self, v: Array, slope: Array) -> Array:
        rounding = self.noise * (norm(v) + self.tau * norm(slope))
        w, last_step = self._fixed_point(*self._iteration(v, slope), rounding)
        record_error(lambda: self._conditioning * (last_step + rounding + self.noise * norm(w)))
        return w

    def _fixed_point(self, state: Array, step: InnerStep, rounding: float) -> tuple[Array, float]:
        new, w = step(state)
        best = length = norm(move := new - state)
        tolerance, best_at = self.accuracy * length * min(length, 1), 0
        recent = deque([(new, move)], maxlen=min(MIXED_STEPS, w.size + SPARE_STEPS))
        for k in range(self.max_steps):
            floor = rounding + self.noise * norm(new) + self.block.prox.prox_error / STALL_MARGIN
            stalled = k > 2 * best_at + STALL_STEPS and length < STALL_MARGIN * floor
            if stalled or not length > max(tolerance, 2 * floor):
                return w, length
            checkpoint(1)
            state, (new, w) = new, step(new)
            length = norm(move := new - state)
            recent.append((new, move))
            if len(recent) > 2 and length < np.inf:
                guess = _extrapolated(recent)
                trial, seen = step(guess)
                if (shorter := norm(trial - guess)) < np.inf:  # even a poor guess shows the map
                    recent.append((trial, trial - guess))
                # Far out, rounding could hide the step.
                if shorter + self.noise * norm(guess) < REQUIRED_FALL * min(best, length):
                    new, w, length = trial, seen, shorter
            if length < best:
                best, best_at = length, k
        warn(f"a subproblem was not solved in {self.max_steps} inner iterations")
        return w, length


def _extrapolated(recent: deque[tuple[Array, Array]]) -> Array:
    """The combination of the states whose moves cancel best, as in Anderson's method."""
    pairs = np.array(recent)
    states, moves = (pairs[:-1] - pairs[-1]).transpose(1, 2, 0)
    lengths = np.abs(moves).max(axis=0)
    lengths[lengths == 0] = 1.0
    mix = np.linalg.lstsq(moves / lengths, pairs[-1, 1])[0]
    return np.asarray(pairs[-1, 0] - states @ (mix / lengths))


class InnerDouglasRachford(_InnerIteration):
    """All but P is affine, with the matrix N. A step is one resolvent and one linear solve."""

    def __init__(self, block: Block, N: Operator, accuracy: float, max_steps: int) -> None:
        super().__init__(block, N, accuracy, max_steps)
        self.tau = 1 / (_middle_gain(self.N) or 1.0)
        self.solve = nonsymmetric_solver(identity(block.size) + self.tau * self.N)

    def _iteration(self, v: Array, slope: Array) -> tuple[Array, InnerStep]:
        start = v - self.tau * slope

        def step(s: Array) -> tuple[Array, Array]:
            move = (w := self.block.proximal(s, self.tau)) - v
            return s + INNER_RELAXATION * (self.solve(2 * move + (start - s)) - move), w

        return start, step


def _middle_gain(N: Operator) -> float:
    """The geometric mean of the extreme singular values, which balances the two ends."""
    if N.shape[0] > SMALL_HESSIAN:
        return typical_gain(N)
    values = np.linalg.svd(dense(N), compute_uv=False)
    return float(np.sqrt(values[0] * values[BALANCED_RANGE * values >= values[0]][-1]))


class InnerTseng(_InnerIteration):
    """Tseng's method, for any F. K joins P if their sum still has a resolvent, and else F."""

    def __init__(self, block: Block, K: Operator, accuracy: float, max_steps: int) -> None:
        super().__init__(block, K, accuracy, max_steps)
        P, diagonal = affine_part(block.prox, block.size), as_diagonal(self.N)
        is_scalar = diagonal is not None and is_constant(diagonal)
        self.applies_K = P.rest is not None and not is_scalar
        top = max(extreme_eigenvalues(self.N).bound, 0.0)
        lipschitz = block.lipschitz + top if self.applies_K else max(block.lipschitz, top / WEAK_F)
        self.tau = TSENG_STEP / (lipschitz or 1.0)
        self.shift, self.system = 0.0 if self.applies_K else top, None
        if P.rest is None:
            total = self.N + P.M + 1 / self.tau * identity(block.size)
            self.system = AffineSystem(total, P.M, P.offset, accuracy)

    def _backward(self, s: Array, slope: Array) -> Array:
        if self.system is not None:
            return self.system(s, slope)
        step = 1 / (1 / self.tau + self.shift)
        return self.block.proximal(s - step * slope, step)

    def _iteration(self, v: Array, slope: Array) -> tuple[Array, InnerStep]:
        F, at_v = self.block.smooth._gradient, self.block.gradient(v)

        def step(s: Array) -> tuple[Array, Array]:
            value = F(s)
            w = self._backward(s, slope + self.N._matvec(s - v) + (value - at_v))
            change = F(w) - value
            return w - self.tau * (change + self.N._matvec(w - s) if self.applies_K else change), w

        return v, step
