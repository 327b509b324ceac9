"""What all terms of an objective share, and the base of the smooth ones."""

import copy
import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NoReturn, Self, cast

import numpy as np

from splitting._arrays import Numbers, Shape, interleaved, is_flat, like, numeric
from splitting._checks import Array, finite, nonnegative, positive
from splitting.operators.classes import Operator, identity
from splitting.operators.solve import LinearSolver, linear_solver


class Functional(ABC):
    """A function of a flat real vector, of `size` entries or, if that is None, of any number.

    Its public methods also take an array of any shape, and a complex one if it has `on_complex`.
    """

    builtin = True  # set by the class statement, and never inherited
    size: int | None = None
    argument_shape: Shape | None = None  # the shape of more than one axis that its data imply
    has_complex_data = False  # if so, it has only its `on_complex` form
    _why_real = "it defines no on_complex"  # for the refusal of complex numbers
    __array_ufunc__ = None  # lets a NumPy scalar on the left defer to __rmul__

    def __init_subclass__(cls, builtin: bool = False, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.builtin = builtin
        if _outdates_complex_form(cls):
            cls.on_complex = Functional.on_complex  # type: ignore[method-assign]
            cls._why_real = "it changes the term that it subclasses, so it needs its own on_complex"

    def __call__(self, v: Any) -> float:
        term, point, _ = self._read(v)
        return float(term._value(point))

    @abstractmethod
    def _value(self, v: Array) -> float: ...

    def check_size(self, size: int, name: str) -> None:
        """Refuse a vector or block of this size, calling it `name`."""
        if self.size not in (None, size):
            raise ValueError(
                f"{name} has {size} entries, but {type(self).__name__} takes {self.size}"
            )

    def check_shape(self, shape: Shape, name: str) -> None:
        """Refuse an array of this shape, calling it `name`. If flat, only its size matters."""
        if not is_flat(shape):
            self._check_axes(shape, name)
        self.check_size(math.prod(shape), name)

    def _check_axes(self, shape: Shape, name: str) -> None:
        """Refuse a shape that is not flat, if its axes are not the ones that this term means."""
        self._expect(self.argument_shape, shape, name)

    def _expect(self, expected: Shape | None, shape: Shape, name: str) -> None:
        if expected not in (None, shape):
            raise ValueError(
                f"{name} has shape {shape}, but {type(self).__name__} takes {expected} "
                "or a flat vector"
            )

    def on_complex(self) -> "Functional":
        """The same function of complex numbers, as a real term on their interleaved parts."""
        raise ValueError(
            f"{type(self).__name__} has no meaning for complex numbers: {self._why_real}"
        )

    @cached_property
    def _twin(self) -> Self:
        """`on_complex()`, built once."""
        return cast(Self, self.on_complex())

    def _complex_form(self, name: str) -> Self:
        """`_twin`, or an error that blames the complex argument `name`."""
        try:
            return self._twin
        except ValueError as error:
            raise ValueError(f"{name} is complex, but {error}") from None

    def _refuse_real(self) -> NoReturn:
        """For the unchecked methods of a term that `has_complex_data`."""
        raise ValueError(
            f"{type(self).__name__} holds complex data, but a Block is real: build the problem "
            "with composite, or use the term's on_complex() on interleaved real and imaginary parts"
        )

    def _read(self, v: Any) -> tuple[Self, Array, Numbers]:
        """This term or its complex form, v as the flat vector that it takes, and v as an array."""
        array = numeric(v, "v")
        if not array.ndim:
            raise ValueError("v must be a flat vector or an array, got shape ()")
        if not array.size:
            raise ValueError("v is empty")
        if array.ndim > 1:
            self.check_shape(array.shape, "v")
        else:
            self.check_size(array.size, "v")
        if array.dtype.kind != "c" and not self.has_complex_data:
            return self, finite(array.ravel(), "v"), array
        array = array.astype(complex, copy=False)
        point = finite(interleaved(array), "v")
        return self._complex_form("v"), point, array

    def _add_up(self, terms: Sequence["Functional"], what: str) -> None:
        """Take the size, shape and kind of data of `terms`, which share this term's argument."""
        self.size = common_size((f.size for f in terms), what)
        self.argument_shape = common_shape((f.argument_shape for f in terms), what)
        self.has_complex_data = any(f.has_complex_data for f in terms)
        if self.argument_shape is not None:
            for f in terms:
                f.check_shape(self.argument_shape, f"the data of {what}")

    def _arguments(self) -> dict[str, Any]:
        """The constructor's arguments, from the attributes of the same names."""
        names = inspect.signature(type(self)).parameters
        return {name: getattr(self, name) for name in names if hasattr(self, name)}

    def __repr__(self) -> str:
        with np.printoptions(threshold=8, edgeitems=2):
            shown = ", ".join(f"{name}={value}" for name, value in self._arguments().items())
        return f"{type(self).__name__}({shown})"


def _outdates_complex_form(kind: type) -> bool:
    """Whether a user's class overrides a method of the term whose `on_complex` it inherits."""
    order = kind.__mro__
    place = next(k for k, base in enumerate(order) if "on_complex" in vars(base))
    if "_why_real" in vars(order[place]):  # what it inherits is a refusal
        return False
    added = [base for base in order[:place] if not vars(base).get("builtin")]
    methods = {name for base in added for name, part in vars(base).items() if callable(part)}
    overridden = (hasattr(order[place], name) for name in methods - {"__init__", "__repr__"})
    return any(overridden)


def constructor_arguments(f: Functional) -> dict[str, Any]:
    """The arguments that would build this term again."""
    return f._arguments()


def common_shape(shapes: Iterable[Shape | None], what: str) -> Shape | None:
    known = sorted({shape for shape in shapes if shape is not None})
    if len(known) > 1:
        raise ValueError(f"{what} differ in shape: {' and '.join(map(str, known))}")
    return known[0] if known else None


def common_size(sizes: Iterable[int | None], what: str) -> int | None:
    known = sorted({size for size in sizes if size is not None})
    if len(known) > 1:
        raise ValueError(f"{what} differ in size: {' and '.join(map(str, known))}")
    return known[0] if known else None


class Smooth(Functional, builtin=True):
    """A convex function with a Lipschitz gradient and a majorant Σ̂ that satisfies (1.5).

    A subclass defines `_value`, `_gradient` and `_majorant`, and sets `quadratic` if (1.5) is an
    equality.
    """

    quadratic = False
    _why_real = "it is defined on real ones only"
    hasgrad = True  # PyProximal's combinators ask
    _factored: tuple[tuple[int, float], LinearSolver] | None = None  # for the last size and step

    def gradient(self, v: Any) -> Numbers:
        """∇f(v), in the shape of v; that of a single column is flat."""
        term, point, array = self._read(v)
        return like(term._gradient(point), array.ravel() if is_flat(array.shape) else array)

    grad = gradient  # PyProximal's name

    def prox(self, v: Any, step: Any = 1.0) -> Numbers:
        """argmin step·f(u) + ½‖u − v‖² for a quadratic f, as PyProximal's solvers need."""
        if not self.quadratic:
            raise TypeError(
                f"{type(self).__name__} is not quadratic, so it has no prox; "
                "use a solver that takes its gradient"
            )
        term, point, array = self._read(v)
        return like(term._resolvent(point, positive(step, "step")), array)

    def _resolvent(self, point: Array, step: float) -> Array:
        key, factored = (point.size, step), self._factored
        if factored is None or factored[0] != key:
            H = identity(point.size) + step * self.sized(point.size).majorant
            self._factored = factored = key, linear_solver(H)
        move: Array = factored[1](step * self._gradient(point))
        return point - move

    def proxdual(self, v: Any, step: Any = 1.0) -> Numbers:
        """The prox of the conjugate, by Moreau's identity."""
        array, step = self._read(v)[2], positive(step, "step")
        return np.asarray(array - step * self.prox(array / step, 1 / step))

    def on_complex(self) -> "Smooth":
        return cast(Smooth, super().on_complex())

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
        vars(twin).pop("_twin", None)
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


class Combination(Smooth, builtin=True):
    """Σ weightᵢ · termᵢ."""

    def __init__(self, terms: list[Smooth], weights: list[float]) -> None:
        self.terms, self.weights = terms, weights
        self._add_up(terms, "the smooth terms")
        self.quadratic = all(f.quadratic for f in terms)

    def _check_axes(self, shape: Shape, name: str) -> None:
        for f in self.terms:
            f.check_shape(shape, name)

    def on_complex(self) -> Smooth:
        terms = self.terms if self.size is None else [f.sized(self.size) for f in self.terms]
        return Combination([f.on_complex() for f in terms], self.weights)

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
