"""New prox maps from old ones, each by an exact rule."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from splitting import _checks
from splitting._arrays import Shape
from splitting._checks import EPS, Array, norm
from splitting.operators.blocks import slices
from splitting.operators.classes import Diagonal, Operator
from splitting.operators.convert import as_operator
from splitting.operators.structure import probe
from splitting.prox.base import SLACK, VANISHING, Prox, Set, Step, as_prox, indicator, refined
from splitting.terms import Smooth


class Derived(Prox):
    """A function made from `f`, with its size and properties unless a subclass says otherwise."""

    def __init__(self, f: Prox) -> None:
        self.f, self.size = f, f.size
        self.separable, self.homogeneous, self.convex = f.separable, f.homogeneous, f.convex
        self._error = f._error

    def check_size(self, size: int, name: str) -> None:
        super().check_size(size, name)
        self.f.check_size(size, name)

    def _offset(self, value: Any, name: str) -> Array:
        """Accept a number or vector that moves the function."""
        offset = _checks.parameter(value, name)
        if offset.ndim:
            self.f.check_size(offset.size, name)
            self.size = offset.size
        self.homogeneous = False
        return offset


class Scaled(Derived):
    """factor · f."""

    def __init__(self, f: Prox, factor: float) -> None:
        super().__init__(f)
        self.factor = _checks.nonnegative(factor, "the factor of a prox term")

    # 0 · f keeps the domain of f, as the limit of small factors does.

    def _value(self, v: Array) -> float:
        value = self.f._value(v)
        return value if value == np.inf else self.factor * value

    def _prox(self, v: Array, step: Step) -> Array:
        return self.f._prox(v, step * (self.factor or VANISHING))

    def _conjugate_value(self, v: Array) -> float:
        if not self.factor:
            return super()._conjugate_value(v)
        return self.factor * self.f._conjugate_value(v / self.factor)


class Shift(Derived):
    """f(v − b)."""

    def __init__(self, f: Prox, b: Any) -> None:
        super().__init__(f)
        self.b = self._offset(b, "b")

    def _value(self, v: Array) -> float:
        return self.f._value_near(v - self.b, norm(v))

    def _prox(self, v: Array, step: Step) -> Array:
        return self.b + self.f._prox(v - self.b, step)

    def _conjugate_value(self, v: Array) -> float:
        return self.f._conjugate_value(v) + float(np.sum(self.b * v))


class Tilt(Derived):
    """f(v) + ⟨a, v⟩."""

    def __init__(self, f: Prox, a: Any) -> None:
        super().__init__(f)
        self.a = self._offset(a, "a")

    def _value(self, v: Array) -> float:
        return self.f._value(v) + float(np.sum(self.a * v))

    def _prox(self, v: Array, step: Step) -> Array:
        return self.f._prox(v - step * self.a, step)

    def _conjugate_value(self, v: Array) -> float:
        return self.f._conjugate_value(v - self.a)


class Conjugate(Derived):
    """f*, by Moreau's identity."""

    def __init__(self, f: Prox) -> None:
        super().__init__(f)
        self.homogeneous = isinstance(f, Set)

    def conjugate(self) -> Prox:
        return self.f

    def _value(self, v: Array) -> float:
        return self.f._conjugate_value(v)

    def _prox(self, v: Array, step: Step) -> Array:
        if self.f.homogeneous:  # then f* is the indicator of a set
            return refined(lambda w: w - self.f._prox(w, 1.0), v)
        scaled = v / step
        return step * (scaled - self.f._prox(scaled, 1 / step))

    def _conjugate_value(self, v: Array) -> float:
        return self.f._value(v)


class Precompose(Prox):
    """f(Lv), for LL* = μI."""

    def __init__(self, f: Prox, L: Any) -> None:
        self.f, self.L = f, as_operator(L, "L")
        rows, self.size = self.L.shape
        f.check_size(rows, "the image of L")
        self.homogeneous, self.convex = f.homogeneous, f.convex
        self._error = max(f._error, self.L.noise) if self.L.noise > EPS else f._error
        v = probe(rows)
        image = self.L._matvec(self.L._rmatvec(v))
        self.mu = float(image @ v) / float(v @ v)
        allowed = _checks.tolerance(1e-10, self.L.precision)
        if not norm(image - self.mu * v) < allowed * self.mu * norm(v):
            raise ValueError(
                "L must satisfy LL* = μI with μ > 0; put any other L in the constraint"
            )

    def _value(self, v: Array) -> float:
        coarseness = _checks.tolerance(SLACK, self.L.noise) / SLACK
        return self.f._value_near(self.L._matvec(v), coarseness * self.mu**0.5 * norm(v))

    def _prox(self, v: Array, step: float) -> Array:
        target = self.f._prox(self.L._matvec(v), self.mu * step)
        for _ in range(2):  # the second pass removes the first one's rounding
            v = v + self.L._rmatvec(target - self.L._matvec(v)) / self.mu
        return v

    def _conjugate_value(self, v: Array) -> float:
        w = self.L._matvec(v) / self.mu
        coarseness = _checks.tolerance(SLACK, self.L.precision) / SLACK
        outside = norm(v - self.L._rmatvec(w))
        return self.f._conjugate_value(w) + indicator(outside / coarseness, v)


class Stack(Prox):
    """f₁(v₁) + f₂(v₂) + …, on consecutive pieces of v of the given sizes."""

    def __init__(self, terms: Sequence[Any], sizes: Sequence[int]) -> None:
        self.terms = [as_prox(f, "each of terms") for f in terms]
        self.sizes = [_checks.count(size, "sizes") for size in sizes]
        if not self.terms or len(self.terms) != len(self.sizes):
            raise ValueError(f"got {len(self.terms)} terms and {len(self.sizes)} sizes")
        for number, (f, size) in enumerate(zip(self.terms, self.sizes, strict=True)):
            f.check_size(size, f"piece {number} of sizes")
        self._pieces = list(zip(self.terms, slices(self.sizes), strict=True))
        self.size = sum(self.sizes)
        self.separable = all(f.separable for f in self.terms)
        self.homogeneous = all(f.homogeneous for f in self.terms)
        self.convex = all(f.convex for f in self.terms)
        self._error = max(f._error for f in self.terms)

    def _value(self, v: Array) -> float:
        return sum(f._value(v[part]) for f, part in self._pieces)

    def _prox(self, v: Array, step: Step) -> Array:
        varies = isinstance(step, np.ndarray)
        steps: Any = step
        return np.concatenate(
            [f._prox(v[part], steps[part] if varies else step) for f, part in self._pieces]
        )

    def _conjugate_value(self, v: Array) -> float:
        return sum(f._conjugate_value(v[part]) for f, part in self._pieces)


class Envelope(Smooth):
    """min f(u) + ‖u − v‖²/2μ, with majorant I/μ."""

    def __init__(self, f: Prox, mu: float) -> None:
        self.f, self.mu, self.size = f, _checks.positive(mu, "mu"), f.size
        self.argument_shape, self.has_complex_data = f.argument_shape, f.has_complex_data

    def _check_axes(self, shape: Shape, name: str) -> None:
        self.f.check_shape(shape, name)

    def on_complex(self) -> Smooth:
        twin = Envelope(self.f.on_complex(), self.mu)
        return twin if self.size is None else twin.sized(2 * self.size)

    def check_size(self, size: int, name: str) -> None:
        super().check_size(size, name)
        self.f.check_size(size, name)

    def _value(self, v: Array) -> float:
        u = self.f._prox(v, self.mu)
        return self.f._value_near(u, norm(v)) + norm(u - v) ** 2 / (2 * self.mu)

    def _gradient(self, v: Array) -> Array:
        return (v - self.f._prox(v, self.mu)) / self.mu

    def _majorant(self, size: int) -> Operator:
        return Diagonal(size, 1 / self.mu)
