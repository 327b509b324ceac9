"""The base class of monotone operators, and their sums."""

import math
from collections.abc import Sequence

from numpy.typing import ArrayLike

from splitting import _checks
from splitting._checks import Array
from splitting.operators.spectra import extreme_eigenvalues
from splitting.terms import Smooth, common


class MonotoneOperator:
    """The base class of maximal monotone operators T, for which ⟨Tu − Tv, u − v⟩ ≥ 0.

    The quickest ways to an operator of your own are `Function` and `Resolvent`. A subclass defines
    `_apply(v)` and sets `lipschitz`, or defines `_resolvent(v, step)`, or does both. They get a
    flat float64 vector, which they must not change, and return a new one.

    Single-valued operators can be added to each other and to smooth terms.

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
    >>> T = monotone.Affine([[0, -1], [1, 0]]) + smooth.Quadratic(2.0)
    >>> T([1, 0]), T.lipschitz
    (array([2., 1.]), 3.0)
    """

    size: int | None = None
    lipschitz = math.inf
    cocoercive = 0.0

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
        if not isinstance(other, MonotoneOperator | Smooth):
            return NotImplemented
        return OperatorSum([self, other])

    def __radd__(self, other: Smooth | int) -> MonotoneOperator:
        if isinstance(other, int):
            return self if other == 0 else NotImplemented  # sum() starts at 0
        return self.__add__(other)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(...)"


class OperatorSum(MonotoneOperator):
    """The sum of single-valued operators and of gradients, which `F + G` returns.

    Parameters
    ----------
    terms : list of MonotoneOperator or Smooth
        The summands, which all get the same argument. Sums among them are opened up.
    """

    def __init__(self, terms: Sequence[MonotoneOperator | Smooth]) -> None:
        opened = (T.terms if type(T) is OperatorSum else [T] for T in terms)
        self.terms: list[MonotoneOperator | Smooth] = [T for group in opened for T in group]
        self.size = common((T.size for T in self.terms), "the operators differ in size")
        constants = [_constants(T, self.size or 1) for T in self.terms]
        self.lipschitz = sum(lipschitz for lipschitz, _ in constants)
        self.cocoercive = reciprocal(sum(reciprocal(beta) for _, beta in constants))
        if self.lipschitz == math.inf:
            raise ValueError(
                "only single-valued operators can be added; give the others to inclusion as terms"
            )

    def _apply(self, v: Array) -> Array:
        values = (T._gradient(v) if isinstance(T, Smooth) else T._apply(v) for T in self.terms)
        return sum(values, 0 * v)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))


def reciprocal(value: float) -> float:
    """1/value, where 0 and inf are each other's."""
    return 1 / value if value else math.inf


def _constants(T: MonotoneOperator | Smooth, size: int) -> tuple[float, float]:
    """L and β. The gradient of a convex function has β = 1/L, by Baillon and Haddad's theorem."""
    if isinstance(T, MonotoneOperator):
        return T.lipschitz, T.cocoercive
    lipschitz = max(extreme_eigenvalues(T.sized(size).majorant).bound, 0.0)
    return lipschitz, reciprocal(lipschitz)
