"""Between users' arrays, of any shape and maybe complex, and the flat real vectors inside.

A complex vector is held as its real and imaginary parts, interleaved, so that the dot product of
two of them is Re⟨a, b⟩.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from splitting._checks import Array, real

Numbers: TypeAlias = NDArray[Any]  # float64 or complex128
Shape: TypeAlias = tuple[int, ...]


def numeric(value: Any, name: str) -> Numbers:
    """`value` as a float64 or a complex128 array of any shape, not copied if it already is one."""
    try:
        is_complex = np.iscomplexobj(value) and not np.ma.is_masked(value)
    except ValueError:  # ragged, which `real` reports by name
        is_complex = False
    return np.asarray(value, dtype=complex) if is_complex else real(value, name)


def interleaved(values: Numbers) -> Array:
    """Real or complex numbers as a flat vector of twice as many, which may share their memory."""
    return np.ascontiguousarray(values, dtype=complex).ravel().view(float)


def paired(v: Array) -> Numbers:
    """The inverse of `interleaved`."""
    return np.ascontiguousarray(v, dtype=float).view(complex)
