"""From arrays, SciPy and pylops to `Operator`. `expressions` takes pylops' sums and products apart.

An operator is translated only if its class is exactly one of pylops' own. A subclass may compute
something else, so it stays matrix-free.
"""

import sys
from functools import partial

import numpy as np
import pylops
from numpy.typing import ArrayLike
from pylops import signalprocessing as signal
from scipy import sparse

from splitting import _checks
from splitting._checks import EPS, Array
from splitting.operators import blocks, classes
from splitting.operators.adjoints import dot_test
from splitting.operators.classes import Diagonal, ForeignOperator, Matrix, Operator, Sum
from splitting.operators.expressions import PYLOPS_TRANSPOSE, parts_of, shallow
from splitting.operators.memory import check_fits, check_shape_fits
from splitting.operators.stencils import Convolution, Stencil
from splitting.operators.structure import agree, gram, is_self_adjoint, probe

# What users may pass as a linear map.
type OperatorLike = ArrayLike | sparse.sparray | sparse.spmatrix | ForeignOperator

TRANSLATION_TOL = 1e-5  # the operator that was translated may compute in float32

_PYLOPS_MODULES = [sys.modules[name] for name in [*sys.modules] if name.startswith("pylops.")]
PYLOPS_CLASSES = {c for m in _PYLOPS_MODULES for c in vars(m).values() if isinstance(c, type)}


def as_operator(A: OperatorLike, name: str = "A") -> Operator:
    """Convert a matrix or an operator to a real pylops operator that keeps its structure.

    Parameters
    ----------
    A : array_like, sparse matrix, or SciPy or pylops operator
        A real linear map. A float64 matrix is shared, not copied.
    name : str
        What error messages call `A`.

    Returns
    -------
    Operator
        The same map, on flat float64 vectors.

    Raises
    ------
    ValueError
        If `A` is complex or not finite, has no adjoint, fails the dot test ⟨u, Av⟩ = ⟨Aᵀu, v⟩, or
        has a side that is too long for the memory.

    Notes
    -----
    pylops' matrices, diagonals, restrictions, derivatives and convolutions keep their structure,
    and so do sums, multiples, products, adjoints and stacks of them. Any other operator is used
    through its `matvec` and `rmatvec` alone. So is an instance of a subclass of those classes.

    Examples
    --------
    >>> import numpy as np
    >>> from splitting.operators import as_operator
    >>> A = as_operator([[1, 2], [0, 1]])
    >>> (A + A.H) @ np.ones(2)
    array([4., 4.])
    """
    if isinstance(A, Operator):
        return A
    if isinstance(A, ForeignOperator):
        check_shape_fits(A.shape, name)
        A = shallow(A)
        return _translate(A, name) or _matrix_free(A, name)
    if sparse.issparse(A):  # each row gets an index, however few the entries
        check_fits(np.shape(A)[0], f"{name} has columns of")
    M = _checks.matrix(A, name)
    if M.shape[0] == M.shape[1]:
        diagonal = M.diagonal()
        if np.count_nonzero(M.data if sparse.issparse(M) else M) == np.count_nonzero(diagonal):
            return Diagonal(diagonal.size, _checks.frozen(diagonal))
    return Matrix(M, precision=_checks.precision(A))


def as_self_adjoint(S: OperatorLike, name: str, size: int | None = None) -> Operator:
    """Like `as_operator` for a symmetric one; given `size`, a number means a multiple of I."""
    if size is not None and is_number(S):
        return Diagonal(size, _checks.number(S, name))
    op = as_operator(S, name)
    expected = (size or op.shape[0],) * 2
    if op.shape != expected:
        raise ValueError(f"{name} must have shape {expected}, got {op.shape}")
    if not is_self_adjoint(op):
        raise ValueError(f"{name} must be symmetric")
    if isinstance(op, Matrix) and op.precision > EPS:  # float64 work would see the asymmetry
        return Matrix(_checks.matrix((op.A + op.At) / 2, name), precision=op.precision)
    return op


def is_number(value: object) -> bool:
    return np.isscalar(value) or getattr(value, "shape", None) == ()


def _matrix_free(A: ForeignOperator, name: str) -> Operator:
    """Wrap an unknown operator, after a dot test shows that it is usable."""
    forward = partial(classes.foreign_product, A.matvec, name=name)
    backward = partial(classes.foreign_product, A.rmatvec, name=name)
    try:
        return classes.MatrixFree(A, noise=dot_test(A, name, forward, backward, A.shape[1]))
    except NotImplementedError:
        raise ValueError(f"{name} has no adjoint: define its rmatvec") from None


def _translate(A: ForeignOperator, name: str) -> Operator | None:
    """A pylops operator in our own classes, if its exact class is one that we know."""
    try:
        return _by_class(A, name) or _by_parts(A, name)
    except AttributeError:  # another release of pylops keeps its parts elsewhere
        return None
    except ValueError:  # complex parts can make a real whole, as in a convolution by FFT
        if not hasattr(A, "args"):
            raise
        return None


def _by_class(A: ForeignOperator, name: str) -> Operator | None:
    rows, columns = A.shape
    match type(A):
        case pylops.Identity if A.mode == "same":
            return Diagonal(rows)
        case pylops.Identity if len(A.dims) == 1:
            return Sum(A.shape, [classes.Term(1.0, Diagonal(min(rows, columns)))])
        case pylops.Zero:
            return Sum(A.shape)
        case pylops.Diagonal:
            return Diagonal(rows, _checks.parameter(np.broadcast_to(A.diag, A.dims).ravel(), name))
        case pylops.Restriction if len(A.dims) == 1:
            kept = np.arange(columns)[np.asarray(A.iava)]  # −1 is the last
            return classes.Selection(kept, columns)
        case pylops.Gradient | pylops.Laplacian:
            return as_operator(A.Op, name)
        case pylops.FirstDerivative | pylops.SecondDerivative:
            return _derivative(A)
        case signal.Convolve1D | pylops.Smoothing1D:
            return _convolution(A, A.Op.h, name)
        case signal.Convolve2D | signal.ConvolveND | pylops.Smoothing2D | pylops.SmoothingND:
            return _convolution(A, A.h, name)
    return as_operator(A.args[0], name).H if type(A) is PYLOPS_TRANSPOSE else None


def _by_parts(A: ForeignOperator, name: str) -> Operator | None:
    kind, parts = parts_of(A)
    if kind == "whole":
        return None
    if kind == "multiple":
        factor = _checks.number(parts[1] if np.imag(parts[1]) else np.real(parts[1]), name)
        return factor * as_operator(parts[0], name)
    return combine(kind, [as_operator(part, name) for part in parts])


def combine(kind: str, ops: list[Operator]) -> Operator:
    """Put real operators together in the way that `parts_of` calls `kind`."""
    match kind:
        case "hstack":
            return blocks.hstack(ops)
        case "vstack":
            return blocks.vstack(ops)
        case "block diagonal":
            return blocks.block_diagonal(ops)
        case "sum":
            return Sum(ops[0].shape, [classes.Term(1.0, op) for op in ops])
        case "product":
            return _product(*ops)
    return ops[0].H if kind == "adjoint" else ops[0]


def _derivative(A: ForeignOperator) -> Operator | None:
    """A `Stencil`, whose bands are read off the same derivative on one line.

    No stencil of pylops has more than five bands, so five products give them all: each is with a
    vector that has a one in every fifth place.
    """
    offsets = np.arange(-2, 3)
    length, period = int(A.dims[A.axis]), offsets.size
    if length < period:
        return None
    options = {key: getattr(A, key) for key in ("kind", "edge", "order") if hasattr(A, key)}
    line = type(A)(length, sampling=float(np.real(A.sampling)), **options)
    places = np.arange(length)
    images = np.array([line.matvec(1.0 * (places % period == k)) for k in range(period)])
    bands = images[(places + offsets[:, None]) % period, places]
    used = bands.any(axis=1)
    grid = classes.Grid(tuple(map(int, A.dims)))
    return _if_equal(Stencil(grid, A.axis, offsets[used], bands[used]), A)


def _convolution(A: ForeignOperator, taps: Array, name: str) -> Operator | None:
    """A `Convolution`. pylops has padded the taps, so they are centred and of odd lengths."""
    if np.ndim(taps) != len(A.dims) or A.dims != A.dimsd or np.imag(taps).any():
        return None
    taps = _checks.frozen(_checks.finite(_checks.real(np.real(taps), name), name))
    return _if_equal(Convolution(classes.Grid(tuple(map(int, A.dims))), taps), A)


def _if_equal(op: Operator, A: ForeignOperator) -> Operator | None:
    """`op`, if a product with a random vector shows that it does what A does."""
    v = probe(A.shape[1])
    return op if agree(A.matvec(v), op._matvec(v), TRANSLATION_TOL) else None


def _product(left: Operator, right: Operator) -> Operator:
    """left ∘ right, recognising a multiple of FᵀF."""
    adjoint_terms, terms = classes.terms_of(left.H), classes.terms_of(right)
    if adjoint_terms and terms:
        ratio = adjoint_terms[0].weight / terms[0].weight
        if (ratio * right).key == (1.0 * left.H).key:
            return ratio * gram(right)
    return classes.Product(left, right)


def runs_users_code(A: ForeignOperator) -> bool:
    """Whether a user wrote A's products: it is a `FunctionOperator`, or of no class of pylops."""
    return type(A) is pylops.FunctionOperator or type(A) not in PYLOPS_CLASSES
