"""Complex linear maps, as real ones on vectors of interleaved (re, im) pairs.

That real map is the *real form*. pylops' dtypes do not tell whether an operator gives or accepts
complex numbers, so products with random vectors decide.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pylops
from numpy.exceptions import ComplexWarning
from scipy import sparse

from splitting import _checks
from splitting._arrays import interleaved, numeric, paired
from splitting._checks import EPS
from splitting._warnings import filtered
from splitting.operators import classes, convert
from splitting.operators.adjoints import dot_test
from splitting.operators.classes import Diagonal, Gram, Matrix, Operator, Product, Sum
from splitting.operators.convert import OperatorLike, as_operator
from splitting.operators.expressions import (
    PYLOPS_COMPONENT,
    claims_complex_linearity,
    parts_of,
    shallow,
)
from splitting.operators.interleaved import ComplexMatrixFree, EachPart, Embedding, kron
from splitting.operators.memory import check_shape_fits
from splitting.operators.stencils import Convolution, Stencil
from splitting.operators.structure import agree, probe

TIMES_I = np.array([[0.0, -1.0], [1.0, 0.0]])  # the real form of multiplication by i
COMPLEX_LINEARITY_TOL = 1e-3  # float32 rounding passes, and a conjugation misses by 2
IMAGINARY_ROUNDING = 32 * EPS  # what an FFT and its inverse leave in a real image, relatively


class RealForm(NamedTuple):
    operator: Operator
    is_complex: bool  # whether its image is interleaved


def real_form(
    A: OperatorLike, name: str, *, from_complex: bool, to_complex: bool = False
) -> RealForm:
    """A real or complex matrix or operator, on an argument that is real or `from_complex`.

    The image is complex if A makes it so, or if `to_complex` asks for it. It can be real for a
    complex argument, as that of `pylops.Real` is.
    """
    if is_foreign(A):
        check_shape_fits(np.shape(A), name)
    with filtered("error", ComplexWarning):
        form = _RealForms(name).of(shallow(A), from_complex)
    return RealForm(_into_complex(form), True) if to_complex else form


def has_complex_values(A: OperatorLike, name: str) -> bool:
    """Whether A gives complex numbers for real ones. A dtype does not tell."""
    return real_form(A, name, from_complex=False).is_complex


def on_pairs(op: Operator) -> Operator:
    """A real operator applied to both parts of a complex vector: op ⊗ I₂."""
    match op:
        case Sum():
            terms = [classes.Term(w, on_pairs(atom), 2 * i, 2 * j) for w, atom, i, j in op.terms]
            return Sum((2 * op.shape[0], 2 * op.shape[1]), terms)
        case Diagonal():
            values = np.repeat(op.values, 2) if np.ndim(op.values) else op.values
            return Diagonal(2 * op.shape[0], values)
        case classes.Selection():
            indices = (2 * op.indices[:, None] + np.arange(2)).ravel()
            return classes.Selection(indices, 2 * op.size, op.flipped)
        case Product():
            return Product(on_pairs(op.left), on_pairs(op.right))
        case Gram():
            return Gram(on_pairs(op.factor))
        case Stencil() | Convolution():
            return op.on_pairs()
    return EachPart(op)


def real_part(op: Operator) -> Operator:
    """v ↦ Re(Qv) on real vectors, for the real form `op` of a square Q."""
    size = op.shape[0] // 2
    match op:
        case Sum() if all(term.atom.shape == op.shape for term in op.terms):
            return Sum((size, size), [classes.Term(w, real_part(atom)) for w, atom, *_ in op.terms])
        case Diagonal():
            return Diagonal(size, np.asarray(op.values)[::2] if np.ndim(op.values) else op.values)
        case Matrix():
            return Matrix(_checks.matrix(op.A[::2, ::2], "Q"), precision=op.precision)
        case Gram():
            return Gram(Product(op.factor, Embedding(size)))
    return Product(Embedding(size).H, Product(op, Embedding(size)))


def is_foreign(A: object) -> bool:
    """Whether A is a pylops or SciPy operator, and not one of ours."""
    return isinstance(A, classes.ForeignOperator) and not isinstance(A, Operator)


def _into_complex(form: RealForm) -> Operator:
    op = form.operator
    return op if form.is_complex else Product(Embedding(op.shape[0]), op)


class _RealForms:
    """The real forms of an operator and of its parts. Errors call the operator `name`.

    It goes part by part, since a part of real dtype would drop the imaginary part it is given. A
    part that occurs again, as the FFT does for each coil in MRI, is probed once.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.cache: dict[Hashable, tuple[object, RealForm]] = {}  # holding A keeps its id unique

    def of(self, A: OperatorLike, from_complex: bool, flipped: bool = False) -> RealForm:
        """The real form of A, or of its adjoint if `flipped`."""
        key = id(A), from_complex, flipped
        if key not in self.cache:
            self.cache[key] = A, self._new(A, from_complex, flipped)
        return self.cache[key][1]

    def _new(self, A: Any, from_complex: bool, flipped: bool) -> RealForm:
        kind, parts = parts_of(A)
        if flipped and kind in ("whole", "matrix") and claims_complex_linearity(A):
            op, is_complex = self.of(A, from_complex)
            if is_complex == from_complex:  # sharing its arrays lets AᴴA be seen as a Gram
                return RealForm(op.H, is_complex)
        if not is_foreign(A):
            return _of_matrix(A, self.name, from_complex, flipped)
        if type(A) is PYLOPS_COMPONENT:
            return self._of_component(A, from_complex, flipped)
        if kind == "whole":
            return _of_whole(A, self.name, from_complex, flipped)
        # Complex parts can make a real whole, which `as_operator` may know more about.
        may_be_real = not (from_complex or (_has_complex_dtype(A) and A.clinear))
        if may_be_real and (real := _if_real(A, self.name)) is not None:
            return RealForm(real.H if flipped else real, False)
        return self._of_parts(kind, parts, from_complex, flipped)

    def _of_component(self, A: Any, from_complex: bool, flipped: bool) -> RealForm:
        """What `toreal()` or `toimag()` computes. Its other product need not be the adjoint."""
        if not from_complex and (real := _if_real(A, self.name)) is not None:
            return _of_real(real, False, flipped)
        form = self.of(shallow(A.Op), from_complex, flipped)
        if not (A.adj if flipped else A.forw) or (A.real and not form.is_complex):
            return form
        size = 2 * form.operator.shape[0] // (1 + form.is_complex)
        component = classes.Selection(np.arange(0 if A.real else 1, size, 2), size)
        sign = -1.0 if flipped and not A.real else 1.0
        return RealForm(sign * Product(component, _into_complex(form)), False)

    def _of_parts(self, kind: str, parts: list[Any], from_complex: bool, flipped: bool) -> RealForm:
        match kind:
            case "matrix" | "adjoint":
                return self.of(parts[0], from_complex, flipped != (kind == "adjoint"))
            case "multiple" if np.imag(parts[1]) == 0:
                op, is_complex = self.of(parts[0], from_complex, flipped)
                return RealForm(_checks.number(np.real(parts[1]), self.name) * op, is_complex)
            case "multiple":
                factors = np.broadcast_to(complex(parts[1]), parts[0].shape[:1])
                parts = [pylops.Diagonal(factors, dtype=complex), parts[0]]
                return self._of_parts("product", parts, from_complex, flipped)
            case "product":
                last, first = parts[::-1] if flipped else parts
                right = self.of(first, from_complex, flipped)
                left = self.of(last, right.is_complex, flipped)
                product = convert.combine(kind, [left.operator, right.operator])
                return RealForm(product, left.is_complex)
        forms = [self.of(part, from_complex, flipped) for part in parts]
        is_complex = any(form.is_complex for form in forms)
        ops = [_into_complex(form) if is_complex else form.operator for form in forms]
        if flipped:
            kind = {"hstack": "vstack", "vstack": "hstack"}.get(kind, kind)
        return RealForm(convert.combine(kind, ops), is_complex)


def _of_real(op: Operator, from_complex: bool, flipped: bool) -> RealForm:
    op = op.H if flipped else op
    return RealForm(on_pairs(op) if from_complex else op, from_complex)


def _of_matrix(A: OperatorLike, name: str, from_complex: bool, flipped: bool) -> RealForm:
    """The real form is a matrix too, so that it can be scaled and factored as any other."""
    has_dtype = isinstance(A, Operator | np.ndarray) or sparse.issparse(A)
    values: Any = A if has_dtype else numeric(A, name)
    if not _has_complex_dtype(values):
        return _of_real(as_operator(A, name), from_complex, flipped)
    values = values.tocsr() if sparse.issparse(values) else values
    re, im = _checks.matrix(values.real, name), _checks.matrix(values.imag, name)
    precision = _checks.precision(A)
    if not (im.data if sparse.issparse(im) else im).any():
        op = as_operator(re.astype(np.float32) if precision > EPS else re, name)
        return _of_real(op, from_complex, flipped)
    re, im = (re.T, -im.T) if flipped else (re, im)
    columns = 1 + from_complex
    matrix = kron(re, np.eye(2)[:, :columns])
    matrix += kron(im, TIMES_I[:, :columns])
    return RealForm(Matrix(_checks.matrix(matrix, name), precision=precision), True)


def _of_whole(A: classes.ForeignOperator, name: str, from_complex: bool, flipped: bool) -> RealForm:
    """An operator without parts: as a real one if that works, and else by complex products."""
    if type(A) is pylops.Diagonal and np.iscomplexobj(A.diag) and not A.diag.imag.any():
        A = pylops.Diagonal(np.broadcast_to(A.diag.real, A.dims))  # a mask that was cast to complex
    if not from_complex or claims_complex_linearity(A):
        # A user's real operator may end by casting an inverse FFT, which is only worth a warning.
        may_cast = convert.runs_users_code(A) and not from_complex and not _has_complex_dtype(A)
        with filtered("default" if may_cast else "error", ComplexWarning):
            op = _if_real(A, name)
        if op is not None and not (from_complex and _treats_parts_apart(A, op)):
            return _of_real(op, from_complex, flipped)
    try:
        try:
            return _probed(A, name, from_complex, flipped, complex)
        except TypeError, ComplexWarning:  # as with rfft, a real side may have to be of real type
            return _probed(A, name, from_complex, flipped, float)
    except NotImplementedError:
        raise ValueError(f"{name} has no adjoint: define its rmatvec") from None
    except (TypeError, ComplexWarning) as error:
        if np.dtype(A.dtype).kind in "biu":
            raise ValueError(f"{name} computes in {A.dtype}; build it with dtype=float") from error
        if isinstance(error, TypeError) and not (from_complex or _has_complex_dtype(A)):
            raise  # it fails on real numbers too
        raise ValueError(
            f"{name} fails on complex numbers, or drops their imaginary part ({error}); "
            "build it and each of its parts with dtype=complex"
        ) from error


def _has_complex_dtype(A: classes.ForeignOperator) -> bool:
    return bool(np.dtype(A.dtype).kind == "c")


def _if_real(A: classes.ForeignOperator, name: str) -> Operator | None:
    """None if A computes in complex numbers, which its dtype does not tell.

    None also if it is faulty, and then the attempt at a complex form says why.
    """
    try:
        return as_operator(A, name)
    except TypeError, ValueError, ComplexWarning:
        return None


def _treats_parts_apart(A: classes.ForeignOperator, op: Operator) -> bool:
    """Whether A(iv) ≠ iA(v), as for a conjugation that does not declare `clinear=False`."""
    if op.is_explicit or not _has_complex_dtype(A):
        return False
    v = probe(A.shape[1])
    try:
        image = interleaved(A.matvec(1j * v))
    except TypeError, ComplexWarning:  # it cannot take complex numbers at all
        return False
    return not agree(image, interleaved(1j * op._matvec(v)), COMPLEX_LINEARITY_TOL)


def _probed(
    A: classes.ForeignOperator, name: str, from_complex: bool, flipped: bool, dtype: type
) -> RealForm:
    """A few products tell whether the image is complex, whether the adjoint fits, and the noise.

    A real vector is handed to A in this `dtype`.
    """
    op = ComplexMatrixFree(A, flipped, from_complex, True, dtype)
    image = paired(_checks.finite(op._matvec(probe(op.shape[1])), name))
    is_complex = bool(np.abs(image.imag).max() > IMAGINARY_ROUNDING * np.abs(image.real).max())
    op = ComplexMatrixFree(A, flipped, from_complex, is_complex, dtype)
    noise = dot_test(A, name, op._matvec, op._rmatvec, op.shape[1])
    op = ComplexMatrixFree(A, flipped, from_complex, is_complex, dtype, noise)
    return RealForm(op, is_complex)
