"""Monotone operators made from the user's own functions."""

import inspect
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from splitting import _checks
from splitting._checks import Array
from splitting.monotone.base import MonotoneOperator
from splitting.monotone.forms import Summand, linear_part, opened
from splitting.terms import brief

RUNAWAY_SIZE = 1e15  # an argument this large comes from a run that diverges, and may overflow


class BadResult(ValueError):
    """A user's function returned what no operator does."""


class Function(MonotoneOperator):
    """A single-valued monotone operator F, made from your own function.

    Parameters
    ----------
    apply : callable
        It maps a flat vector v to Fv.
    lipschitz : float
        An L with ‖Fu − Fv‖ ≤ L‖u − v‖.
    cocoercive : float
        A β with ⟨Fu − Fv, u − v⟩ ≥ β‖Fu − Fv‖². Forward–backward methods need it positive.

    Notes
    -----
    Solvers trust that F is monotone and has these constants.

    Examples
    --------
    >>> import numpy as np
    >>> from splitting import monotone
    >>> monotone.Function(np.tanh, lipschitz=1, cocoercive=1)([0, 50])
    array([0., 1.])
    """

    def __init__(
        self, apply: Callable[[Array], ArrayLike], lipschitz: float, cocoercive: float = 0.0
    ) -> None:
        self.apply = _callable(apply, "apply", "v")
        self.size = apply.size if isinstance(apply, MonotoneOperator) else None
        self.lipschitz = _checks.nonnegative(lipschitz, "lipschitz")
        self.cocoercive = _checks.nonnegative(cocoercive, "cocoercive")

    def _apply(self, v: Array) -> Array:
        return _result(self.apply(v.copy()), "apply", v)

    def __repr__(self) -> str:
        beta = f", cocoercive={self.cocoercive:g}" if self.cocoercive else ""
        return f"Function({brief(self.apply)}, lipschitz={self.lipschitz:g}{beta})"


@opened.register
def _(T: Function, size: int) -> list[Summand]:
    is_wrapper = isinstance(T.apply, MonotoneOperator) and linear_part(T.apply, size) is not None
    return opened(T.apply, size) if is_wrapper else [Summand(1.0, T, slice(0, size))]


class Resolvent(MonotoneOperator):
    """A maximal monotone operator T, given by your own function for its resolvent.

    Parameters
    ----------
    resolvent : callable
        `resolvent(v, step)` returns the u with v ∈ u + step·Tu, for a flat v and a positive step.

    Examples
    --------
    >>> import numpy as np
    >>> from splitting import monotone
    >>> normal_cone = monotone.Resolvent(lambda v, step: np.maximum(v, 0))
    >>> normal_cone.resolvent([-1, 2])
    array([0., 2.])
    """

    def __init__(self, resolvent: Callable[[Array, float], ArrayLike]) -> None:
        self.function = _callable(resolvent, "resolvent", "v", "step")

    def _resolvent(self, v: Array, step: float) -> Array:
        return _result(self.function(v.copy(), step), "resolvent", v)

    def __repr__(self) -> str:
        return f"Resolvent({brief(self.function)})"


def _callable[F](function: F, name: str, *arguments: str) -> F:
    if not callable(function):
        raise TypeError(f"{name} must be callable, got {function!r}")
    try:
        signature = inspect.signature(function)
    except TypeError, ValueError:  # some built-in functions have none
        return function
    try:
        signature.bind(*arguments)
    except TypeError:
        raise TypeError(
            f"{name} must take ({', '.join(arguments)}), but it takes {signature}"
        ) from None
    return function


def _result(value: ArrayLike, name: str, v: Array) -> Array:
    name = f"the result of {name}"
    try:
        result = _checks.flattened(value, name, v.size)
    except (TypeError, ValueError) as error:
        raise BadResult(str(error)) from None
    if not np.isfinite(result).all() and np.abs(v).max() < RUNAWAY_SIZE:
        fault = "NaN" if np.isnan(result).any() else "inf"
        raise BadResult(f"{name} contains {fault}, at v = {brief(v)}")
    return result
