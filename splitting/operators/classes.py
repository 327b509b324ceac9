"""pylops operators that remember what they are made of.

Every sum, scaling, stack and block diagonal is one flat `Sum` of terms. A term is a weight, an
*atom* (any operator that is not a `Sum`) and the atom's position. Equal atoms merge, so Σ̂ − ½Σ̂ is
still a Gram operator and λI − Σ̂ + Σ̂ is exactly λI.

Each class gives its products, its adjoint and, where it can do so cheaply, its entries.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
import pylops
from scipy import sparse
from scipy.sparse.linalg import LinearOperator as SciPyOperator

from splitting._budget import checkpoint
from splitting._checks import EPS, Array, Explicit, Indices, matrix, precision, real
from splitting.operators.gram import weighted_gram

DENSE_LIMIT = 4000  # the largest order of a dense matrix that is formed: 128 MB
PROBED_LIMIT = 500  # the same, where each column costs a matrix-free product
SPARSE_LIMIT = 50_000_000  # the most entries of a sparse product or factor: 600 MB
ALWAYS_DENSE_ORDER = 100  # up to this order, a sparse format costs more time than it saves
CANCELLED_WEIGHT = 4 * EPS  # relative to the weights that were added, this much is rounding

ForeignOperator: TypeAlias = pylops.LinearOperator | SciPyOperator  # noqa: UP040, for isinstance

if TYPE_CHECKING:

    class _PylopsOperator:
        """pylops ships no types; this is the part of it that the package uses."""

        shape: tuple[int, int]
        H: Operator

        def __init__(self, dtype: type, shape: tuple[int, int]) -> None: ...
        def __getattr__(self, name: str) -> Any: ...
        def __add__(self, other: object) -> Operator: ...
        def __sub__(self, other: object) -> Operator: ...
        def __rmul__(self, factor: object) -> Operator: ...
        def __matmul__(self, other: object) -> Any: ...

else:
    _PylopsOperator = pylops.LinearOperator


class Grid(NamedTuple):
    """The array that a flat vector stands for. A complex one is held as (re, im) pairs."""

    shape: tuple[int, ...]
    is_complex: bool = False

    @property
    def real_shape(self) -> tuple[int, ...]:
        return (*self.shape, 2) if self.is_complex else self.shape

    @property
    def size(self) -> int:
        return math.prod(self.real_shape)


class Operator(_PylopsOperator):
    """A real pylops operator on flat vectors, whose products are always new arrays.

    `as_operator` returns one. It has the interface of `pylops.LinearOperator`, such as `A @ v`,
    `A.H` and `A.todense()`. Sums and multiples of operators are operators again, and an array or a
    sparse matrix may be added to one.

    Attributes
    ----------
    shape : tuple of two ints
        The numbers of rows and of columns.
    noise : float
        The relative rounding error of a product. It is float32's if the operator computes in that.
    precision : float
        The relative error to allow in checks of symmetry, sign, rank or orthogonality. It is
        float32's also if only the entries came in that type.
    grid : Grid or None
        The array that the argument stands for, if the operator says so.
    is_explicit : bool
        Whether the entries are at hand, without a product for each column.
    """

    __array_ufunc__ = None  # lets a NumPy scalar on the left defer to __rmul__

    noise = precision = EPS
    grid: Grid | None = None
    is_explicit = False

    def __init__(self, rows: int, columns: int) -> None:
        super().__init__(dtype=float, shape=(int(rows), int(columns)))

    @property
    def key(self) -> Hashable:
        """A value that is equal for operators that are known to be the same map."""
        return id(self)

    @cached_property
    def cache(self) -> dict[Hashable, Any]:
        """What has been computed about the operator at some cost, such as its spectrum."""
        return {}

    def nnz_bound(self) -> float:
        """Return a bound on the number of entries that `entries` stores, or inf if unknown."""
        return np.inf

    def entries(self) -> Explicit:
        """Return the matrix, which is sparse where its parts are. Check the size first."""
        columns = np.zeros(self.shape[::-1])
        for j, column in enumerate(columns):
            checkpoint()
            unit = np.zeros(self.shape[1])
            unit[j] = 1.0
            column[:] = self._matvec(unit)
        return columns.T

    def _matvec(self, x: Array) -> Array:
        raise NotImplementedError

    def _add_product(self, out: Array, weight: float, x: Array) -> None:
        out += self._matvec(x) if weight == 1 else weight * self._matvec(x)

    @cached_property
    def _transposed(self) -> Operator | None:
        """The adjoint, built once. None stands for a self-adjoint operator itself."""
        return None

    def _rmatvec(self, x: Array) -> Array:
        return (self._transposed or self)._matvec(x)

    def _adjoint(self) -> Operator:
        return self._transposed or self

    def _transpose(self) -> Operator:
        return self._adjoint()

    def matvec(self, x: Array) -> Array:
        """Return Ax, for a flat vector or a single column x."""
        return self._matvec(x) if x.shape == self.shape[1:] else self._times_column(x)

    def rmatvec(self, x: Array) -> Array:
        """Return Aᵀx, for a flat vector or a single column x."""
        return self._rmatvec(x) if x.shape == self.shape[:1] else self.H._times_column(x)

    def _times_column(self, x: Array) -> Array:
        if x.shape != (self.shape[1], 1):
            raise ValueError(f"expected a vector of {self.shape[1]} entries, got shape {x.shape}")
        return self._matvec(x[:, 0])[:, None]

    def __add__(self, other: object) -> Operator:
        if isinstance(other, np.ndarray) or sparse.issparse(other):
            other = Matrix(matrix(other, "the added matrix"), precision=precision(other))
        if not isinstance(other, Operator):
            return super().__add__(other)
        if other.shape != self.shape:
            raise ValueError(f"cannot add operators of shapes {self.shape} and {other.shape}")
        return Sum(self.shape, [Term(1.0, self), Term(1.0, other)])

    def __rmul__(self, factor: object) -> Operator:
        if not isinstance(factor, int | float):
            return super().__rmul__(factor)
        return Sum(self.shape, [Term(float(factor), self)])

    def __radd__(self, other: object) -> Operator:
        return self if isinstance(other, int) and other == 0 else self.__add__(other)  # for sum()

    def __rsub__(self, other: object) -> Operator:
        return (-self).__add__(other)

    def __neg__(self) -> Operator:
        return -1.0 * self


class Diagonal(Operator):
    """Diag(values); one number stands for a multiple of the identity."""

    is_explicit = True

    def __init__(self, size: int, values: Array | float = 1.0) -> None:
        super().__init__(size, size)
        self.values = values
        self._is_identity = isinstance(values, float) and values == 1

    def nnz_bound(self) -> float:
        return self.shape[0]

    def entries(self) -> Explicit:
        return sparse.diags_array(np.full(self.shape[0], self.values)).tocsr()

    def _matvec(self, x: Array) -> Array:
        return x.copy() if self._is_identity and x.dtype.char == "d" else self.values * x

    def _add_product(self, out: Array, weight: float, x: Array) -> None:
        if self._is_identity and weight == 1:
            out += x
        else:
            super()._add_product(out, weight, x)


class Matrix(Operator):
    """A dense or sparse matrix `A`, with its transpose `At` made once."""

    is_explicit = True

    def __init__(self, A: Explicit, At: Explicit | None = None, precision: float = EPS) -> None:
        super().__init__(*A.shape)
        self.A, self.precision = A, precision
        self.At = A.T if At is None else At
        is_sparse = sparse.issparse(A)
        self._product: Callable[[Array], Array] = A.__matmul__ if is_sparse else A.dot
        self._rproduct: Callable[[Array], Array] = self.At.__matmul__ if is_sparse else self.At.dot

    @property
    def key(self) -> Hashable:
        A = self.A
        if not sparse.issparse(A):
            return "dense", _view(A)
        return A.format, self.shape, _view(A.data), _view(A.indices), _view(A.indptr)

    def nnz_bound(self) -> float:
        return int(self.A.nnz if sparse.issparse(self.A) else self.A.size)

    def entries(self) -> Explicit:
        return self.A

    def _matvec(self, x: Array) -> Array:
        return self._product(x)

    def _rmatvec(self, x: Array) -> Array:
        return self._rproduct(x)

    def _add_product(self, out: Array, weight: float, x: Array) -> None:
        out += self._product(weight * x) if x.size < out.size else weight * self._product(x)

    def _adjoint(self) -> Operator:
        return Matrix(self.At, self.A, self.precision)


def _view(array: Array) -> Hashable:
    """Equal for arrays that read the same memory in the same way."""
    return array.ctypes.data, array.shape, array.strides, array.dtype


class Selection(Operator):
    """v ↦ v[indices], or with `flipped` its adjoint. Indices may repeat."""

    is_explicit = True

    def __init__(self, indices: Indices, size: int, flipped: bool = False) -> None:
        super().__init__(*((size, indices.size) if flipped else (indices.size, size)))
        self.indices, self.size, self.flipped = indices, size, flipped

    @property
    def key(self) -> Hashable:
        return "selection", id(self.indices), self.size, self.flipped

    def nnz_bound(self) -> float:
        return self.indices.size

    def entries(self) -> Explicit:
        n = self.indices.size
        A = sparse.csr_array((np.ones(n), self.indices, np.arange(n + 1)), (n, self.size))
        return A.T if self.flipped else A

    def _matvec(self, x: Array) -> Array:
        if not self.flipped:
            return x[self.indices]
        return np.asarray(np.bincount(self.indices, x, self.size), dtype=float)

    @cached_property
    def _transposed(self) -> Operator:
        return Selection(self.indices, self.size, not self.flipped)


class MatrixFree(Operator):
    """Any other pylops or SciPy operator, or with `flipped` its adjoint."""

    def __init__(self, op: ForeignOperator, flipped: bool = False, noise: float = EPS) -> None:
        super().__init__(*(op.shape[::-1] if flipped else op.shape))
        self.op, self.flipped = op, flipped
        self.noise = op.noise if isinstance(op, Operator) else noise
        self.precision = max(self.noise, precision(op))
        self.grid = Grid(argument_shape(op, flipped))

    @property
    def key(self) -> Hashable:
        return "matrix-free", id(self.op), self.flipped

    def _matvec(self, x: Array) -> Array:
        apply = self.op.rmatvec if self.flipped else self.op.matvec
        return foreign_product(apply, x, "an operator's output")

    @cached_property
    def _transposed(self) -> Operator:
        return MatrixFree(self.op, not self.flipped, self.noise)


def argument_shape(op: ForeignOperator, flipped: bool) -> tuple[int, ...]:
    """The shape of the argument of `op`, or with `flipped` of its adjoint. SciPy's are flat."""
    dims = getattr(op, "dimsd" if flipped else "dims", None)
    return tuple(map(int, dims if isinstance(dims, tuple) else [op.shape[0 if flipped else 1]]))


def foreign_product(apply: Callable[[Array], object], x: Array, name: str) -> Array:
    """apply(x), copied both ways: it may overwrite its input, or reuse its output's buffer."""
    argument = x.astype(np.result_type(x, float))
    return real(apply(argument), name).flatten()


class Product(Operator):
    """left ∘ right."""

    def __init__(self, left: Operator, right: Operator) -> None:
        super().__init__(left.shape[0], right.shape[1])
        self.left, self.right = left, right
        self.noise = max(left.noise, right.noise)
        self.precision = max(left.precision, right.precision)
        self.grid = right.grid or left.grid
        self.is_explicit = left.is_explicit and right.is_explicit

    @property
    def key(self) -> Hashable:
        return "product", self.left.key, self.right.key

    def nnz_bound(self) -> float:
        if max(self.left.nnz_bound(), self.right.nnz_bound()) > SPARSE_LIMIT:
            return np.inf
        return float(_row_counts(self.left.H) @ _row_counts(self.right))

    def entries(self) -> Explicit:
        return self.left.entries() @ self.right.entries() if self.is_explicit else super().entries()

    def _matvec(self, x: Array) -> Array:
        return self.left._matvec(self.right._matvec(x))

    def _rmatvec(self, x: Array) -> Array:
        return self.right._rmatvec(self.left._rmatvec(x))

    def _adjoint(self) -> Operator:
        return Product(self.right.H, self.left.H)


def _row_counts(op: Operator) -> Array:
    """A bound on the number of entries in each row."""
    counts = np.zeros(op.shape[0])
    for term in terms_of(op):
        A = term.atom.entries()
        counts[term.rows] += np.diff(A.tocsr().indptr) if sparse.issparse(A) else A.shape[1]
    return np.minimum(counts, op.shape[1])


class Gram(Operator):
    """FᵀF for a factor F: positive semidefinite, of rank at most F's number of rows.

    That holds whatever type F's entries came in, so it does not take on F's `precision`.
    """

    def __init__(self, factor: Operator) -> None:
        super().__init__(factor.shape[1], factor.shape[1])
        self.factor, self.grid, self.is_explicit = factor, factor.grid, factor.is_explicit
        self.noise = self.precision = factor.noise

    @property
    def key(self) -> Hashable:
        return "gram", self.factor.key

    def nnz_bound(self) -> float:
        if self.factor.nnz_bound() > SPARSE_LIMIT:
            return np.inf
        return float(np.sum(_row_counts(self.factor) ** 2))

    def entries(self) -> Explicit:
        if "entries" not in self.cache:  # each σ needs them again
            self.cache["entries"] = self._formed()
        return self.cache["entries"]

    def _formed(self) -> Explicit:
        if not self.is_explicit:
            probed = Product(self.factor.H, self.factor).entries()
            return (probed + probed.T) / 2
        F, order = self.factor.entries(), self.shape[0]
        is_dense = order <= DENSE_LIMIT and self.nnz_bound() > order**2
        return weighted_gram(F, np.ones(F.shape[0])) if is_dense else F.T @ F

    @cached_property
    def _small_matrix(self) -> Array | None:
        """The matrix for products, if it is small and dense.

        Whether it happens to be formed already must not count, or a second solve would round
        differently from the first.
        """
        is_small = self.shape[0] <= min(self.factor.shape[0], PROBED_LIMIT)
        return self.entries() if is_small and isinstance(self.entries(), np.ndarray) else None

    def _matvec(self, x: Array) -> Array:
        if self._small_matrix is None:
            return self.factor._rmatvec(self.factor._matvec(x))
        product: Array = self._small_matrix.dot(x)
        return product


class Kronecker(Operator):
    """left ⊗ right, for a self-adjoint operator and a small symmetric array."""

    def __init__(self, left: Operator, right: Array) -> None:
        size = left.shape[0] * len(right)
        super().__init__(size, size)
        self.left, self.right, self.is_explicit = left, right, left.is_explicit
        self.noise = self.precision = left.noise

    def entries(self) -> Explicit:
        return np.kron(dense(self.left), self.right)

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
    def key(self) -> Hashable:
        """Equal for terms that differ only in their weights."""
        return self.atom.key, self.row, self.column

    @property
    def rows(self) -> slice:
        return slice(self.row, self.row + self.atom.shape[0])

    @property
    def columns(self) -> slice:
        return slice(self.column, self.column + self.atom.shape[1])


class _SumOfProducts:
    """The product with a sum. A first term that fills the output saves an array of zeros."""

    def __init__(self, terms: Sequence[Term], size: int) -> None:
        self.size = size
        self.rest = [(term.weight, term.atom, term.columns, term.rows) for term in terms]
        self.first = self.rest.pop(0) if terms and terms[0].atom.shape[0] == size else None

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

    is_explicit = True

    def __init__(self, shape: Sequence[int], terms: Iterable[Term] = ()) -> None:
        super().__init__(*shape)
        self.terms = _merge(
            Term(outer.weight * weight, atom, outer.row + row, outer.column + column)
            for outer in terms
            for weight, atom, row, column in terms_of(outer.atom)
        )
        self._inherit(term.atom for term in self.terms)

    def _inherit(self, parts: Iterable[Operator]) -> None:
        for part in parts:
            self.noise = max(self.noise, part.noise)
            self.precision = max(self.precision, part.precision)
            self.grid = self.grid or part.grid
            self.is_explicit = self.is_explicit and part.is_explicit

    @cached_property
    def _term_keys(self) -> frozenset[Hashable]:
        return frozenset(term.key for term in self.terms)

    def __add__(self, other: object) -> Operator:
        """If no two terms are alike, join the lists, so that a loop does not merge them anew."""
        if isinstance(other, Operator) and other.shape == self.shape:
            keys = {term.key for term in terms_of(other)}
            if self._term_keys.isdisjoint(keys):
                total = Sum(self.shape)
                total.terms = [*self.terms, *terms_of(other)]
                total._term_keys = self._term_keys | keys
                total._inherit([self, other])
                return total
        return super().__add__(other)

    def __getstate__(self) -> dict[str, Any]:
        """Keys hold addresses, which a copy does not share."""
        return {name: value for name, value in vars(self).items() if name != "_term_keys"}

    @property
    def key(self) -> Hashable:
        return self.shape, tuple((w, atom.key, row, column) for w, atom, row, column in self.terms)

    def nnz_bound(self) -> float:
        return sum(term.atom.nnz_bound() for term in self.terms)

    def entries(self) -> Explicit:
        size = self.shape[0] * self.shape[1]
        is_dense = size <= ALWAYS_DENSE_ORDER**2 or self.nnz_bound() > size / 3
        return dense(self) if is_dense else sparse_entries(self)

    def _adjoint_terms(self) -> list[Term]:
        return [Term(w, atom.H, column, row) for w, atom, row, column in self.terms]

    @cached_property
    def _forward(self) -> _SumOfProducts:
        return _SumOfProducts(self.terms, self.shape[0])

    @cached_property
    def _backward(self) -> _SumOfProducts:
        return _SumOfProducts(self._adjoint_terms(), self.shape[1])

    def _matvec(self, x: Array) -> Array:
        return self._forward.apply(x)

    def _rmatvec(self, x: Array) -> Array:
        return self._backward.apply(x)

    def _adjoint(self) -> Operator:
        return Sum(self.shape[::-1], self._adjoint_terms())


def terms_of(op: Operator) -> Sequence[Term]:
    """The terms of a sum. Any other operator is its own single term."""
    return op.terms if isinstance(op, Sum) else [Term(1.0, op)]


def _merge(terms: Iterable[Term]) -> list[Term]:
    """Add the weights of equal atoms, and drop those that cancel to within rounding."""
    alike: dict[Hashable, list[Term]] = {}
    for term in terms:
        alike.setdefault(term.key, []).append(term)
    merged = []
    for group in alike.values():
        weight = sum(term.weight for term in group)
        if not abs(weight) <= CANCELLED_WEIGHT * max(abs(term.weight) for term in group):
            merged.append(Term(weight, *group[0][1:]))
    return merged


def dense(op: Operator) -> Array:
    """The entries in a new dense array."""
    total = np.zeros(op.shape)
    for term in terms_of(op):
        block = total[term.rows, term.columns]
        if isinstance(term.atom, Diagonal):
            block[np.diag_indices_from(block)] += term.weight * term.atom.values
        else:
            part = term.atom.entries()
            block += term.weight * (part.toarray() if sparse.issparse(part) else part)
    return total


def sparse_entries(op: Operator) -> Explicit:
    """The entries in CSR form, term by term, so that no dense array is larger than a term."""
    total = sparse.csr_array(op.shape)
    for term in terms_of(op):
        part = sparse.csr_array(term.atom.entries())
        starts = np.pad(part.indptr, (term.row, op.shape[0] - term.rows.stop), mode="edge")
        columns = np.add(part.indices, term.column, dtype=total.indices.dtype)
        total += sparse.csr_array((term.weight * part.data, columns, starts), shape=op.shape)
    return total


def identity(size: int) -> Operator:
    return Diagonal(size)


def zero(size: int) -> Operator:
    return Sum((size, size))
