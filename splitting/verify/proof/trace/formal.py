"""Formal numbers, vectors and scalars, on which a user's own code runs.

Each is a rational combination of symbols, and whatever cannot be done to such a thing raises
`Untraceable`. Every term carries a power of σ, which is zero unless σ was left automatic.
"""

import math
import numbers
import operator
from collections.abc import Callable, Hashable
from fractions import Fraction
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import DTypeLike

from splitting._checks import Formal
from splitting.verify.proof import algebra
from splitting.verify.proof.algebra import CONSTANT, ONE, Space, Word, collect, combine
from splitting.verify.proof.trace.callers import HidesType, called_by_package
from splitting.verify.proof.trace.signals import NotANumber, NotHomogeneous, Untraceable, refusing
from splitting.verify.rationals import rational

type Terms = dict[tuple[int, Word], Fraction]  # by the power of σ and the symbol

MAX_WORD_LENGTH = 12  # stops an inner loop of products, whose terms multiply without end
MAX_EXACT_EXPONENT = 1000  # a higher power has too many digits, and is taken in floating point
FORMAL_LENGTH = 2003  # what the package's own code sees, which does the same at every size

BRANCHES = "it branches on a value"
ENTRYWISE = "it acts on a vector's entries"
NONLINEAR = "it is not linear in inner products and function values"

_UFUNCS: dict[np.ufunc, Callable[..., object]] = {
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
_NEUTRAL_OPTIONS = {"ord": 2, "dtype": np.dtype(float)}  # of NumPy's functions; they change nothing


class Traced(Formal):
    """It sends NumPy's arithmetic to Python's operators, and refuses the rest of NumPy."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> object:
        # In `zeros += vector`, Python binds the name to the result, so `out` need not be written.
        is_pure = not options or (options.keys() == {"out"} and options["out"][0] is inputs[0])
        if method == "__call__" and ufunc in _UFUNCS and is_pure:
            return _UFUNCS[ufunc](*map(lifted, inputs))
        if all(isinstance(value, numbers.Real) for value in inputs):
            return getattr(ufunc, method)(*map(float, inputs), **options)
        raise Untraceable(f"np.{ufunc.__name__} acts on entries or values")

    def __array_function__(self, function: Any, types: object, args: Any, options: Any) -> object:
        if all(isinstance(value, numbers.Real) for value in args):
            return function(*map(float, args), **options)
        is_plain = all(_NEUTRAL_OPTIONS.get(name, ...) == value for name, value in options.items())
        match function.__name__, [*map(lifted, args)] if is_plain else None:
            case "dot" | "vdot" | "inner", [Vector() as u, Vector() as v]:
                return u @ v
            case "norm", [Vector() as v] | [Vector() as v, Exact(value=2)]:
                return (v @ v) ** 0.5
            case "sum", [EntrywiseProduct() as product]:
                return product.sum()
            case "zeros_like", [Vector() as v]:
                return 0 * v
            case "copy", [Vector() as v]:
                return v
            case "concatenate", [tuple() | list() as parts]:
                return stacked([*map(as_vector, parts)])
        raise Untraceable(f"np.{function.__name__} acts on entries or values")


def lifted(value: object) -> Any:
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


def as_vector(value: object) -> Vector:
    if not isinstance(vector := lifted(value), Vector):
        raise Untraceable(f"it has a {type(value).__name__} where a vector is needed")
    return vector


def as_scalar(value: object) -> Scalar:
    if isinstance(value := lifted(value), Exact):
        return Scalar(collect([((value.power, CONSTANT), value.value)]))
    if not isinstance(value, Scalar):
        raise Untraceable(NONLINEAR)
    return value


def _on_numbers(method: Callable[[Exact, Exact], object]) -> Callable[[Exact, object], Any]:
    def operation(self: Exact, other: object) -> object:
        return method(self, other) if isinstance(other := lifted(other), Exact) else NotImplemented

    return operation


def _comparison(test: Callable[[float, float], bool]) -> Callable[[Exact, object], bool]:
    def compare(self: Exact, other: object) -> Any:
        if isinstance(other, float) and not math.isfinite(other):
            return test(0.0, other)
        return test((self - other).value, 0) if isinstance(other, numbers.Real) else NotImplemented

    return compare


class Exact(Traced, HidesType):
    """The number value·σ^power, in exact arithmetic."""

    def __init__(self, value: Fraction, power: int = 0) -> None:
        self.value, self.power = value, power if value else 0

    def _plus(self, other: Exact) -> Exact:
        if self.value and other.value and self.power != other.power:
            raise NotHomogeneous
        return Exact(self.value + other.value, self.power or other.power)

    def _times(self, other: Exact) -> Exact:
        return Exact(self.value * other.value, self.power + other.power)

    @property
    def inverse(self) -> Exact:
        return Exact(1 / self.value, -self.power)

    def _raised(self, n: Exact) -> object:
        if n.power or n.value.denominator > 1 or abs(n.value) > MAX_EXACT_EXPONENT:
            return lifted(float(self) ** float(n))
        return Exact(self.value ** int(n.value), self.power * int(n.value))

    __add__ = __radd__ = _on_numbers(_plus)
    __sub__ = _on_numbers(lambda a, b: a._plus(-b))
    __rsub__ = _on_numbers(lambda a, b: b._plus(-a))
    __rmul__ = _on_numbers(_times)
    __truediv__ = _on_numbers(lambda a, b: a._times(b.inverse))
    __rtruediv__ = _on_numbers(lambda a, b: b._times(a.inverse))
    __pow__ = _on_numbers(_raised)
    __rpow__ = _on_numbers(lambda a, b: b._raised(a))
    __eq__ = _comparison(operator.eq)
    __lt__, __le__ = _comparison(operator.lt), _comparison(operator.le)
    __gt__, __ge__ = _comparison(operator.gt), _comparison(operator.ge)

    def __mul__(self, other: object) -> Any:
        factor = lifted(other)
        return self._times(factor) if isinstance(factor, Exact) else factor.__rmul__(self)

    def __neg__(self) -> Exact:
        return Exact(-self.value, self.power)

    def __abs__(self) -> Exact:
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
    """A solver's attribute. It notes whether the code has used it, so that the proof can say so."""

    def __init__(self, number: Exact) -> None:
        self._number, self.power, self.is_used = number, number.power, False

    @property
    def value(self) -> Fraction:  # type: ignore[override]
        self.is_used = True
        return self._number.value

    def __repr__(self) -> str:
        return repr(self._number)


@refusing("comparisons conversions arithmetic array_ufunc", "it depends on a size")
class FormalSize(HidesType):
    """The length of a formal vector. A user's code may give it to `np.zeros`, and nothing else."""

    def __index__(self) -> int:
        if not called_by_package():
            raise NotANumber("it depends on a size")
        return FORMAL_LENGTH

    __int__ = __index__


class FormalSum(Traced, HidesType):
    """A rational combination. A subclass says what can be added to it, and makes the result."""

    terms: Terms

    def _with(self, terms: Terms, other: Self | None = None) -> Self:
        """Something like this one, or like its sum with `other`."""
        raise NotImplementedError

    def _addend(self, other: object) -> Self:
        raise NotImplementedError

    def _scaled(self, factor: Exact) -> Self:
        terms = ((n + factor.power, key, factor.value * c) for (n, key), c in self.terms.items())
        return self._with({(n, key): c for n, key, c in terms if c})

    def _product(self, other: object) -> object:
        raise Untraceable("a step size or a weight depends on the iterates")

    def __add__(self, other: object) -> Self:
        addend = self._addend(other)
        return self._with(combine((1, self.terms), (1, addend.terms)), addend)

    def __mul__(self, other: object) -> Any:
        other = lifted(other)
        return self._scaled(other) if isinstance(other, Exact) else self._product(other)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: object) -> Self:
        return self + -self._addend(other)

    def __rsub__(self, other: object) -> Self:
        return (-self).__add__(other)

    def __truediv__(self, other: object) -> Self:
        if not isinstance(divisor := lifted(other), Exact):
            raise Untraceable("a step size or a weight depends on the iterates")
        return self._scaled(divisor.inverse)

    def __neg__(self) -> Self:
        return self._scaled(Exact(-ONE))

    def __pos__(self) -> Self:
        return self


@refusing("comparisons", BRANCHES)
@refusing("entries conversions abs rpow rtruediv floordiv mod", ENTRYWISE)
@refusing("getattr", "it asks a vector for `{}`")
class Vector(FormalSum):
    """A combination of atoms, which poses as a NumPy array."""

    ndim, size, shape = 1, FormalSize(), (FormalSize(),)
    __array__: Callable[[], NoReturn]  # it is refused, but with it a vector has an array's type

    def __init__(self, terms: Terms, space: Space) -> None:
        if any(len(atom) > MAX_WORD_LENGTH for _, atom in terms):
            raise Untraceable(f"a vector is a product of over {MAX_WORD_LENGTH} operators")
        self.terms, self.space = terms, space

    @property
    def key(self) -> Hashable:
        return frozenset(self.terms.items())

    def _with(self, terms: Terms, other: Vector | None = None) -> Vector:
        return Vector(terms, self.space or (other.space if other is not None else None))

    def _addend(self, other: object) -> Vector:
        other = lifted(other)
        if isinstance(other, Exact) and not other:
            return Vector({}, None)
        if not isinstance(other, Vector):
            raise Untraceable("it adds a number to each entry of a vector")
        return other.within(self.space)

    def within(self, space: Space) -> Vector:
        """This vector, which must lie in that space."""
        if None not in (space, self.space) and space != self.space:
            raise Untraceable("it mixes vectors that this family lets differ in size")
        return Vector(self.terms, self.space or space)

    def _product(self, other: object) -> object:
        is_vector = isinstance(other, Vector)
        return EntrywiseProduct(self @ other) if is_vector else super()._product(other)

    def __pow__(self, exponent: object) -> EntrywiseProduct:
        if exponent != 2:
            raise Untraceable(ENTRYWISE)
        return EntrywiseProduct(self @ self)

    def __matmul__(self, other: object) -> Scalar:
        v = as_vector(other).within(self.space)
        terms = [
            ((m + n, key), c * d)
            for (m, a), c in self.terms.items()
            for (n, b), d in v.terms.items()
            if (key := _monomial(a, b))
        ]
        return Scalar(collect(terms), is_square=self.terms == v.terms)

    dot = __rmatmul__ = __matmul__

    def __getitem__(self, index: object) -> NoReturn:
        advice = "; split it with problem.parts(x) or problem.y.parts(y)"
        raise Untraceable(ENTRYWISE + advice * isinstance(index, slice))

    def copy(self) -> Vector:
        return self

    ravel = flatten = copy
    T = property(copy)

    def astype(self, dtype: DTypeLike) -> Vector:
        if np.dtype(dtype) != np.float64:
            raise Untraceable("it rounds a vector to another type")
        return self


def stacked(parts: list[Vector]) -> Vector:
    """Vectors end to end. Each atom of the result begins with the number of its part."""
    if any(part.space is None for part in parts):
        raise Untraceable("it joins zeros of no known size; write them as 0 * a vector")
    if len(parts) == 1:
        return parts[0]
    terms = {
        (n, (str(place), *atom)): c
        for place, part in enumerate(parts)
        for (n, atom), c in part.terms.items()
    }
    return Vector(terms, tuple(part.space for part in parts))


def unstacked(v: Vector) -> list[Vector]:
    """The parts that `stacked` joined."""
    if not isinstance(v.space, tuple):
        return [v]
    parts = [Vector({}, space) for space in v.space]
    for (power, (place, *atom)), c in v.terms.items():
        parts[int(place)].terms[power, tuple(atom)] = c
    return parts


def _monomial(a: Word, b: Word) -> Word | None:
    """⟨a, b⟩, or None for atoms in different parts of stacked vectors."""
    if not a[0].isdigit():
        return algebra.monomial(a, b)
    return _monomial(a[1:], b[1:]) if a[0] == b[0] else None


@refusing("comparisons entries conversions arithmetic", ENTRYWISE)
class EntrywiseProduct(Traced):
    """Two vectors multiplied entry by entry, of which only the sum can be followed."""

    def __init__(self, total: Scalar) -> None:
        self.total = total

    def __add__(self, other: object) -> EntrywiseProduct:
        if not isinstance(other, EntrywiseProduct):
            raise Untraceable(ENTRYWISE)
        return EntrywiseProduct(self.total + other.total)

    def __mul__(self, factor: object) -> EntrywiseProduct:
        return EntrywiseProduct(self.total * factor)

    __rmul__ = __mul__

    def __truediv__(self, factor: object) -> EntrywiseProduct:
        return EntrywiseProduct(self.total / factor)

    def sum(self) -> Scalar:
        return self.total


@refusing("comparisons", BRANCHES)
@refusing("conversions", "it needs the value of an inner product or a function", NotANumber)
@refusing("abs rpow rtruediv array", NONLINEAR)
class Scalar(FormalSum):
    """Inner products and function values. `unbounded` names the values that may be infinite."""

    def __init__(
        self, terms: Terms, unbounded: frozenset[str] = frozenset(), is_square: bool = False
    ) -> None:
        self.terms, self.unbounded, self.is_square = terms, unbounded, is_square

    def _with(self, terms: Terms, other: Scalar | None = None) -> Scalar:
        if other is None:
            return Scalar(terms, self.unbounded)
        return Scalar(terms, self.unbounded | other.unbounded, self.is_square and other.is_square)

    def _scaled(self, factor: Exact) -> Self:
        scaled = super()._scaled(factor)
        scaled.is_square = self.is_square and factor >= 0
        return scaled

    def _addend(self, other: object) -> Scalar:
        return as_scalar(other)

    def item(self) -> Scalar:
        return self

    def __pow__(self, exponent: object) -> FormalNorm:
        if exponent != 0.5 or not self.is_square:
            raise Untraceable(NONLINEAR)
        return FormalNorm(self)


@refusing("comparisons", BRANCHES)
@refusing("conversions", "it needs the value of a norm", NotANumber)
@refusing("add radd sub rsub rtruediv", "it uses a norm that is not squared")
class FormalNorm(Traced):
    """The root of a sum of squares. It can be scaled, squared, and set against another."""

    def __init__(self, square: Scalar) -> None:
        self.square = square

    def __mul__(self, other: object) -> Scalar | FormalNorm:
        if isinstance(other, FormalNorm) and other.square.terms == self.square.terms:
            return self.square
        if not isinstance(factor := lifted(other), Exact) or factor < 0:
            raise Untraceable("it multiplies by a norm")
        return FormalNorm(factor**2 * self.square)

    __rmul__ = __mul__

    def __truediv__(self, other: object) -> object:
        return self * (1 / lifted(other))

    def __pow__(self, exponent: object) -> Scalar:
        if exponent != 2:
            raise Untraceable(NONLINEAR)
        return self.square
