"""Questions about an operator's structure, answered from its terms or from a few products."""

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from splitting._budget import checkpoint
from splitting._checks import Array, norm, tolerance
from splitting.operators import classes
from splitting.operators.classes import Diagonal, Gram, Operator, Product, Sum, Term, terms_of

STRUCTURE_TOL = 1e-12  # a structure, such as being diagonal, is exact if it holds to this rounding
SYMMETRY_TOL = 1e-9  # a user's matrix may have been symmetric only up to its own computation
ORTHOGONAL_COLUMNS_TOL = 1e-10  # a wavelet's filters are tabulated to only so many digits
PROBE_ENTROPY = 0x2320983F294DF849A4C1F4DC7D9F99A5  # drawn once, so it is nobody's own seed
PROBE_RMS = (13 / 12) ** 0.5  # of a number that is uniform on [½, 1½]


def private_generator(stream: int) -> np.random.Generator:
    """A generator that is the same in each run, and independent of any that made a user's data."""
    return np.random.default_rng(np.random.SeedSequence(PROBE_ENTROPY, spawn_key=[stream]))


def probe(size: int, seed: int = 0) -> Array:
    """A random vector that is the same on each call, to test a property by one product.

    Its entries are independent, with mean 0 and variance 1. None is near zero, so the product
    shows every column.
    """
    checkpoint()
    uniform = private_generator(seed).uniform(-1, 1, size)
    return (uniform + np.copysign(0.5, uniform)) / PROBE_RMS


def agree(a: Array, b: Array, tol: float) -> bool:
    """Whether two products are equal, entry by entry, to `tol` times the largest entry of `b`.

    In the Euclidean norm, a long vector would hide a wrong entry.
    """
    return bool(np.abs(a - b).max() <= tol * np.abs(b).max())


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


def are_grams(terms: list[Term]) -> bool:
    """Whether each term is a positive multiple of some FᵀF, so that their sum is semidefinite."""
    return all(term.weight > 0 and isinstance(term.atom, Gram) for term in terms)


def as_diagonal(op: Operator) -> Array | None:
    """The diagonal of a square operator that has no other entries, found from two products."""
    diagonal, others = split(op)
    if not others:
        return diagonal
    v = probe(op.shape[0])
    return _probed_diagonal(op, v, op._matvec(v))


def _probed_diagonal(op: Operator, v: Array, image: Array) -> Array | None:
    """The row sums, if as a diagonal they give the same `image` of v as the operator did."""
    diagonal = op._matvec(np.ones(v.size))
    matches = np.abs(image - diagonal * v) <= STRUCTURE_TOL * np.abs(diagonal)
    return diagonal if matches.all() else None


def is_constant(values: Array) -> bool:
    return bool(np.ptp(values) <= STRUCTURE_TOL * abs(values[0]))


def is_self_adjoint(op: Operator) -> bool:
    """Whether op v = opᵀv in each entry, and ⟨u, op v⟩ = ⟨v, op u⟩, up to rounding.

    The first finds one wrong entry among many. The second does not rely on a user's `rmatvec`.
    """
    u, v = probe(op.shape[0]), probe(op.shape[0], seed=1)
    rounding = np.zeros(v.size)
    for term in terms_of(op):  # terms may cancel, so their sum is no measure of rounding
        sizes = np.abs(term.weight * term.atom._matvec(v[term.columns]))
        rounding[term.rows] += tolerance(SYMMETRY_TOL, term.atom.precision) * sizes
    image = op._matvec(v)
    if np.abs(image - op._rmatvec(v)).max() > rounding.max():
        return False
    return bool(abs(u @ image - v @ op._matvec(u)) <= norm(rounding))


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
    size = atom.shape[1]
    if isinstance(atom, Diagonal):
        return Diagonal(size, atom.values**2)
    square = Product(atom.H, atom)  # a Gram would form its matrix for the first product
    v = probe(size)
    image = square._matvec(v)
    if not atom.is_explicit:
        gain = float(image @ v) / float(v @ v)
        if agree(image, gain * v, tolerance(ORTHOGONAL_COLUMNS_TOL, atom.noise)):
            return Diagonal(size, gain)
    diagonal = _probed_diagonal(square, v, image)
    return Gram(atom) if diagonal is None else Diagonal(size, diagonal)


def fits_dense(op: Operator, order: int) -> bool:
    """Whether a dense matrix of this order may be formed from `op`."""
    return order <= (classes.DENSE_LIMIT if op.is_explicit else classes.PROBED_LIMIT)


def with_checkpoints(op: Operator) -> LinearOperator:
    """`op` for one of SciPy's iterative methods, which then heeds the deadline."""

    def product(v: Array) -> Array:
        checkpoint()
        return op._matvec(v.ravel())

    return LinearOperator(op.shape, product, op._rmatvec, dtype=float)


def centred(X: Operator, means: Array) -> Operator:
    """X with `means` taken from each row; matrix-free unless X is dense already."""
    if isinstance(X, classes.Matrix) and not sparse.issparse(X.A):
        return classes.Matrix(X.A - means)
    ones = classes.Matrix(np.ones((X.shape[0], 1)))
    return classes.MatrixFree(X - Product(ones, classes.Matrix(means[None])))
