"""What all terms of an objective share, and the base class of the smooth ones.

`Smooth` is here, below both catalogues, because the Moreau envelope of a prox term is smooth.
"""

import copy
import inspect
import math
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, reduce
from operator import add
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from splitting._arrays import Numbers, Shape, interleaved, is_flat, like, numeric
from splitting._checks import Array, finite, nonnegative, positive
from splitting.operators.classes import Operator, Sum, Term, identity
from splitting.operators.solve import LinearSolver, linear_solver


class Functional(ABC):
    """A term of an objective: the common base class of `Prox` and `Smooth`.

    Inside the library a term is a function of a flat float64 vector. Its public methods also take
    an array of any shape, which they read in C order, and a complex one if it has `on_complex`.

    Attributes
    ----------
    size : int or None
        The number of entries of its argument, or None if it takes any number.
    argument_shape : tuple of int or None
        The shape that its data imply for the argument, if that has more than one axis.
    has_complex_data : bool
        Whether it holds complex data. It then takes every argument as complex.
    builtin : bool
        Whether its class statement says so, as in `class L1(Prox, builtin=True)`.
    is_function : bool
        False if it stands for a monotone operator that is no gradient, so that its value is NaN.

    Notes
    -----
    A subclass may change the function that its parent stands for, so two things are not inherited.

    **The keyword builtin.** It is False unless the class itself sets it. It tells the library
    that the class is the function that its flags and its parent classes say:

    - The stopping test trusts `convex` only on such a class. Only there does it choose the step
      of its prox freely. On any other it keeps the unit step, which also suits a denoiser.
    - The exact rules for `f + g` take such a class for the term of the catalogue that it
      subclasses. Any other class gets only the rules that hold for every term.
    - The methods of such a class do not cost it the complex form, as described next.
    - A counterexample's script rebuilds it from the attributes named like its parameters.

    **The complex form.** An inherited `on_complex` would give the parent's function. So a subclass
    that overrides any method but `__init__` and `__repr__` refuses complex numbers, unless it
    defines `on_complex` itself.
    """

    builtin = True
    size: int | None = None
    argument_shape: Shape | None = None
    has_complex_data = False
    is_function = True
    _operands: Sequence[Functional] = ()  # the terms inside it that get the same argument
    _is_infix = False  # whether its repr is a sum or a product, which may need parentheses
    _why_real = "it is defined on real ones only"  # ends the refusal of complex numbers
    __array_ufunc__ = None  # lets a NumPy scalar on the left defer to __rmul__

    def __init_subclass__(cls, builtin: bool = False, **options: object) -> None:
        """Apply the two rules in the class's notes."""
        super().__init_subclass__(**options)
        cls.builtin = builtin
        if cls.on_complex is not Functional.on_complex and _overrides_its_parent(cls):
            cls.on_complex = Functional.on_complex  # type: ignore[method-assign]
            cls._why_real = "it changes the term that it subclasses, so it needs its own on_complex"

    def __call__(self, v: ArrayLike) -> float:
        """Return the value f(v), which is inf outside the domain.

        Parameters
        ----------
        v : array_like
            A finite point: a flat vector, or an array of any shape that the term accepts.
        """
        term, point, _ = self._read(v)
        return float(term._value(point))

    @abstractmethod
    def _value(self, v: Array) -> float:
        """Return f(v) for a flat float64 vector, without changing it. A subclass defines this."""

    def check_size(self, size: int, name: str) -> None:
        """Raise a `ValueError` unless the term takes vectors of this size.

        Parameters
        ----------
        size : int
            The number of entries.
        name : str
            What the message calls the vector.
        """
        for f in self._operands:
            f.check_size(size, name)
        if self.size not in (None, size):
            raise ValueError(
                f"{name} has {size} entries, but {type(self).__name__} takes {self.size}"
            )

    def check_shape(self, shape: Shape, name: str) -> None:
        """Raise a `ValueError` unless the term takes arrays of this shape.

        Parameters
        ----------
        shape : tuple of int
            The shape. Of a flat vector or a single column, only the size matters.
        name : str
            What the message calls the array.
        """
        if not is_flat(shape):
            self._check_axes(shape, name)
        self.check_size(math.prod(shape), name)

    def _check_axes(self, shape: Shape, name: str) -> None:
        """Refuse a shape that is not flat, if its axes are not the ones that this term means."""
        for f in self._operands:
            f.check_shape(shape, name)
        self._expect(self.argument_shape, shape, name)

    def _expect(self, expected: Shape | None, shape: Shape, name: str) -> None:
        if expected not in (None, shape):
            raise ValueError(
                f"{name} has shape {shape}, but {type(self).__name__} takes {expected} "
                "or a flat vector"
            )

    def on_complex(self) -> Functional:
        """Return the same function of complex numbers, as a real term of twice the size.

        Its argument is (Re v₁, Im v₁, Re v₂, Im v₂, …), so that the dot product is Re⟨a, b⟩.
        Override this method to give your own term a meaning for complex numbers. If the term is
        separable, the result's `_prox` may get a step for each entry, the same for both parts.

        Raises
        ------
        ValueError
            If the term is defined on real numbers only.
        """
        raise ValueError(
            f"{type(self).__name__} has no meaning for complex numbers: {self._why_real}"
        )

    @cached_property
    def _complex_form(self) -> Self:
        return cast(Self, self.on_complex())

    def _read(self, v: ArrayLike) -> tuple[Self, Array, Numbers]:
        """This term or its complex form, v as the flat vector that it takes, and v as an array."""
        array = numeric(v, "v")
        if not array.ndim:
            raise ValueError("v must be a flat vector or an array, got shape ()")
        if not array.size:
            raise ValueError("v is empty")
        if array.ndim > 1:
            self.check_shape(array.shape, "v")
        else:
            self.check_size(array.size, "v")
        if array.dtype.kind != "c" and not self.has_complex_data:
            return self, finite(array.ravel(), "v"), array
        array = array.astype(complex, copy=False)
        point = finite(interleaved(array), "v")
        return complex_form(self, "v"), point, array

    def _set_operands(self, terms: Sequence[Functional], what: str) -> None:
        """Take the size, shape and kind of data of the terms that get this one's argument."""
        self._operands = terms
        self.size = common((f.size for f in terms), f"{what} differ in size")
        self.argument_shape = common((f.argument_shape for f in terms), f"{what} differ in shape")
        self.has_complex_data = any(f.has_complex_data for f in terms)
        self.is_function = all(f.is_function for f in terms)
        for f in terms:
            if self.argument_shape is not None and f.argument_shape is None:
                f.check_shape(self.argument_shape, f"the data of {what}")

    def _arguments(self) -> dict[str, object]:
        """The constructor's arguments, from the attributes of the same names."""
        names = inspect.signature(type(self)).parameters
        return {name: vars(self)[name] for name in names if name in vars(self)}

    def __repr__(self) -> str:
        """The call that built the term, without the arguments that have their default values."""
        texts = {name: brief(value) for name, value in self._arguments().items()}
        shown = []
        for name, parameter in inspect.signature(type(self)).parameters.items():
            if parameter.default is parameter.empty:
                shown.append(texts.get(name, "..."))
            elif name in texts and texts[name] != brief(parameter.default):
                shown.append(f"{name}={texts[name]}")
        return f"{type(self).__name__}({', '.join(shown)})"


def _overrides_its_parent(cls: type) -> bool:
    """Whether a class overrides a method of the term whose `on_complex` it would inherit."""
    place = next(k for k, base in enumerate(cls.__mro__) if "on_complex" in vars(base))
    added = [base for base in cls.__mro__[:place] if not vars(base).get("builtin")]
    parents = [base for base in cls.__mro__[: place + 1] if base not in added]
    methods = {name for base in added for name, member in vars(base).items() if callable(member)}
    methods -= {"__init__", "__repr__"}
    return any(hasattr(parent, name) for parent in parents for name in methods)


def complex_form[AnyTerm: Functional](f: AnyTerm, name: str = "") -> AnyTerm:
    """`f.on_complex()`, built once. A refusal blames the complex argument `name`, if given."""
    try:
        return f._complex_form
    except ValueError as error:
        if not name:
            raise
        raise ValueError(f"{name} is complex, but {error}") from None


def constructor_arguments(f: Functional) -> dict[str, Any]:
    """The arguments that would build this term again."""
    return f._arguments()


def common[SizeOrShape: (int, Shape)](
    values: Iterable[SizeOrShape | None], complaint: str
) -> SizeOrShape | None:
    """The one value that is not None, if there is any. Several are an error."""
    known = sorted({value for value in values if value is not None})
    if len(known) > 1:
        raise ValueError(f"{complaint}: {' and '.join(map(str, known))}")
    return known[0] if known else None


class _BriefRepr(reprlib.Repr):
    """Writes a term's arguments: a few numbers as they would be typed, and more by their shape."""

    def repr_instance(self, x: object, level: int) -> str:
        if isinstance(x, np.ndarray | np.generic) and x.size <= self.maxlist:
            return self.repr1(x.tolist(), level)
        if isinstance(x, float | complex):
            return f"{x:g}"
        if hasattr(x, "shape") and not isinstance(x, Functional):
            return f"<{type(x).__name__} of shape {x.shape}>"
        return getattr(x, "__name__", None) or repr(x)


brief = _BriefRepr().repr


def operand(f: Functional) -> str:
    """The repr of a term that is multiplied or has a method called on it."""
    return f"({f!r})" if f._is_infix else repr(f)


class Smooth(Functional, builtin=True):
    """The base class of smooth terms: convex functions with a Lipschitz gradient.

    Each has a majorant, a positive semidefinite operator Σ̂ that satisfies (1.5) of Zhang, Wu and
    Zhang for all u and v::

        f(u) ≤ f(v) + ⟨∇f(v), u − v⟩ + ½⟨u − v, Σ̂(u − v)⟩

    If L is a Lipschitz constant of the gradient, L·I will do. Terms can be added, and multiplied
    by a nonnegative number.

    The quickest way to a term of your own is `Function`. A subclass defines `_value(v)`,
    `_gradient(v)` and `_majorant(size)`. The first two get a flat float64 vector, which they must
    not change. It may also set the attributes below, and define `on_complex`.

    Attributes
    ----------
    quadratic : bool
        A promise that (1.5) is an equality, so that Σ̂ is the Hessian. Solvers then minimise the
        term by a linear solve, and it has a `prox`. The default is False, which is always safe.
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
    >>> from splitting import operators, smooth
    >>> class LogCosh(smooth.Smooth):
    ...     def _value(self, v):
    ...         return np.log(np.cosh(v)).sum()
    ...     def _gradient(self, v):
    ...         return np.tanh(v)
    ...     def _majorant(self, size):
    ...         return operators.as_operator(np.eye(size))
    >>> f = 2 * LogCosh() + smooth.Linear([1, 3])
    >>> f
    2 * LogCosh() + Linear([1, 3])
    >>> f.gradient([0, 0])
    array([1., 3.])
    """

    quadratic = False
    convex = True  # only the falsifier draws a term that is not
    hasgrad = True  # PyProximal's combinators ask
    _factored: tuple[tuple[int, float], LinearSolver] | None = None  # for the last size and step

    if TYPE_CHECKING:

        def on_complex(self) -> Smooth: ...

    def gradient(self, v: ArrayLike) -> Numbers:
        """Return the gradient ∇f(v). PyProximal's solvers call it by the name `grad`.

        Parameters
        ----------
        v : array_like
            A finite point. If it is complex, the gradient is the one under Re⟨a, b⟩.

        Returns
        -------
        ndarray
            An array in the shape of v, or a flat one if v is a single column.
        """
        term, point, array = self._read(v)
        return like(term._gradient(point), array.ravel() if is_flat(array.shape) else array)

    grad = gradient

    @cached_property
    def majorant(self) -> Operator:
        """The majorant Σ̂, as a pylops operator. If `size` is None, use `f.sized(n).majorant`."""
        if self.size is None:
            raise ValueError(f"{type(self).__name__} takes any size; use .sized(n).majorant")
        return self._majorant(self.size)

    def sized(self, size: int) -> Smooth:
        """Return this term with its size fixed, as a `Block` does with the term that it gets.

        Parameters
        ----------
        size : int
            The number of entries of the argument.
        """
        self.check_size(size, "the block")
        if self.size is not None:
            return self
        term = copy.copy(self)
        term.size = size
        vars(term).pop("_complex_form", None)
        return term

    def prox(self, v: ArrayLike, step: float = 1.0) -> Numbers:
        """Return argmin step·f(u) + ½‖u − v‖² for a quadratic f, as PyProximal's solvers need.

        Parameters
        ----------
        v : array_like
            A finite point.
        step : float
            A positive step size. Each new one costs a factorisation.

        Raises
        ------
        TypeError
            If the term is not `quadratic`.
        """
        if not self.quadratic:
            raise TypeError(
                f"{type(self).__name__} is not quadratic, so it has no prox; "
                "use a solver that takes its gradient"
            )
        term, point, array = self._read(v)
        return like(term._resolvent(point, positive(step, "step")), array)

    def _resolvent(self, v: Array, step: float) -> Array:
        key, factored = (v.size, step), self._factored
        if factored is None or factored[0] != key:
            H = identity(v.size) + step * self.sized(v.size).majorant
            self._factored = factored = key, linear_solver(H)
        return np.asarray(v - factored[1](step * self._gradient(v)))

    def proxdual(self, v: ArrayLike, step: float = 1.0) -> Numbers:
        """Return the prox of the conjugate, by Moreau's identity. The parameters are `prox`'s."""
        array = self._read(v)[2]
        step = positive(step, "step")
        return np.asarray(array - step * self.prox(array / step, 1 / step))

    def __mul__(self, factor: float) -> Smooth:
        """Return factor·f, for a nonnegative number."""
        return Combination([self], [nonnegative(factor, "the factor of a smooth term")])

    __rmul__ = __mul__

    def __add__(self, other: Smooth) -> Smooth:
        """Return the sum of two smooth terms, whose majorant is the sum of theirs."""
        if not isinstance(other, Smooth):
            return NotImplemented
        return Combination([self, other], [1.0, 1.0])

    def __radd__(self, other: int) -> Smooth:
        return self if isinstance(other, int) and other == 0 else NotImplemented  # for sum()

    @abstractmethod
    def _gradient(self, v: Array) -> Array:
        """Return ∇f(v) for a flat float64 vector, as a new flat one. A subclass defines this."""

    @abstractmethod
    def _majorant(self, size: int) -> Operator:
        """Return Σ̂ for this size, made by `operators.as_operator`. A subclass defines this."""


class Combination(Smooth, builtin=True):
    """The weighted sum Σ weightsᵢ·termsᵢ, which `f + g` and `2 * f` return for smooth terms.

    Parameters
    ----------
    terms : list of Smooth
        The terms, which all get the same argument. Sums among them are opened up.
    weights : list of float
        A nonnegative number for each.
    """

    _is_infix = True

    def __init__(self, terms: list[Smooth], weights: list[float]) -> None:
        self._set_operands(terms, "the smooth terms")
        self.quadratic = all(f.quadratic for f in terms)
        self.convex = all(f.convex for f in terms)
        self.terms: list[Smooth] = []
        self.weights: list[float] = []
        for f, weight in zip(terms, weights, strict=True):
            inner, factors = _opened(f, weight)
            self.terms += inner
            self.weights += factors
        self._operands = self.terms

    def __repr__(self) -> str:
        pairs = zip(self.weights, self.terms, strict=True)
        return " + ".join(repr(f) if w == 1 else f"{w:g} * {operand(f)}" for w, f in pairs)

    def on_complex(self) -> Smooth:
        terms = self.terms if self.size is None else [f.sized(self.size) for f in self.terms]
        return Combination([f.on_complex() for f in terms], self.weights)

    def _weighted_sum(self, parts: Iterable[Any]) -> Any:
        """Of numbers or vectors alike."""
        return reduce(add, (w * part for w, part in zip(self.weights, parts, strict=True)))

    def _value(self, v: Array) -> float:
        return float(self._weighted_sum(f._value(v) for f in self.terms))

    def _gradient(self, v: Array) -> Array:
        return np.asarray(self._weighted_sum(f._gradient(v) for f in self.terms))

    def _majorant(self, size: int) -> Operator:
        pairs = zip(self.weights, self.terms, strict=True)
        return Sum((size, size), [Term(float(w), f.sized(size).majorant) for w, f in pairs])


def summands(f: Smooth, weight: float = 1.0) -> Iterator[tuple[Smooth, float]]:
    """The terms of a sum with their weights, through any parentheses."""
    if not isinstance(f, Combination):
        yield f, weight
        return
    for term, factor in zip(f.terms, f.weights, strict=True):
        yield from summands(term, weight * factor)


def _opened(f: Smooth, weight: float) -> tuple[list[Smooth], list[float]]:
    """The terms and weights of weight·f. Only one level of parentheses is kept."""
    if type(f) is not Combination:
        return [f], [weight]
    if weight == 1:
        return f.terms, f.weights
    if Combination in map(type, f.terms) or len(f.terms) == 1:
        return f.terms, [weight * w for w in f.weights]
    return [f], [weight]
