"""Solvers for Hv = b with H self-adjoint and positive definite, chosen from H's structure."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import singledispatch

import numpy as np
from scipy import linalg, sparse
from scipy.linalg.blas import dtrsv
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import cg

from splitting._budget import batches, checkpoint
from splitting._checks import EPS, Array, norm
from splitting._warnings import warn
from splitting.operators import classes
from splitting.operators.classes import Diagonal, Gram, Operator, Product, Sum, Term, dense
from splitting.operators.convert import OperatorLike, as_operator
from splitting.operators.ldl import SupernodalLDL, ZeroPivot
from splitting.operators.ordering import minimum_degree
from splitting.operators.spectra import extreme_eigenvalues, magnitude
from splitting.operators.structure import (
    are_grams,
    as_diagonal,
    fits_dense,
    probe,
    split,
    with_checkpoints,
)
from splitting.operators.symbols import diagonalised

MAX_CG_ITERATIONS = 10_000  # enough for a condition number of about 10⁶
SINGULAR_SYMBOL_FACTOR = 10  # a symbol within so many roundings of zero may be zero
WOODBURY_NEGLIGIBLE_DIAGONAL = 1e-4  # relative; to divide by less would lose too many digits
WOODBURY_REFINE_CONDITION = 1e5  # past this, the formula's error is worth a step of refinement
WOODBURY_STABLE_ERROR = 1e-3  # a trial solve that is worse than this calls for Cholesky
SINGULAR_RITZ_VALUE = 1e-12  # relative; a Lanczos estimate of λmin below it is rounding
DEFINITE_RITZ_VALUE = 1e-3  # relative; Lanczos cannot tell a smaller λmin from zero in its steps
CURVATURE_ROUNDING = 1e-13  # the relative rounding error of ⟨v, Hv⟩ in float64
PIVOT_ROUNDING = 4 * EPS  # of its diagonal entry; a smaller pivot is what is left of a zero


class NotPositiveDefinite(ValueError):
    def __init__(self) -> None:
        super().__init__("the operator is not positive definite")


class LinearSolver(ABC):
    """The map b ↦ H⁻¹b, as `linear_solver` returns it. Call it with a flat vector b.

    There is a subclass for each method. Its constructor factors H, and raises
    `NotPositiveDefinite`, a `ValueError`, if it cannot.
    """

    @abstractmethod
    def __call__(self, b: Array) -> Array: ...

    def __repr__(self) -> str:
        return f"<linear solver: {type(self).__name__}>"


class DiagonalSolver(LinearSolver):
    """For a diagonal H."""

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
        D = diagonalised(H)
        if D is None or D.symbol.min() <= SINGULAR_SYMBOL_FACTOR * H.noise * D.symbol.max():
            raise NotPositiveDefinite
        self.basis, self.inverse = D.basis, 1 / D.symbol

    def __call__(self, b: Array) -> Array:
        return self.basis.multiply(self.inverse, b)


class Cholesky(LinearSolver):
    """A dense Cholesky factorisation."""

    def __init__(self, H: Operator) -> None:
        self.upper = _cholesky(dense(H))

    def __call__(self, b: Array) -> Array:
        solution: Array = dtrsv(self.upper, dtrsv(self.upper, b, trans=1), overwrite_x=1)
        return solution


class SparseFactor(LinearSolver):
    """A sparse LDLᵀ factorisation, in a minimum degree order."""

    def __init__(self, H: Operator) -> None:
        A = sparse.csc_array(H.entries())
        try:
            self.factor = SupernodalLDL(A, minimum_degree(A))
        except ZeroPivot:
            raise NotPositiveDefinite from None
        if self.factor.pivots.min() <= 0:
            raise NotPositiveDefinite

    def __call__(self, b: Array) -> Array:
        return self.factor.solve(b)


class Woodbury(LinearSolver):
    """For H = D + FᵀF with few rows in F: only a matrix of that order is factored.

    The formula divides by D, so the `free` coordinates, where D is negligible (an intercept, say),
    are kept out of it and found from their own Schur complement.
    """

    def __init__(self, H: Operator) -> None:
        diagonal, grams = split(H)
        parts, rank = [], 0
        for weight, atom, _, column in grams:
            parts.append(Term(weight**0.5, atom.factor, rank, column))
            rank += atom.factor.shape[0]
        self.H, self.F = H, Sum((rank, diagonal.size), parts)
        self.free = np.flatnonzero(diagonal <= WOODBURY_NEGLIGIBLE_DIAGONAL * diagonal.max())
        if self.free.size > rank:
            self.free = np.flatnonzero(diagonal <= 0)
        if self.free.size > rank:
            raise NotPositiveDefinite
        kept = np.ones(diagonal.size, dtype=bool)
        kept[self.free] = False
        self.inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=kept)
        scaled = Product(Diagonal(diagonal.size, np.sqrt(self.inverse)), self.F.H)
        # With C = I + F D⁻¹ Fᵀ and G the free columns of F, the unknowns t = Fv and v_free solve
        # [C, −G; Gᵀ, D_free] (t, v_free) = (F D⁻¹ b, b_free). `inner` inverts that matrix.
        capacitance = np.eye(rank) + dense(Gram(scaled))
        self.inner = inverse = _inverse(capacitance)
        self.refine = capacitance.max() > WOODBURY_REFINE_CONDITION
        if self.free.size:
            units = (np.eye(1, diagonal.size, int(j))[0] for j in self.free)
            G = np.column_stack([self.F._matvec(unit) for unit in units])
            coupling = inverse @ G
            complement = np.diag(diagonal[self.free]) + G.T @ coupling
            schur = _inverse(complement)
            condition = np.max(complement.diagonal() * schur.diagonal())  # of the free columns
            self.refine = self.refine or condition > WOODBURY_REFINE_CONDITION
            mixed = coupling @ schur
            self.inner = np.block([[inverse - mixed @ coupling.T, mixed], [-mixed.T, schur]])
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
        return norm(self(self.H._matvec(v)) - v) < WOODBURY_STABLE_ERROR * norm(v)

    def _formula(self, b: Array) -> Array:
        rank = len(self.inner) - self.free.size
        unknowns = self.inner.dot(np.concatenate((self.F._matvec(self.inverse * b), b[self.free])))
        solution = self.F._rmatvec(unknowns[:rank])
        np.subtract(b, solution, out=solution)
        solution *= self.inverse
        solution[self.free] = unknowns[rank:]
        return solution


class ConjugateGradients(LinearSolver):
    """Matrix-free, to a residual of `accuracy` times ‖b‖."""

    def __init__(self, H: Operator, accuracy: float) -> None:
        self.H, self.accuracy = H, accuracy

    def __call__(self, b: Array) -> Array:
        action = with_checkpoints(self.H)
        solution, unfinished = cg(action, b, rtol=self.accuracy, maxiter=MAX_CG_ITERATIONS)
        if unfinished:
            warn(f"conjugate gradients did not reach a relative residual of {self.accuracy:g}")
        return np.asarray(solution)


def direct_method(H: Operator) -> Callable[[Operator], LinearSolver] | None:
    """The class of the factorisation that suits H, or None if every one would be too large."""
    if as_diagonal(H) is not None:
        return DiagonalSolver
    size = H.shape[0]
    if size > classes.PROBED_LIMIT and diagonalised(H):
        return TransformPair
    diagonal, others = split(H)
    is_on_diagonal = all(term.row == term.column for term in others)
    is_low_rank = diagonal.min() >= 0 and are_grams(others) and is_on_diagonal
    rank = sum(term.atom.factor.shape[0] for term in others) if is_low_rank else size
    order = min(rank, size)  # of the dense matrix that would be factored
    max_nnz = min(order**2 / 4, classes.SPARSE_LIMIT)
    if order > classes.ALWAYS_DENSE_ORDER and H.nnz_bound() <= max_nnz and _fill_is_bounded(H):
        return SparseFactor
    if rank < size and fits_dense(H, rank):
        return Woodbury
    return Cholesky if fits_dense(H, size) else None


def linear_solver(H: OperatorLike, accuracy: float = 1e-13) -> LinearSolver:
    """Factor a positive definite H once, to solve Hv = b for many b.

    Parameters
    ----------
    H : array_like, sparse matrix, or SciPy or pylops operator
        A self-adjoint, positive definite operator.
    accuracy : float
        The relative residual that conjugate gradients aim for. They are used only if H is too
        large to factor, and they warn if they stop short.

    Returns
    -------
    LinearSolver
        The function b ↦ H⁻¹b.

    Raises
    ------
    ValueError
        If the factorisation finds that H is not positive definite.

    Notes
    -----
    The method is the first of these that suits H: a division, a pair of fast transforms, a sparse
    LDLᵀ factorisation, Woodbury's formula for a diagonal plus low rank, a dense Cholesky
    factorisation, and conjugate gradients.

    Examples
    --------
    >>> import numpy as np
    >>> from splitting.operators import linear_solver
    >>> solve = linear_solver([[2, 1], [1, 2]])
    >>> solve
    <linear solver: Cholesky>
    >>> solve(np.array([3.0, 3.0]))
    array([1., 1.])
    """
    return solver_of(H, accuracy)


@singledispatch
def solver_of(H: object, accuracy: float) -> LinearSolver:
    """`linear_solver`, for which the prover has a formal counterpart."""
    H = as_operator(H, "H")
    method = direct_method(H)
    solver = ConjugateGradients(H, accuracy) if method is None else method(H)
    if isinstance(solver, Woodbury) and not solver.is_stable and fits_dense(H, H.shape[0]):
        with suppress(NotPositiveDefinite):
            return Cholesky(H)
    return solver


def is_positive_definite(H: Operator) -> bool | None:
    """Whether H ≻ 0 beyond rounding; None if H is matrix-free, large, and too close to call."""
    diagonal, others = split(H)
    if others and diagonal.min() > 0 and are_grams(others):
        return True
    if (method := direct_method(H)) is None:
        smallest, _, error = extreme_eigenvalues(H)
        scale = magnitude(H)
        if smallest <= max(SINGULAR_RITZ_VALUE, H.noise) * scale:
            return False
        return True if smallest > max(error, DEFINITE_RITZ_VALUE * scale) else None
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
    for term in classes.terms_of(H):
        share = max(CURVATURE_ROUNDING, term.atom.noise)
        for seed in range(3):
            w = probe(v.size, seed) * v
            curvature = float(w[term.rows] @ term.atom._matvec(w[term.columns]))
            total += share * abs(term.weight * curvature) / 3
    return total


def _fill_is_bounded(H: Operator) -> bool:
    """Whether the envelope after a bandwidth ordering, which bounds the fill, is affordable."""
    if H.shape[0] <= classes.DENSE_LIMIT:
        return True
    A = sparse.csr_array(H.entries() + sparse.eye_array(H.shape[0]))
    position = np.argsort(reverse_cuthill_mckee(A, symmetric_mode=True))
    first = np.minimum.reduceat(position[A.indices], A.indptr[:-1])
    return bool(np.sum(position - first) <= classes.SPARSE_LIMIT)


def _cholesky(A: Array) -> Array:
    checkpoint()
    try:
        upper = linalg.cholesky(A, check_finite=False)
    except linalg.LinAlgError:
        raise NotPositiveDefinite from None
    if (upper.diagonal() ** 2 <= PIVOT_ROUNDING * A.diagonal()).any():
        raise NotPositiveDefinite
    return np.asfortranarray(upper)


def _inverse(A: Array) -> Array:
    factor, inverse = (_cholesky(A), False), np.eye(len(A))
    for columns in batches(len(A), A.size):
        inverse[:, columns] = linalg.cho_solve(factor, inverse[:, columns], check_finite=False)
    return inverse
