"""What is known of a single-valued operator or a gradient: its constants, and if it is affine.

Each kind of operator registers its own answers, beside its class.
"""

import math
from collections.abc import Sequence
from functools import singledispatch

from splitting.operators.classes import Operator, Sum, Term
from splitting.operators.spectra import extreme_eigenvalues
from splitting.terms import Combination, Smooth


def reciprocal(value: float) -> float:
    """1/value, where 0 and inf are each other's."""
    return 1 / value if value else math.inf


@singledispatch
def constants(f: Smooth, size: int) -> tuple[float, float]:
    """L and β. The gradient of a convex function has β = 1/L, by Baillon and Haddad's theorem."""
    if isinstance(f, Combination) and not f.is_function:
        parts = [(w, *constants(g, size)) for w, g in zip(f.weights, f.terms, strict=True) if w]
        inverse = sum(w * reciprocal(beta) for w, _, beta in parts)
        return sum(w * lipschitz for w, lipschitz, _ in parts), reciprocal(inverse)
    lipschitz = max(extreme_eigenvalues(f.sized(size).majorant).bound, 0.0)
    return lipschitz, reciprocal(lipschitz) if f.convex else 0.0


@singledispatch
def linear_part(T: object, size: int) -> Operator | None:
    """M, if the operator or the gradient is known to be v ↦ Mv + offset."""
    if isinstance(T, Smooth) and T.quadratic:
        return T.sized(size).majorant
    if isinstance(T, Combination):
        return summed(list(zip(T.weights, T.terms, strict=True)), size)
    return None


def summed(parts: Sequence[tuple[float, object]], size: int) -> Operator | None:
    """The linear part of a weighted sum."""
    terms = []
    for weight, T in parts:
        if (M := linear_part(T, size)) is None:
            return None
        terms.append(Term(float(weight), M))
    return Sum((size, size), terms)
