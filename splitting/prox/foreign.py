"""The prox terms of other libraries, above all PyProximal, as ours."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from splitting import _checks
from splitting._arrays import Numbers, interleaved, numeric, paired
from splitting._checks import Array, norm
from splitting._warnings import filtered
from splitting.prox.core import MEMBERSHIP_TOL, ForeignProx, Prox, Step, indicator, spread
from splitting.terms import Functional, Smooth, complex_form

type ProxLike = Prox | ForeignProx  # what users may pass as a prox term

PYPROXIMAL_REAL_ONLY = ("Box", "Simplex", "HalfSpace", "Intersection")  # they compare numbers
PYPROXIMAL_CONVEX = ("L1", "L2", "L21", "Euclidean", "EuclideanBall", "Box", "Nuclear")
PYPROXIMAL_AFFINE_TOL = 1e-5  # AffineSet runs SciPy's conjugate gradients with this default


def as_prox(f: Any, name: str) -> Prox:
    """Return f as a `Prox`, wrapping another library's term. An error calls it `name`."""
    if isinstance(f, Prox):
        return f
    if callable(f) and hasattr(f, "prox") and not isinstance(f, type | Smooth):
        return Foreign(f)
    got = f"an array or operator of shape {f.shape}" if getattr(f, "shape", ()) else repr(f)
    advice = "; pass a smooth term beside it, as in composite(smooth, prox)" * isinstance(f, Smooth)
    raise TypeError(f"{name} must be a prox term such as prox.L1(), got {got}{advice}")


class Foreign(Prox, builtin=True):
    """A PyProximal operator, or anything else with a value and `prox(v, step)`, as a prox term.

    The library wraps such an object by itself, wherever it takes a prox term.

    Parameters
    ----------
    operator : object
        The other library's term. It gets a copy of each argument.

    Notes
    -----
    PyProximal's sets have the value True inside, and its combinators then count that as 1. So the
    value of a combinator is put together here, from the values of its parts.
    """

    convex = False  # it may be, but nothing says so

    def __init__(self, operator: ForeignProx) -> None:
        self.operator: Any = operator
        owners = (kind for kind in type(operator).__mro__ if "__call__" in vars(kind))
        self._kind = _pyproximal_name(next(owners, object))  # of the class that defines its value
        self._parts = [f if isinstance(f, Functional) else Foreign(f) for f in self._inner_terms()]
        self._stated_tol = _stated_tolerance(operator, self._kind)
        inner = [f.prox_error for f in self._parts if isinstance(f, Prox)]
        self.prox_error = max(_checks.SINGLE_EPS, self._stated_tol, *inner)  # it may use float32

    @property
    def is_plain_and_convex(self) -> bool:
        """Whether it is one of PyProximal's own convex terms, with an exact and unchanging prox."""
        op = self.operator
        is_listed = _pyproximal_name(type(op)) in PYPROXIMAL_CONVEX
        weight = getattr(op, "sigma", 0.0)  # a callable changes, and Nuclear's may differ by rank
        return is_listed and getattr(op, "Op", None) is None and np.isscalar(weight)

    def _inner_terms(self) -> list[Any]:
        """The terms that a combinator of PyProximal holds."""
        match self._kind:
            case "VStack" | "Sum":
                return list(self.operator.ops)
            case "SingularValuePenalty":
                return [self.operator.penalty]
            case "chained":
                return [self.operator.f, self.operator.g]
            case "scaled" | "precomposed" | "tilted" | "conjugate" | "Orthogonal":
                return [self.operator.f]
        return []

    def on_complex(self) -> Prox:
        if self._kind in PYPROXIMAL_REAL_ONLY:  # NumPy would silently compare the real parts
            raise ValueError(f"{self._kind} has no meaning for complex numbers: they have no order")
        if self._kind != "SingularValuePenalty":  # whose part gets real numbers
            for part in self._parts:
                part.on_complex()  # it may refuse
        return ComplexForeign(self)

    def _value(self, v: Numbers) -> float:  # v is complex if `ComplexForeign` calls
        op = self.operator
        match self._kind:
            case "scaled":
                value = self._part_value(0, v, v)
                return value if value == np.inf else float(op.sigma * value)
            case "tilted":
                return self._part_value(0, v, v) + float(np.vdot(op.v, v).real)
            case "precomposed":
                return self._part_value(0, op.a * v + op.b, op.a * v)
            case "Orthogonal":
                image = _result(op.Q.matvec(v.copy()), v, "the result of Q")
                return self._part_value(0, image + op.b, image)
            case "SingularValuePenalty" if np.isfinite(v).all():
                return self._part_value(0, np.linalg.svdvals(v.reshape(op.dim)), v)
            case "VStack":
                return sum(self._part_value(k, part, part) for k, part in enumerate(self._split(v)))
            case "Sum":
                return sum(self._part_value(k, v, v) for k in range(len(self._parts)))
            case "conjugate" | "chained" | "SingularValuePenalty":
                return np.nan  # what they return is not the function whose prox they compute
        return self._own_value(v)

    def _split(self, v: Numbers) -> list[Numbers]:
        """The arguments of the parts of a VStack."""
        op = self.operator
        if v.size != op.nx:
            raise ValueError(f"v has {v.size} entries, but this VStack takes {op.nx}")
        if hasattr(op, "nn"):
            return np.split(v, op.xin[1:])
        return [_result(R.matvec(v.copy()), v, "the result of restr") for R in op.restr]

    def _part_value(self, number: int, v: Numbers, source: Numbers) -> float:
        """A part's value at v, forgiving the rounding of a v that was computed from `source`."""
        part = self._parts[number]
        if np.iscomplexobj(v):
            part, v = complex_form(part), interleaved(v)
        if not isinstance(part, Prox):
            return part._value(v)
        scale = 1 + norm(np.abs(source)) + spread(self._stated_tol, v) / MEMBERSHIP_TOL
        return part._value_near(v, scale)

    def _own_value(self, v: Numbers) -> float:
        """The value that the operator gives, where True and False mean inside and outside."""
        try:
            value = self.operator(v.copy())
        except NotImplementedError:  # a denoiser has a prox but no value
            return np.nan
        if not isinstance(value, bool | np.bool_):
            if abs(np.imag(value)) > _checks.SINGLE_EPS * abs(value):
                raise ValueError(f"{type(self.operator).__name__} has the complex value {value}")
            return float(np.real(value))
        if value:
            return 0.0
        distance = norm(np.abs(v - self._prox(v, 1.0)))  # it may say False at its own projection
        return indicator(distance - spread(self._stated_tol, v), np.abs(v))

    def _prox(self, v: Numbers, step: Step) -> Numbers:
        result = _result(self.operator.prox(v.copy(), step), v, "the result of prox")
        if result.size != v.size:
            raise ValueError(f"{self.operator!r} returned {result.size} entries for {v.size}")
        return result


class ComplexForeign(Prox, builtin=True):
    """A foreign term on interleaved vectors, which it gets as complex ones."""

    convex = False

    def __init__(self, f: Foreign) -> None:
        self.f, self.prox_error = f, f.prox_error

    def _value(self, v: Array) -> float:
        return float(self._call(self.f._value, paired(v)))

    def _prox(self, v: Array, step: Step) -> Array:
        result = self._call(self.f._prox, paired(v), step)
        if not np.iscomplexobj(result) and result.any() and v[1::2].any():
            raise self._dropped()
        return interleaved(result)

    def _call(self, method: Callable[..., Any], *arguments: object) -> Any:
        """Call the method, and refuse its result if NumPy casts a complex array to real in it."""
        try:
            with filtered("error", np.exceptions.ComplexWarning):
                return method(*arguments)
        except np.exceptions.ComplexWarning:
            raise self._dropped() from None

    def _dropped(self) -> ValueError:
        name = type(self.f.operator).__name__
        return ValueError(f"{name} drops the imaginary part of a complex argument")


def _result(value: object, v: Numbers, name: str) -> Numbers:
    """A flat copy of what a foreign function gave for v. It may be complex only if v is."""
    return (numeric if np.iscomplexobj(v) else _checks.real)(value, name).flatten()


def _pyproximal_name(kind: type) -> str:
    """The name of a class if it is one of PyProximal's own, and otherwise the empty string.

    PyProximal does not export the classes that its calculus and its `Simplex` return, so they are
    found by building a term of each. If it has not been imported, no class can be one of its.
    """
    if (library := sys.modules.get("pyproximal")) is None:
        return ""
    if getattr(library, kind.__name__, None) is kind:
        return str(kind.__name__)
    f = library.L1()
    built = {"scaled": 2.0 * f, "tilted": f + np.zeros(1), "conjugate": f.H, "chained": f.chain(f)}
    built |= {"precomposed": f.precomposition(1.0, 0.0), "Simplex": library.Simplex(1, 1.0)}
    return next((name for name, term in built.items() if type(term) is kind), "")


def _stated_tolerance(operator: object, kind: str) -> float:
    """The tolerance of the iteration inside a foreign prox, or 0 if it states none."""
    if kind == "AffineSet":
        return PYPROXIMAL_AFFINE_TOL
    stated = [getattr(operator, name, None) for name in ("tol", "xtol", "ftol", "rtol")]
    return max((float(value) for value in stated if isinstance(value, float)), default=0.0)
