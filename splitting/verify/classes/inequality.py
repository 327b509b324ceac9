"""The inequality of a class between two points, and the symbols in which a class writes it."""

import numbers
from dataclasses import astuple, dataclass
from fractions import Fraction
from typing import Any, Self

from splitting.verify.rationals import exact_text, rational


class _Symbolic:
    """A vector of rational coefficients, which can be added and scaled and nothing else."""

    __array_ufunc__ = None  # lets a NumPy scalar on the left defer to __rmul__

    @property
    def coefficients(self) -> tuple[Fraction, ...]:
        fields: Any = self
        return astuple(fields)

    def __add__(self, other: object) -> Self:
        if type(other) is not type(self):
            return NotImplemented
        pairs = zip(self.coefficients, other.coefficients, strict=True)
        return type(self)(*(a + b for a, b in pairs))

    def __radd__(self, other: object) -> Self:
        return self if type(other) is int and other == 0 else NotImplemented  # sum() starts at 0

    def __mul__(self, factor: object) -> Self:
        if not isinstance(factor, numbers.Real):
            return NotImplemented
        return type(self)(*(_exact(factor) * c for c in self.coefficients))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float | Fraction) -> Self:
        return self * (1 / _exact(divisor))

    def __neg__(self) -> Self:
        return self * -1

    def __sub__(self, other: Self) -> Self:
        return self + -other


def _exact(number: Any) -> Fraction:
    return number if isinstance(number, Fraction) else rational(float(number))


@dataclass(frozen=True)
class PairSlack(_Symbolic):
    """gap·D + dd·‖d‖² + gd·⟨g, d⟩ + gg·‖g‖², which a class says is at least 0.

    For points u and v with values or subgradients u′ and v′, d = u − v and g = u′ − v′. For a
    function f, D = f(u) − f(v) − ⟨v′, d⟩. None of these changes if f is moved or tilted.
    """

    gap: Fraction = Fraction(0)
    dd: Fraction = Fraction(0)
    gd: Fraction = Fraction(0)
    gg: Fraction = Fraction(0)

    def at(self, a: complex) -> float:
        """For ‖d‖ = 1, if the operator, or the gradient, multiplies by a."""
        return float(self.dd + (self.gap / 2 + self.gd) * a.real + self.gg * abs(a) ** 2)

    def __str__(self) -> str:
        """As a hypothesis has it. The checker reads it back by itself."""
        names = "D(u, v)", "‖u − v‖²", "⟨u′ − v′, u − v⟩", "‖u′ − v′‖²"
        pairs = zip(self.coefficients, names, strict=True)
        terms = (f"{'−' if c < 0 else '+'} {_factor(abs(c))}{name}" for c, name in pairs if c)
        return " ".join(terms).removeprefix("+ ")


def _factor(c: Fraction) -> str:
    return "" if c == 1 else f"{exact_text(c)}·"


@dataclass(frozen=True)
class Difference(_Symbolic):
    """A combination of d and g."""

    d: Fraction = Fraction(0)
    g: Fraction = Fraction(0)

    def __matmul__(self, other: Difference) -> PairSlack:
        if not isinstance(other, Difference):
            return NotImplemented
        mixed = self.d * other.g + self.g * other.d
        return PairSlack(dd=self.d * other.d, gd=mixed, gg=self.g * other.g)

    dot = __matmul__


POINT_DIFFERENCE, VALUE_DIFFERENCE = Difference(d=Fraction(1)), Difference(g=Fraction(1))
BREGMAN_GAP = PairSlack(gap=Fraction(1))
