"""From arrays, SciPy and pylops to `Operator`. All knowledge of pylops' internals is here."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pylops
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator as SciPyOperator

from splitting import _checks
from splitting._checks import EPS, SINGLE_EPS, Array, norm
from splitting.operators import blocks
from splitting.operators.classes import (
    Diagonal,
    Grid,
    Matrix,
    MatrixFree,
    Operator,
    Product,
    Selection,
    Sum,
    Term,
    foreign_product,
    terms_of,
)
from splitting.operators.stencils import Convolution, Stencil
from splitting.operators.structure import gram, is_self_adjoint, probe

# What users may pass as a linear map.
OperatorLike: TypeAlias = (
    "ArrayLike | sparse.sparray | sparse.spmatrix | pylops.LinearOperator | SciPyOperator"
)


def as_operator(A: Any, name: str = "A") -> Operator:
    """An array, a sparse matrix, or a SciPy or pylops operator, as a real pylops operator.

    A float64 matrix is shared, not copied. Errors call the argument `name`.
    """
    if isinstance(A, Operator):
        return A
    if isinstance(A, pylops.LinearOperator | SciPyOperator):
        known = _translate(A, name)
        return _matrix_free(A, name) if known is None else known
    precision = _checks.precision(A)
    A = _checks.matrix(A, name)
    if A.shape[0] == A.shape[1]:
        diagonal = A.diagonal()
        if np.count_nonzero(A.data if sparse.issparse(A) else A) == np.count_nonzero(diagonal):
            return Diagonal(diagonal.size, _checks.frozen(diagonal))
    return Matrix(A, precision=precision)


def as_self_adjoint(S: Any, name: str, size: int | None = None) -> Operator:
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


def is_number(value: Any) -> bool:
    return np.isscalar(value) or getattr(value, "shape", None) == ()


def not_adjoint(A: Any, name: str) -> ValueError:
    """A may be one part of the operator that the caller gave, so the error says which."""
    part = f"its {type(A).__name__} of shape {tuple(map(int, A.shape))}"
    return ValueError(f"{name} fails the dot test: in {part}, rmatvec is not the adjoint of matvec")


def _matrix_free(A: Any, name: str) -> Operator:
    """Wrap an unknown operator, after a dot test shows that it is usable."""
    u, v = probe(A.shape[0]), probe(A.shape[1], seed=1)
    try:
        forward = _checks.finite(foreign_product(A.matvec, v, name), name)
        backward = _checks.finite(foreign_product(A.rmatvec, u, name), name)
    except NotImplementedError:
        raise ValueError(f"{name} has no adjoint: define its rmatvec") from None
    gap = abs(u @ forward - v @ backward)
    if gap > 1e-3 * (norm(forward) + norm(backward)):
        raise not_adjoint(A, name)
    single = _is_single(A.matvec, v, forward, name) or _is_single(A.rmatvec, u, backward, name)
    return MatrixFree(A, noise=SINGLE_EPS if single else EPS)


def _is_single(apply: Callable[[Array], Any], x: Array, image: Array, name: str) -> bool:
    """Whether a product rounds as in float32. A dtype does not tell: any inner stage may."""
    rescaled = foreign_product(apply, np.pi * x, name) / np.pi
    return norm(rescaled - image) > 1e-10 * norm(image)


def _translate(A: Any, name: str) -> Operator | None:
    """The structured twin of a pylops operator, if its exact class is one that we know."""
    if not type(A).__module__.startswith("pylops."):
        return None
    try:
        return _by_class(A, type(A).__name__, name)
    except AttributeError:  # another release keeps its parts elsewhere
        return None
    except ValueError:  # complex parts can make a real whole, as in a convolution by FFT
        if not hasattr(A, "args"):
            raise
        return None


def _by_class(A: Any, kind: str, name: str) -> Operator | None:
    rows, columns = A.shape
    match kind:
        case "MatrixMult" if not A.reshape:
            return as_operator(A.A, name)
        case "Identity" if A.mode == "same":
            return Diagonal(rows)
        case "Identity" if len(A.dims) == 1:
            return Sum(A.shape, [Term(1.0, Diagonal(min(rows, columns)))])
        case "Zero":
            return Sum(A.shape)
        case "Diagonal":
            return Diagonal(rows, _checks.parameter(np.broadcast_to(A.diag, A.dims).ravel(), name))
        case "Restriction" if len(A.dims) == 1:
            return Selection(np.arange(columns)[np.asarray(A.iava)], columns)  # −1 is the last
        case "Gradient" | "Laplacian":
            return as_operator(A.Op, name)
        case "FirstDerivative" | "SecondDerivative":
            return _confirmed(_derivative(A), A)
        case "Convolve1D" | "Smoothing1D":
            return _convolution(A, A.Op.h, name)
        case "Convolve2D" | "ConvolveND" | "Smoothing2D" | "SmoothingND":
            return _convolution(A, A.h, name)
        case "HStack":
            return blocks.hstack([as_operator(op, name) for op in A.ops])
        case "VStack":
            return blocks.vstack([as_operator(op, name) for op in A.ops])
        case "BlockDiag":
            return blocks.block_diagonal([as_operator(op, name) for op in A.ops])
        case "_AdjointLinearOperator" | "_TransposedLinearOperator":
            return as_operator(A.args[0], name)._adjoint()
        case "_ScaledLinearOperator":
            factor = _checks.number(A.args[1] if np.imag(A.args[1]) else np.real(A.args[1]), name)
            return Sum(A.shape, [Term(factor, as_operator(A.args[0], name))])
        case "_SumLinearOperator":
            return Sum(A.shape, [Term(1.0, as_operator(op, name)) for op in A.args])
        case "_ProductLinearOperator":
            return _product(*(as_operator(op, name) for op in A.args))
    return None


def _derivative(A: Any) -> Stencil | None:
    """Its bands are read off the same derivative on one line, by combs of ones."""
    grid, offsets = Grid(tuple(map(int, A.dims))), np.arange(-2, 3)
    length, period = grid.shape[A.axis], offsets.size
    if length < period:
        return None
    options = {key: getattr(A, key) for key in ("kind", "edge", "order") if hasattr(A, key)}
    line = type(A)(length, sampling=float(np.real(A.sampling)), **options)
    places = np.arange(length)
    images = np.array([line.matvec(1.0 * (places % period == k)) for k in range(period)])
    bands = images[(places + offsets[:, None]) % period, places]
    used = bands.any(axis=1)
    return Stencil(grid, A.axis, offsets[used], bands[used]) if used.any() else None


def _convolution(A: Any, taps: Any, name: str) -> Operator | None:
    """pylops has padded the taps so that they are centred."""
    is_plain = np.ndim(taps) == len(A.dims) and A.dims == A.dimsd and not np.imag(taps).any()
    if not is_plain or not all(length % 2 for length in np.shape(taps)):
        return None
    taps = _checks.frozen(_checks.finite(_checks.real(np.real(taps), name), name))
    return _confirmed(Convolution(Grid(tuple(map(int, A.dims))), taps), A)


def _confirmed(twin: Operator | None, A: Any) -> Operator | None:
    """The twin, if a probe shows that it does what A does. A may round as in float32."""
    if twin is None:
        return None
    v = probe(A.shape[1])
    image = twin._matvec(v)
    return twin if np.linalg.norm(A.matvec(v) - image) < 1e-5 * norm(image) else None


def _product(left: Operator, right: Operator) -> Operator:
    """left ∘ right, recognising a multiple of FᵀF."""
    flipped, terms = terms_of(left.H), terms_of(right)
    if flipped and terms:
        ratio = flipped[0].weight / terms[0].weight
        if (ratio * right).key == (1.0 * left.H).key:
            return ratio * gram(right)
    return Product(left, right)


def parts_of(A: Any) -> tuple[str, list[Any]]:
    """How pylops put A together, and from what; "whole" if it did not, or we cannot tell."""
    known = {
        "MatrixMult": ("matrix", "A"),
        "HStack": ("hstack", "ops"),
        "VStack": ("vstack", "ops"),
        "BlockDiag": ("block diagonal", "ops"),
        "_AdjointLinearOperator": ("adjoint", "args"),
        "_ScaledLinearOperator": ("multiple", "args"),
        "_SumLinearOperator": ("sum", "args"),
        "_ProductLinearOperator": ("product", "args"),
    }
    kind, attribute = known.get(type(A).__name__, ("whole", ""))
    parts = getattr(A, attribute, None)
    if parts is None or not type(A).__module__.startswith("pylops."):
        return "whole", [A]
    if kind == "matrix":
        return ("whole", [A]) if getattr(A, "reshape", True) else (kind, [parts])
    return kind, list(parts)
