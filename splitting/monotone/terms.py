"""A monotone operator in the place of a gradient or of a subdifferential. Its value is NaN."""

import math

from splitting._checks import Array
from splitting.monotone.base import MonotoneOperator
from splitting.operators.classes import Diagonal, Operator
from splitting.prox import Prox
from splitting.prox.base import as_prox
from splitting.terms import Smooth


class ForwardTerm(Smooth, builtin=True):
    """Its gradient is the operator F.

    If F is β-cocoercive, the majorant is I/β. Lemma 3.2 of Zhang, Wu and Zhang then holds, and
    their proofs need no more of (1.5). Otherwise it is L·I, which only gives F's scale.
    """

    is_function = False
    _why_real = "a monotone operator is real"

    def __init__(self, operator: MonotoneOperator) -> None:
        self.operator, self.size = operator, operator.size

    def _value(self, v: Array) -> float:
        return math.nan

    def _gradient(self, v: Array) -> Array:
        return self.operator._apply(v)

    def _majorant(self, size: int) -> Operator:
        beta = self.operator.cocoercive
        return Diagonal(size, 1 / beta if beta else float(self.operator.lipschitz))

    def check_size(self, size: int, name: str) -> None:
        _check_size(self.operator, size, name)

    def __repr__(self) -> str:
        return repr(self.operator)


class BackwardTerm(Prox, builtin=True):
    """Its prox is the operator's resolvent."""

    is_function = False
    _why_real = "a monotone operator is real"

    def __init__(self, operator: MonotoneOperator) -> None:
        self.operator, self.size = operator, operator.size

    def _value(self, v: Array) -> float:
        return math.nan

    def _prox(self, v: Array, step: float) -> Array:
        return self.operator._resolvent(v, step)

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
        raise TypeError(f"{name} must be {kinds}, got {term!r}")
    if not term.lipschitz < math.inf:
        raise ValueError(f"{name} must be single-valued and Lipschitz, but {term!r} is not")
    return ForwardTerm(term)


def as_backward(term: object, name: str) -> Prox:
    """A prox term as it is, or an operator that has a resolvent as one."""
    if not isinstance(term, MonotoneOperator):
        return as_prox(term, name)
    if not term.has_resolvent:
        raise ValueError(f"{name} needs a resolvent, but {term!r} has none: make it a forward term")
    return BackwardTerm(term)
