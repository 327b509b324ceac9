"""Formal numbers, vectors and scalars, on which a user's own code runs.

Every term carries a power of σ, which is zero unless σ was left automatic.
"""

import math
import numbers
import operator
import sys
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NoReturn, Self, TypeAlias

import numpy as np

from splitting._checks import Formal
from splitting.verify.proof import algebra
from splitting.verify.proof.algebra import CONSTANT, ONE, Word, collect, combine
from splitting.verify.proof.trace.rationals import rational
from splitting.verify.proof.trace.signals import (
    ARITHMETIC,
    COMPARISONS,
    CONVERSIONS,
    ENTRIES,
    Incognito,
    NotANumber,
    NotHomogeneous,
    Untraceable,
    is_users,
    refusing,
)

Terms: TypeAlias = dict[tuple[int, Word], Fraction]
MAX_WORD = 12

_UFUNCS: dict[Any, Callable[..., Any]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.negative: operator.neg,
    np.matmul: operator.matmul,
    np.power: operator.pow,
    np.square: lambda v: v**2,
    np.sqrt: lambda v: v**0.5,
}
_USUAL: dict[str, Any] = {"ord": 2, "dtype": np.dtype(float)}  # options that change nothing


class Traced(Formal):
    """It sends NumPy's arithmetic to Python's operators, and refuses the rest of NumPy."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "__call__" and ufunc in _UFUNCS and _writes_nothing(inputs, options):
            return _UFUNCS[ufunc](*map(lifted, inputs))
        if all(isinstance(value, numbers.Real) for value in inputs):
            return getattr(ufunc, method)(*map(float, inputs), **options)
        raise Untraceable(f"np.{ufunc.__name__} acts on entries or values")

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if all(isinstance(value, numbers.Real) for value in args):
            return function(*map(float, args), **options)
        is_plain = all(_USUAL.get(name, ...) == value for name, value in options.items())
        match function.__name__, [*map(lifted, args)] if is_plain else None:
            case "dot" | "vdot" | "inner", [Vector() as u, Vector() as v]:
                return u @ v
            case "norm", [Vector() as v] | [Vector() as v, Exact(value=2)]:
                return (v @ v) ** 0.5
            case "sum", [Products() as products]:
                return products.sum()
            case "zeros_like", [Vector() as v]:
                return 0 * v
            case "copy", [Vector() as v]:
                return v
            case "concatenate", [tuple() | list() as parts]:
                return stacked([*map(as_vector, parts)])
        raise Untraceable(f"np.{function.__name__} acts on entries or values")


def _writes_nothing(inputs: tuple[Any, ...], options: dict[str, Any]) -> bool:
    """Or it is `zeros += vector`, which Python finishes by binding the name to the result."""
    return not options or (options.keys() == {"out"} and options["out"][0] is inputs[0])


def lifted(value: Any) -> Any:
    """A number as an `Exact`, and an array of zeros as a `Vector`; anything else as it is."""
    if isinstance(value, Formal):
        return value
    if isinstance(value, np.ndarray):
        if value.ndim == 0:
            return lifted(value.item())
        if value.ndim > 1 or value.any():
            raise Untraceable("it uses an array of fixed entries")
        return Vector({}, None)
    if isinstance(value, numbers.Rational):
        return Exact(Fraction(int(value.numerator), int(value.denominator)))
    return Exact(rational(float(value))) if isinstance(value, numbers.Real) else value


def as_vector(value: Any) -> "Vector":
    if not isinstance(vector := lifted(value), Vector):
        raise Untraceable(f"it has a {type(value).__name__} where a vector is needed")
    return vector


def _on_numbers(method: Callable[["Exact", "Exact"], Any]) -> Callable[["Exact", Any], Any]:
    def lifting(self: "Exact", other: Any) -> Any:
        other = lifted(other)
        return method(self, other) if isinstance(other, Exact) else NotImplemented

    return lifting


class Exact(Traced):
    """value·σ^power, in exact arithmetic."""

    def __init__(self, value: Fraction, power: int = 0) -> None:
        self.value, self.power = value, power if value else 0

    def _plus(self, other: "Exact") -> "Exact":
        if self.value and other.value and self.power != other.power:
            raise NotHomogeneous
        return Exact(self.value + other.value, self.power or other.power)

    def _times(self, other: "Exact") -> "Exact":
        return Exact(self.value * other.value, self.power + other.power)

    @property
    def inverse(self) -> "Exact":
        return Exact(1 / self.value, -self.power)

    def _raised(self, exponent: "Exact") -> Any:
        if exponent.power or exponent.value.denominator > 1 or abs(exponent.value) > 1000:
            return lifted(float(self) ** float(exponent))
        return Exact(self.value ** int(exponent.value), self.power * int(exponent.value))

    __add__ = __radd__ = _on_numbers(_plus)
    __sub__ = _on_numbers(lambda a, b: a._plus(-b))
    __rsub__ = _on_numbers(lambda a, b: b._plus(-a))
    __rmul__ = _on_numbers(_times)
    __truediv__ = _on_numbers(lambda a, b: a._times(b.inverse))
    __rtruediv__ = _on_numbers(lambda a, b: b._times(a.inverse))
    __pow__ = _on_numbers(_raised)
    __rpow__ = _on_numbers(lambda a, b: b._raised(a))

    def __mul__(self, other: Any) -> Any:
        other = lifted(other)
        return self._times(other) if isinstance(other, Exact) else other.__rmul__(self)

    def _compared(self, other: Any, test: Callable[[Any, Any], bool]) -> Any:
        if isinstance(other, float) and not math.isfinite(other):
            return test(0.0, other)
        return test((self - other).value, 0) if isinstance(other, numbers.Real) else NotImplemented

    def __eq__(self, other: object) -> Any:
        return self._compared(other, operator.eq)

    def __lt__(self, other: Any) -> Any:
        return self._compared(other, operator.lt)

    def __le__(self, other: Any) -> Any:
        return self._compared(other, operator.le)

    def __gt__(self, other: Any) -> Any:
        return self._compared(other, operator.gt)

    def __ge__(self, other: Any) -> Any:
        return self._compared(other, operator.ge)

    def __neg__(self) -> "Exact":
        return Exact(-self.value, self.power)

    def __abs__(self) -> "Exact":
        return Exact(abs(self.value), self.power)

    def __bool__(self) -> bool:
        return bool(self.value)

    def __hash__(self) -> int:
        return hash(self.value)

    def __float__(self) -> float:
        if self.power:
            raise NotHomogeneous
        return float(self.value)

    def __int__(self) -> int:
        return int(float(self))

    def __format__(self, spec: str) -> str:
        return format(float(self.value), spec)

    def __repr__(self) -> str:
        return format(self)


numbers.Real.register(Exact)


class Parameter(Exact):
    """A solver's attribute, which notes whether the code has used it."""

    def __init__(self, number: Exact) -> None:
        self._number, self.power, self.is_used = number, number.power, False

    @property
    def value(self) -> Fraction:  # type: ignore[override]
        self.is_used = True
        return self._number.value

    def __repr__(self) -> str:
        return repr(self._number)


@refusing(lambda: Untraceable("it depends on a size"), COMPARISONS, CONVERSIONS, ARITHMETIC)
class Size:
    """It serves for `np.zeros(size)`. That array is long, and those of the replay are short."""

    def __index__(self) -> int:
        return 2003

    def __int__(self) -> int:
        if is_users(sys._getframe(1)):
            raise Untraceable("it depends on a size")
        return self.__index__()


class Linear(Traced, Incognito):
    """A rational combination. A subclass says what can be added to it, and makes the result."""

    terms: Terms

    def _with(self, terms: Terms, other: Any = None) -> Self:
        """Something like this one, or like its sum with `other`."""
        raise NotImplementedError

    def _addend(self, other: Any) -> Self:
        raise NotImplementedError

    def _scaled(self, factor: Exact) -> Self:
        terms = ((n + factor.power, key, factor.value * c) for (n, key), c in self.terms.items())
        return self._with({(n, key): c for n, key, c in terms if c})

    def _product(self, other: Any) -> Any:
        raise Untraceable("a step size or a weight depends on the iterates")

    def __add__(self, other: Any) -> Self:
        other = self._addend(other)
        return self._with(combine((1, self.terms), (1, other.terms)), other)

    def __mul__(self, other: Any) -> Any:
        other = lifted(other)
        return self._scaled(other) if isinstance(other, Exact) else self._product(other)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Any) -> Self:
        return self + -self._addend(other)

    def __rsub__(self, other: Any) -> Self:
        return (-self).__add__(other)

    def __truediv__(self, other: Any) -> Any:
        other = lifted(other)
        if isinstance(other, Exact):
            return self._scaled(other.inverse)
        return Linear._product(self, other)

    def __neg__(self) -> Self:
        return self._scaled(Exact(-ONE))

    def __pos__(self) -> Self:
        return self


def _branch() -> Untraceable:
    return Untraceable("it branches on a value")


def _entrywise() -> Untraceable:
    return Untraceable("it acts on a vector's entries")


def _nonlinear() -> Untraceable:
    return Untraceable("it is not linear in inner products and function values")


@refusing(_branch, COMPARISONS)
@refusing(_entrywise, ENTRIES, CONVERSIONS, "abs rpow rtruediv floordiv mod")
class Vector(Linear):
    """`space` is a name, a tuple of names for vectors end to end, or None for a plain zero."""

    ndim, size, shape = 1, Size(), (Size(),)

    def __init__(self, terms: Terms, space: Any) -> None:
        if any(len(atom) > MAX_WORD for _, atom in terms):
            raise Untraceable(f"a vector is a product of over {MAX_WORD} operators")
        self.terms, self.space = terms, space

    @property
    def key(self) -> frozenset[Any]:
        return frozenset(self.terms.items())

    def _with(self, terms: Terms, other: Any = None) -> Any:
        return Vector(terms, self.space or (other.space if other is not None else None))

    def _addend(self, other: Any) -> Any:
        other = lifted(other)
        if isinstance(other, Exact) and not other:
            return Vector({}, None)
        if not isinstance(other, Vector):
            raise Untraceable("it adds a number to each entry of a vector")
        return other.within(self.space)

    def within(self, space: Any) -> "Vector":
        if None not in (space, self.space) and space != self.space:
            raise Untraceable("it mixes vectors that this family lets differ in size")
        return Vector(self.terms, self.space or space)

    def _product(self, other: Any) -> Any:
        return Products(self @ other) if isinstance(other, Vector) else super()._product(other)

    def __pow__(self, exponent: Any) -> "Products":
        if exponent != 2:
            raise _entrywise()
        return Products(self @ self)

    def __matmul__(self, other: Any) -> "Scalar":
        other = as_vector(other).within(self.space)
        terms = [
            ((m + n, key), c * d)
            for (m, a), c in self.terms.items()
            for (n, b), d in other.terms.items()
            if (key := _monomial(a, b))
        ]
        return Scalar(collect(terms), is_square=self.terms == other.terms)

    dot = __rmatmul__ = __matmul__

    def copy(self) -> "Vector":
        return self

    ravel = flatten = copy
    T = property(copy)

    def astype(self, dtype: Any) -> "Vector":
        if np.dtype(dtype) != np.float64:
            raise Untraceable("it rounds a vector to another type")
        return self

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("__"):
            raise AttributeError(name)
        raise Untraceable(f"it asks a vector for `{name}`")


# In vectors end to end, each atom begins with the number of its piece.


def stacked(parts: list[Vector]) -> Vector:
    pieces = (
        ((n, (str(place), *atom)), c)
        for place, part in enumerate(parts)
        for (n, atom), c in part.terms.items()
    )
    if any(not isinstance(part.space, str) for part in parts):
        raise _entrywise()
    return Vector(dict(pieces), tuple(part.space for part in parts))


def unstacked(v: Vector) -> list[Vector]:
    return [
        Vector({(n, atom[1:]): c for (n, atom), c in v.terms.items() if atom[0] == str(i)}, space)
        for i, space in enumerate(v.space)
    ]


def _monomial(a: Word, b: Word) -> Word | None:
    if not a[0].isdigit():
        return algebra.monomial(a, b)
    return algebra.monomial(a[1:], b[1:]) if a[0] == b[0] else None


@refusing(_entrywise, COMPARISONS, ENTRIES, CONVERSIONS, ARITHMETIC.replace("array_ufunc", ""))
class Products(Traced):
    """Two vectors multiplied entry by entry, of which only the sum can be followed."""

    def __init__(self, total: "Scalar") -> None:
        self.total = total

    def __add__(self, other: Any) -> "Products":
        if not isinstance(other, Products):
            raise _entrywise()
        return Products(self.total + other.total)

    def __mul__(self, factor: Any) -> "Products":
        return Products(self.total * factor)

    __rmul__ = __mul__

    def __truediv__(self, factor: Any) -> "Products":
        return Products(self.total / factor)

    def sum(self) -> "Scalar":
        return self.total


@refusing(_branch, COMPARISONS)
@refusing(lambda: NotANumber("it needs the value of an inner product or a function"), CONVERSIONS)
@refusing(_nonlinear, "abs rpow rtruediv array")
class Scalar(Linear):
    """Inner products and function values. `unbounded` names those it met that may be infinite."""

    def __init__(
        self, terms: Terms, unbounded: frozenset[str] = frozenset(), is_square: bool = False
    ) -> None:
        self.terms, self.unbounded, self.is_square = terms, unbounded, is_square

    def _with(self, terms: Terms, other: Any = None) -> Any:
        if other is None:
            return Scalar(terms, self.unbounded)
        return Scalar(terms, self.unbounded | other.unbounded, self.is_square and other.is_square)

    def _scaled(self, factor: Exact) -> Any:
        scaled = super()._scaled(factor)
        scaled.is_square = self.is_square and factor >= 0
        return scaled

    def _addend(self, other: Any) -> Any:
        return as_scalar(other)

    def item(self) -> "Scalar":
        return self

    def __pow__(self, exponent: Any) -> Any:
        if exponent != 0.5 or not self.is_square:
            raise _nonlinear()
        return Norm(self)


def as_scalar(value: Any) -> Scalar:
    if isinstance(value := lifted(value), Exact):
        return Scalar(collect([((value.power, CONSTANT), value.value)]))
    if not isinstance(value, Scalar):
        raise _nonlinear()
    return value


@refusing(_branch, COMPARISONS)
@refusing(lambda: NotANumber("it needs the value of a norm"), CONVERSIONS)
@refusing(lambda: Untraceable("it uses a norm that is not squared"), "add radd sub rsub rtruediv")
class Norm(Traced):
    """The root of a sum of squares. It can be scaled, squared, and set against another."""

    def __init__(self, square: Scalar) -> None:
        self.square = square

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Norm) and other.square.terms == self.square.terms:
            return self.square
        if not isinstance(factor := lifted(other), Exact) or factor < 0:
            raise Untraceable("it multiplies by a norm")
        return Norm(factor**2 * self.square)

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Any:
        return self * (1 / lifted(other))

    def __pow__(self, exponent: Any) -> Scalar:
        if exponent != 2:
            raise _nonlinear()
        return self.square
