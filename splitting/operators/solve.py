"""Solvers for Hv = b with H self-adjoint and positive definite, chosen from H's structure."""

from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.linalg.blas import dtrsv
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, cg, splu

from splitting._checks import Array, Explicit, norm
from splitting._warnings import warn
from splitting.operators.classes import Diagonal, Gram, Operator, Product, Sum, Term, terms_of
from splitting.operators.convert import as_operator
from splitting.operators.spectra import extreme_eigenvalues, magnitude
from splitting.operators.structure import (
    DENSE_LIMIT,
    PROBED_LIMIT,
    SPARSE_LIMIT,
    as_diagonal,
    dense,
    entries,
    fits_dense,
    probe,
    split,
    stored,
)
from splitting.operators.symbols import diagonalised


class NotPositiveDefinite(ValueError):
    def __init__(self) -> None:
        super().__init__("the operator is not positive definite")


class LinearSolver(ABC):
    """b ↦ H⁻¹b. The constructor factors H, and raises `NotPositiveDefinite` if it cannot."""

    @abstractmethod
    def __call__(self, b: Array) -> Array: ...


class DiagonalSolver(LinearSolver):
    def __init__(self, H: Operator) -> None:
        diagonal = as_diagonal(H)
        if diagonal is None or diagonal.min() <= 0:
            raise NotPositiveDefinite
        self.inverse = 1 / diagonal

    def __call__(self, b: Array) -> Array:
        return self.inverse * b


class TransformPair(LinearSolver):
    """For an H that is diagonal in the basis of the DCT, the FFT or another fast transform."""

    def __init__(self, H: Operator) -> None:
        waves = diagonalised(H)
        if waves is None or waves.symbol.min() <= 10 * H.noise * waves.symbol.max():
            raise NotPositiveDefinite
        self.basis, self.inverse = waves.basis, 1 / waves.symbol

    def __call__(self, b: Array) -> Array:
        return self.basis.multiply(self.inverse, b)


class Cholesky(LinearSolver):
    def __init__(self, H: Operator) -> None:
        self.upper = _cholesky(dense(H))

    def __call__(self, b: Array) -> Array:
        solution: Array = dtrsv(self.upper, dtrsv(self.upper, b, trans=1), overwrite_x=1)
        return solution


class SparseFactor(LinearSolver):
    """SuperLU with symmetric pivoting, which makes it an LDLᵀ factorisation."""

    def __init__(self, H: Operator) -> None:
        self.H = H
        options = {"SymmetricMode": True}
        try:
            self.lu = splu(sparse.csc_array(entries(H)), "MMD_AT_PLUS_A", 0.0, options=options)
        except RuntimeError:
            raise NotPositiveDefinite from None
        if self.lu.U.diagonal().min() <= 0 or (self.lu.perm_r != self.lu.perm_c).any():
            raise NotPositiveDefinite

    def __call__(self, b: Array) -> Array:
        solution: Array = self.lu.solve(b)
        return solution

    def __reduce__(self) -> tuple[type, tuple[Operator]]:
        return SparseFactor, (self.H,)  # SuperLU objects do not pickle


class Woodbury(LinearSolver):
    """For H = D + FᵀF with few rows in F: only a matrix of that order is factored.

    The formula divides by D, so coordinates where D is negligible (an intercept, say) are kept
    out of it and found from their own Schur complement.
    """

    def __init__(self, H: Operator) -> None:
        diagonal, grams = split(H)
        parts, rank = [], 0
        for weight, atom, _, column in grams:
            parts.append(Term(weight**0.5, atom.factor, rank, column))
            rank += atom.factor.shape[0]
        self.F = Sum((rank, diagonal.size), parts)
        self.free = np.flatnonzero(diagonal <= 1e-4 * diagonal.max())
        if self.free.size > rank:
            self.free = np.flatnonzero(diagonal <= 0)
        if self.free.size > rank:
            raise NotPositiveDefinite
        kept = np.ones(diagonal.size, dtype=bool)
        kept[self.free] = False
        self.inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=kept)
        scaled = Product(Diagonal(diagonal.size, np.sqrt(self.inverse)), self.F.H)
        # With C = I + F D⁻¹ Fᵀ and G the free columns of F, the unknowns t = Fv and v_free solve
        # [C, −G; Gᵀ, D_free] (t, v_free) = (F D⁻¹ b, b_free). This is the inverse of that matrix.
        capacitance = np.eye(rank) + dense(Gram(scaled))
        self.small = inverse = _inverse(capacitance)
        self.H, self.refine = H, capacitance.max() > 1e5  # the formula's error grows with this
        if self.free.size:
            G = np.column_stack(
                [self.F._matvec(np.eye(1, diagonal.size, int(j))[0]) for j in self.free]
            )
            coupling = inverse @ G
            complement = np.diag(diagonal[self.free]) + G.T @ coupling
            schur = _inverse(complement)
            conditioning = np.max(complement.diagonal() * schur.diagonal())
            self.refine = self.refine or conditioning > 1e5  # as with nearly dependent columns
            mixed = coupling @ schur
            self.small = np.block([[inverse - mixed @ coupling.T, mixed], [-mixed.T, schur]])
            # From here on the free columns enter only through that inverse.
            self.F = Sum(self.F.shape, [t for t in self.F.terms if kept[t.columns].any()])

    def __call__(self, b: Array) -> Array:
        solution = self._formula(b)
        return solution + self._formula(b - self.H._matvec(solution)) if self.refine else solution

    @property
    def is_stable(self) -> bool:
        """Its error can grow as the square of H's condition number, unlike Cholesky's."""
        if not self.refine:
            return True
        v = probe(self.H.shape[0])
        return norm(self(self.H._matvec(v)) - v) < 1e-3 * norm(v)

    def _formula(self, b: Array) -> Array:
        rank = len(self.small) - self.free.size
        unknowns = self.small.dot(np.concatenate((self.F._matvec(self.inverse * b), b[self.free])))
        solution = self.F._rmatvec(unknowns[:rank])
        np.subtract(b, solution, out=solution)
        solution *= self.inverse
        solution[self.free] = unknowns[rank:]
        return solution


class ConjugateGradients(LinearSolver):
    """Matrix-free, to a residual of `accuracy` times ‖b‖."""

    def __init__(self, H: Operator, accuracy: float = 1e-13) -> None:
        self.H, self.accuracy = H, accuracy

    def __call__(self, b: Array) -> Array:
        action = LinearOperator(self.H.shape, self.H._matvec, dtype=float)
        solution: Array
        solution, unfinished = cg(action, b, rtol=self.accuracy, maxiter=10_000)
        if unfinished:
            message = f"conjugate gradients did not reach a relative residual of {self.accuracy:g}"
            warn(message)
        return solution


def direct_method(H: Operator) -> type[LinearSolver] | None:
    """The factorisation that suits H, or None if every one would be too large."""
    if as_diagonal(H) is not None:
        return DiagonalSolver
    size, (diagonal, others) = H.shape[0], split(H)
    if size > PROBED_LIMIT and diagonalised(H):
        return TransformPair
    low_rank = diagonal.min() >= 0 and all(
        isinstance(atom, Gram) and weight > 0 and row == column
        for weight, atom, row, column in others
    )
    rank = sum(term.atom.factor.shape[0] for term in others) if low_rank else size
    order = min(rank, size)
    if (
        order > 100
        and stored(H) <= min(order**2 / 4, SPARSE_LIMIT)
        and _fill_is_bounded(entries(H))
    ):
        return SparseFactor
    if rank < size and fits_dense(H, rank):
        return Woodbury
    return Cholesky if fits_dense(H, size) else None


def linear_solver(H: Any, accuracy: float = 1e-13) -> LinearSolver:
    """Factor a positive definite H once if its structure allows, else use conjugate gradients."""
    H = as_operator(H, "H")
    method: Any = direct_method(H)
    solver: LinearSolver = ConjugateGradients(H, accuracy) if method is None else method(H)
    if isinstance(solver, Woodbury) and not solver.is_stable and fits_dense(H, H.shape[0]):
        with suppress(NotPositiveDefinite):
            return Cholesky(H)
    return solver


def is_positive_definite(H: Operator) -> bool | None:
    """Whether H ≻ 0 beyond rounding; None if H is matrix-free, large, and too close to call."""
    diagonal, others = split(H)
    if (
        others
        and diagonal.min() > 0
        and all(t.weight > 0 and isinstance(t.atom, Gram) for t in others)
    ):
        return True
    method: Any = direct_method(H)
    if method is None:
        smallest, _, error = extreme_eigenvalues(H)
        if smallest <= max(1e-12, H.noise) * magnitude(H):
            return False
        return True if smallest > max(error, 1e-3 * magnitude(H)) else None
    try:
        solve = method(H)
    except NotPositiveDefinite:
        return False
    # A singular matrix may factor by the luck of rounding; inverse iteration then finds a
    # direction whose curvature is rounding error against that of the terms, entry by entry.
    v = solve(probe(H.shape[0]))
    v = solve(v / np.abs(v).max())
    return bool(v @ H._matvec(v) > _curvature_rounding(H, v))


def _curvature_rounding(H: Operator, v: Array) -> float:
    """The rounding in ⟨v, Hv⟩: a share of each term's Σ |Hᵢᵢ| vᵢ², from a few random vectors."""
    total = 0.0
    for term in terms_of(H):
        share = max(1e-13, term.atom.noise)
        for seed in range(3):
            w = probe(v.size, seed) * v
            curvature = float(w[term.rows] @ term.atom._matvec(w[term.columns]))
            total += share * abs(term.weight * curvature) / 3
    return total


def _fill_is_bounded(A: Explicit) -> bool:
    """Whether the envelope after a bandwidth ordering, which bounds the fill, is affordable."""
    if A.shape[0] <= DENSE_LIMIT:
        return True
    A = sparse.csr_array(A + sparse.eye_array(A.shape[0]))
    position = np.argsort(reverse_cuthill_mckee(A, symmetric_mode=True))
    first = np.minimum.reduceat(position[A.indices], A.indptr[:-1])
    return bool(np.sum(position - first) <= SPARSE_LIMIT)


def _cholesky(A: Array) -> Array:
    try:
        return np.asfortranarray(linalg.cholesky(A, check_finite=False))
    except linalg.LinAlgError:
        raise NotPositiveDefinite from None


def _inverse(A: Array) -> Array:
    return np.ascontiguousarray(linalg.cho_solve((_cholesky(A), False), np.eye(len(A))))
