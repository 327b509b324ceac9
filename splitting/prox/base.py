"""The prox interface, and the two families that most prox maps belong to."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from splitting import _checks
from splitting._arrays import Numbers, Shape, doubled, is_flat, like
from splitting._checks import Array, norm
from splitting.operators.classes import foreign_product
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
    _why_real = "it is defined on real ones only"
    hasgrad = False  # PyProximal's combinators ask
    _error = 0.0  # how far each entry of the prox may be off, where another library computes it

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
    """A PyProximal operator, or anything else with a value and `prox(v, step)`.

    PyProximal's sets say True inside, and its combinators then count that as 1. So the value of a
    combinator is put together here, from the values of its parts.
    """

    convex = False  # it may be, but nothing says so

    def __init__(self, operator: Any) -> None:
        self.operator = operator
        self._kind = _pyproximal_class(operator)
        self._parts = [f if isinstance(f, Functional) else Foreign(f) for f in self._held()]
        self._stated = _stated_error(operator, self._kind)
        inner = [f._error for f in self._parts if isinstance(f, Prox)]
        self._error = max(_checks.SINGLE_EPS, self._stated, *inner)  # it may work in float32

    def _held(self) -> list[Any]:
        match self._kind:
            case "VStack" | "Sum":
                return list(self.operator.ops)
            case "SingularValuePenalty":
                return [self.operator.penalty]
            case "_ChainOperator":
                return [self.operator.f, self.operator.g]
            case "_PostcompositionOperator" | "_PrecompositionOperator" | "_SumOperator":
                return [self.operator.f]
            case "_AdjointOperator" | "Orthogonal":
                return [self.operator.f]
        return []

    def _value(self, v: Array) -> float:
        op = self.operator
        match self._kind:
            case "_PostcompositionOperator":
                value = self._part_value(0, v, v)
                return value if value == np.inf else float(op.sigma * value)
            case "_SumOperator":
                return self._part_value(0, v, v) + float(op.v @ v)
            case "_PrecompositionOperator":
                return self._part_value(0, op.a * v + op.b, op.a * v)
            case "Orthogonal":
                image = foreign_product(op.Q.matvec, v, "the result of Q")
                return self._part_value(0, image + op.b, image)
            case "SingularValuePenalty" if np.isfinite(v).all():
                return self._part_value(0, np.linalg.svdvals(v.reshape(op.dim)), v)
            case "VStack":
                return sum(self._part_value(k, part, part) for k, part in enumerate(self._cut(v)))
            case "Sum":
                return sum(self._part_value(k, v, v) for k in range(len(self._parts)))
            case "_AdjointOperator" | "_ChainOperator" | "SingularValuePenalty":
                return np.nan  # what they return is not the function whose prox they compute
        return self._own_value(v)

    def _cut(self, v: Array) -> list[Array]:
        op = self.operator
        if v.size != op.nx:
            raise ValueError(f"v has {v.size} entries, but this VStack takes {op.nx}")
        if hasattr(op, "nn"):
            return np.split(v, op.xin[1:])
        return [foreign_product(R.matvec, v, "the result of restr") for R in op.restr]

    def _part_value(self, number: int, v: Array, source: Array) -> float:
        """A part's value at v, forgiving the rounding of a v that was computed from `source`."""
        part = self._parts[number]
        if not isinstance(part, Prox):
            return part._value(v)
        return part._value_near(v, 1 + norm(source) + spread(self._stated, v) / SLACK)

    def _own_value(self, v: Array) -> float:
        try:
            value = self.operator(v.copy())
        except NotImplementedError:  # a denoiser has a prox but no value
            return np.nan
        if not isinstance(value, bool | np.bool_):
            return float(value)
        if value:
            return 0.0
        distance = norm(v - self._prox(v, 1.0))  # a set may say False at its own projection
        return indicator(distance - spread(self._stated, v), v)

    def _prox(self, v: Array, step: Step) -> Array:
        result = _checks.real(self.operator.prox(v.copy(), step), "the result of prox").flatten()
        if result.size != v.size:
            raise ValueError(f"{self.operator!r} returned {result.size} entries for {v.size}")
        return result


def _pyproximal_class(operator: Any) -> str:
    """The PyProximal class whose value `operator` has, or "" if it has its own."""
    owners = (kind for kind in type(operator).__mro__ if "__call__" in vars(kind))
    owner = next(owners, object)
    return owner.__name__ if owner.__module__.startswith("pyproximal.") else ""


def _stated_error(operator: Any, kind: str) -> float:
    """The tolerance of the iteration inside a foreign prox, or 0 if it states none."""
    if kind == "AffineSet":
        return 1e-5  # the default of SciPy's conjugate gradients
    stated = [getattr(operator, name, None) for name in ("tol", "xtol", "ftol", "rtol")]
    return max((float(value) for value in stated if isinstance(value, float)), default=0.0)


def spread(error: float, v: Array) -> float:
    """How far apart two results like v may be, if each entry has this error."""
    return 2 * error * float(np.sqrt(v.size))


def as_prox(f: Any, name: str) -> Prox:
    if isinstance(f, Prox):
        return f
    if callable(f) and hasattr(f, "prox") and not isinstance(f, type | Smooth):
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
