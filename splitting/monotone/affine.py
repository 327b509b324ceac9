"""Affine monotone operators."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from splitting import _checks
from splitting._checks import EPS, Array
from splitting.monotone.base import MonotoneOperator
from splitting.monotone.forms import matrix_of, reciprocal
from splitting.operators.classes import (
    PROBED_LIMIT,
    SPARSE_LIMIT,
    Gram,
    Matrix,
    Operator,
    dense,
    identity,
    sparse_entries,
)
from splitting.operators.convert import OperatorLike, as_operator
from splitting.operators.nonsymmetric import Resolvents
from splitting.operators.solve import direct_method, is_positive_definite
from splitting.operators.spectra import SEMIDEFINITE_TOL, extreme_eigenvalues
from splitting.operators.structure import agree, probe
from splitting.terms import brief

NULL_SINGULAR_VALUE = 1e-14  # relative to the largest; a smaller one is rounding
LEAST_COCOERCIVITY = 1e-9  # times 1/L; less is the rounding of a matrix that is not cocoercive
ASYMMETRY_ROUNDING = 100 * EPS  # relative; what products leave in a matrix that is symmetric
LEAST_ROW_SHARE = 1e-4  # of the largest row; a smaller one may hold that row's rounding


class AffineMap(MonotoneOperator):
    """An `Affine` whose data need no checks, since the library made them from checked ones."""

    size: int

    def __init__(self, M: Operator, offset: Array) -> None:
        self.M, self.offset, self.size = M, offset, M.shape[0]
        self._resolvents = Resolvents(M)

    @cached_property
    def lipschitz(self) -> float:  # type: ignore[override]
        if self.size <= PROBED_LIMIT:
            return float(np.linalg.svd(dense(self.M), compute_uv=False)[0])
        return math.sqrt(max(extreme_eigenvalues(Gram(self.M)).bound, 0.0))

    @cached_property
    def _least_eigenvalue_bound(self) -> float:
        """Gershgorin's lower bound for (M + Mᵀ)/2, if the entries are at hand."""
        if not self.M.is_explicit or self.M.nnz_bound() > SPARSE_LIMIT:
            return -math.inf
        A = self.M.A if isinstance(self.M, Matrix) else sparse_entries(self.M)
        return float(np.min(2 * A.diagonal() - abs(A + A.T).sum(axis=1) / 2))

    @cached_property
    def cocoercive(self) -> float:  # type: ignore[override]
        v = probe(self.size)
        if agree(self.M._matvec(v), self.M._rmatvec(v), max(ASYMMETRY_ROUNDING, self.M.noise)):
            return reciprocal(self.lipschitz)
        if self.size <= PROBED_LIMIT:
            beta = _cocoercivity(dense(self.M))
        else:
            beta = self._least_eigenvalue_bound / self.lipschitz**2
        return beta if beta * self.lipschitz > LEAST_COCOERCIVITY else 0.0

    def _apply(self, v: Array) -> Array:
        return self.M._matvec(v) + self.offset

    def _resolvent(self, v: Array, step: float) -> Array:
        return self._resolvents(v, self._apply(v), step)


class Affine(AffineMap):
    """The operator y ↦ My + offset, where M + Mᵀ is positive semidefinite.

    It can be applied, and it has a resolvent. That costs one dense or sparse LU factorisation for
    each new step, or else a run of GMRES for each call, if M is too large to factor.

    Parameters
    ----------
    M : array_like, sparse matrix, or SciPy or pylops operator
        A real, square matrix.
    offset : float or array_like
        One number, or one for each entry.

    Attributes
    ----------
    lipschitz : float
        ‖M‖, or a bound on it if M has over 500 rows.
    cocoercive : float
        The largest β with (M + Mᵀ)/2 ⪰ βMᵀM. Over 500 rows it is a lower bound, which is 0 unless
        M is symmetric, or its symmetric part is strictly diagonally dominant.

    Raises
    ------
    ValueError
        If M is not monotone, not square or not finite. If it is too large to factor, a slightly
        negative eigenvalue can go unnoticed.

    Examples
    --------
    >>> from splitting import monotone
    >>> T = monotone.Affine([[1, -1], [1, 1]])
    >>> round(T.lipschitz**2, 9), round(T.cocoercive, 9)
    (2.0, 0.5)
    >>> T.resolvent([5, 0])
    array([ 2., -1.])
    """

    def __init__(self, M: OperatorLike, offset: ArrayLike = 0) -> None:
        matrix = as_operator(M, "M")
        if matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"M must be square, got shape {matrix.shape}")
        super().__init__(matrix, _checks.parameter(offset, "offset", matrix.shape[0]))
        tol = _checks.tolerance(SEMIDEFINITE_TOL, self.M.precision)
        if self.size <= PROBED_LIMIT:
            is_monotone = _is_monotone_matrix(dense(self.M), tol)
        else:
            is_monotone = self._may_be_monotone(tol * self.lipschitz)
        if not is_monotone:
            least = extreme_eigenvalues(self.M + self.M.H).smallest / 2
            found = f"the eigenvalue {least:.3g}" if least < 0 else "a negative eigenvalue"
            raise ValueError(f"M is not monotone: (M + Mᵀ)/2 has {found}")

    def _may_be_monotone(self, rounding: float) -> bool:
        """For a large M. Lanczos finds a plain fault quickly, and a factorisation a slight one."""
        if self._least_eigenvalue_bound >= -rounding:
            return True
        symmetric = 0.5 * (self.M + self.M.H)
        if extreme_eigenvalues(symmetric).smallest < -rounding:
            return False
        if not self.M.is_explicit or not rounding:
            return True
        shifted = Matrix(symmetric.entries()) + rounding * identity(self.size)
        return direct_method(shifted) is None or bool(is_positive_definite(shifted))

    def __repr__(self) -> str:
        offset = f", offset={brief(self.offset)}" if self.offset.any() else ""
        return f"Affine({brief(self.M.A if isinstance(self.M, Matrix) else self.M)}{offset})"


@matrix_of.register
def _(T: AffineMap, size: int) -> Operator:
    return T.M


def _is_monotone_matrix(A: Array, tol: float) -> bool:
    """Rows and columns are balanced first, so that large ones hide no fault of the others."""
    sizes = np.abs(A).sum(axis=0) + np.abs(A).sum(axis=1)
    roots = np.sqrt(np.maximum(sizes, LEAST_ROW_SHARE * sizes.max() or 1.0))
    return bool(np.linalg.eigvalsh((A + A.T) / roots / roots[:, None])[0] >= -tol)


def _cocoercivity(A: Array) -> float:
    """The least ⟨Av, v⟩ with ‖Av‖ = 1. A monotone A and its transpose have one null space."""
    left, values, right = np.linalg.svd(A)
    kept = values > NULL_SINGULAR_VALUE * values[0]
    form = left[:, kept].T @ right[kept].T / values[kept]
    return float(np.linalg.eigvalsh(form + form.T)[0]) / 2
