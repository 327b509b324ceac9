"""What all terms of an objective share, and the base of the smooth ones."""

import copy
import inspect
from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from splitting._checks import Array, nonnegative, positive, vector
from splitting.operators.classes import Operator, identity
from splitting.operators.solve import LinearSolver, linear_solver


class Functional(ABC):
    """A function of a flat real vector, of `size` entries or, if that is None, of any number."""

    size: int | None = None
    __array_ufunc__ = None  # lets a NumPy scalar on the left defer to __rmul__

    def __call__(self, v: Any) -> float:
        return float(self._value(self._argument(v)))

    @abstractmethod
    def _value(self, v: Array) -> float: ...

    def check_size(self, size: int, name: str) -> None:
        """Refuse a vector or block of this size, calling it `name`."""
        if self.size not in (None, size):
            raise ValueError(
                f"{name} has {size} entries, but {type(self).__name__} takes {self.size}"
            )

    def _argument(self, v: Any) -> Array:
        point = vector(v, "v")
        if not point.size:
            raise ValueError("v is empty")
        self.check_size(point.size, "v")
        return point

    def _arguments(self) -> dict[str, Any]:
        """The constructor's arguments, from the attributes of the same names."""
        names = inspect.signature(type(self)).parameters
        return {name: getattr(self, name) for name in names if hasattr(self, name)}

    def __repr__(self) -> str:
        with np.printoptions(threshold=8, edgeitems=2):
            shown = ", ".join(f"{name}={value}" for name, value in self._arguments().items())
        return f"{type(self).__name__}({shown})"


def common_size(sizes: Iterable[int | None], what: str) -> int | None:
    known = sorted({size for size in sizes if size is not None})
    if len(known) > 1:
        raise ValueError(f"{what} differ in size: {' and '.join(map(str, known))}")
    return known[0] if known else None


class Smooth(Functional):
    """A convex function with a Lipschitz gradient and a majorant Σ̂ that satisfies (1.5).

    A subclass defines `_value`, `_gradient` and `_majorant`, and sets `quadratic` if (1.5) is an
    equality.
    """

    quadratic = False
    hasgrad = True  # PyProximal's combinators ask
    _factored: tuple[tuple[int, float], LinearSolver] | None = None  # for the last size and step

    def gradient(self, v: Any) -> Array:
        return self._gradient(self._argument(v))

    grad = gradient  # PyProximal's name

    def prox(self, v: Any, step: Any = 1.0) -> Array:
        """argmin step·f(u) + ½‖u − v‖² for a quadratic f, as PyProximal's solvers need."""
        if not self.quadratic:
            raise TypeError(
                f"{type(self).__name__} is not quadratic, so it has no prox; "
                "use a solver that takes its gradient"
            )
        point, step = self._argument(v), positive(step, "step")
        key, factored = (point.size, step), self._factored
        if factored is None or factored[0] != key:
            H = identity(point.size) + step * self.sized(point.size).majorant
            self._factored = factored = key, linear_solver(H)
        move: Array = factored[1](step * self._gradient(point))
        return np.reshape(point - move, np.shape(v))

    def proxdual(self, v: Any, step: Any = 1.0) -> Array:
        """The prox of the conjugate, by Moreau's identity."""
        point, step = self._argument(v), positive(step, "step")
        nearest = self.prox(point / step, 1 / step)
        return np.reshape(point - step * nearest, np.shape(v))

    @cached_property
    def majorant(self) -> Operator:
        """Σ̂, as a pylops operator."""
        if self.size is None:
            raise ValueError(f"{type(self).__name__} takes any size; use .sized(n).majorant")
        return self._majorant(self.size)

    def sized(self, size: int) -> "Smooth":
        """This term on vectors of `size` entries."""
        self.check_size(size, "the block")
        if self.size is not None:
            return self
        twin = copy.copy(self)
        twin.size = size
        return twin

    @abstractmethod
    def _gradient(self, v: Array) -> Array: ...

    @abstractmethod
    def _majorant(self, size: int) -> Operator: ...

    def __mul__(self, factor: float) -> "Smooth":
        return Combination([self], [nonnegative(factor, "the factor of a smooth term")])

    __rmul__ = __mul__

    def __add__(self, other: "Smooth") -> "Smooth":
        return (
            Combination([self, other], [1.0, 1.0]) if isinstance(other, Smooth) else NotImplemented
        )

    def __radd__(self, other: Any) -> "Smooth":
        return self if isinstance(other, int) and other == 0 else NotImplemented  # for sum()


class Combination(Smooth):
    """Σ weightᵢ · termᵢ."""

    def __init__(self, terms: list[Smooth], weights: list[float]) -> None:
        self.terms, self.weights = terms, weights
        self.size = common_size((f.size for f in terms), "the smooth terms")
        self.quadratic = all(f.quadratic for f in terms)

    def _total(self, parts: Iterable[Any]) -> Any:
        first, *rest = (w * part for w, part in zip(self.weights, parts, strict=True))
        return sum(rest, first)

    def _value(self, v: Array) -> float:
        return float(self._total(f._value(v) for f in self.terms))

    def _gradient(self, v: Array) -> Array:
        return np.asarray(self._total(f._gradient(v) for f in self.terms))

    def _majorant(self, size: int) -> Operator:
        total: Operator = self._total(f.sized(size).majorant for f in self.terms)
        return total
