"""Dense Cholesky factors for compiled loops."""

import numpy as np

from splitting._checks import Array
from splitting._compiled import kernel
from splitting.models.tuned.penalty import least_positive

FIRST_RIDGE = 1e-11  # times the diagonal: above a Gram matrix's rounding, yet hardly felt
RIDGE_FACTOR, MAX_RIDGE = 1e3, 1e9  # a finite Hessian has a factor within these few retries


@kernel
def factor(H: Array, shift: Array) -> Array:
    """The Cholesky factor of H + Diag(shift), with the least ridge that rounding allows."""
    diagonal = np.diag(H).copy()  # H is shifted in place and put back, which saves a copy
    ridge, least = FIRST_RIDGE, least_positive(diagonal + shift)
    while ridge <= MAX_RIDGE:
        for i, entry in enumerate(diagonal):
            H[i, i] = entry + shift[i] + ridge * (abs(entry) if entry != 0 else least)
        try:
            L = np.ascontiguousarray(np.linalg.cholesky(H))
        except Exception:  # numba can catch no narrower class
            ridge *= RIDGE_FACTOR
        else:
            np.fill_diagonal(H, diagonal)
            return L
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
