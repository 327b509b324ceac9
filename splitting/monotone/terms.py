"""A monotone operator in the place of a gradient or of a subdifferential. Its value is NaN."""

import math

from splitting import _checks
from splitting._checks import Array
from splitting.monotone.base import MonotoneOperator
from splitting.monotone.callables import BadResult
from splitting.monotone.forms import Summand, constants, opened
from splitting.operators.classes import Diagonal, Operator
from splitting.prox import Prox
from splitting.prox.base import as_prox
from splitting.terms import Smooth, brief


class ForwardTerm(Smooth, builtin=True):
    """Its gradient is the operator F.

    If F is β-cocoercive, the majorant is I/β. Lemma 3.2 of Zhang, Wu and Zhang then holds, and
    their proofs need no more of (1.5). Otherwise it is L·I, which only gives F's scale.
    """

    is_function = False
    _why_real = "a monotone operator is real"

    def __init__(self, operator: MonotoneOperator, name: str = "forward") -> None:
        self.operator, self.size, self.name = operator, operator.size, name

    def _value(self, v: Array) -> float:
        return math.nan

    def _gradient(self, v: Array) -> Array:
        try:
            return self.operator._apply(v)
        except BadResult as error:
            raise ValueError(f"in {self.name}, {error}") from None

    def _majorant(self, size: int) -> Operator:
        beta = self.operator.cocoercive
        return Diagonal(size, 1 / beta if beta else float(self.operator.lipschitz))

    def check_size(self, size: int, name: str) -> None:
        _check_size(self.operator, size, name)

    def __repr__(self) -> str:
        return repr(self.operator)


@constants.register
def _(f: ForwardTerm, size: int) -> tuple[float, float]:
    return constants(f.operator, size)


@opened.register
def _(f: ForwardTerm, size: int) -> list[Summand]:
    return opened(f.operator, size)


class BackwardTerm(Prox, builtin=True):
    """Its prox is the operator's resolvent."""

    is_function = False
    _why_real = "a monotone operator is real"

    def __init__(self, operator: MonotoneOperator, name: str = "backward") -> None:
        self.operator, self.size, self.name = operator, operator.size, name
        self.residual_step = operator.residual_step

    def _value(self, v: Array) -> float:
        return math.nan

    def on_complex(self) -> Prox:
        raise ValueError(self._why_real)

    def _prox(self, v: Array, step: float) -> Array:
        try:
            return self.operator._resolvent(v, step)
        except BadResult as error:
            raise ValueError(f"in {self.name}, {error}") from None

    def check_size(self, size: int, name: str) -> None:
        _check_size(self.operator, size, name)

    def __repr__(self) -> str:
        return repr(self.operator)


def _check_size(operator: MonotoneOperator, size: int, name: str) -> None:
    if operator.size not in (None, size):
        kind = type(operator).__name__
        raise ValueError(f"{name} has {size} entries, but {kind} takes {operator.size}")


def as_forward(term: object, name: str) -> Smooth:
    """A smooth term as it is, or a single-valued operator as one. An error calls it `name`."""
    if isinstance(term, Smooth):
        return term
    if not isinstance(term, MonotoneOperator):
        kinds = "a smooth term such as smooth.Quadratic, or an operator such as monotone.Affine"
        raise TypeError(f"{name} must be {kinds}, got {brief(term)}{_advice(term, 'Function')}")
    if term.lipschitz == math.inf:
        raise ValueError(f"{name} must be single-valued and Lipschitz, but {term!r} is not")
    _checks.nonnegative(term.lipschitz, f"the Lipschitz constant of {name}")
    return ForwardTerm(term, name)


def as_backward(term: object, name: str) -> Prox:
    """A prox term as it is, or an operator that has a resolvent as one."""
    if not isinstance(term, MonotoneOperator):
        try:
            return as_prox(term, name)
        except TypeError as error:
            raise TypeError(f"{error}{_advice(term, 'Resolvent')}") from None
    if not term.has_resolvent:
        raise ValueError(f"{name} needs a resolvent, but {term!r} has none: make it a forward term")
    return BackwardTerm(term, name)


def _advice(term: object, wrapper: str) -> str:
    if hasattr(term, "shape"):
        return "; wrap a matrix in monotone.Affine"
    is_plain_function = callable(term) and not hasattr(term, "prox")
    return f"; wrap a function in monotone.{wrapper}" * is_plain_function
