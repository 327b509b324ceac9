"""What is known of a single-valued operator or a gradient: its constants and its summands.

Each kind of operator registers its own answers, beside its class.
"""

import math
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np

from splitting._checks import Array
from splitting.operators.classes import Operator, Sum, Term
from splitting.operators.scaling import balanced_diagonal, diagonal_of
from splitting.operators.spectra import extreme_eigenvalues
from splitting.terms import Combination, Smooth


class Summand(NamedTuple):
    """A weight times an operator or a gradient, which acts on the entries `at` and is no sum."""

    weight: float
    term: Any
    at: slice

    @property
    def size(self) -> int:
        return int(self.at.stop - self.at.start)

    @property
    def matrix(self) -> Operator | None:
        """The term's M, without the weight, if it is known to be v ↦ Mv + offset."""
        return matrix_of(self.term, self.size)

    def value(self, v: Array) -> Array:
        """At its own entries."""
        T = self.term
        return np.asarray(self.weight * (T._gradient(v) if isinstance(T, Smooth) else T._apply(v)))

    def moved(self, weight: float = 1.0, start: int = 0) -> Summand:
        at = slice(self.at.start + start, self.at.stop + start)
        return Summand(weight * self.weight, self.term, at)


def reciprocal(value: float) -> float:
    """1/value, where 0 and inf are each other's."""
    return 1 / value if value else math.inf


@singledispatch
def constants(f: Any, size: int) -> tuple[float, float]:
    """L and β. The gradient of a convex function has β = 1/L, by Baillon and Haddad's theorem."""
    if isinstance(f, Combination) and not f.is_function:
        parts = [(w, *constants(g, size)) for w, g in zip(f.weights, f.terms, strict=True) if w]
        inverse = sum(w * reciprocal(beta) for w, _, beta in parts)
        return sum(w * lipschitz for w, lipschitz, _ in parts), reciprocal(inverse)
    lipschitz = max(extreme_eigenvalues(f.sized(size).majorant).bound, 0.0)
    return lipschitz, reciprocal(lipschitz) if f.convex else 0.0


@singledispatch
def opened(T: object, size: int) -> list[Summand]:
    """The summands of an operator or a smooth term."""
    if not isinstance(T, Combination):
        return [Summand(1.0, T, slice(0, size))]
    pairs = zip(T.weights, T.terms, strict=True)
    return [part.moved(weight) for weight, f in pairs if weight for part in opened(f, size)]


@singledispatch
def matrix_of(T: object, size: int) -> Operator | None:
    return T.sized(size).majorant if isinstance(T, Smooth) and T.quadratic else None


def total_matrix(parts: list[Summand], size: int) -> Operator:
    """Of those summands that are affine."""
    found = [(part.weight, part.matrix, part.at.start) for part in parts]
    return Sum((size, size), [Term(w, M, at, at) for w, M, at in found if M is not None])


def linear_part(T: object, size: int) -> Operator | None:
    """M, if the operator or the gradient is known to be v ↦ Mv + offset."""
    parts = opened(T, size)
    return None if any(part.matrix is None for part in parts) else total_matrix(parts, size)


def sensitivities(T: object, size: int) -> Array:
    """How fast each entry of T changes. It is to an operator what Σ̂'s diagonal is to a function."""
    total = np.zeros(size)
    for part in opened(T, size):
        if isinstance(part.term, Smooth):
            total[part.at] += part.weight * diagonal_of(part.term.sized(part.size).majorant)
        else:
            M = part.matrix
            sizes = part.term.lipschitz if M is None else balanced_diagonal(M)
            total[part.at] += part.weight * sizes
    return total
