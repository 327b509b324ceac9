"""Quadratic terms."""

from typing import Any

import numpy as np

from splitting import _checks
from splitting._checks import Array
from splitting.operators.classes import Diagonal, Operator, zero
from splitting.operators.convert import as_self_adjoint, is_number
from splitting.operators.spectra import negative_eigenvalue
from splitting.smooth.rows import Rows, as_design, make_rows, sample_weights
from splitting.terms import Smooth


class Linear(Smooth):
    """⟨a, v⟩."""

    quadratic = True

    def __init__(self, a: Any) -> None:
        self.a = _checks.parameter(a, "a")
        self.size = _checks.length(self.a)

    def _value(self, v: Array) -> float:
        return float((self.a * v).sum())

    def _gradient(self, v: Array) -> Array:
        return np.full(v.size, self.a)

    def _majorant(self, size: int) -> Operator:
        return zero(size)


class Quadratic(Smooth):
    """½⟨v, Qv⟩ + ⟨linear, v⟩, for a positive semidefinite Q; a number Q means Q·I."""

    quadratic = True

    def __init__(self, Q: Any, linear: Any = 0) -> None:
        self.Q = semidefinite(Q, "Q")
        size = self.Q.shape[0] if isinstance(self.Q, Operator) else None
        self.linear = _checks.parameter(linear, "linear", size)
        self.size = size or _checks.length(self.linear)

    def _curved(self, v: Array) -> Array:
        return self.Q._matvec(v) if isinstance(self.Q, Operator) else self.Q * v

    def _value(self, v: Array) -> float:
        return float(v @ (self._curved(v) / 2 + self.linear))

    def _gradient(self, v: Array) -> Array:
        return self._curved(v) + self.linear

    def _majorant(self, size: int) -> Operator:
        return at_size(self.Q, size)


class LeastSquares(Smooth):
    """½‖Xv − d‖², with majorant XᵀX. X may be a row-chunked Dask array."""

    quadratic = True

    def __init__(self, X: Any, d: Any, *, sample_weight: Any = None) -> None:
        self.X = as_design(X)
        count, self.size = self.X.shape
        self.rows = make_rows(
            self.X, _checks.vector(d, "d", count), sample_weights(sample_weight, count), False
        )
        self.d = self.rows.target
        self.sample_weight = None if sample_weight is None else self.rows.weights

    def _value(self, v: Array) -> float:
        return float(self.rows.total(_squares, v))

    def _gradient(self, v: Array) -> Array:
        gradient: Array = self.rows.total(_squares_gradient, v)
        return gradient

    def _majorant(self, size: int) -> Operator:
        return self.rows.gram


def _squares(rows: Rows, v: Array) -> float:
    return float(rows.weights @ (rows.predict(v) - rows.target) ** 2) / 2


def _squares_gradient(rows: Rows, v: Array) -> Array:
    return rows.correlate(rows.weights * (rows.predict(v) - rows.target))


def semidefinite(Q: Any, name: str) -> Operator | float:
    if is_number(Q):
        return _checks.nonnegative(Q, name)
    op = as_self_adjoint(Q, name)
    if (value := negative_eigenvalue(op)) is not None:
        raise ValueError(f"{name} must be positive semidefinite, but has eigenvalue {value:.3g}")
    return op


def at_size(Q: Operator | float, size: int) -> Operator:
    return Q if isinstance(Q, Operator) else Diagonal(size, Q)
