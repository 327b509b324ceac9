"""The separable terms that make a problem a quadratic program, in one normal form."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from splitting._checks import Array, Indices
from splitting.prox.calculus import EachPair, Scaled, Shift, Stack, Tilt
from splitting.prox.core import Prox, Step
from splitting.prox.kernels import soft_threshold
from splitting.prox.penalties import L1, FusedLasso, SquaredL2, Zero
from splitting.prox.sets import Box, NonNegative
from splitting.prox.sums import Composed, PlusSquare


@dataclass(eq=False, repr=False)
class Piecewise(Prox, builtin=True):
    """A separable, piecewise quadratic function on a box. Each field has an entry per coordinate.

    ::

        f(v) = Σ ½curvature·(v − centre)² + slope·v + weight·|v − kink|,  for lower ≤ v ≤ upper

    Scaling and the solver of quadratic programs read these fields, whichever terms they came from.
    """

    curvature: Array
    centre: Array
    slope: Array
    weight: Array
    kink: Array
    lower: Array
    upper: Array

    separable = True

    def __post_init__(self) -> None:
        self.size = self.lower.size

    @classmethod
    def of(cls, size: int, **given: float | Array) -> Self:
        """From the parts that are present, each a number or a vector."""
        parts = {"lower": -np.inf, "upper": np.inf} | given
        return cls(*(np.full(size, parts.get(f.name, 0.0)) for f in fields(cls)))

    @classmethod
    def joined(cls, terms: Sequence[Piecewise]) -> Self:
        """The terms side by side, on consecutive pieces of one vector."""
        return cls(*map(np.concatenate, zip(*(term.arrays for term in terms), strict=True)))

    @property
    def arrays(self) -> tuple[Array, ...]:
        """The fields, in their order."""
        return tuple(getattr(self, f.name) for f in fields(self))

    @property
    def is_indicator(self) -> NDArray[np.bool_]:
        """For each coordinate, whether the term only bounds it."""
        return np.asarray((self.curvature == 0) & (self.slope == 0) & (self.weight == 0))

    @property
    def is_bounded(self) -> NDArray[np.bool_]:
        """For each coordinate, whether it has a finite bound."""
        return np.isfinite(self.lower) | np.isfinite(self.upper)

    def restricted(self, kept: Indices) -> Piecewise:
        """The term on some of the coordinates."""
        return Piecewise(*(array[kept] for array in self.arrays))

    def _value(self, v: Array) -> float:
        squares = self.curvature @ (v - self.centre) ** 2 / 2
        inside = Box(self.lower, self.upper)._value(v)
        return float(squares + self.slope @ v + self.weight @ np.abs(v - self.kink)) + inside

    def _prox(self, v: Array, step: Step) -> Array:
        shrink = 1 / (1 + step * self.curvature)
        smooth = shrink * (v + step * (self.curvature * self.centre - self.slope))
        free = self.kink + soft_threshold(smooth - self.kink, shrink * step * self.weight)
        return np.minimum(np.maximum(free, self.lower), self.upper)

    def substituted(self, scale: Step, offset: Step = 0.0) -> Piecewise:
        """v ↦ f(scale·v + offset), up to a constant."""
        points = self.centre, self.kink, self.lower, self.upper
        centre, kink, *ends = ((point - offset) / scale for point in points)
        curvature, weight = self.curvature * scale**2, self.weight * np.abs(scale)
        kink = np.where(weight > 0, kink, 0.0)  # an unused kink far away would only add rounding
        lower, upper = np.minimum(*ends), np.maximum(*ends)
        return Piecewise(curvature, centre, self.slope * scale, weight, kink, lower, upper)


def as_piecewise(f: Any, size: int) -> Piecewise | None:
    """f in the normal form, up to a constant, if it has one. A user's subclass has none."""
    kind = type(f)
    if isinstance(f, Piecewise):
        return f
    if kind is Zero:
        return Piecewise.of(size)
    if kind is L1:
        return Piecewise.of(size, weight=f.weight)
    if kind is FusedLasso and not f.lam2:
        return Piecewise.of(size, weight=f.lam1)
    if kind is SquaredL2:
        return Piecewise.of(size, curvature=f.weight)
    if kind in (Box, NonNegative):
        return Piecewise.of(size, lower=f.lower, upper=f.upper)
    if kind is EachPair:
        return as_piecewise(f.sized(size), size)
    if kind is Stack:
        pieces = list(map(as_piecewise, f.terms, f.sizes, strict=True))
        return None if None in pieces else Piecewise.joined([p for p in pieces if p])
    if kind in (Composed, PlusSquare):
        first, second = as_piecewise(f.f, size), as_piecewise(f.g, size)
        return _sum(first, second) if first and second else None
    if kind not in (Scaled, Shift, Tilt) or f.has_complex_data:
        return None
    if (inner := as_piecewise(f.f, size)) is None:
        return None
    if kind is Shift:
        return inner.substituted(1.0, -f.b)
    if kind is Tilt:
        return replace(inner, slope=inner.slope + f.a)
    scaled = {name: f.factor * getattr(inner, name) for name in ("curvature", "slope", "weight")}
    return replace(inner, **scaled)


def piecewise_part(f: Any, size: int) -> Piecewise:
    """The pieces of f that have the normal form, with zero in place of the others."""
    if type(f) is Stack:
        return Piecewise.joined(list(map(piecewise_part, f.terms, f.sizes, strict=True)))
    return as_piecewise(f, size) or Piecewise.of(size)


def _sum(f: Piecewise, g: Piecewise) -> Piecewise | None:
    """f + g up to a constant, unless some coordinate would have two kinks."""
    if np.any((f.weight > 0) & (g.weight > 0) & (f.kink != g.kink)):
        return None
    curvature = f.curvature + g.curvature
    share = g.curvature / np.where(curvature > 0, curvature, 1.0)
    centre = (1 - share) * f.centre + share * g.centre
    kink = np.where(f.weight > 0, f.kink, g.kink)
    lower, upper = np.maximum(f.lower, g.lower), np.minimum(f.upper, g.upper)
    return Piecewise(curvature, centre, f.slope + g.slope, f.weight + g.weight, kink, lower, upper)
