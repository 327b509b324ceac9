"""Complex linear maps, as real ones on interleaved vectors."""

from typing import Any, NamedTuple

import numpy as np
import pylops
from scipy import sparse
from scipy.sparse.linalg import LinearOperator as SciPyOperator

from splitting._arrays import interleaved, numeric, paired
from splitting._checks import Array
from splitting.operators.classes import Diagonal, Operator, Product, Selection, Sum, Term
from splitting.operators.convert import as_operator
from splitting.operators.structure import probe


class RealForm(NamedTuple):
    operator: Operator
    is_complex: bool  # whether its image is interleaved


def real_form(A: Any, name: str, *, from_complex: bool, to_complex: bool = False) -> RealForm:
    """A real or complex matrix or operator, on an argument that is real or `from_complex`.

    The image is complex if the argument or A is, or if `to_complex` asks for it.
    """
    if has_complex_values(A, name):
        return RealForm(_of_complex(A, name, from_complex), True)
    op = as_operator(A, name)
    if from_complex:
        return RealForm(on_pairs(op), True)
    if to_complex:
        return RealForm(Product(_real_parts(op.shape[0]).H, op), True)
    return RealForm(op, False)


def has_complex_values(A: Any, name: str) -> bool:
    """Whether A or its adjoint gives complex numbers for real ones. A dtype does not tell."""
    if isinstance(A, Operator):
        return False
    if not isinstance(A, pylops.LinearOperator | SciPyOperator):
        return bool(np.iscomplexobj(A if sparse.issparse(A) else numeric(A, name)))
    return bool(np.iscomplexobj(A.matvec(probe(A.shape[1]))))


def on_pairs(op: Operator) -> Operator:
    """A real operator applied to both parts of a complex vector: op ⊗ I₂."""
    match op:
        case Sum():
            terms = [Term(w, on_pairs(atom), 2 * i, 2 * j) for w, atom, i, j in op.terms]
            return Sum((2 * op.shape[0], 2 * op.shape[1]), terms)
        case Diagonal():
            values = np.repeat(op.values, 2) if np.ndim(op.values) else op.values
            return Diagonal(2 * op.shape[0], values)
    return _EachPart(op)


class _EachPart(Operator):
    def __init__(self, op: Operator) -> None:
        super().__init__(2 * op.shape[0], 2 * op.shape[1])
        self.op = op

    def _matvec(self, x: Array) -> Array:
        return np.column_stack([self.op._matvec(x[k::2].copy()) for k in (0, 1)]).ravel()

    def _rmatvec(self, x: Array) -> Array:
        return np.column_stack([self.op._rmatvec(x[k::2].copy()) for k in (0, 1)]).ravel()

    def _adjoint(self) -> Operator:
        return _EachPart(self.op.H)


def _real_parts(size: int) -> Operator:
    return Selection(2 * np.arange(size), 2 * size)


def _of_complex(A: Any, name: str, from_complex: bool) -> Operator:
    if not isinstance(A, pylops.LinearOperator | SciPyOperator):
        A = pylops.MatrixMult(A if sparse.issparse(A) else numeric(A, name), dtype=complex)

    def forward(x: Array) -> Array:
        return interleaved(A.matvec(paired(x) if from_complex else x.astype(complex)))

    def backward(x: Array) -> Array:
        image = A.rmatvec(paired(x))
        return interleaved(image) if from_complex else np.real(image)

    shape = 2 * A.shape[0], (1 + from_complex) * A.shape[1]
    return as_operator(SciPyOperator(shape, forward, backward, dtype=float), name)
