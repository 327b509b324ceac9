"""Between users' arrays, of any shape and maybe complex, and the flat real vectors inside.

A complex vector is held as its real and imaginary parts, interleaved, so that the dot product of
two of them is Re⟨a, b⟩.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from splitting._checks import Array, Formal, finite, frozen, parameter, real

type Numbers = NDArray[Any]  # float64 or complex128
type Shape = tuple[int, ...]


def numeric(value: Any, name: str) -> Numbers:
    """`value` as a float64 or a complex128 array of any shape, not copied if it already is one."""
    if isinstance(value, Formal) or (type(value) is np.ndarray and value.dtype.kind != "c"):
        return real(value, name)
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


def like(v: Array, model: Numbers) -> Numbers:
    """A flat real result in the shape of `model`, and complex if that is."""
    return (paired(v) if model.dtype.kind == "c" else v).reshape(model.shape)


def doubled(values: Array) -> Array:
    """One number for each complex entry, as one for each of its parts. A single one stays so."""
    return np.repeat(values, 2) if np.ndim(values) else values


def is_flat(shape: Shape) -> bool:
    """Whether this is the shape of a number, a vector or a single column."""
    return shape[1:] in ((), (1,))


def shaped(value: object, name: str, *, signed: bool = True) -> tuple[Array, Shape | None]:
    """A real `parameter` from an array of any shape, and that shape unless it is flat."""
    array = real(value, name)
    if is_flat(array.shape):
        return parameter(array, name, signed=signed), None
    return parameter(array.ravel(), name, signed=signed), array.shape


def shaped_numbers(value: object, name: str) -> tuple[Numbers, Shape | None]:
    """The same for data that may be complex."""
    array = numeric(value, name)
    if array.dtype.kind != "c":
        return shaped(array, name)
    flat = frozen(finite(array.ravel() if array.ndim else array, name))
    return flat, None if is_flat(array.shape) else array.shape
