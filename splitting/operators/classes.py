"""pylops operators that remember what they are made of.

Every sum, scaling, stack and block diagonal is one flat `Sum` of weighted, placed atoms. Equal
atoms merge, so Σ̂ − ½Σ̂ is still a Gram operator and λI − Σ̂ + Σ̂ is exactly λI.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pylops
from scipy import sparse

from splitting._checks import EPS, Array, Explicit, Indices, matrix, precision, real

if TYPE_CHECKING:

    class _Base:
        """pylops ships no types; this is the part of it that the package uses."""

        shape: tuple[int, int]
        H: "Operator"

        def __init__(self, dtype: Any, shape: tuple[int, int]) -> None: ...
        def __getattr__(self, name: str) -> Any: ...
        def __add__(self, other: Any) -> "Operator": ...
        def __sub__(self, other: Any) -> "Operator": ...
        def __rmul__(self, factor: Any) -> "Operator": ...
        def __matmul__(self, other: Any) -> Any: ...

else:
    _Base = pylops.LinearOperator


class Grid(NamedTuple):
    """The array that a flat vector stands for."""

    shape: tuple[int, ...]
    is_complex: bool = False

    @property
    def real_shape(self) -> tuple[int, ...]:
        return (*self.shape, 2) if self.is_complex else self.shape

    @property
    def size(self) -> int:
        return math.prod(self.real_shape)


class Operator(_Base):
    """A real pylops operator on flat vectors, whose products are always new arrays."""

    __array_ufunc__ = None  # lets a NumPy scalar on the left defer to __rmul__

    def __init__(self, rows: int, columns: int) -> None:
        super().__init__(dtype=float, shape=(int(rows), int(columns)))

    @property
    def key(self) -> Hashable:
        """Equal for operators that are known to be the same map."""
        return id(self)

    @property
    def noise(self) -> float:
        """The relative rounding of a product, which a foreign operator may do in float32."""
        return EPS

    @property
    def precision(self) -> float:
        """The relative rounding to forgive in its symmetry, sign, rank or orthogonality."""
        return self.noise

    @property
    def grid(self) -> Grid | None:
        """The array that it takes its argument for, if it says."""
        return None

    @cached_property
    def known(self) -> dict[Hashable, Any]:
        """What has been found out about it at some cost, such as its spectrum."""
        return {}

    def _matvec(self, x: Array) -> Array:
        raise NotImplementedError

    def _add_product(self, out: Array, weight: float, x: Array) -> None:
        out += self._matvec(x) if weight == 1 else weight * self._matvec(x)

    def _rmatvec(self, x: Array) -> Array:
        """Self-adjoint unless a subclass says otherwise."""
        return self._matvec(x)

    def _adjoint(self) -> "Operator":
        return self

    def _transpose(self) -> "Operator":
        return self._adjoint()

    def matvec(self, x: Array) -> Array:
        return self._matvec(x) if x.shape == self.shape[1:] else self._by_column(x, self)

    def rmatvec(self, x: Array) -> Array:
        return self._rmatvec(x) if x.shape == self.shape[:1] else self._by_column(x, self.H)

    @staticmethod
    def _by_column(x: Array, op: "Operator") -> Array:
        if x.shape != (op.shape[1], 1):
            raise ValueError(f"expected a vector of {op.shape[1]} entries, got shape {x.shape}")
        return op._matvec(x[:, 0])[:, None]

    def __add__(self, other: Any) -> "Operator":
        if isinstance(other, np.ndarray) or sparse.issparse(other):
            other = Matrix(matrix(other, "the added matrix"), precision=precision(other))
        if not isinstance(other, Operator):
            return super().__add__(other)
        if other.shape != self.shape:
            raise ValueError(f"cannot add operators of shapes {self.shape} and {other.shape}")
        return Sum(self.shape, [Term(1.0, self), Term(1.0, other)])

    def __rmul__(self, factor: Any) -> "Operator":
        if not isinstance(factor, int | float):
            return super().__rmul__(factor)
        return Sum(self.shape, [Term(float(factor), self)])

    __radd__ = __add__

    def __rsub__(self, other: Any) -> "Operator":
        return (-self).__add__(other)

    def __neg__(self) -> "Operator":
        return -1.0 * self


class Diagonal(Operator):
    """Diag(values); one number stands for a multiple of the identity."""

    def __init__(self, size: int, values: Array | float = 1.0) -> None:
        super().__init__(size, size)
        self.values, self._is_identity = values, isinstance(values, float) and values == 1

    def _matvec(self, x: Array) -> Array:
        return x.copy() if self._is_identity and x.dtype.char == "d" else self.values * x

    def _add_product(self, out: Array, weight: float, x: Array) -> None:
        if self._is_identity and weight == 1:
            out += x
        else:
            super()._add_product(out, weight, x)


class Matrix(Operator):
    """A dense or sparse matrix, with its transpose made once."""

    def __init__(
        self, A: Explicit, transposed: Explicit | None = None, precision: float = EPS
    ) -> None:
        super().__init__(*A.shape)
        self._precision = precision
        self.A, self.At = A, A.T if transposed is None else transposed
        self._product = self.A.__matmul__ if sparse.issparse(A) else self.A.dot
        self._adjoint_product = self.At.__matmul__ if sparse.issparse(A) else self.At.dot

    @property
    def key(self) -> Hashable:
        A = self.A
        if not sparse.issparse(A):
            return "dense", _view(A)
        return A.format, self.shape, _view(A.data), _view(A.indices), _view(A.indptr)

    @property
    def precision(self) -> float:
        return self._precision

    def _matvec(self, x: Array) -> Array:
        product: Array = self._product(x)
        return product

    def _rmatvec(self, x: Array) -> Array:
        product: Array = self._adjoint_product(x)
        return product

    def _add_product(self, out: Array, weight: float, x: Array) -> None:
        out += self._product(weight * x) if x.size < out.size else weight * self._product(x)

    def _adjoint(self) -> Operator:
        return Matrix(self.At, self.A, self.precision)


def _view(array: Array) -> Hashable:
    """Equal for arrays that read the same memory in the same way."""
    return array.ctypes.data, array.shape, array.strides, array.dtype


class Selection(Operator):
    """v ↦ v[indices], or with `flipped` its adjoint. Indices may repeat."""

    def __init__(self, indices: Indices, size: int, flipped: bool = False) -> None:
        super().__init__(*((size, indices.size) if flipped else (indices.size, size)))
        self.indices, self.size, self.flipped = indices, size, flipped

    @property
    def key(self) -> Hashable:
        return "selection", id(self.indices), self.size, self.flipped

    def _matvec(self, x: Array) -> Array:
        return self._scatter(x) if self.flipped else x[self.indices]

    def _rmatvec(self, x: Array) -> Array:
        return x[self.indices] if self.flipped else self._scatter(x)

    def _scatter(self, x: Array) -> Array:
        return np.asarray(np.bincount(self.indices, x, self.size), dtype=float)

    def _adjoint(self) -> Operator:
        return Selection(self.indices, self.size, not self.flipped)


class MatrixFree(Operator):
    """Any other pylops or SciPy operator, or its adjoint."""

    def __init__(self, op: Any, flipped: bool = False, noise: float = EPS) -> None:
        super().__init__(*(op.shape[::-1] if flipped else op.shape))
        self.op, self.flipped = op, flipped
        self._noise = op.noise if isinstance(op, Operator) else noise

    @property
    def key(self) -> Hashable:
        return "matrix-free", id(self.op), self.flipped

    @property
    def noise(self) -> float:
        return self._noise

    @property
    def precision(self) -> float:
        return max(self.noise, precision(self.op))

    @property
    def grid(self) -> Grid | None:
        dims = getattr(self.op, "dimsd" if self.flipped else "dims", None)
        return Grid(tuple(map(int, dims if isinstance(dims, tuple) else self.shape[1:])))

    def _apply(self, x: Array, adjoint: bool) -> Array:
        apply = self.op.rmatvec if adjoint else self.op.matvec
        return foreign_product(apply, x, "an operator's output")

    def _matvec(self, x: Array) -> Array:
        return self._apply(x, self.flipped)

    def _rmatvec(self, x: Array) -> Array:
        return self._apply(x, not self.flipped)

    def _adjoint(self) -> Operator:
        return MatrixFree(self.op, not self.flipped, self.noise)


def foreign_product(apply: Callable[[Array], Any], x: Array, name: str) -> Array:
    """apply(x), copied both ways: it may overwrite its input, or reuse its output's buffer."""
    argument = x.astype(np.result_type(x, float))
    return real(apply(argument), name).flatten()


class Product(Operator):
    """left ∘ right."""

    def __init__(self, left: Operator, right: Operator) -> None:
        super().__init__(left.shape[0], right.shape[1])
        self.left, self.right = left, right

    @property
    def key(self) -> Hashable:
        return "product", self.left.key, self.right.key

    @property
    def noise(self) -> float:
        return max(self.left.noise, self.right.noise)

    @property
    def precision(self) -> float:
        return max(self.left.precision, self.right.precision)

    @property
    def grid(self) -> Grid | None:
        return self.right.grid or self.left.grid

    def _matvec(self, x: Array) -> Array:
        return self.left._matvec(self.right._matvec(x))

    def _rmatvec(self, x: Array) -> Array:
        return self.right._rmatvec(self.left._rmatvec(x))

    def _adjoint(self) -> Operator:
        return Product(self.right.H, self.left.H)


class Gram(Operator):
    """FᵀF for a factor F: positive semidefinite, of rank at most F's number of rows."""

    def __init__(self, factor: Operator) -> None:
        super().__init__(factor.shape[1], factor.shape[1])
        self.factor = factor
        self.entries: Explicit | None = None  # kept once formed, since each σ needs them again

    @property
    def key(self) -> Hashable:
        return "gram", self.factor.key

    @property
    def noise(self) -> float:
        return self.factor.noise

    @property
    def grid(self) -> Grid | None:
        return self.factor.grid

    @cached_property
    def _shortcut(self) -> Array | None:
        """The matrix for products, if it is small and dense.

        Whether it happens to be formed already must not count, or a second solve would round
        differently from the first.
        """
        from splitting.operators.structure import PROBED_LIMIT, entries  # it imports this module

        if self.shape[0] > min(self.factor.shape[0], PROBED_LIMIT):
            return None
        formed = entries(self)
        return formed if isinstance(formed, np.ndarray) else None

    def _matvec(self, x: Array) -> Array:
        if self._shortcut is None:
            return self.factor._rmatvec(self.factor._matvec(x))
        product: Array = self._shortcut.dot(x)
        return product


class Kronecker(Operator):
    """left ⊗ right, for a self-adjoint operator and a small symmetric array."""

    def __init__(self, left: Operator, right: Array) -> None:
        size = left.shape[0] * len(right)
        super().__init__(size, size)
        self.left, self.right = left, right

    @property
    def noise(self) -> float:
        return self.left.noise

    def _matvec(self, x: Array) -> Array:
        columns = self.right @ x.reshape(-1, len(self.right)).T
        return np.column_stack([self.left._matvec(column) for column in columns]).ravel()


class Term(NamedTuple):
    """weight · atom, with its top left corner at (row, column)."""

    weight: float
    atom: Operator
    row: int = 0
    column: int = 0

    @property
    def rows(self) -> slice:
        return slice(self.row, self.row + self.atom.shape[0])

    @property
    def columns(self) -> slice:
        return slice(self.column, self.column + self.atom.shape[1])


class _Plan:
    """The product with a sum. A first term that fills the output saves an array of zeros."""

    def __init__(self, terms: Sequence[Term], size: int) -> None:
        parts = [(term.weight, term.atom, term.columns, term.rows) for term in terms]
        is_filled = bool(terms) and terms[0].atom.shape[0] == size
        self.size, self.first, self.rest = size, parts[0] if is_filled else None, parts[is_filled:]

    def apply(self, x: Array) -> Array:
        if self.first is None:
            out = np.zeros(self.size)
        else:
            weight, atom, source, _ = self.first
            out = atom._matvec(x[source]) if weight == 1 else weight * atom._matvec(x[source])
        for weight, atom, source, target in self.rest:
            atom._add_product(out[target], weight, x[source])
        return out


class Sum(Operator):
    """A sum of terms, none of them a sum and no two alike. With no terms it is zero."""

    def __init__(self, shape: Sequence[int], terms: Iterable[Term] = ()) -> None:
        super().__init__(*shape)
        self.terms = _merge(
            Term(outer.weight * weight, atom, outer.row + row, outer.column + column)
            for outer in terms
            for weight, atom, row, column in terms_of(outer.atom)
        )

    @property
    def key(self) -> Hashable:
        return self.shape, tuple((w, atom.key, row, column) for w, atom, row, column in self.terms)

    @property
    def noise(self) -> float:
        return max((term.atom.noise for term in self.terms), default=EPS)

    @property
    def precision(self) -> float:
        return max((term.atom.precision for term in self.terms), default=EPS)

    @property
    def grid(self) -> Grid | None:
        return next(filter(None, (term.atom.grid for term in self.terms)), None)

    @cached_property
    def _forward(self) -> _Plan:
        return _Plan(self.terms, self.shape[0])

    @cached_property
    def _backward(self) -> _Plan:
        flipped = [Term(w, atom._adjoint(), column, row) for w, atom, row, column in self.terms]
        return _Plan(flipped, self.shape[1])

    def _matvec(self, x: Array) -> Array:
        return self._forward.apply(x)

    def _rmatvec(self, x: Array) -> Array:
        return self._backward.apply(x)

    def _adjoint(self) -> Operator:
        flipped = (Term(w, atom.H, column, row) for w, atom, row, column in self.terms)
        return Sum(self.shape[::-1], flipped)


def terms_of(op: Operator) -> Sequence[Term]:
    return op.terms if isinstance(op, Sum) else [Term(1.0, op)]


def _merge(terms: Iterable[Term]) -> list[Term]:
    """Add the weights of equal atoms, and drop those that cancel to within rounding."""
    alike: dict[Hashable, list[Term]] = {}
    for term in terms:
        alike.setdefault((term.atom.key, term.row, term.column), []).append(term)
    merged = []
    for group in alike.values():
        weight = sum(term.weight for term in group)
        if not abs(weight) <= 4 * EPS * max(abs(term.weight) for term in group):
            merged.append(group[0]._replace(weight=weight))
    return merged


def identity(size: int) -> Operator:
    return Diagonal(size)


def zero(size: int) -> Operator:
    return Sum((size, size))
