"""`Prox`, and the rules of the calculus, by which its methods make a new term from an old one.

Each rule is a `Prox` itself, so they share a file. Only `f + g` needs to know the catalogue.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import singledispatch
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from splitting import _checks
from splitting._arrays import Numbers, Shape, doubled, interleaved, is_flat, like, shaped_numbers
from splitting._checks import EPS, Array, norm
from splitting.operators.classes import Diagonal, Operator
from splitting.operators.convert import OperatorLike
from splitting.operators.expressions import shallow
from splitting.operators.pairs import real_form
from splitting.operators.structure import agree, probe
from splitting.terms import Functional, Smooth, brief, complex_form, operand

Step = float | Array  # one step size, or one for each entry

MEMBERSHIP_TOL = 1e-9  # a point this close to a set, relative to 1 + its norm, is inside
VANISHING_STEP = 1e-30  # a step at which a prox is the projection onto the domain
TIGHT_FRAME_TOL = 1e-10  # the relative rounding that is forgiven in LL* = μI
REPROJECTION_RATIO = 100  # projecting from this many times further out loses two digits
CONJUGATE_STEPS = 2.0 ** np.arange(40)  # longer steps would round the maximiser away
UNBOUNDED_DISTANCE = 1e15  # a function that rises this far along a ray is taken to be unbounded,
UNBOUNDED_MARGIN = 1e6  # if the rise also exceeds its value at the start by this factor


class ForeignProx(Protocol):
    """A prox term of another library, such as PyProximal."""

    def __call__(self, v: Array, /) -> float: ...
    def prox(self, v: Array, step: float, /) -> Array: ...


class Prox(Functional, builtin=True):
    """The base class of prox terms: closed convex functions whose proximal map is cheap.

    The proximal map, or prox, of f with a step size t > 0 is::

        prox(v, t) = argmin over u of  t·f(u) + ½‖u − v‖²

    A subclass defines `_value(v)` and `_prox(v, step)`. They get a flat float64 vector, which they
    must not change. The checks of the arguments and the whole calculus below are inherited. For a
    set, subclass `splitting.prox.base.Set`, which needs only the projection.

    A subclass may also set the attributes below, and define `_conjugate_value` and `on_complex`.
    The flags are promises that nothing checks, and a false one gives wrong results.

    Attributes
    ----------
    separable : bool
        A promise that f(v) = Σ fᵢ(vᵢ), and that `_prox` also takes an array with a step for each
        entry. More sums then have an exact prox, and solvers may scale each variable by itself.
        The default is False.
    homogeneous : bool
        A promise that f(tv) = t·f(v) for t > 0, as for a norm or a cone. The conjugate is then
        treated as the indicator of a set. The default is False.
    convex : bool
        The default is True. Set it to False for a nonconvex term or a denoiser. A solve then looks
        for a fixed point of the prox at the unit step, and never reports `infeasible` or
        `unbounded`.
    prox_error : float
        How far each entry of the computed prox may be from the true one, as when it comes from an
        inner iteration or from float32. Sums and stopping tests allow for it. The default is 0.
    size : int or None
        The number of entries of the argument. The default, None, accepts any number.
    argument_shape : tuple of int or None
        The only shape of several axes that the argument may have. The default accepts any.

    See Also
    --------
    splitting.terms.Functional : What a subclass does not inherit: `builtin` and the complex form.

    Examples
    --------
    >>> import numpy as np
    >>> from splitting import prox
    >>> class Hinge(prox.Prox):
    ...     separable = homogeneous = True
    ...     def _value(self, v):
    ...         return np.maximum(v, 0).sum()
    ...     def _prox(self, v, step):
    ...         return v - np.clip(v, 0, step)
    >>> f = (2 * Hinge()).shift(1) + prox.Box(0, 2.5)
    >>> f
    (2 * Hinge()).shift(1) + Box(0, 2.5)
    >>> f.prox([-1, 2, 5])
    array([0. , 1. , 2.5])
    """

    separable = False
    homogeneous = False
    convex = True
    prox_error = 0.0  # the absolute error in each entry of an inexact prox
    residual_step = 1.0  # in (2.2); only the falsifier draws a term with no prox at the unit step
    hasgrad = False  # PyProximal's combinators ask

    if TYPE_CHECKING:

        def on_complex(self) -> Prox: ...

    def prox(self, v: ArrayLike, step: ArrayLike = 1.0) -> Numbers:
        """Return the prox of step·f at v: the u that minimises step·f(u) + ½‖u − v‖².

        Parameters
        ----------
        v : array_like
            A finite point: a flat vector, or an array of any shape that the term accepts.
        step : float or array_like
            A positive step size. A separable term also takes one for each entry.

        Returns
        -------
        ndarray
            A new array in the shape of v. It is complex if v or the term's data are.
        """
        term, point, array = self._read(v)
        steps = self._step(step, array.shape)
        if isinstance(steps, np.ndarray) and steps.size < point.size:
            steps = doubled(steps)
        return like(term._prox(point, steps), array)

    def proxdual(self, v: ArrayLike, step: ArrayLike = 1.0) -> Numbers:
        """Return `f.conjugate().prox(v, step)`, under the name that PyProximal's solvers call."""
        return self.conjugate().prox(v, step)

    def conjugate(self) -> Prox:
        """Return the Fenchel conjugate, `f*(x) = sup ⟨x, v⟩ − f(v)`.

        Examples
        --------
        >>> from splitting import prox
        >>> prox.L1().conjugate().prox([-3, 0.5])  # the projection onto [−1, 1]
        array([-1. ,  0.5])
        """
        return Conjugate(self)

    def shift(self, b: ArrayLike) -> Prox:
        """Return the term v ↦ f(v − b).

        Parameters
        ----------
        b : float or array_like
            One number, or one for each entry. It may be complex.

        Examples
        --------
        >>> from splitting import prox
        >>> prox.L1().shift([1, 2])([1, 5])
        3.0
        """
        return _merged(Shift(self, b))

    def tilt(self, a: ArrayLike) -> Prox:
        """Return the term v ↦ f(v) + Re⟨a, v⟩.

        Parameters
        ----------
        a : float or array_like
            One number, or one for each entry. It may be complex.

        Examples
        --------
        >>> from splitting import prox
        >>> prox.NonNegative().tilt(2).prox([1, 5])
        array([0., 3.])
        """
        return _merged(Tilt(self, a))

    def precompose(self, L: OperatorLike) -> Prox:
        """Return the term v ↦ f(Lv), for an L with `LL* = μI`.

        Parameters
        ----------
        L : matrix or operator
            A tight frame, such as an orthogonal wavelet transform or an FFT. It may be complex.

        Raises
        ------
        ValueError
            For any other L. That belongs in the constraint, or in the `terms` of `composite`.

        Examples
        --------
        >>> from splitting import prox
        >>> prox.NonNegative().precompose([[1, -1]]).prox([0, 2])  # v₁ ≥ v₂
        array([1., 1.])
        """
        return Precompose(self, L)

    def envelope(self, mu: float) -> Smooth:
        """Return the Moreau envelope v ↦ min f(u) + ‖u − v‖²/2μ, a smooth term with majorant I/μ.

        Parameters
        ----------
        mu : float
            The positive smoothing parameter μ.

        Examples
        --------
        >>> from splitting import prox
        >>> prox.L1().envelope(1).gradient([0.5, 3])
        array([0.5, 1. ])
        """
        return Envelope(self, mu)

    def __mul__(self, factor: float) -> Prox:
        """Return factor·f, for a nonnegative number. The term `0 * f` keeps the domain of f."""
        return _merged(Scaled(self, factor))

    __rmul__ = __mul__

    def __add__(self, other: Prox | ForeignProx) -> Prox:
        """Return the sum of two prox terms.

        Its prox is exact for `L1` with `TotalVariation`, `L2` or a `GroupL2` of disjoint groups;
        for a separable term with a `Box`; and for any term with a `SquaredL2`, whose weight must
        be one number unless that term is separable. Any other sum is a `ProxSum`, which iterates.

        Examples
        --------
        >>> from splitting import prox
        >>> prox.L1() + 2 * prox.TotalVariation()
        FusedLasso(1, 2)
        """
        return plus(self, other)

    def __radd__(self, other: Any) -> Prox:
        return self if isinstance(other, int) and other == 0 else self + other  # sum() starts at 0

    @abstractmethod
    def _prox(self, v: Array, step: Any) -> Array:
        """Return the prox at a flat float64 vector, as a new one. A subclass defines this.

        The step is a positive float or, only if the term is separable, maybe an array like v. If
        the iterates diverge, v may hold inf or NaN; pass them on, and do not raise.
        """

    def _conjugate_value(self, v: Array) -> float:
        """Return the value of the conjugate. A subclass may override this with a formula.

        The default maximises ⟨v, u⟩ − f(u) by proximal point steps of growing length.
        """
        if self.homogeneous:  # then it is 0 or inf, and the prox finds the best direction
            u = self._prox(v, 1.0)
            rise = (float(v @ u) - self._value(u)) / norm(u) if norm(u) > MEMBERSHIP_TOL else 0.0
            return indicator(rise, v)
        u = np.zeros_like(v)
        for step in CONJUGATE_STEPS:
            previous, u = u, self._prox(u + step * v, step)
            slope = (u - previous) / step
            if norm(slope) <= MEMBERSHIP_TOL * (1 + norm(v)):
                return float(v @ u - self._value_near(u, step * (1 + norm(v))))
            far = u + UNBOUNDED_DISTANCE * slope
            least_rise = UNBOUNDED_DISTANCE / 2 * norm(slope) ** 2
            if v @ far - self._value(far) > least_rise > UNBOUNDED_MARGIN * abs(v @ u):
                break
        return np.inf

    def _value_near(self, v: Array, scale: float) -> float:
        """f(v), forgiving the rounding of a v that was computed from numbers of size `scale`."""
        if (value := self._value(v)) != np.inf:
            return value
        nearest = self._prox(v, VANISHING_STEP)
        return self._value(nearest) if norm(nearest - v) <= MEMBERSHIP_TOL * scale else np.inf

    def _step(self, step: ArrayLike, shape: Shape) -> Step:
        """The checked step size for an argument of this shape."""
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
        """Guard the unchecked methods of a term whose data may be complex."""
        if self.has_complex_data:
            raise ValueError(
                f"{type(self).__name__} holds complex data, but a Block is real: build the problem "
                "with composite, or use its on_complex() on interleaved real and imaginary parts"
            )

    def _copy_flags(self, *terms: Prox) -> None:
        """Take the flags that follow from those of the terms that this one is made of."""
        self.homogeneous = all(f.homogeneous for f in terms)
        self.convex = all(f.convex for f in terms)
        self.is_function = all(f.is_function for f in terms)
        self.has_complex_data = any(f.has_complex_data for f in terms)
        self.prox_error = max(f.prox_error for f in terms)
        self.residual_step = min(f.residual_step for f in terms)


class Set(Prox, builtin=True):
    """The base class of indicator functions, which are 0 on a closed convex set and inf outside.

    A subclass defines `_project(v)`. A point within 10⁻⁹·(1 + ‖v‖) of the set counts as inside.

    Examples
    --------
    >>> import numpy as np
    >>> from splitting.prox.base import Set
    >>> class Constant(Set):
    ...     def _project(self, v):
    ...         return np.full(v.size, v.mean())
    >>> Constant().prox([1, 3]), Constant()([1, 3])
    (array([2., 2.]), inf)
    """

    @abstractmethod
    def _project(self, v: Array) -> Array:
        """Return the point of the set that is nearest to a flat float64 vector, as a new one."""

    def _prox(self, v: Array, step: Step) -> Array:
        return refined(self._project, v)

    def _value(self, v: Array) -> float:
        return indicator(norm(v - self._project(v)), v)


@singledispatch
def plus(f: object, other: object) -> Prox:
    """f + other. The rules need the catalogue, so `sums.py` registers them here."""
    raise TypeError(f"only a prox term can be added to, got {f!r}")


class Derived(Prox, builtin=True):
    """A term made from `f`, with its size and flags unless a subclass says otherwise."""

    def __init__(self, f: Prox) -> None:
        self.f = f
        self._operands = (f,)
        self.size, self.argument_shape = f.size, f.argument_shape
        self.separable, self.homogeneous, self.convex = f.separable, f.homogeneous, f.convex
        self.has_complex_data, self.prox_error = f.has_complex_data, f.prox_error
        self.is_function, self.residual_step = f.is_function, f.residual_step

    def _offset(self, value: ArrayLike, name: str) -> Numbers:
        """Check the data of a shift or a tilt, and take over their size and shape."""
        offset, shape = shaped_numbers(value, name)
        if offset.ndim:
            self.f.check_shape(shape or offset.shape, name)
            self.size, self.argument_shape = offset.size, shape or self.argument_shape
        if offset.dtype.kind == "c":
            complex_form(self.f, name)
            self.has_complex_data = True
        self.homogeneous = False
        return offset

    def _offset_on_complex(self, rule: type[Shift | Tilt], offset: Numbers) -> Prox:
        if self.size is None:
            return EachPair(rule, complex_form(self.f), float(offset.real), float(offset.imag))
        return rule(complex_form(self.f), interleaved(np.broadcast_to(offset, self.size)))


class Scaled(Derived, builtin=True):
    """The term factor·f, which `factor * f` returns. It holds `f` and `factor`.

    A factor of zero keeps the domain of f, as the limit of small factors does.
    """

    _is_infix = True

    def __init__(self, f: Prox, factor: float) -> None:
        super().__init__(f)
        self.factor = _checks.nonnegative(factor, "the factor of a prox term")

    def __repr__(self) -> str:
        return repr(self.f) if self.factor == 1 else f"{self.factor:g} * {operand(self.f)}"

    def on_complex(self) -> Prox:
        return Scaled(complex_form(self.f), self.factor)

    def _value(self, v: Array) -> float:
        value = self.f._value(v)
        return value if value == np.inf else self.factor * value

    def _prox(self, v: Array, step: Step) -> Array:
        return self.f._prox(v, step * (self.factor or VANISHING_STEP))

    def _conjugate_value(self, v: Array) -> float:
        if not self.factor:
            return super()._conjugate_value(v)
        return self.factor * self.f._conjugate_value(v / self.factor)


class Shift(Derived, builtin=True):
    """The term f(v − b), which `f.shift(b)` returns. It holds `f` and a flat `b`."""

    def __init__(self, f: Prox, b: ArrayLike) -> None:
        super().__init__(f)
        self.b = self._offset(b, "b")

    def __repr__(self) -> str:
        return f"{operand(self.f)}.shift({brief(self.b)})"

    def on_complex(self) -> Prox:
        return self._offset_on_complex(Shift, self.b)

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
    """The term f(v) + Re⟨a, v⟩, which `f.tilt(a)` returns. It holds `f` and a flat `a`."""

    def __init__(self, f: Prox, a: ArrayLike) -> None:
        super().__init__(f)
        self.a = self._offset(a, "a")

    def __repr__(self) -> str:
        return f"{operand(self.f)}.tilt({brief(self.a)})"

    def on_complex(self) -> Prox:
        return self._offset_on_complex(Tilt, self.a)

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
    """The complex form of a shift or a tilt by one number, real + i·imag, at any size."""

    def __init__(self, rule: type[Shift | Tilt], f: Prox, real: float, imag: float) -> None:
        super().__init__(f)
        self.rule, self.real, self.imag = rule, real, imag
        self.homogeneous = False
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
    """The conjugate of `f`, which `f.conjugate()` returns. Its prox is Moreau's identity."""

    def __init__(self, f: Prox) -> None:
        super().__init__(f)
        self.homogeneous = isinstance(f, Set)

    def __repr__(self) -> str:
        return f"{operand(self.f)}.conjugate()"

    def conjugate(self) -> Prox:
        return self.f

    def on_complex(self) -> Prox:
        form = Conjugate(complex_form(self.f))
        form.homogeneous = self.homogeneous  # the complex form of a set need not be a `Set`
        return form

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
    """The term f(Lv), which `f.precompose(L)` returns. It holds `f` and `L`.

    Since `LL* = μI`, its prox is `v + L*(f.prox(Lv, μ·step) − Lv)/μ`.
    """

    def __init__(self, f: Prox, L: OperatorLike) -> None:
        self.f, self._given = f, (L := shallow(L))
        self.homogeneous, self.convex, self.is_function = f.homogeneous, f.convex, f.is_function
        op, is_complex = real_form(L, "L", from_complex=False)
        self.has_complex_data = is_complex or f.has_complex_data
        self.L: Any = L if is_complex else op
        rows, self.size = map(int, np.shape(self.L))
        image_shape = _dims(L, "dimsd") if f.argument_shape else None
        f.check_shape(image_shape or (rows,), "the image of L")
        if is_complex:
            complex_form(f, "L")
            self._complex_form = self.on_complex()  # which checks L
            return
        self.prox_error = max(f.prox_error, op.noise) if op.noise > EPS else f.prox_error
        v = probe(rows)
        image = op._matvec(op._rmatvec(v))
        self.mu = float(image @ v) / float(v @ v)
        allowed = _checks.tolerance(TIGHT_FRAME_TOL, op.precision)
        if not (self.mu > 0 and agree(image, self.mu * v, allowed)):
            raise ValueError("L must satisfy LL* = μI with μ > 0; put any other in the constraint")

    def __repr__(self) -> str:
        return f"{operand(self.f)}.precompose({brief(self._given)})"

    def _check_axes(self, shape: Shape, name: str) -> None:
        self._expect(_dims(self._given, "dims"), shape, name)

    def on_complex(self) -> Precompose:
        if "_complex_form" in vars(self):
            return self._complex_form
        op, is_complex = real_form(self._given, "L", from_complex=True)
        return Precompose(complex_form(self.f) if is_complex else self.f, op)

    def _value(self, v: Array) -> float:
        self._require_real()
        widening = _checks.tolerance(MEMBERSHIP_TOL, self.L.noise) / MEMBERSHIP_TOL  # for float32
        return self.f._value_near(self.L._matvec(v), widening * self.mu**0.5 * norm(v))

    def _prox(self, v: Array, step: float) -> Array:
        self._require_real()
        target = self.f._prox(self.L._matvec(v), self.mu * step)
        for _ in range(2):  # the second pass removes the first one's rounding
            v = v + self.L._rmatvec(target - self.L._matvec(v)) / self.mu
        return v

    def _conjugate_value(self, v: Array) -> float:
        self._require_real()
        w = self.L._matvec(v) / self.mu
        widening = _checks.tolerance(MEMBERSHIP_TOL, self.L.precision) / MEMBERSHIP_TOL
        outside_range = norm(v - self.L._rmatvec(w))
        return self.f._conjugate_value(w) + indicator(outside_range / widening, v)


class Envelope(Smooth, builtin=True):
    """The Moreau envelope, which `f.envelope(mu)` returns. It holds `f` and `mu`."""

    def __init__(self, f: Prox, mu: float) -> None:
        self.f, self.mu = f, _checks.positive(mu, "mu")
        self._set_operands([f], "f")

    def __repr__(self) -> str:
        return f"{operand(self.f)}.envelope({self.mu:g})"

    def on_complex(self) -> Smooth:
        form = Envelope(complex_form(self.f), self.mu)
        return form if self.size is None else form.sized(2 * self.size)

    def _value(self, v: Array) -> float:
        u = self.f._prox(v, self.mu)
        return self.f._value_near(u, norm(v)) + norm(u - v) ** 2 / (2 * self.mu)

    def _gradient(self, v: Array) -> Array:
        return (v - self.f._prox(v, self.mu)) / self.mu

    def _majorant(self, size: int) -> Operator:
        return Diagonal(size, 1 / self.mu)


def _merged(term: Scaled | Shift | Tilt) -> Prox:
    """The same term, with a rule that repeats applied once, so that a loop nests no deeper."""
    if not type(term.f).builtin:
        return term
    merged: Prox
    match term, term.f:
        case Scaled(factor=c), Scaled(f=f, factor=inner):
            merged = Scaled(f, c * inner)
        case Shift(b=b), Shift(f=f, b=inner):
            merged = Shift(f, b + inner)
        case Tilt(a=a), Tilt(f=f, a=inner):
            merged = Tilt(f, a + inner)
        case Scaled(factor=c), Shift(f=Scaled() as f, b=b):
            merged = Shift(c * f, b)
        case Scaled(factor=c), Tilt(f=Scaled() as f, a=a):
            merged = Tilt(c * f, c * a)
        case _:
            return term
    merged.argument_shape = term.argument_shape  # the data were flattened
    return merged


def _dims(L: object, side: str) -> Shape | None:
    """The `dims` or `dimsd` of a pylops operator, unless they are flat."""
    dims = getattr(L, side, None)
    return tuple(map(int, dims)) if isinstance(dims, tuple) and not is_flat(dims) else None


def spread(error: float, v: Array) -> float:
    """Return how far apart two vectors of v's size may be, if each entry has this error."""
    return 2 * error * float(np.sqrt(v.size))


def refined(project: Callable[[Array], Array], v: Array) -> Array:
    """Return project(v), repeated if v is so far away that rounding leaves the result outside."""
    nearest = project(v)
    while norm(v) > REPROJECTION_RATIO * (1 + norm(nearest)):
        v, nearest = nearest, project(nearest)
    return nearest


def indicator(distance: float, v: Array) -> float:
    """Return 0 if the distance of v from a set is no more than rounding, and otherwise inf."""
    return 0.0 if distance <= MEMBERSHIP_TOL * (1 + norm(v)) else np.inf
