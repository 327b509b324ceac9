"""Terms that a counterexample may need, and that the catalogues lack."""

import math

import numpy as np
from numpy.typing import ArrayLike

from splitting import _checks, monotone, prox, smooth
from splitting._checks import Array
from splitting.operators.classes import Diagonal, Operator, dense
from splitting.verify.classes.inequality import POINT_DIFFERENCE, VALUE_DIFFERENCE
from splitting.verify.classes.multipliers import MEMBER_ROUNDING, is_member


class NoResolvent(ValueError):
    """A member has no single prox or resolvent at this step, so the example shows nothing."""


def safe_step(least: float) -> float:
    """At most 1, and half the longest at which a term with this least curvature has a resolvent."""
    return min(1.0, -0.5 / least) if least < 0 else 1.0


class WeaklyConvex(smooth.Smooth, builtin=True):
    """The smooth term f − ½·modulus·‖·‖², whose gradient has the constant `lipschitz`."""

    def __init__(self, f: smooth.Smooth, modulus: float, lipschitz: float) -> None:
        self.f, self.modulus, self.lipschitz = f, modulus, lipschitz
        self.size, self.convex = f.size, not modulus

    def _value(self, v: Array) -> float:
        return self.f._value(v) - self.modulus / 2 * float(v @ v)

    def _gradient(self, v: Array) -> Array:
        return self.f._gradient(v) - self.modulus * v

    def _majorant(self, size: int) -> Operator:
        return Diagonal(size, float(self.lipschitz))


class Regularised(prox.Prox, builtin=True):
    """The prox term e + ½·strong·‖·‖², whose curvature lies between `strong` and `lipschitz`.

    Here e is the Moreau envelope of f with the parameter 1/(lipschitz − strong).
    """

    def __init__(self, f: prox.Prox, strong: float, lipschitz: float = math.inf) -> None:
        self.f, self.strong, self.lipschitz = f, strong, lipschitz
        self.size, self.convex = f.size, strong >= 0
        self._smoothing, self.residual_step = 1 / (lipschitz - strong), safe_step(strong)

    def _value(self, v: Array) -> float:
        square = self.strong / 2 * float(v @ v)
        if not self._smoothing:
            return self.f._value(v) + square
        near = self.f._prox(v, self._smoothing)
        return self.f._value(near) + float((near - v) @ (near - v)) / (2 * self._smoothing) + square

    def _prox(self, v: Array, step: float) -> Array:
        if not (scale := 1 + step * self.strong) > 0:
            raise NoResolvent(
                f"step must be below {-1 / self.strong:g} for this weakly convex term"
            )
        v, step = v / scale, step / scale
        total = step + self._smoothing
        return v + step / total * (self.f._prox(v, total) - v)


class NonmonotoneAffine(monotone.MonotoneOperator):
    """y ↦ My + offset, for a small M that is not monotone."""

    def __init__(self, M: ArrayLike, offset: ArrayLike = 0) -> None:
        self.M, self.offset = _checks.real(M, "M"), _checks.parameter(offset, "offset")
        self.size, self.lipschitz = len(self.M), float(np.linalg.norm(self.M, 2))
        self.residual_step = safe_step(-self.lipschitz)

    def _apply(self, v: Array) -> Array:
        return self.M @ v + self.offset

    def _resolvent(self, v: Array, step: float) -> Array:
        shifted = np.eye(len(v)) + step * self.M
        if np.linalg.svd(shifted, compute_uv=False)[-1] <= MEMBER_ROUNDING * step * self.lipschitz:
            raise NoResolvent(f"I + step·M is singular at the step {step:g}")
        return np.asarray(np.linalg.solve(shifted, v - step * self.offset), dtype=float)


def affine_member(M: Array, offset: ArrayLike = 0) -> monotone.MonotoneOperator:
    is_monotone = is_member([VALUE_DIFFERENCE @ POINT_DIFFERENCE], M)
    return monotone.Affine(M, offset) if is_monotone else NonmonotoneAffine(M, offset)


def matrix_of(operator: object) -> tuple[Array, Array] | None:
    """M and the offset, if the operator is affine."""
    if isinstance(operator, NonmonotoneAffine):
        return operator.M, operator.offset
    return (dense(operator.M), operator.offset) if isinstance(operator, monotone.Affine) else None
