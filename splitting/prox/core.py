"""`Prox`, and the rules by which its methods make a new one from an old one.

Each rule is a `Prox` itself, so they share a file. Only `f + g` needs to know the catalogue.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import singledispatch
from typing import Any, cast

import numpy as np

from splitting import _checks
from splitting._arrays import Numbers, Shape, doubled, interleaved, is_flat, like, shaped_numbers
from splitting._checks import EPS, Array, norm
from splitting.operators.classes import Diagonal, Operator
from splitting.operators.pairs import real_form
from splitting.operators.structure import probe
from splitting.terms import Functional, Smooth

Step = float | Array

SLACK = 1e-9  # a point this close to a set, relative to 1 + its norm, is inside
VANISHING = 1e-30  # a step at which a prox is the projection onto the domain


class Prox(Functional, builtin=True):
    """A closed convex function with a cheap prox.

    A subclass defines `_value` and `_prox`, which get checked float64 vectors and leave them
    unchanged. It sets `separable` if it is a sum over coordinates, and `homogeneous` if
    f(tv) = t f(v) for t > 0.
    """

    separable = False
    homogeneous = False
    convex = True
    _why_real = "it is defined on real ones only"
    hasgrad = False  # PyProximal's combinators ask
    prox_error = 0.0  # how far each entry of the prox may be off, where another library computes it

    def prox(self, v: Any, step: Any = 1.0) -> Numbers:
        """argmin step·f(u) + ½‖u − v‖², in a new array. A separable f takes a step per entry."""
        term, point, array = self._read(v)
        steps = self._step(step, array.shape)
        if isinstance(steps, np.ndarray) and steps.size < point.size:
            steps = doubled(steps)
        return like(term._prox(point, steps), array)

    def proxdual(self, v: Any, step: Any = 1.0) -> Numbers:
        """The prox of the conjugate, under the name that PyProximal's solvers call."""
        return self.conjugate().prox(v, step)

    def on_complex(self) -> "Prox":
        """That of a separable f takes a step per entry too, if both parts of each share it."""
        return cast(Prox, super().on_complex())

    @abstractmethod
    def _prox(self, v: Array, step: Any) -> Array: ...

    def _step(self, step: Any, shape: Shape) -> Step:
        if np.size(step) == 1:
            return _checks.positive(step, "step")
        if not self.separable:
            raise ValueError(f"step must be one number: {type(self).__name__} is not separable")
        given = _checks.real(step, "step")
        if not is_flat(given.shape) and given.shape != shape:
            raise ValueError(f"step has shape {given.shape}, but v has shape {shape}")
        steps = _checks.vector(given.ravel(), "step", math.prod(shape))
        _checks.positive(steps.min(), "step")
        return steps

    def _require_real(self) -> None:
        if self.has_complex_data:
            self._refuse_real()

    def _value_near(self, v: Array, scale: float) -> float:
        """f(v), forgiving the rounding of a v that was computed from numbers of size `scale`."""
        if (value := self._value(v)) != np.inf:
            return value
        nearest = self._prox(v, VANISHING)
        return self._value(nearest) if norm(nearest - v) <= SLACK * scale else np.inf

    def _conjugate_value(self, v: Array) -> float:
        """sup ⟨v, u⟩ − f(u), by proximal point steps of growing length."""
        if self.homogeneous:  # then it is 0 or inf, and the prox finds the best direction
            u = self._prox(v, 1.0)
            rise = (float(v @ u) - self._value(u)) / norm(u) if norm(u) > SLACK else 0.0
            return indicator(rise, v)
        u = np.zeros_like(v)
        for step in 2.0 ** np.arange(40):
            previous, u = u, self._prox(u + step * v, step)
            slope = (u - previous) / step
            if norm(slope) <= SLACK * (1 + norm(v)):
                return float(v @ u - self._value_near(u, step * (1 + norm(v))))
            far, promised = u + 1e15 * slope, 0.5e15 * norm(slope) ** 2
            if v @ far - self._value(far) > promised > 1e6 * abs(v @ u):
                break  # still rising at the same rate, very far along the last move
        return np.inf

    def conjugate(self) -> "Prox":
        """The Fenchel conjugate f*."""
        return Conjugate(self)

    def shift(self, b: Any) -> "Prox":
        """v ↦ f(v − b)."""
        return Shift(self, b)

    def tilt(self, a: Any) -> "Prox":
        """v ↦ f(v) + Re⟨a, v⟩."""
        return Tilt(self, a)

    def precompose(self, L: Any) -> "Prox":
        """v ↦ f(Lv), for LL* = μI."""
        return Precompose(self, L)

    def envelope(self, mu: float) -> Smooth:
        """The Moreau envelope v ↦ min f(u) + ‖u − v‖²/2μ, a smooth term."""
        return Envelope(self, mu)

    def __mul__(self, factor: float) -> "Prox":
        return Scaled(self, factor)

    __rmul__ = __mul__

    def __add__(self, other: Any) -> "Prox":
        return plus(self, other)

    def __radd__(self, other: Any) -> "Prox":
        return self if isinstance(other, int) and other == 0 else self + other  # sum() starts at 0


class Set(Prox, builtin=True):
    """The indicator of a closed convex set. A subclass defines `_project`."""

    @abstractmethod
    def _project(self, v: Array) -> Array: ...

    def _prox(self, v: Array, step: Step) -> Array:
        return refined(self._project, v)

    def _value(self, v: Array) -> float:
        return indicator(norm(v - self._project(v)), v)


@singledispatch
def plus(f: Any, other: Any) -> Prox:
    """f + other. `sums.py` registers its rules here."""
    raise TypeError(f"only a prox term can be added to, got {f!r}")


class Derived(Prox, builtin=True):
    """A function made from `f`, with its size and properties unless a subclass says otherwise."""

    def __init__(self, f: Prox) -> None:
        self.f, self.size = f, f.size
        self.separable, self.homogeneous, self.convex = f.separable, f.homogeneous, f.convex
        self.argument_shape, self.has_complex_data = f.argument_shape, f.has_complex_data
        self.prox_error = f.prox_error

    def check_size(self, size: int, name: str) -> None:
        super().check_size(size, name)
        self.f.check_size(size, name)

    def _check_axes(self, shape: Shape, name: str) -> None:
        self.f._check_axes(shape, name)
        super()._check_axes(shape, name)

    def _offset(self, value: Any, name: str) -> Numbers:
        """Accept a number or array that moves the function."""
        offset, shape = shaped_numbers(value, name)
        if offset.ndim:
            self.f.check_shape(shape or offset.shape, name)
            self.size, self.argument_shape = offset.size, shape or self.argument_shape
        if offset.dtype.kind == "c":
            self.f._complex_form(name)
            self.has_complex_data = True
        self.homogeneous = False
        return offset

    def _moved_on_complex(self, rule: Callable[[Prox, Any], Prox], offset: Numbers) -> Prox:
        if self.size is None:
            return EachPair(rule, self.f._twin, float(offset.real), float(offset.imag))
        return rule(self.f._twin, interleaved(np.broadcast_to(offset, self.size)))


class Scaled(Derived, builtin=True):
    """factor · f."""

    def __init__(self, f: Prox, factor: float) -> None:
        super().__init__(f)
        self.factor = _checks.nonnegative(factor, "the factor of a prox term")

    def on_complex(self) -> Prox:
        return Scaled(self.f._twin, self.factor)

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


class Shift(Derived, builtin=True):
    """f(v − b)."""

    def __init__(self, f: Prox, b: Any) -> None:
        super().__init__(f)
        self.b = self._offset(b, "b")

    def on_complex(self) -> Prox:
        return self._moved_on_complex(Shift, self.b)

    def _value(self, v: Array) -> float:
        self._require_real()
        return self.f._value_near(v - self.b, norm(v))

    def _prox(self, v: Array, step: Step) -> Array:
        self._require_real()
        return self.b + self.f._prox(v - self.b, step)

    def _conjugate_value(self, v: Array) -> float:
        self._require_real()
        return self.f._conjugate_value(v) + float(np.sum(self.b * v))


class Tilt(Derived, builtin=True):
    """f(v) + Re⟨a, v⟩."""

    def __init__(self, f: Prox, a: Any) -> None:
        super().__init__(f)
        self.a = self._offset(a, "a")

    def on_complex(self) -> Prox:
        return self._moved_on_complex(Tilt, self.a)

    def _value(self, v: Array) -> float:
        self._require_real()
        return self.f._value(v) + float(np.sum(self.a * v))

    def _prox(self, v: Array, step: Step) -> Array:
        self._require_real()
        return self.f._prox(v - step * self.a, step)

    def _conjugate_value(self, v: Array) -> float:
        self._require_real()
        return self.f._conjugate_value(v - self.a)


class EachPair(Derived, builtin=True):
    """The shift or tilt of a complex form by one complex number, at any size."""

    def __init__(
        self, rule: Callable[[Prox, Any], Prox], f: Prox, real: float, imag: float
    ) -> None:
        super().__init__(f)
        self.rule, self.real, self.imag, self.homogeneous = rule, real, imag, False
        self._latest = rule(f, np.zeros(()))

    def sized(self, size: int) -> Prox:
        """The plain shift or tilt that this is on vectors of `size` entries."""
        if (term := self._latest).size != size:
            self._latest = term = self.rule(self.f, np.tile([self.real, self.imag], size // 2))
        return term

    def _value(self, v: Array) -> float:
        return self.sized(v.size)._value(v)

    def _prox(self, v: Array, step: Step) -> Array:
        return self.sized(v.size)._prox(v, step)

    def _conjugate_value(self, v: Array) -> float:
        return self.sized(v.size)._conjugate_value(v)


class Conjugate(Derived, builtin=True):
    """f*, by Moreau's identity."""

    def __init__(self, f: Prox) -> None:
        super().__init__(f)
        self.homogeneous = isinstance(f, Set)

    def conjugate(self) -> Prox:
        return self.f

    def on_complex(self) -> Prox:
        twin = Conjugate(self.f._twin)
        twin.homogeneous = self.homogeneous
        return twin

    def _value(self, v: Array) -> float:
        return self.f._conjugate_value(v)

    def _prox(self, v: Array, step: Step) -> Array:
        if self.f.homogeneous:  # then f* is the indicator of a set
            return refined(lambda w: w - self.f._prox(w, 1.0), v)
        scaled = v / step
        return step * (scaled - self.f._prox(scaled, 1 / step))

    def _conjugate_value(self, v: Array) -> float:
        return self.f._value(v)


class Precompose(Prox, builtin=True):
    """f(Lv), for LL* = μI."""

    def __init__(self, f: Prox, L: Any) -> None:
        self.f, self.homogeneous, self.convex = f, f.homogeneous, f.convex
        op, is_complex = real_form(L, "L", from_complex=False)
        self.has_complex_data = is_complex or f.has_complex_data
        self.L, self._given = L if is_complex else op, L
        rows, self.size = map(int, np.shape(self.L))
        image_shape = _axes(L, "dimsd") if f.argument_shape else None
        f.check_shape(image_shape or (rows,), "the image of L")
        if is_complex:
            f._complex_form("L")
            self._twin = self.on_complex()  # which checks L
            return
        self.prox_error = max(f.prox_error, self.L.noise) if self.L.noise > EPS else f.prox_error
        v = probe(rows)
        image = self.L._matvec(self.L._rmatvec(v))
        self.mu = float(image @ v) / float(v @ v)
        allowed = _checks.tolerance(1e-10, self.L.precision)
        if not norm(image - self.mu * v) < allowed * self.mu * norm(v):
            raise ValueError(
                "L must satisfy LL* = μI with μ > 0; put any other L in the constraint"
            )

    def _check_axes(self, shape: Shape, name: str) -> None:
        self._expect(_axes(self._given, "dims"), shape, name)

    def on_complex(self) -> "Precompose":
        if "_twin" in vars(self):
            return self._twin
        op, is_complex = real_form(self._given, "L", from_complex=True)
        return Precompose(self.f._twin if is_complex else self.f, op)

    def _value(self, v: Array) -> float:
        self._require_real()
        coarseness = _checks.tolerance(SLACK, self.L.noise) / SLACK
        return self.f._value_near(self.L._matvec(v), coarseness * self.mu**0.5 * norm(v))

    def _prox(self, v: Array, step: float) -> Array:
        self._require_real()
        target = self.f._prox(self.L._matvec(v), self.mu * step)
        for _ in range(2):  # the second pass removes the first one's rounding
            v = v + self.L._rmatvec(target - self.L._matvec(v)) / self.mu
        return v

    def _conjugate_value(self, v: Array) -> float:
        self._require_real()
        w = self.L._matvec(v) / self.mu
        coarseness = _checks.tolerance(SLACK, self.L.precision) / SLACK
        outside = norm(v - self.L._rmatvec(w))
        return self.f._conjugate_value(w) + indicator(outside / coarseness, v)


class Envelope(Smooth, builtin=True):
    """min f(u) + ‖u − v‖²/2μ, with majorant I/μ."""

    def __init__(self, f: Prox, mu: float) -> None:
        self.f, self.mu, self.size = f, _checks.positive(mu, "mu"), f.size
        self.argument_shape, self.has_complex_data = f.argument_shape, f.has_complex_data

    def _check_axes(self, shape: Shape, name: str) -> None:
        self.f.check_shape(shape, name)

    def on_complex(self) -> Smooth:
        twin = Envelope(self.f._twin, self.mu)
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


def _axes(L: Any, side: str) -> Shape | None:
    """The `dims` or `dimsd` of a pylops operator, unless they are flat."""
    dims = getattr(L, side, None)
    return tuple(map(int, dims)) if isinstance(dims, tuple) and not is_flat(dims) else None


def spread(error: float, v: Array) -> float:
    """How far apart two results like v may be, if each entry has this error."""
    return 2 * error * float(np.sqrt(v.size))


def refined(project: Callable[[Array], Array], v: Array) -> Array:
    """project(v), repeated if v is so far away that rounding would leave the result outside."""
    nearest = project(v)
    while norm(v) > 100 * (1 + norm(nearest)):
        v, nearest = nearest, project(nearest)
    return nearest


def indicator(distance: float, v: Array) -> float:
    """0 for a point `v` whose distance from a set is rounding, else inf."""
    return 0.0 if distance <= SLACK * (1 + norm(v)) else np.inf
