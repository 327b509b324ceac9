"""Affine monotone operators."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from splitting import _checks
from splitting._checks import Array
from splitting.monotone.base import MonotoneOperator, reciprocal
from splitting.operators.classes import PROBED_LIMIT, Operator, dense, identity
from splitting.operators.convert import OperatorLike, as_operator
from splitting.operators.nonsymmetric import nonsymmetric_solver
from splitting.operators.spectra import SEMIDEFINITE_TOL, extreme_eigenvalues
from splitting.operators.structure import gram, is_self_adjoint
from splitting.terms import brief

NULL_SINGULAR_VALUE = 1e-12  # relative to the largest; a smaller one is rounding
LEAST_COCOERCIVITY = 1e-9  # times 1/L; less is the rounding of a matrix that is not cocoercive


class Affine(MonotoneOperator):
    """The operator y ↦ My + offset, where M + Mᵀ is positive semidefinite.

    It can be applied, and it has a resolvent, which costs one factorisation for each new step.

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
        The largest β with (M + Mᵀ)/2 ⪰ βMᵀM. Over 500 rows, it is 0 unless M is symmetric.

    Raises
    ------
    ValueError
        If M is not monotone, not square or not finite.

    Examples
    --------
    >>> from splitting import monotone
    >>> T = monotone.Affine([[1, -1], [1, 1]])
    >>> round(T.lipschitz**2, 9), round(T.cocoercive, 9)
    (2.0, 0.5)
    >>> T.resolvent([5, 0])
    array([ 2., -1.])
    """

    size: int
    _factored: tuple[float, Callable[[Array], Array]] | None = None  # for the last step

    def __init__(self, M: OperatorLike, offset: ArrayLike = 0) -> None:
        self.M = as_operator(M, "M")
        if self.M.shape[0] != self.M.shape[1]:
            raise ValueError(f"M must be square, got shape {self.M.shape}")
        self.size = self.M.shape[0]
        self.offset = _checks.parameter(offset, "offset", self.size)
        self.lipschitz = math.sqrt(max(extreme_eigenvalues(gram(self.M)).bound, 0.0))
        self._check_monotone()

    def _check_monotone(self) -> None:
        least = extreme_eigenvalues(self.M + self.M.H).smallest / 2
        if least < -_checks.tolerance(SEMIDEFINITE_TOL, self.M.precision) * self.lipschitz:
            raise ValueError(f"M is not monotone: (M + Mᵀ)/2 has the eigenvalue {least:.3g}")

    @cached_property
    def cocoercive(self) -> float:  # type: ignore[override]
        if is_self_adjoint(self.M):
            return reciprocal(self.lipschitz)
        beta = _cocoercivity(self.M) if self.size <= PROBED_LIMIT else 0.0
        return beta if beta * self.lipschitz > LEAST_COCOERCIVITY else 0.0

    def _apply(self, v: Array) -> Array:
        return self.M._matvec(v) + self.offset

    def _resolvent(self, v: Array, step: float) -> Array:
        factored = self._factored
        if factored is None or factored[0] != step:
            solver = nonsymmetric_solver(identity(self.size) + step * self.M)
            self._factored = factored = step, solver
        return factored[1](v - step * self.offset)

    def __repr__(self) -> str:
        offset = f", offset={brief(self.offset)}" if self.offset.any() else ""
        return f"Affine({brief(self.M)}{offset})"


def _cocoercivity(M: Operator) -> float:
    """The least ⟨Mv, v⟩ with ‖Mv‖ = 1. A monotone M and its transpose have one null space."""
    left, values, right = np.linalg.svd(dense(M))
    kept = values > NULL_SINGULAR_VALUE * values[0]
    form = left[:, kept].T @ right[kept].T / values[kept]
    return float(np.linalg.eigvalsh(form + form.T)[0]) / 2
