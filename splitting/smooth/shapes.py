"""The shapes of data and of pylops operators, and whether they agree."""

from splitting import _checks
from splitting._arrays import Numbers, Shape, is_flat, numeric
from splitting.operators.classes import MatrixFree


def axes(A: object, side: str) -> Shape | None:
    """An operator's "dims" or "dimsd", if they have more than one axis."""
    if isinstance(A, MatrixFree):
        other_side = "dimsd" if side == "dims" else "dims"
        A, side = A.op, other_side if A.flipped else side
    dims = getattr(A, side, None)
    if not isinstance(dims, tuple) or len(dims) < 2 or not hasattr(A, "matvec"):
        return None
    return tuple(map(int, dims))


def data_shape(data: Numbers) -> Shape | None:
    """None for a number or a flat vector, which a single column counts as."""
    return None if is_flat(data.shape) else data.shape


def checked_data(
    value: object, name: str, size: int | None, shape: Shape | None, whose: str
) -> Numbers:
    """A finite array of `size` numbers that is flat or, if there is one, of this `shape`."""
    data = numeric(value, name)
    if not data.ndim:
        raise ValueError(f"{name} must be a flat vector or an array, got shape ()")
    if shape and data_shape(data) not in (None, shape):
        raise ValueError(f"{name} has shape {data.shape}, but {whose} are {shape}")
    if size not in (None, data.size):
        raise ValueError(f"{name} has {data.size} entries, expected {size}")
    return _checks.finite(data, name)
