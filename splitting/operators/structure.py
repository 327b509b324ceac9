"""Questions about an operator's structure, and its entries where they are affordable."""

import itertools
from functools import singledispatch

import numpy as np
from scipy import sparse

from splitting._checks import Array, Explicit, norm, tolerance
from splitting.operators.classes import (
    Diagonal,
    Gram,
    Kronecker,
    Matrix,
    MatrixFree,
    Operator,
    Product,
    Selection,
    Sum,
    Term,
    terms_of,
)
from splitting.operators.gram import weighted_gram

DENSE_LIMIT = 4000  # the largest order of a dense matrix that is formed
PROBED_LIMIT = 500  # the same, where each column costs a matrix-free product
SPARSE_LIMIT = 50_000_000  # the most entries of a sparse product or factor


def probe(size: int, seed: int = 0) -> Array:
    """A fixed vector in general position."""
    return np.random.default_rng(seed).standard_normal(size)


def typical_gain(A: Operator) -> float:
    """The root mean square of the column norms, estimated from one product."""
    v = probe(A.shape[1])
    return norm(A._matvec(v)) / norm(v)


def split(op: Operator) -> tuple[Array, list[Term]]:
    """A square operator as a diagonal plus its other terms."""
    diagonal, others = np.zeros(op.shape[0]), []
    for term in terms_of(op):
        if isinstance(term.atom, Diagonal) and term.row == term.column:
            diagonal[term.rows] += term.weight * term.atom.values
        else:
            others.append(term)
    return diagonal, others


def as_diagonal(op: Operator) -> Array | None:
    """The diagonal of a square operator that has no other entries, found from two products."""
    diagonal, others = split(op)
    if not others:
        return diagonal
    v = probe(op.shape[0])
    return _confirmed(op._matvec(np.ones(v.size)), v, op._matvec(v))


def _confirmed(diagonal: Array, v: Array, image: Array) -> Array | None:
    matches = np.abs(image - diagonal * v) <= 1e-12 * np.abs(diagonal)
    return diagonal if matches.all() else None


def is_constant(values: Array) -> bool:
    return bool(np.ptp(values) <= 1e-12 * abs(values[0]))


def is_self_adjoint(op: Operator) -> bool:
    u, v = probe(op.shape[0]), probe(op.shape[0], seed=1)
    allowed = 0.0
    for term in terms_of(op):  # terms may cancel, so their sum is no measure of rounding
        size = abs(term.weight) * norm(term.atom._matvec(v[term.columns]))
        allowed += tolerance(1e-9, term.atom.precision) * size
    return bool(abs(u @ op._matvec(v) - v @ op._matvec(u)) <= allowed)


def gram(op: Operator) -> Operator:
    """opᵀop, with identities, selections and orthogonal columns recognised as diagonal."""
    terms = sorted(terms_of(op), key=lambda term: term.row) if has_own_rows(op) else [Term(1.0, op)]
    parts = [Term(w**2, _gram_of_atom(atom), column, column) for w, atom, _, column in terms]
    return Sum((op.shape[1], op.shape[1]), parts)


def has_own_rows(op: Operator) -> bool:
    """Whether no two terms share a row."""
    terms = sorted(terms_of(op), key=lambda term: term.row)
    return all(upper.rows.stop <= lower.row for upper, lower in itertools.pairwise(terms))


def _gram_of_atom(atom: Operator) -> Operator:
    if isinstance(atom, Diagonal):
        return Diagonal(atom.shape[0], atom.values**2)
    square, size = Product(atom.H, atom), atom.shape[1]  # a Gram would form its matrix to answer
    if is_explicit(atom):
        diagonal = as_diagonal(square)
        return Gram(atom) if diagonal is None else Diagonal(size, diagonal)
    v = probe(size)
    image = square._matvec(v)
    gain = float(image @ v) / float(v @ v)
    # A wavelet's filters, or a transform in float32, are orthogonal only to so many digits.
    if np.abs(image - gain * v).max() <= tolerance(1e-10, atom.noise) * gain:
        return Diagonal(size, gain)
    diagonal = _confirmed(square._matvec(np.ones(size)), v, image)
    return Gram(atom) if diagonal is None else Diagonal(size, diagonal)


@singledispatch
def is_explicit(op: Operator) -> bool:
    """Whether the entries can be had without probing column by column."""
    return isinstance(op, Diagonal | Matrix | Selection)


is_explicit.register(Gram, lambda op: is_explicit(op.factor))
is_explicit.register(Kronecker, lambda op: is_explicit(op.left))
is_explicit.register(Product, lambda op: is_explicit(op.left) and is_explicit(op.right))
is_explicit.register(Sum, lambda op: all(is_explicit(term.atom) for term in op.terms))


def fits_dense(op: Operator, order: int) -> bool:
    """Whether a dense matrix of this order may be formed from `op`."""
    return order <= (DENSE_LIMIT if is_explicit(op) else PROBED_LIMIT)


@singledispatch
def stored(op: Operator) -> float:
    """A bound on the nonzero entries, without forming them; inf where nothing is known."""
    return np.inf


stored.register(Diagonal, lambda op: op.shape[0])
stored.register(Matrix, lambda op: op.A.nnz if sparse.issparse(op.A) else op.A.size)
stored.register(Selection, lambda op: op.indices.size)
stored.register(Sum, lambda op: sum(stored(term.atom) for term in op.terms))


@stored.register
def _(op: Product) -> float:
    if max(stored(op.left), stored(op.right)) > SPARSE_LIMIT:
        return np.inf
    return float(_row_counts(op.left.H) @ _row_counts(op.right))


@stored.register
def _(op: Gram) -> float:
    if stored(op.factor) > SPARSE_LIMIT:
        return np.inf
    return float(np.sum(_row_counts(op.factor) ** 2))


def _row_counts(op: Operator) -> Array:
    """A bound on the entries in each row."""
    counts = np.zeros(op.shape[0])
    for term in terms_of(op):
        A = entries(term.atom)
        counts[term.rows] += np.diff(A.tocsr().indptr) if sparse.issparse(A) else A.shape[1]
    return np.minimum(counts, op.shape[1])


@singledispatch
def entries(op: Operator) -> Explicit:
    """The matrix of an operator, sparse where its parts are. Callers check the size first."""
    columns = np.zeros(op.shape[::-1])
    for j, column in enumerate(columns):
        unit = np.zeros(op.shape[1])
        unit[j] = 1.0
        column[:] = op._matvec(unit)
    return columns.T


entries.register(Matrix, lambda op: op.A)
entries.register(Diagonal, lambda op: sparse.diags_array(np.full(op.shape[0], op.values)).tocsr())
entries.register(Kronecker, lambda op: np.kron(dense(op.left), op.right))


@entries.register
def _(op: Selection) -> Explicit:
    count = op.indices.size
    picks = sparse.csr_array((np.ones(count), op.indices, np.arange(count + 1)), (count, op.size))
    return picks.T if op.flipped else picks


@entries.register
def _(op: Product) -> Explicit:
    if not is_explicit(op):
        return entries.dispatch(Operator)(op)
    return entries(op.left) @ entries(op.right)


@entries.register
def _(op: Gram) -> Explicit:
    if op.entries is None:
        if not is_explicit(op):
            probed = entries.dispatch(Operator)(Product(op.factor.H, op.factor))
            op.entries = (probed + probed.T) / 2
        elif op.shape[0] <= DENSE_LIMIT and stored(op) > op.shape[0] ** 2:
            op.entries = weighted_gram(entries(op.factor), np.ones(op.factor.shape[0]))
        else:
            factor = entries(op.factor)
            op.entries = factor.T @ factor
    return op.entries


@entries.register
def _(op: Sum) -> Explicit:
    size = op.shape[0] * op.shape[1]
    if size <= 100**2 or stored(op) > size / 3:
        return dense(op)
    return sparse_entries(op)


def sparse_entries(op: Operator) -> Explicit:
    """The entries in CSR form, term by term, so that no dense array is larger than a term."""
    total = sparse.csr_array(op.shape)
    for term in terms_of(op):
        part = sparse.csr_array(entries(term.atom))
        starts = np.pad(part.indptr, (term.row, op.shape[0] - term.rows.stop), mode="edge")
        columns = np.add(part.indices, term.column, dtype=total.indices.dtype)
        total += sparse.csr_array((term.weight * part.data, columns, starts), shape=op.shape)
    return total


def dense(op: Operator) -> Array:
    """The entries in a new dense array."""
    total = np.zeros(op.shape)
    for term in terms_of(op):
        corner = total[term.rows, term.columns]
        if isinstance(term.atom, Diagonal):
            corner[np.diag_indices_from(corner)] += term.weight * term.atom.values
        else:
            part = entries(term.atom)
            corner += term.weight * (part.toarray() if sparse.issparse(part) else part)
    return total


def centred(X: Operator, means: Array) -> Operator:
    """X with `means` taken from each row; matrix-free unless X is dense already."""
    if isinstance(X, Matrix) and not sparse.issparse(X.A):
        return Matrix(X.A - means)
    return MatrixFree(X - Product(Matrix(np.ones((X.shape[0], 1))), Matrix(means[None])))
