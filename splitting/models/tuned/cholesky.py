"""Dense Cholesky factors for compiled loops."""

import numpy as np

from splitting._checks import Array
from splitting._compiled import kernel
from splitting.models.tuned.penalty import least_positive


@kernel
def factor(H: Array, shift: Array) -> Array:
    """The Cholesky factor of H + Diag(shift), with the least ridge that rounding allows."""
    ridge, least = 1e-11, least_positive(np.diag(H) + shift)
    while True:
        shifted = H.copy()
        for i in range(shift.size):
            shifted[i, i] += shift[i] + ridge * (abs(H[i, i]) if H[i, i] != 0 else least)
        try:
            return np.ascontiguousarray(np.linalg.cholesky(shifted))
        except Exception:  # numba can catch no narrower class
            ridge *= 1e3
        if ridge > 1e9:
            raise ValueError("the Hessian overflowed; rescale the data")


@kernel
def solve(L: Array, b: Array) -> Array:
    """(LLᵀ)⁻¹b, reading L along its rows both ways."""
    v = b.copy()
    for i in range(v.size):
        row, total = L[i], 0.0
        for j in range(i):
            total += row[j] * v[j]
        v[i] = (v[i] - total) / row[i]
    for i in range(v.size - 1, -1, -1):
        row = L[i]
        v[i] = known = v[i] / row[i]
        for j in range(i):
            v[j] -= known * row[j]
    return v
