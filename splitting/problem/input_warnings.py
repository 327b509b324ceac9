"""Warnings about composite problems that are well defined, but hardly what was meant."""

import math

from splitting._arrays import Shape
from splitting._warnings import warn
from splitting.smooth import LeastSquares, Smooth
from splitting.terms import Functional


def warn_of_axes(f: Functional | None, name: str, shape: Shape | None, whose: str) -> None:
    """Warn if f would refuse an array of this shape, also with neighbouring axes merged."""
    if f is None or shape is None or not (shape_error := _shape_error(f, shape, whose)):
        return
    matrices = [(math.prod(shape[:k]), math.prod(shape[k:])) for k in range(1, len(shape))]
    if all(_shape_error(f, matrix, whose) for matrix in matrices):
        warn(f"{name} will read its argument flat, in C order: {shape_error}", UserWarning)


def _shape_error(f: Functional, shape: Shape, whose: str) -> str | None:
    try:
        f.check_size(math.prod(shape), whose)
    except ValueError:
        return None  # that is an error, which `composite` raises
    try:
        f.check_shape(shape, whose)
    except ValueError as error:
        return str(error)
    return None


def warn_of_data_term(smooth: Smooth | None, shape: Shape, is_complex: bool) -> None:
    if not isinstance(smooth, LeastSquares):
        return
    if not is_complex and smooth.has_unreachable_data:
        cause = "smooth has complex data, but X and y are real, so only the real part is fitted"
        warn(f"{cause}; pass dtype=complex for a complex y", UserWarning)
    dims = smooth.claimed_dims
    if dims and dims != shape and sorted(dims) == sorted(shape):
        warn(f"y has shape {shape}, but the dims of smooth's X are {dims}", UserWarning)
