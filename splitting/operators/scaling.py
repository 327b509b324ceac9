"""The sizes of an operator's rows and columns, and the operator with both rescaled."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from splitting._budget import checkpoint
from splitting._checks import Array
from splitting.operators import classes
from splitting.operators.classes import Diagonal, Gram, Matrix, Operator, Product, Sum, Term
from splitting.operators.structure import probe

COPY_LIMIT = 2_000_000  # the most entries of a dense matrix that is copied or probed for scaling
VARIANCE_SAMPLES = 8  # products for one estimate; scaling needs only the order of magnitude
RUIZ_SWEEPS = 8  # of the equilibration that estimates a diagonal; each costs an estimate
REPEAT_FACTOR = 0.7  # not a power of two, so that a product repeated at this scale rounds anew
REPEAT_TOL = 1e-3  # an entry that changes by more than this in the repeat is only rounding
POOLED_SHARE = 0.8  # estimates are of one size if this many are within a factor 2 of their median
POOLED_RANGE = 16, 4  # and then sampling error explains these factors below and above it


def squared(op: Operator, probed_limit: int = classes.PROBED_LIMIT) -> Operator:
    """The operator whose entries are the squares of op's, to be applied to nonnegative vectors.

    A matrix-free part is probed in full if one of its sides is within `probed_limit`, and
    otherwise estimated. Terms that overlap are squared apart, so nothing cancels.
    """
    match op:
        case Sum():
            terms = [Term(w**2, squared(atom, probed_limit), *at) for w, atom, *at in op.terms]
            return Sum(op.shape, terms)
        case Diagonal():
            return Diagonal(op.shape[0], op.values**2)
        case classes.Selection():
            return op
        case Matrix() if sparse.issparse(op.A):
            return Matrix(op.A.power(2))
        case Matrix():
            return Matrix(op.A**2) if op.A.size <= COPY_LIMIT else _DenseSquares(op.A)
        case Product() if isinstance(op.left, Diagonal) or isinstance(op.right, Diagonal):
            return Product(squared(op.left, probed_limit), squared(op.right, probed_limit))
    rows, columns = op.shape
    if min(rows, columns) > probed_limit or rows * columns > COPY_LIMIT:
        return _EstimatedSquares(op)
    tall = op if rows >= columns else op.H
    found = sparse.csr_array([_product_squared(tall, unit) for unit in np.eye(tall.shape[1])])
    return Matrix(found.T if tall is op else found)


class _DenseSquares(Operator):
    """The squares of the entries of a large dense matrix, without a copy of it."""

    def __init__(self, A: Array) -> None:
        super().__init__(*A.shape)
        self.A = A

    def _matvec(self, x: Array) -> Array:
        return np.asarray(np.einsum("ij,ij,j->i", self.A, self.A, x))

    def _rmatvec(self, x: Array) -> Array:
        return np.asarray(np.einsum("ij,ij,i->j", self.A, self.A, x))

    def _adjoint(self) -> Operator:
        return _DenseSquares(self.A.T)


class _EstimatedSquares(Operator):
    """Σⱼ Aᵢⱼ²xⱼ is the variance of (Aξ)ᵢ, where the ξⱼ are independent with variances xⱼ."""

    def __init__(self, op: Operator) -> None:
        super().__init__(*op.shape)
        self.op = op

    def _matvec(self, x: Array) -> Array:
        deviations = np.sqrt(x)
        total = _product_squared(self.op, deviations * probe(x.size))
        is_nonzero = total > 0
        for seed in range(1, VARIANCE_SAMPLES):
            checkpoint()
            total += self.op._matvec(deviations * probe(x.size, seed)) ** 2
        return np.asarray(is_nonzero * total / VARIANCE_SAMPLES)

    @cached_property
    def _transposed(self) -> Operator:
        return _EstimatedSquares(self.op.H)


def _product_squared(op: Operator, v: Array) -> Array:
    """(op v)², less the entries that are only rounding, as a transform leaves in place of zeros."""
    image, again = op._matvec(v), op._matvec(REPEAT_FACTOR * v) / REPEAT_FACTOR
    return np.where(np.abs(image - again) < REPEAT_TOL * np.abs(image), image**2, 0.0)


def is_estimated(squares: Operator) -> bool:
    """Whether a result of `squared` has random errors, which can reach a factor of ten."""
    if isinstance(squares, Product):
        return is_estimated(squares.left) or is_estimated(squares.right)
    if isinstance(squares, Sum):
        return any(is_estimated(term.atom) for term in squares.terms)
    return isinstance(squares, _EstimatedSquares)


def diagonal_of(op: Operator) -> Array:
    """The diagonal of a positive semidefinite operator; for a matrix-free part, its rough size."""
    terms = classes.terms_of(op)
    if any(term.rows != term.columns or term.weight < 0 for term in terms):
        return _estimated_diagonal(op)
    total = np.zeros(op.shape[0])
    for term in terms:
        total[term.rows] += term.weight * _diagonal_of_atom(term.atom)
    return np.maximum(total, 0.0)


def _diagonal_of_atom(atom: Operator) -> Array | float:
    match atom:
        case Diagonal():
            return atom.values
        case Matrix():
            return np.asarray(atom.A.diagonal())
        case classes.Kronecker():
            return np.outer(diagonal_of(atom.left), np.diag(atom.right)).ravel()
        case Gram():
            squares = squared(atom.factor, probed_limit=4 * VARIANCE_SAMPLES)
            sums = squares._rmatvec(np.ones(squares.shape[0]))
            return levelled(sums**0.5) ** 2 if is_estimated(squares) else sums
    return _estimated_diagonal(atom)


def _estimated_diagonal(op: Operator) -> Array:
    """1/s², for the s that gives Diag(s)·op·Diag(s) rows of unit length."""
    squares = squared(op)
    if isinstance(squares, Matrix):
        return np.asarray(np.sqrt(squares.A.diagonal()))
    diagonal, is_nonzero = _ruiz(squares)
    return np.where(is_nonzero, levelled(diagonal**0.5) ** 2, 0.0)


def balanced_diagonal(op: Operator) -> Array:
    """The same for any square operator, whose rows and columns both count."""
    squares = squared(op)
    diagonal, is_nonzero = _ruiz(0.5 * (squares + squares.H))
    sizes = levelled(diagonal**0.5) ** 2 if is_estimated(squares) else diagonal
    return np.where(is_nonzero, sizes, 0.0)


def _ruiz(squares: Operator) -> tuple[Array, NDArray[np.bool_]]:
    """The diagonal that balances these squares, and which of their rows are not zero."""
    diagonal = np.ones(squares.shape[0])
    for _ in range(RUIZ_SWEEPS):
        checkpoint()
        lengths = np.sqrt(squares._matvec(1 / diagonal) / diagonal)
        diagonal *= np.where(lengths > 0, lengths, 1.0)
    return diagonal, lengths > 0


def levelled(sizes: Array) -> Array:
    """Estimated sizes; but if most differ from their median only by chance, those are set to it."""
    median = np.median(sizes[sizes > 0]) if sizes.any() else 0.0
    is_near = (median / 2 < sizes) & (sizes < 2 * median)
    if np.count_nonzero(is_near) < POOLED_SHARE * np.count_nonzero(sizes):
        return sizes
    below, above = POOLED_RANGE
    return np.where((median / below < sizes) & (sizes < above * median), median, sizes)


def rescaled(op: Operator, left: Array, right: Array) -> Operator:
    """Diag(left)·op·Diag(right), with as much of op's structure as the factors leave."""
    terms = []
    for term in classes.terms_of(op):
        atom = _rescaled_atom(term.atom, left[term.rows], right[term.columns])
        terms.append(Term(term.weight, atom, term.row, term.column))
    return Sum(op.shape, terms)


def _rescaled_atom(atom: Operator, left: Array, right: Array) -> Operator:
    if not np.ptp(left) and not np.ptp(right):
        return float(left[0] * right[0]) * atom
    match atom:
        case Diagonal():
            return Diagonal(left.size, left * atom.values * right)
        case Gram() if np.array_equal(left, right):
            return Gram(rescaled(atom.factor, np.ones(atom.factor.shape[0]), right))
        case Matrix() if sparse.issparse(atom.A):
            A = sparse.csr_array(atom.A)
            factors = np.repeat(left, np.diff(A.indptr)) * right[A.indices]
            A = sparse.csr_array((factors * A.data, A.indices, A.indptr), A.shape)
            return Matrix(A, precision=atom.precision)
        case Matrix() if atom.A.size <= COPY_LIMIT:
            return Matrix(left[:, None] * atom.A * right, precision=atom.precision)
    return Product(Diagonal(left.size, left), Product(atom, Diagonal(right.size, right)))
