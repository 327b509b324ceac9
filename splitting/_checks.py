"""Turn what users pass into float64 data, or say which argument is wrong and why.

Each check takes a value, and the `name` by which its error message calls that value.
"""

import math
import numbers
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

type Array = NDArray[np.float64]
type Indices = NDArray[np.intp]
type Explicit = Any  # a 2-D NumPy array, or a CSR or CSC array of SciPy, which has no types

EPS = float(np.finfo(float).eps)
SINGLE_EPS = float(np.finfo(np.float32).eps)
SINGLE_ROUNDINGS = 100  # how many float32 roundings a check allows, for sums of many terms


class Formal:
    """A symbolic vector or number, on which the prover runs a step. Checks return it as it is."""


def real(value: object, name: str) -> Array:
    """`value` as a float64 array of any shape, not copied if it already is one."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    if isinstance(value, Formal):
        return cast(Array, value)
    if value is None or sparse.issparse(value):
        raise TypeError(f"{name} must be a dense array of numbers, got {type(value).__name__}")
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill or drop them")
    try:
        array = np.asarray(value)
        if array.dtype.kind in "biufO":
            return array.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None
    kind = "complex" if array.dtype.kind == "c" else f"of type {array.dtype}"
    raise ValueError(f"{name} must hold real numbers, but its entries are {kind}")


def finite(array: Array, name: str) -> Array:
    if not np.isfinite(array).all():
        raise ValueError(f"{name} contains {'NaN' if np.isnan(array).any() else 'inf'}")
    return array


def vector(value: object, name: str, size: int | None = None) -> Array:
    """A finite, flat, contiguous array; a single column counts as flat."""
    array = real(value, name)
    if array.ndim != 1 and array.shape[1:] != (1,):
        raise ValueError(f"{name} must be a flat vector, got shape {array.shape}")
    if size is not None and array.size != size:
        raise ValueError(f"{name} has {array.size} entries, expected {size}")
    return finite(array.ravel(), name)


def flattened(value: object, name: str, size: int, shape: tuple[int, ...] = ()) -> Array:
    """A flat copy of a vector, or of an array of this `shape`. It need not be finite."""
    array = real(value, name)
    if array.size != size or array.shape not in ((size,), (size, 1), shape):
        expected = shape if len(shape) > 1 else (size,)
        raise ValueError(f"{name} has shape {array.shape}, expected {expected}")
    return array.flatten()


def frozen(array: Array) -> Array:
    """A read-only copy, so that neither its owner nor the caller can change the other's."""
    array = array.copy()
    array.setflags(write=False)
    return array


def parameter(value: object, name: str, size: int | None = None, *, signed: bool = True) -> Array:
    """A number (as a 0-d array) or one number per coordinate, owned and read-only."""
    array = real(value, name)
    if array.ndim == 0:
        (number if signed else nonnegative)(float(array), name)
    else:
        array = vector(array, name, size)
        if not signed:
            nonnegative(array.min(initial=0.0), name)
    return frozen(array)


def filled(value: object, name: str, size: int, *, signed: bool = True) -> Array:
    """A vector of `size` entries, from as many or from one number."""
    return frozen(np.full(size, parameter(value, name, size, signed=signed)))


def length(array: Array) -> int | None:
    """The size that a `parameter` fixes: none if it is a number."""
    return array.size if array.ndim else None


def number(value: object, name: str) -> float:
    """One finite number, also from an array of one entry."""
    if isinstance(value, Formal):
        return cast(float, value)
    if not isinstance(value, float):
        array = real(value, name)
        if array.size != 1:
            raise ValueError(f"{name} must be one number, got shape {array.shape}")
        value = array.item()
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {'NaN' if math.isnan(value) else value}")
    return float(value)


def nonnegative(value: object, name: str) -> float:
    if (result := number(value, name)) < 0:
        raise ValueError(f"{name} must be nonnegative, got {result:g}")
    return result


def positive(value: object, name: str) -> float:
    if (result := number(value, name)) <= 0:
        raise ValueError(f"{name} must be positive, got {result:g}")
    return result


def bound(value: object, name: str) -> float:
    """A positive number, or inf for no bound."""
    return math.inf if isinstance(value, float) and value == math.inf else positive(value, name)


def seconds(value: object, name: str) -> float:
    """A time limit; None and inf mean that there is none."""
    return math.inf if value is None or value == math.inf else nonnegative(value, name)


def count(value: Any, name: str, least: int = 1) -> int:
    """An integer, also from a whole float such as 1e5, but not from a bool."""
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or isinstance(value, bool) or value < least:
        raise ValueError(f"{name} must be an integer of at least {least}, got {value!r}")
    return int(value)


def matrix(value: object, name: str) -> Explicit:
    """A finite, contiguous 2-D array, or a canonical CSR or CSC array; copied only if need be."""
    array: Explicit = value if sparse.issparse(value) else real(value, name)
    if array.ndim != 2 or 0 in array.shape:
        raise ValueError(f"{name} must be a nonempty 2-D matrix, got shape {array.shape}")
    if isinstance(array, np.ndarray):
        return finite(array if array.flags.forc else np.ascontiguousarray(array), name)
    if array.dtype.kind == "c":
        raise ValueError(f"{name} must hold real numbers, but its entries are complex")
    layout = sparse.csc_array if array.format == "csc" else sparse.csr_array
    array = layout(array.astype(float, copy=False))
    if not array.has_canonical_format:
        array = array.copy()
        array.sum_duplicates()
    finite(array.data, name)
    return array


def precision(value: object) -> float:
    """The relative rounding of an array, table or operator in the type that it came in."""
    is_table = hasattr(value, "columns")
    types = getattr(value, "dtypes", []) if is_table else [getattr(value, "dtype", "")]
    single = any(str(kind).lower() in ("float16", "float32", "complex64") for kind in types)
    return SINGLE_EPS if single else EPS


def tolerance(usual: float, precision: float) -> float:
    """A check's relative tolerance: `usual`, unless data of this precision cannot meet it."""
    return max(usual, SINGLE_ROUNDINGS * precision) if precision > EPS else usual


def norm(v: Array) -> float:
    """The Euclidean norm, at a third of the overhead of NumPy's."""
    return math.sqrt(v.dot(v))
