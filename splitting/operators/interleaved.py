"""The atoms of real forms: operators whose argument or image holds interleaved (re, im) pairs."""

from collections.abc import Hashable
from functools import cached_property

import numpy as np
from scipy import sparse

from splitting._arrays import paired
from splitting._checks import EPS, Array, Explicit, precision
from splitting.operators.classes import ForeignOperator, Grid, Matrix, Operator, argument_shape


class EachPart(Operator):
    """op ⊗ I₂: a real operator, applied to the real parts and to the imaginary ones."""

    def __init__(self, op: Operator) -> None:
        super().__init__(2 * op.shape[0], 2 * op.shape[1])
        self.op, self.is_explicit = op, op.is_explicit
        self.noise, self.precision = op.noise, op.precision
        self.grid = None if op.grid is None else Grid(op.grid.real_shape, is_complex=True)

    @property
    def key(self) -> Hashable:
        return "each part", self.op.key

    def nnz_bound(self) -> float:
        is_dense = isinstance(self.op, Matrix) and not sparse.issparse(self.op.A)
        return (4 if is_dense else 2) * self.op.nnz_bound()  # dense entries hold their zeros too

    def entries(self) -> Explicit:
        return kron(self.op.entries(), np.eye(2))

    def _matvec(self, x: Array) -> Array:
        if isinstance(self.op, Matrix):
            return np.ravel(self.op.A @ x.reshape(-1, 2))
        out = np.empty(self.shape[0])
        for k in (0, 1):
            out[k::2] = self.op._matvec(x[k::2])
        return out

    @cached_property
    def _transposed(self) -> Operator:
        return EachPart(self.op.H)


class Embedding(Operator):
    """v ↦ v + 0i, or with `flipped` its adjoint, which takes real parts."""

    is_explicit = True

    def __init__(self, size: int, flipped: bool = False) -> None:
        super().__init__(*((size, 2 * size) if flipped else (2 * size, size)))
        self.size, self.flipped = size, flipped

    @property
    def key(self) -> Hashable:
        return "embedding", self.size, self.flipped

    def nnz_bound(self) -> float:
        return self.size

    def entries(self) -> Explicit:
        embedding = kron(sparse.eye_array(self.size), np.array([[1.0], [0.0]]))
        return embedding.T if self.flipped else embedding

    def _matvec(self, x: Array) -> Array:
        return x[::2].copy() if self.flipped else x.astype(complex).view(float)

    @cached_property
    def _transposed(self) -> Operator:
        return Embedding(self.size, not self.flipped)


class ComplexMatrixFree(Operator):
    """A pylops or SciPy operator that computes in complex numbers, or with `flipped` its adjoint.

    A side that is not interleaved is real: it is handed over as `real_type`, and the real part of
    a product is its adjoint.
    """

    def __init__(
        self,
        op: ForeignOperator,
        flipped: bool,
        from_complex: bool,
        to_complex: bool,
        real_type: type = complex,
        noise: float = EPS,
    ) -> None:
        rows, columns = op.shape[::-1] if flipped else op.shape
        super().__init__((1 + to_complex) * rows, (1 + from_complex) * columns)
        self.op, self.flipped, self.real_type = op, flipped, real_type
        self.from_complex, self.to_complex = from_complex, to_complex
        self.noise, self.precision = noise, max(noise, precision(op))
        self.grid = Grid(argument_shape(op, flipped), from_complex)

    @property
    def key(self) -> Hashable:
        return "complex", id(self.op), self.flipped, self.from_complex, self.to_complex

    def _matvec(self, x: Array) -> Array:
        """Copied both ways: the operator may overwrite its input, or reuse its output's buffer."""
        argument = paired(x).copy() if self.from_complex else x.astype(self.real_type)
        image = np.ravel((self.op.rmatvec if self.flipped else self.op.matvec)(argument))
        return image.astype(complex).view(float) if self.to_complex else image.real.astype(float)

    @cached_property
    def _transposed(self) -> Operator:
        sides = self.to_complex, self.from_complex
        return ComplexMatrixFree(self.op, not self.flipped, *sides, self.real_type, self.noise)


def kron(A: Explicit, B: Array) -> Explicit:
    """A ⊗ B for a small dense B, sparse if A is."""
    if sparse.issparse(A):
        return sparse.csr_array(sparse.kron(A, sparse.coo_array(B), format="csr"))
    return np.kron(A, B)
