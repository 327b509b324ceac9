"""Norms and other finite penalties."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression

from splitting import _checks
from splitting._arrays import Numbers, Shape, doubled, shaped
from splitting._checks import Array, norm
from splitting.prox import kernels
from splitting.prox.core import Prox, Step, indicator
from splitting.prox.moduli import ComplexForm, PixelModuli, SignInvariant
from splitting.prox.sets import project_l1_ball


class Zero(Prox, builtin=True):
    """The function 0, whose prox is the identity.

    Examples
    --------
    >>> from splitting import prox
    >>> prox.Zero().prox([3, -1])
    array([ 3., -1.])
    """

    separable = homogeneous = True

    def on_complex(self) -> Prox:
        return self

    def _value(self, v: Array) -> float:
        return 0.0

    def _prox(self, v: Array, step: Step) -> Array:
        return v.copy()


class _Coordinatewise(Prox, builtin=True):
    """A separable penalty with one weight, or one for each entry."""

    separable = True

    def __init__(self, weight: ArrayLike = 1) -> None:
        self.weight, self.argument_shape = shaped(weight, "weight", signed=False)
        self.size = _checks.length(self.weight)


class L1(_Coordinatewise, builtin=True):
    """The ℓ1 norm, `Σ weightᵢ·|vᵢ|`. Its prox is soft thresholding.

    Parameters
    ----------
    weight : float or array_like
        One nonnegative number, or one for each entry.

    Examples
    --------
    >>> from splitting import prox
    >>> prox.L1().prox([3, -0.5, -2])
    array([ 2.,  0., -1.])
    """

    homogeneous = True

    def on_complex(self) -> Prox:
        return PixelModuli(self, 1, self.weight)

    def _value(self, v: Array) -> float:
        return float(np.sum(self.weight * np.abs(v)))

    def _prox(self, v: Array, step: Step) -> Array:
        return kernels.weighted_threshold(v, step, kernels.unwrap_scalar(self.weight))


class SquaredL2(_Coordinatewise, builtin=True):
    """Half the squared Euclidean norm, ½ Σ weightᵢ·vᵢ².

    Parameters
    ----------
    weight : float or array_like
        One nonnegative number, or one for each entry.

    Examples
    --------
    >>> from splitting import prox
    >>> prox.SquaredL2().prox([4, -2])
    array([ 2., -1.])
    """

    def on_complex(self) -> Prox:
        return SquaredL2(doubled(self.weight))

    def _value(self, v: Array) -> float:
        return float((self.weight * v) @ v) / 2

    def _prox(self, v: Array, step: Step) -> Array:
        return v / (1 + step * self.weight)

    def _conjugate_value(self, v: Array) -> float:
        weight = np.broadcast_to(self.weight, v.shape)
        free = weight == 0
        return float(np.sum(v[~free] ** 2 / weight[~free])) / 2 + indicator(norm(v[free]), v)


class Huber(SignInvariant, builtin=True):
    """Huber's loss, which is quadratic near zero and linear beyond.

    ::

        f(v) = Σ h(vᵢ),  with h(t) = ½t² if |t| ≤ delta, and delta·(|t| − ½delta) otherwise

    Parameters
    ----------
    delta : float
        The positive threshold between the two parts.

    Examples
    --------
    >>> from splitting import prox
    >>> prox.Huber(1).prox([1, 5])
    array([0.5, 4. ])
    """

    separable = True

    def __init__(self, delta: float = 1) -> None:
        self.delta = _checks.positive(delta, "delta")

    def _value(self, v: Array) -> float:
        slope = np.clip(v, -self.delta, self.delta)
        return float(slope @ (v - slope / 2))

    def _prox(self, v: Array, step: Step) -> Array:
        inner = v / (1 + step)
        return np.where(np.abs(inner) <= self.delta, inner, v - step * self.delta * np.sign(v))

    def _conjugate_value(self, v: Array) -> float:
        return float(v @ v) / 2 + indicator(norm(kernels.soft_threshold(v, self.delta)), v)


class _Norm(Prox, builtin=True):
    """A norm or seminorm with one weight."""

    homogeneous = True

    def __init__(self, weight: float = 1) -> None:
        self.weight = _checks.nonnegative(weight, "weight")


class L2(_Norm, builtin=True):
    """The Euclidean norm, weight·‖v‖₂. Its prox is block soft thresholding.

    Parameters
    ----------
    weight : float
        A nonnegative number.

    Examples
    --------
    >>> from splitting import prox
    >>> prox.L2().prox([3, 4])
    array([2.4, 3.2])
    """

    def on_complex(self) -> Prox:
        return self

    def _value(self, v: Array) -> float:
        return self.weight * norm(v)

    def _prox(self, v: Array, step: float) -> Array:
        length, threshold = norm(v), step * self.weight
        return v * (1 - threshold / length) if length > threshold else np.zeros_like(v)


class Linf(_Norm, SignInvariant, builtin=True):
    """The maximum norm, `weight·max |vᵢ|`.

    Parameters
    ----------
    weight : float
        A nonnegative number.

    Examples
    --------
    >>> from splitting import prox
    >>> prox.Linf().prox([3, 1])
    array([2., 1.])
    """

    def _value(self, v: Array) -> float:
        return self.weight * float(np.abs(v).max())

    def _prox(self, v: Array, step: float) -> Array:
        return v - project_l1_ball(v, step * self.weight)


class _Chain(Prox, builtin=True):
    """A term that compares each entry with the next, which in a flattened image means nothing."""

    _why_real = "its exact prox needs real ones; use L1 with pylops.FirstDerivative"

    def _check_axes(self, shape: Shape, name: str) -> None:
        raise ValueError(
            f"{name} has shape {shape}, but {type(self).__name__} takes a flat vector; for the "
            "total variation of an image, use L21 with pylops.Gradient"
        )


class TotalVariation(_Norm, _Chain, builtin=True):
    """The total variation of a signal, `weight·Σ |vᵢ₊₁ − vᵢ|`.

    Its prox is exact and takes O(n) time. It takes only flat, real vectors; for an image, use `L21`
    with `pylops.Gradient`.

    Parameters
    ----------
    weight : float
        A nonnegative number.

    Examples
    --------
    >>> from splitting import prox
    >>> prox.TotalVariation(0.5).prox([0, 3, 0])
    array([0.5, 2. , 0.5])
    """

    def _value(self, v: Array) -> float:
        return self.weight * float(np.abs(np.diff(v)).sum())

    def _prox(self, v: Array, step: float) -> Array:
        if not self.weight:
            return v.copy()
        return kernels.variation_prox(v, step * self.weight)


class FusedLasso(_Chain, builtin=True):
    """The fused lasso penalty, (5.4) of Zhang, Wu and Zhang.

    ::

        f(v) = Σ lam1ᵢ·|vᵢ| + lam2·Σ |vᵢ₊₁ − vᵢ|

    Its prox is exact and takes O(n) time. It takes only flat, real vectors.

    Parameters
    ----------
    lam1 : float or array_like
        The nonnegative weight of the ℓ1 norm: one number, or one for each entry.
    lam2 : float
        The nonnegative weight of the total variation.

    Examples
    --------
    >>> from splitting import prox
    >>> prox.FusedLasso(0.5, 0.5).prox([0, 3, 0])
    array([0. , 1.5, 0. ])
    """

    homogeneous = True

    def __init__(self, lam1: ArrayLike, lam2: float) -> None:
        self.lam1, shape = shaped(lam1, "lam1", signed=False)
        if shape is not None:
            self._check_axes(shape, "lam1")
        self.lam2 = _checks.nonnegative(lam2, "lam2")
        self._l1, self._variation = L1(self.lam1), TotalVariation(self.lam2)
        self.size = self._l1.size

    def _value(self, v: Array) -> float:
        return self._l1._value(v) + self._variation._value(v)

    def _prox(self, v: Array, step: float) -> Array:
        if self.size is None or not self.lam2:  # Lemma 5.1, which needs equal weights
            return self._l1._prox(self._variation._prox(v, step), step)
        return kernels.chain_prox(v, np.ones(1), step * self.lam1, np.array([step * self.lam2]))


class Slope(SignInvariant, builtin=True):
    """The sorted ℓ1 norm of SLOPE, in which the largest weight goes with the largest entry.

    ::

        f(v) = Σ weightsᵢ·|v|₍ᵢ₎,  where |v|₍₁₎ ≥ |v|₍₂₎ ≥ …

    Parameters
    ----------
    weights : array_like
        A nonnegative, nonincreasing vector of the size of v.

    Examples
    --------
    >>> from splitting import prox
    >>> prox.Slope([2, 1]).prox([3, 5])
    array([2., 3.])
    """

    homogeneous = True

    def __init__(self, weights: ArrayLike) -> None:
        weights = _checks.vector(weights, "weights")
        self.weights = _checks.parameter(weights, "weights", signed=False)
        self.size = self.weights.size
        if np.any(np.diff(self.weights) > 0):
            raise ValueError("weights must be nonincreasing, or the penalty is not convex")

    def _value(self, v: Array) -> float:
        return float(self.weights @ np.sort(np.abs(v))[::-1])

    def _prox(self, v: Array, step: float) -> Array:
        order = np.argsort(-np.abs(v))
        shrunk = np.abs(v[order]) - step * self.weights
        sizes = np.empty_like(v)
        sizes[order] = isotonic_regression(shrunk, increasing=False).x
        return np.asarray(np.sign(v) * np.maximum(sizes, 0))


class Nuclear(_Norm, builtin=True):
    """The nuclear norm: weight times the sum of the singular values of `v.reshape(shape)`.

    Parameters
    ----------
    shape : (int, int)
        The numbers of rows and columns of the matrix, which may be complex.
    weight : float
        A nonnegative number.

    Examples
    --------
    >>> from splitting import prox
    >>> prox.Nuclear((2, 2)).prox([[3, 0], [0, 0.5]])
    array([[2., 0.],
           [0., 0.]])
    """

    def __init__(self, shape: Sequence[int], weight: float = 1) -> None:
        super().__init__(weight)
        if np.shape(shape) != (2,):
            raise ValueError(f"shape must be (rows, columns), got {shape!r}")
        self.shape = tuple(_checks.count(side, "shape") for side in shape)
        self.size = self.shape[0] * self.shape[1]

    def _check_axes(self, shape: Shape, name: str) -> None:
        self._expect(self.shape, shape, name)

    def on_complex(self) -> Prox:
        return ComplexForm(self)

    def _value(self, v: Numbers) -> float:
        return self.weight * float(np.linalg.norm(v.reshape(self.shape), "nuc"))

    def _prox(self, v: Numbers, step: float) -> Numbers:
        if not np.vdot(v, v).real < np.inf:  # LAPACK would raise, where the driver says `diverged`
            return v.copy()
        U, s, Vt = np.linalg.svd(v.reshape(self.shape), full_matrices=False)
        return np.ravel(U * np.maximum(s - step * self.weight, 0) @ Vt)
