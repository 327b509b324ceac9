"""The base class of monotone operators, and their sums and multiples."""

import math
from collections.abc import Sequence
from functools import cached_property

from numpy.typing import ArrayLike

from splitting import _checks
from splitting._checks import Array
from splitting.monotone.forms import Summand, constants, linear_part, opened, reciprocal
from splitting.operators.nonsymmetric import Resolvents
from splitting.prox import Prox
from splitting.terms import Smooth, common


class MonotoneOperator:
    """The base class of maximal monotone operators T, for which ⟨Tu − Tv, u − v⟩ ≥ 0.

    The quickest ways to an operator of your own are `Function` and `Resolvent`. A subclass defines
    `_apply(v)` and sets `lipschitz`, or defines `_resolvent(v, step)`, or does both. They get a
    flat float64 vector, which they must not change, and return a new one.

    Any operator can be multiplied by a positive number. Single-valued ones can be added to each
    other and to smooth terms.

    Attributes
    ----------
    size : int or None
        The number of entries of the argument. The default, None, accepts any number.
    lipschitz : float
        An L with ‖Tu − Tv‖ ≤ L‖u − v‖. The default, inf, is for a set-valued operator.
    cocoercive : float
        A β with ⟨Tu − Tv, u − v⟩ ≥ β‖Tu − Tv‖². The default is 0.

    Examples
    --------
    >>> from splitting import monotone, smooth
    >>> T = 3 * monotone.Affine([[0, -1], [1, 0]]) + smooth.Quadratic(2.0)
    >>> T([1, 0]), T.lipschitz
    (array([2., 3.]), 5.0)
    """

    __array_ufunc__ = None  # lets a NumPy number on the left defer to __rmul__

    size: int | None = None
    lipschitz = math.inf
    cocoercive = 0.0
    residual_step = 1.0  # as for a prox term

    def __call__(self, v: ArrayLike) -> Array:
        """Return Tv, if the operator is single-valued.

        Parameters
        ----------
        v : array_like
            A finite, flat vector.
        """
        return self._apply(_checks.vector(v, "v", self.size))

    def resolvent(self, v: ArrayLike, step: float = 1.0) -> Array:
        """Return the u with v ∈ u + step·Tu, if the operator has a resolvent.

        Parameters
        ----------
        v : array_like
            A finite, flat vector.
        step : float
            A positive step size.
        """
        return self._resolvent(_checks.vector(v, "v", self.size), _checks.positive(step, "step"))

    @property
    def has_resolvent(self) -> bool:
        """Whether `resolvent` can be called."""
        return type(self)._resolvent is not MonotoneOperator._resolvent

    def _apply(self, v: Array) -> Array:
        raise TypeError(f"{self!r} may be set-valued, so only its resolvent can be called")

    def _resolvent(self, v: Array, step: float) -> Array:
        raise TypeError(f"{self!r} has no resolvent, so it can only be applied")

    def __add__(self, other: MonotoneOperator | Smooth) -> MonotoneOperator:
        """Return the sum of two single-valued operators. A smooth term stands for its gradient."""
        if isinstance(other, Prox):
            raise TypeError(f"{other!r} may be set-valued, so give it to inclusion as its own term")
        if not isinstance(other, MonotoneOperator | Smooth):
            return NotImplemented
        return OperatorSum([self, other])

    def __radd__(self, other: Smooth | int) -> MonotoneOperator:
        if isinstance(other, int):
            return self if other == 0 else NotImplemented  # sum() starts at 0
        return self.__add__(other)

    def __mul__(self, factor: float) -> MonotoneOperator:
        """Return factor·T, for a positive number."""
        return OperatorMultiple(self, factor)

    __rmul__ = __mul__

    def __repr__(self) -> str:
        return f"{type(self).__name__}(...)"


class OperatorSum(MonotoneOperator):
    """The sum of single-valued operators and of gradients, which `F + G` returns.

    It has a resolvent if every summand is affine.

    Parameters
    ----------
    terms : list of MonotoneOperator or Smooth
        The summands, which all get the same argument. Sums among them are opened up.
    """

    def __init__(self, terms: Sequence[MonotoneOperator | Smooth]) -> None:
        groups = (T.terms if type(T) is OperatorSum else [T] for T in terms)
        self.terms: list[MonotoneOperator | Smooth] = [T for group in groups for T in group]
        self.size = common((T.size for T in self.terms), "the operators differ in size")
        if any(isinstance(T, Smooth) and T.has_complex_data for T in self.terms):
            raise ValueError("a smooth term with complex data cannot be added to a real operator")
        pairs = [constants(T, self.size or 1) for T in self.terms]
        self.lipschitz = sum(lipschitz for lipschitz, _ in pairs)
        self.cocoercive = reciprocal(sum(reciprocal(beta) for _, beta in pairs))
        if self.lipschitz == math.inf:
            raise ValueError(
                "only single-valued operators can be added; give the others to inclusion as terms"
            )

    @cached_property
    def _resolvents(self) -> Resolvents | None:
        M = linear_part(self, self.size) if self.size else None
        return None if M is None else Resolvents(M)

    @property
    def has_resolvent(self) -> bool:
        return self._resolvents is not None

    def _apply(self, v: Array) -> Array:
        values = (T._gradient(v) if isinstance(T, Smooth) else T._apply(v) for T in self.terms)
        return sum(values, 0 * v)

    def _resolvent(self, v: Array, step: float) -> Array:
        if self._resolvents is None:
            return super()._resolvent(v, step)
        return self._resolvents(v, self._apply(v), step)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))


class OperatorMultiple(MonotoneOperator):
    """The operator factor·T, which `factor * T` returns. It holds `operator` and `factor`."""

    def __init__(self, operator: MonotoneOperator, factor: float) -> None:
        self.factor = _checks.positive(factor, "the factor of a monotone operator")
        self.operator, self.size = operator, operator.size
        self.lipschitz = self.factor * operator.lipschitz
        self.cocoercive = operator.cocoercive / self.factor

    @property
    def has_resolvent(self) -> bool:
        return self.operator.has_resolvent

    def _apply(self, v: Array) -> Array:
        return self.factor * self.operator._apply(v)

    def _resolvent(self, v: Array, step: float) -> Array:
        return self.operator._resolvent(v, self.factor * step)

    def __repr__(self) -> str:
        is_sum = isinstance(self.operator, OperatorSum)
        return f"{self.factor:g} * {'(' * is_sum}{self.operator!r}{')' * is_sum}"


@constants.register
def _(T: MonotoneOperator, size: int) -> tuple[float, float]:
    return T.lipschitz, T.cocoercive if T.lipschitz else math.inf  # a constant has every β


@opened.register
def _(T: OperatorSum, size: int) -> list[Summand]:
    return [part for term in T.terms for part in opened(term, size)]


@opened.register
def _(T: OperatorMultiple, size: int) -> list[Summand]:
    return [part.moved(T.factor) for part in opened(T.operator, size)]
