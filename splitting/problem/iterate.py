"""A point of problem (1.1)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from splitting import _checks
from splitting._arrays import Numbers
from splitting._checks import Array


class Point(Protocol):
    """Anything with a y, a z and an x, such as an `Iterate` or a `Result`."""

    @property
    def y(self) -> Array: ...
    @property
    def z(self) -> Array: ...
    @property
    def x(self) -> Array: ...


# What users may pass as a point. For a composite problem, an array stands for y.
type PointLike = Point | Sequence[ArrayLike] | Numbers


@dataclass(init=False, eq=False, slots=True)
class Iterate:
    """A point u = (y, z, x) of problem (1.1).

    It unpacks as `y, z, x = u`, and points can be added, subtracted and multiplied by a number.

    Parameters
    ----------
    y, z : array_like
        The two variables, as flat real vectors. An array of float64 is not copied.
    x : array_like
        The multiplier of the constraint.

    Examples
    --------
    >>> from splitting import Iterate
    >>> (2 * Iterate([1], [2], [2])).norm()
    6.0
    """

    y: Array
    z: Array
    x: Array

    __array_ufunc__ = None  # lets a NumPy scalar on the left defer to __rmul__

    def __init__(self, y: ArrayLike, z: ArrayLike, x: ArrayLike) -> None:
        self.y, self.z, self.x = _checks.real(y, "y"), _checks.real(z, "z"), _checks.real(x, "x")

    def __iter__(self) -> Iterator[Array]:
        return iter((self.y, self.z, self.x))

    def __add__(self, other: Iterate) -> Iterate:
        return Iterate(self.y + other.y, self.z + other.z, self.x + other.x)

    def __sub__(self, other: Iterate) -> Iterate:
        return Iterate(self.y - other.y, self.z - other.z, self.x - other.x)

    def __mul__(self, factor: float) -> Iterate:
        return Iterate(factor * self.y, factor * self.z, factor * self.x)

    __rmul__ = __mul__

    def copy(self) -> Iterate:
        """Return a point that shares no memory with this one."""
        return Iterate(self.y.copy(), self.z.copy(), self.x.copy())

    def flat(self) -> Array:
        """Return y, z and x end to end. `Problem.unflatten` is the inverse."""
        return np.concatenate((self.y, self.z, self.x))

    def norm(self) -> float:
        """Return the Euclidean norm of (y, z, x)."""
        square = self.y.dot(self.y) + self.z.dot(self.z) + self.x.dot(self.x)
        root: float = math.sqrt(square) if isinstance(square, float) else square**0.5
        return root
