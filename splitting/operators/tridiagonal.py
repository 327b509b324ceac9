"""Systems that the DCT diagonalises, solved along one axis by elimination instead.

That is several times quicker than a pair of transforms, and its speed does not depend on the prime
factors of the axis's length.
"""

import math
from typing import Self

import numpy as np
from scipy import fft

from splitting._checks import Array
from splitting._compiled import kernel
from splitting.operators.bases import Basis, Cosines
from splitting.operators.structure import STRUCTURE_TOL


class Tridiagonal:
    """H⁻¹, where H is a·I + b·DᵀD along `axis` for each cosine along the others.

    D is the first difference. a and b have the shape (before the axis, after it).
    """

    def __init__(self, shape: tuple[int, ...], axis: int, a: Array, b: Array) -> None:
        self.shape, self.b = shape, b
        self.others = [other for other in range(len(shape)) if other != axis]
        self.inverses = _inverse_pivots(a, b, shape[axis])

    @classmethod
    def of(cls, basis: Basis, symbol: Array) -> Self | None:
        """None unless this positive symbol has that form along the axis with the slowest DCT."""
        if not isinstance(basis, Cosines) or basis.grid.is_complex:
            return None
        shape = basis.grid.shape
        axis = max(range(len(shape)), key=lambda axis: _largest_prime_factor(shape[axis]))
        lines = np.broadcast_to(symbol, shape).reshape(math.prod(shape[:axis]), shape[axis], -1)
        squares = 4 * np.sin(basis.frequencies(axis).ravel() / 2) ** 2
        a, b = lines[:, 0].copy(), (lines[:, -1] - lines[:, 0]) / squares[-1]
        return cls(shape, axis, a, b) if _fits(lines, a, b, squares, STRUCTURE_TOL) else None

    def __call__(self, v: Array) -> Array:
        lines = np.ascontiguousarray(fft.dctn(v.reshape(self.shape), axes=self.others))
        lines = lines if self.others else lines.copy()
        _eliminate(lines.reshape(self.inverses.shape), self.b, self.inverses)
        return np.ravel(fft.idctn(lines, axes=self.others, overwrite_x=True))


def _largest_prime_factor(n: int) -> int:
    factor = 2
    while factor**2 <= n:
        n, factor = (n, factor + 1) if n % factor else (n // factor, factor)
    return n


@kernel
def _fits(lines: Array, a: Array, b: Array, squares: Array, tol: float) -> bool:
    """Whether each line of the symbol is a + b·squares, with b ≥ 0."""
    for i, k, j in np.ndindex(lines.shape):
        if not abs(a[i, j] + b[i, j] * squares[k] - lines[i, k, j]) <= tol * lines[i, k, j]:
            return False
    return bool(b.min() >= 0)


@kernel
def _inverse_pivots(a: Array, b: Array, length: int) -> Array:
    """Each pivot is b, but for the last, plus an excess that is found without cancellation."""
    inverses, excess = np.empty((a.shape[0], length, a.shape[1])), a.copy()
    for i in range(a.shape[0]):
        for k in range(length):
            for j in range(a.shape[1]):
                inverses[i, k, j] = 1 / (excess[i, j] + b[i, j] * (k < length - 1))
                excess[i, j] = a[i, j] + b[i, j] * excess[i, j] * inverses[i, k, j]
    return inverses


@kernel
def _eliminate(v: Array, b: Array, inverses: Array) -> None:
    """The Thomas algorithm along the middle axis of v, in place."""
    count, length, inner = v.shape
    for i in range(count):
        for k in range(length):
            for j in range(inner):
                carried = b[i, j] * v[i, k - 1, j] if k else 0.0
                v[i, k, j] = (v[i, k, j] + carried) * inverses[i, k, j]
        for k in range(length - 2, -1, -1):
            for j in range(inner):
                v[i, k, j] += b[i, j] * inverses[i, k, j] * v[i, k + 1, j]
