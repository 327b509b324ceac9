"""Linear and quadratic terms.

With complex data each is still a real term on real vectors; `on_complex` gives the other form.
"""

import numpy as np
from numpy.typing import ArrayLike

from splitting import _checks
from splitting._arrays import Numbers, Shape, interleaved, numeric, paired
from splitting._checks import Array
from splitting.operators.classes import Diagonal, Operator, zero
from splitting.operators.convert import OperatorLike, as_self_adjoint, is_number
from splitting.operators.expressions import shallow
from splitting.operators.pairs import is_foreign, on_pairs, real_form, real_part
from splitting.operators.spectra import negative_eigenvalue
from splitting.operators.structure import is_self_adjoint
from splitting.smooth.shapes import axes, checked_data, data_shape
from splitting.terms import Smooth


class Linear(Smooth, builtin=True):
    """The linear function Re⟨a, v⟩. Its majorant is 0.

    Parameters
    ----------
    a : float or array_like
        One number, or one for each entry, in any shape. It may be complex.

    Examples
    --------
    >>> from splitting import smooth
    >>> smooth.Linear([1, 2])([3, 4])
    11.0
    """

    quadratic = True

    def __init__(self, a: ArrayLike) -> None:
        self._given = _coefficients(a, "a")
        self.a = _real_parts(self._given)
        self.size, self.argument_shape = _checks.length(self.a), data_shape(self._given)

    def on_complex(self) -> Smooth:
        if self.size is None:
            a = complex(self._given)
            return ComplexLinear(a) if a else self
        return Linear(_pairs(self._given, self.size))

    def _value(self, v: Array) -> float:
        return float((self.a * v).sum())

    def _gradient(self, v: Array) -> Array:
        return np.full(v.size, self.a)

    def _majorant(self, size: int) -> Operator:
        return zero(size)


class ComplexLinear(Smooth, builtin=True):
    """The complex form of `Linear` for one number a, on an interleaved v of any size."""

    quadratic = True

    def __init__(self, a: complex) -> None:
        self.a = a

    def _value(self, v: Array) -> float:
        return float(np.real(self.a.conjugate() * paired(v).sum()))

    def _gradient(self, v: Array) -> Array:
        return _pairs(np.array(self.a), v.size // 2)

    def _majorant(self, size: int) -> Operator:
        return zero(size)


class Quadratic(Smooth, builtin=True):
    """The quadratic function ½⟨v, Qv⟩ + Re⟨linear, v⟩. Its majorant is Q.

    Parameters
    ----------
    Q : float, matrix or operator
        It must be symmetric, or Hermitian, and positive semidefinite. A number means that multiple
        of the identity.
    linear : float or array_like
        One number, or one for each entry, in any shape. It may be complex.

    Examples
    --------
    >>> from splitting import smooth
    >>> smooth.Quadratic([[2, 0], [0, 4]], [1, 1]).gradient([1, 1])
    array([3., 5.])
    """

    quadratic = True
    _hermitian: Operator | None = None  # the real form of a complex Q
    _foreign: object = None  # Q as given, which on complex vectors need not be Q on each part

    def __init__(self, Q: OperatorLike, linear: ArrayLike = 0) -> None:
        self.Q = _checks.nonnegative(Q, "Q") if is_number(Q) else self._on_reals(Q)
        size = self.Q.shape[0] if isinstance(self.Q, Operator) else None
        self._given = _coefficients(linear, "linear", size, axes(Q, "dims"))
        self.linear = _real_parts(self._given)
        self.size = size or _checks.length(self.linear)
        self.argument_shape = data_shape(self._given)
        if self._hermitian is not None or np.iscomplexobj(self._given):
            self.argument_shape = self.argument_shape or axes(Q, "dims")

    def _on_reals(self, Q: OperatorLike) -> Operator | float:
        """Check Q, and return how it acts in the quadratic form of a real vector."""
        op, is_complex = real_form(Q, "Q", from_complex=False)
        if not is_complex:
            self._foreign = shallow(Q) if is_foreign(Q) else None
            return semidefinite(op, "Q")
        shape = op.shape[0] // 2, op.shape[1]
        if shape[0] != shape[1]:
            raise ValueError(f"Q must be square, got shape {shape}")
        self._hermitian = _hermitian(Q)
        return real_part(self._hermitian)

    def _on_pairs(self) -> Operator | float:
        """Q on interleaved real and imaginary parts."""
        if self._hermitian is not None:
            return self._hermitian
        if self._foreign is None:
            return on_pairs(self.Q) if isinstance(self.Q, Operator) else self.Q
        return _hermitian(self._foreign)

    def on_complex(self) -> Smooth:
        if self.size is None:
            return Quadratic(self.Q) + Linear(self._given).on_complex() if self._given else self
        form = Quadratic(0.0, _pairs(self._given, self.size) if self._given.any() else 0.0)
        form.Q, form.size = self._on_pairs(), 2 * self.size  # Q is checked already
        return form

    def _times_Q(self, v: Array) -> Array:
        return self.Q._matvec(v) if isinstance(self.Q, Operator) else self.Q * v

    def _value(self, v: Array) -> float:
        return float(v @ (self._times_Q(v) / 2 + self.linear))

    def _gradient(self, v: Array) -> Array:
        return self._times_Q(v) + self.linear

    def _majorant(self, size: int) -> Operator:
        return at_size(self.Q, size)


def semidefinite(Q: OperatorLike, name: str) -> Operator | float:
    """Q as a number or an operator, checked to be self-adjoint and positive semidefinite."""
    if is_number(Q):
        return _checks.nonnegative(Q, name)
    op = as_self_adjoint(Q, name)
    if (value := negative_eigenvalue(op)) is not None:
        raise ValueError(f"{name} must be positive semidefinite, but has eigenvalue {value:.3g}")
    return op


def at_size(Q: Operator | float, size: int) -> Operator:
    """Q as an operator, where a number means that multiple of the identity."""
    return Q if isinstance(Q, Operator) else Diagonal(size, Q)


def _hermitian(Q: object) -> Operator:
    """The checked real form of Q on complex vectors."""
    op = real_form(Q, "Q", from_complex=True, to_complex=True).operator
    if not is_self_adjoint(op):
        raise ValueError("Q must be Hermitian")
    return at_size(semidefinite(op, "Q"), op.shape[0])


def _coefficients(
    value: ArrayLike, name: str, size: int | None = None, shape: Shape | None = None
) -> Numbers:
    """One number, or one for each entry of the argument; owned and read-only."""
    array = numeric(value, name)
    if array.ndim:
        return _checks.frozen(checked_data(array, name, size, shape, "Q's dims"))
    for part in (array.real, array.imag):
        _checks.number(part, name)
    return _checks.frozen(array)


def _real_parts(values: Numbers) -> Array:
    flat = values.reshape(-1) if values.ndim else values
    return _checks.frozen(flat.real) if np.iscomplexobj(flat) else flat


def _pairs(values: Numbers, size: int) -> Array:
    return interleaved(np.full(size, values.ravel(), dtype=complex))
