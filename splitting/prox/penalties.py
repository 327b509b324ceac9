"""Norms and other finite penalties."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from splitting import _checks
from splitting._arrays import Numbers, Shape, doubled, interleaved, paired, shaped
from splitting._checks import Array, norm
from splitting.prox.base import Prox, Step, indicator
from splitting.prox.kernels import (
    bare,
    chain_prox,
    soft_threshold,
    variation_prox,
    weighted_threshold,
)
from splitting.prox.moduli import Moduli, PixelModuli
from splitting.prox.sets import project_l1_ball


class Zero(Prox, builtin=True):
    """0."""

    separable = homogeneous = True

    def on_complex(self) -> Prox:
        return self

    def _value(self, v: Array) -> float:
        return 0.0

    def _prox(self, v: Array, step: Step) -> Array:
        return v.copy()


class _Coordinatewise(Prox, builtin=True):
    separable = True

    def __init__(self, weight: Any = 1) -> None:
        self.weight, self.argument_shape = shaped(weight, "weight", signed=False)
        self.size = _checks.length(self.weight)


class L1(_Coordinatewise, builtin=True):
    """Σ weightᵢ |vᵢ|."""

    homogeneous = True

    def on_complex(self) -> Prox:
        return PixelModuli(self, 1, self.weight)

    def _value(self, v: Array) -> float:
        return float(np.sum(self.weight * np.abs(v)))

    def _prox(self, v: Array, step: Step) -> Array:
        return weighted_threshold(v, step, bare(self.weight))


class SquaredL2(_Coordinatewise, builtin=True):
    """½ Σ weightᵢ vᵢ²."""

    def on_complex(self) -> Prox:
        return SquaredL2(doubled(self.weight))

    def _value(self, v: Array) -> float:
        return float((self.weight * v) @ v) / 2

    def _prox(self, v: Array, step: Step) -> Array:
        return v / (1 + step * self.weight)

    def _conjugate_value(self, v: Array) -> float:
        weight = np.broadcast_to(self.weight, v.shape)
        flat = weight == 0
        return float(np.sum(v[~flat] ** 2 / weight[~flat])) / 2 + indicator(norm(v[flat]), v)


class Huber(Prox, builtin=True):
    """Σ h(vᵢ), with h(t) = ½t² for |t| ≤ delta and delta·(|t| − ½delta) beyond."""

    separable = True

    def __init__(self, delta: float = 1) -> None:
        self.delta = _checks.positive(delta, "delta")

    def on_complex(self) -> Prox:
        return Moduli(self)

    def _value(self, v: Array) -> float:
        slope = np.clip(v, -self.delta, self.delta)
        return float(slope @ (v - slope / 2))

    def _prox(self, v: Array, step: Step) -> Array:
        inner = v / (1 + step)
        return np.where(np.abs(inner) <= self.delta, inner, v - step * self.delta * np.sign(v))

    def _conjugate_value(self, v: Array) -> float:
        return float(v @ v) / 2 + indicator(norm(soft_threshold(v, self.delta)), v)


class _Norm(Prox, builtin=True):
    homogeneous = True

    def __init__(self, weight: float = 1) -> None:
        self.weight = _checks.nonnegative(weight, "weight")


class L2(_Norm, builtin=True):
    """weight · ‖v‖₂."""

    def on_complex(self) -> Prox:
        return self

    def _value(self, v: Array) -> float:
        return self.weight * norm(v)

    def _prox(self, v: Array, step: float) -> Array:
        length, threshold = norm(v), step * self.weight
        return v * (1 - threshold / length) if length > threshold else np.zeros_like(v)


class Linf(_Norm, builtin=True):
    """weight · max |vᵢ|."""

    def on_complex(self) -> Prox:
        return Moduli(self)

    def _value(self, v: Array) -> float:
        return self.weight * float(np.abs(v).max())

    def _prox(self, v: Array, step: float) -> Array:
        return v - project_l1_ball(v, step * self.weight)


class _Chain(Prox, builtin=True):
    """A term that compares each entry with the next, which in a flattened image means nothing."""

    _why_real = "its exact prox needs real ones; use L1 with pylops.FirstDerivative"

    def _check_axes(self, shape: Shape, name: str) -> None:
        raise self._not_flat(shape, name)

    def _not_flat(self, shape: Shape, name: str) -> ValueError:
        return ValueError(
            f"{name} has shape {shape}, but {type(self).__name__} takes a flat vector; for the "
            "total variation of an image, use L21 with pylops.Gradient"
        )


class TotalVariation(_Norm, _Chain, builtin=True):
    """weight · Σ |vᵢ₊₁ − vᵢ|."""

    def _value(self, v: Array) -> float:
        return self.weight * float(np.abs(np.diff(v)).sum())

    def _prox(self, v: Array, step: float) -> Array:
        if not self.weight:
            return v.copy()
        return variation_prox(v, step * self.weight)


class FusedLasso(_Chain, builtin=True):
    """lam1 · ‖v‖₁ + lam2 · Σ |vᵢ₊₁ − vᵢ|, as in (5.4); lam1 may be one weight per entry."""

    homogeneous = True

    def __init__(self, lam1: Any, lam2: float) -> None:
        self.lam1, shape = shaped(lam1, "lam1", signed=False)
        if shape is not None:
            raise self._not_flat(shape, "lam1")
        self.lam2 = _checks.nonnegative(lam2, "lam2")
        self._l1, self._variation = L1(self.lam1), TotalVariation(self.lam2)
        self.size = self._l1.size

    def _value(self, v: Array) -> float:
        return self._l1._value(v) + self._variation._value(v)

    def _prox(self, v: Array, step: float) -> Array:
        if self.size is None or not self.lam2:  # Lemma 5.1, which needs equal weights
            return self._l1._prox(self._variation._prox(v, step), step)
        return chain_prox(v, np.array([1.0]), step * self.lam1, np.array([step * self.lam2]))


class Slope(Prox, builtin=True):
    """Σ weightsᵢ |v|₍ᵢ₎, the sorted ℓ1 norm: the largest weight goes with the largest entry."""

    homogeneous = True

    def __init__(self, weights: Any) -> None:
        self.weights = _checks.parameter(
            _checks.vector(weights, "weights"), "weights", signed=False
        )
        self.size = self.weights.size
        if np.any(np.diff(self.weights) > 0):
            raise ValueError("weights must be nonincreasing, or the penalty is not convex")

    def on_complex(self) -> Prox:
        return Moduli(self)

    def _value(self, v: Array) -> float:
        return float(self.weights @ np.sort(np.abs(v))[::-1])

    def _prox(self, v: Array, step: float) -> Array:
        order, sizes = np.argsort(-np.abs(v)), np.empty_like(v)
        sizes[order] = isotonic_regression(
            np.abs(v[order]) - step * self.weights, increasing=False
        ).x
        return np.asarray(np.sign(v) * np.maximum(sizes, 0))


class Nuclear(_Norm, builtin=True):
    """weight · the sum of the singular values of v.reshape(shape)."""

    def __init__(self, shape: Sequence[int], weight: float = 1) -> None:
        super().__init__(weight)
        if np.shape(shape) != (2,):
            raise ValueError(f"shape must be (rows, columns), got {shape!r}")
        self.shape = tuple(_checks.count(side, "shape") for side in shape)
        self.size = self.shape[0] * self.shape[1]

    def _check_axes(self, shape: Shape, name: str) -> None:
        self._expect(self.shape, shape, name)

    def on_complex(self) -> Prox:
        return ComplexNuclear(self)

    def _value(self, v: Numbers) -> float:
        return self.weight * float(np.linalg.norm(v.reshape(self.shape), "nuc"))

    def _prox(self, v: Numbers, step: float) -> Numbers:
        if not np.vdot(v, v).real < np.inf:  # LAPACK would raise, where the driver says `diverged`
            return v.copy()
        U, s, Vt = np.linalg.svd(v.reshape(self.shape), full_matrices=False)
        return np.ravel(U * np.maximum(s - step * self.weight, 0) @ Vt)


class ComplexNuclear(Prox, builtin=True):
    """A nuclear norm on interleaved vectors. Its formulas hold for complex matrices as they are."""

    homogeneous = True

    def __init__(self, f: Nuclear) -> None:
        self.f, self.size = f, 2 * f.shape[0] * f.shape[1]

    def _value(self, v: Array) -> float:
        return self.f._value(paired(v))

    def _prox(self, v: Array, step: float) -> Array:
        return interleaved(self.f._prox(paired(v), step))
