"""The prox interface, and the two families that most prox maps belong to."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from splitting import _checks
from splitting._checks import Array, norm
from splitting.terms import Functional, Smooth

Step = float | Array

SLACK = 1e-9  # a point this close to a set, relative to 1 + its norm, is inside
VANISHING = 1e-30  # a step at which a prox is the projection onto the domain


class Prox(Functional):
    """A closed convex function with a cheap prox.

    A subclass defines `_value` and `_prox`, which get checked float64 vectors and leave them
    unchanged. It sets `separable` if it is a sum over coordinates, and `homogeneous` if
    f(tv) = t f(v) for t > 0.
    """

    separable = False
    homogeneous = False
    convex = True

    def prox(self, v: Any, step: Any = 1.0) -> Array:
        """argmin step·f(u) + ½‖u − v‖², in a new array. A separable f takes a vector step."""
        point = self._argument(v)
        return self._prox(point, self._step(step, point.size)).reshape(np.shape(v))

    def proxdual(self, v: Any, step: Any = 1.0) -> Array:
        """The prox of the conjugate, under the name that PyProximal's solvers call."""
        return self.conjugate().prox(v, step)

    @abstractmethod
    def _prox(self, v: Array, step: Any) -> Array: ...

    def _step(self, step: Any, size: int) -> Step:
        if np.size(step) == 1:
            return _checks.positive(step, "step")
        if not self.separable:
            raise ValueError(f"step must be one number: {type(self).__name__} is not separable")
        steps = _checks.vector(step, "step", size)
        _checks.positive(steps.min(), "step")
        return steps

    def _value_near(self, v: Array, scale: float) -> float:
        """f(v), forgiving the rounding of a v that was computed from numbers of size `scale`."""
        if (value := self._value(v)) < np.inf:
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

    # The calculus subclasses Prox, so it is imported on use.

    def conjugate(self) -> "Prox":
        """The Fenchel conjugate f*."""
        from splitting.prox.calculus import Conjugate

        return Conjugate(self)

    def shift(self, b: Any) -> "Prox":
        """v ↦ f(v − b)."""
        from splitting.prox.calculus import Shift

        return Shift(self, b)

    def tilt(self, a: Any) -> "Prox":
        """v ↦ f(v) + ⟨a, v⟩."""
        from splitting.prox.calculus import Tilt

        return Tilt(self, a)

    def precompose(self, L: Any) -> "Prox":
        """v ↦ f(Lv), for LL* = μI."""
        from splitting.prox.calculus import Precompose

        return Precompose(self, L)

    def envelope(self, mu: float) -> Smooth:
        """The Moreau envelope v ↦ min f(u) + ‖u − v‖²/2μ, a smooth term."""
        from splitting.prox.calculus import Envelope

        return Envelope(self, mu)

    def __mul__(self, factor: float) -> "Prox":
        from splitting.prox.calculus import Scaled

        return Scaled(self, factor)

    __rmul__ = __mul__

    def __add__(self, other: Any) -> "Prox":
        from splitting.prox.sums import add

        return add(self, as_prox(other, "the other term"))

    def __radd__(self, other: Any) -> "Prox":
        return self if isinstance(other, int) and other == 0 else self + other  # sum() starts at 0


class Set(Prox):
    """The indicator of a closed convex set. A subclass defines `_project`."""

    @abstractmethod
    def _project(self, v: Array) -> Array: ...

    def _prox(self, v: Array, step: Step) -> Array:
        return refined(self._project, v)

    def _value(self, v: Array) -> float:
        return indicator(norm(v - self._project(v)), v)


class Foreign(Prox):
    """A PyProximal operator, or anything else with a value and `prox(v, step)`."""

    convex = False  # it may be, but nothing says so

    def __init__(self, operator: Any) -> None:
        self.operator = operator

    def _value(self, v: Array) -> float:
        try:
            value = self.operator(v.copy())
        except NotImplementedError:  # a denoiser has a prox but no value
            return np.nan
        if isinstance(value, bool | np.bool_):  # PyProximal's sets say True inside
            return 0.0 if value else indicator(norm(v - self._prox(v, 1.0)), v)
        return float(value)

    def _prox(self, v: Array, step: Step) -> Array:
        result = _checks.real(self.operator.prox(v.copy(), step), "the result of prox").flatten()
        if result.size != v.size:
            raise ValueError(f"{self.operator!r} returned {result.size} entries for {v.size}")
        return result


def as_prox(f: Any, name: str) -> Prox:
    if isinstance(f, Prox):
        return f
    if callable(f) and hasattr(f, "prox") and not isinstance(f, type):
        return Foreign(f)
    raise TypeError(f"{name} must be a prox term such as prox.L1(), got {f!r}")


def refined(project: Callable[[Array], Array], v: Array) -> Array:
    """project(v), repeated if v is so far away that rounding would leave the result outside."""
    nearest = project(v)
    while norm(v) > 100 * (1 + norm(nearest)):
        v, nearest = nearest, project(nearest)
    return nearest


def indicator(distance: float, v: Array) -> float:
    """0 for a point `v` whose distance from a set is rounding, else inf."""
    return 0.0 if distance <= SLACK * (1 + norm(v)) else np.inf
