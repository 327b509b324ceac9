"""Linear solves with a monotone matrix: one whose symmetric part is positive semidefinite."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgecon, dgetrf, dgetrs
from scipy.sparse.linalg import gcrotmk, splu

from splitting._budget import checkpoint
from splitting._checks import EPS, Array, norm
from splitting._warnings import warn
from splitting.operators import classes
from splitting.operators.classes import Operator, dense, identity, sparse_entries
from splitting.operators.ordering import minimum_degree
from splitting.operators.solve import DiagonalSolver, LinearSolver
from splitting.operators.structure import fits_dense, probe, split, with_checkpoints

SINGULAR_RCOND = 10 * EPS  # a reciprocal condition number that the rounding of a zero can give
MAX_LU_WORK = 3e9  # multiplications of a sparse factorisation, which cannot be interrupted: 1 s
LU_BACKWARD_ERROR = 1e-14  # of a trial solve; a larger one shows that small pivots did harm
KRYLOV_ACCURACY = 1e-13  # the relative residual that an iterative solve aims for
MAX_KRYLOV_CYCLES = 500  # of 20 products each, which is as many as conjugate gradients get
KEPT_STEPS = 3  # factorisations: for a method's step, the residual's unit step, and one more


class DenseLU(LinearSolver):
    """A dense LU factorisation. If M is singular, it gives the shortest least-squares solution."""

    def __init__(self, M: Operator) -> None:
        checkpoint()
        A = dense(M)
        # Balanced rows and columns keep bad units from passing for a singular matrix.
        sizes = np.abs(A).max(axis=0) + np.abs(A).max(axis=1)
        self.scale = np.where(sizes > 0, sizes, 1.0) ** -0.5
        balanced = self.scale[:, None] * A * self.scale
        self.lu, self.pivots, zero_pivot = dgetrf(balanced)
        rcond = 0.0 if zero_pivot else dgecon(self.lu, np.abs(balanced).sum(axis=0).max())[0]
        self.pseudoinverse = (
            np.linalg.pinv(A, len(A) * SINGULAR_RCOND) if rcond < SINGULAR_RCOND else None
        )

    def __call__(self, b: Array) -> Array:
        if self.pseudoinverse is not None:
            return np.asarray(self.pseudoinverse @ b)
        return np.asarray(self.scale * dgetrs(self.lu, self.pivots, self.scale * b)[0])


class SparseLU(LinearSolver):
    """A sparse LU factorisation in the given order, with one step of refinement.

    Raises a `RuntimeError` if M is singular.
    """

    def __init__(self, M: Operator, order: Any) -> None:
        checkpoint()
        self.M, self.order = M, order
        A = sparse.csc_array(sparse_entries(M)[order][:, order])
        # Pivots on the diagonal keep the fill that the order was chosen for.
        self.factor = splu(A, "NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        b = M._matvec(v := probe(order.size))
        if not norm(M._matvec(self(b)) - b) <= LU_BACKWARD_ERROR * norm(abs(A) @ np.abs(v)):
            self.factor = splu(A)

    def __call__(self, b: Array) -> Array:
        solution = self._solve(b)
        return solution + self._solve(b - self.M._matvec(solution))

    def _solve(self, b: Array) -> Array:
        solution = np.empty(b.size)
        solution[self.order] = self.factor.solve(b[self.order])
        return solution

    def __reduce__(self) -> tuple[Any, ...]:
        return SparseLU, (self.M, self.order)  # SuperLU's factors do not pickle


class Krylov(LinearSolver):
    """Matrix-free, by a restarted GMRES that keeps its best directions."""

    def __init__(self, M: Operator, accuracy: float) -> None:
        self.M, self.accuracy = M, max(accuracy, M.noise)

    def __call__(self, b: Array) -> Array:
        if not 0 < (size := norm(b)) < np.inf:
            return b.copy()
        action = with_checkpoints(self.M)
        v, unfinished = gcrotmk(action, b / size, rtol=self.accuracy, maxiter=MAX_KRYLOV_CYCLES)
        if unfinished:
            warn(f"GMRES did not reach a relative residual of {self.accuracy:g}")
        return np.asarray(size * v)


def sparse_order(M: Operator) -> Any:
    """An order in which M has a cheap sparse LU factorisation, or None."""
    size = M.shape[0]
    most = min(size**2 / 4, classes.SPARSE_LIMIT)
    if size <= classes.ALWAYS_DENSE_ORDER or not M.is_explicit or M.nnz_bound() > most:
        return None
    limit = min(MAX_LU_WORK, size**3 / 20)  # dense arithmetic is several times faster
    found = minimum_degree(sparse.csc_array(sparse_entries(M)), limit)
    return found.order if found.work <= limit else None


def can_factor(M: Operator) -> bool:
    """Whether `nonsymmetric_solver` needs no iteration for M plus a diagonal."""
    return fits_dense(M, M.shape[0]) or sparse_order(M) is not None


def nonsymmetric_solver(M: Operator, accuracy: float = KRYLOV_ACCURACY) -> LinearSolver:
    """The map b ↦ M⁻¹b. If M is singular and b is in its range, it gives one solution."""
    if M.shape[0] > classes.ALWAYS_DENSE_ORDER:
        diagonal, others = split(M)
        if not others and diagonal.min() > 0:
            return DiagonalSolver(M)
    if (order := sparse_order(M)) is not None:
        try:
            return SparseLU(M, order)
        except RuntimeError:
            return Krylov(M, accuracy)
    return DenseLU(M) if fits_dense(M, M.shape[0]) else Krylov(M, accuracy)


class Resolvents:
    """The resolvents of v ↦ Mv + offset. It keeps the factorisations for the latest steps."""

    def __init__(self, M: Operator) -> None:
        self.M = M
        self._kept: dict[float, LinearSolver] = {}

    def __call__(self, v: Array, value: Array, step: float) -> Array:
        """The resolvent at v, where the operator has this value. It leaves a zero in place."""
        kept = self._kept
        solve = kept.get(step) or nonsymmetric_solver(identity(v.size) + float(step) * self.M)
        others = [pair for pair in kept.items() if pair[0] != step]
        self._kept = dict([*others, (step, solve)][-KEPT_STEPS:])  # a new one is safe in threads
        return v - solve(step * value)
