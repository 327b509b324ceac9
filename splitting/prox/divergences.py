"""Likelihoods with a logarithm: of Poisson counts, and of a Gaussian's precision matrix."""

import math

import numpy as np
from numpy.typing import ArrayLike

from splitting import _checks
from splitting._arrays import Numbers, paired, shaped
from splitting._checks import EPS, Array, norm
from splitting._compiled import kernel
from splitting.prox.core import MEMBERSHIP_TOL, Prox, Step, indicator
from splitting.prox.moduli import ComplexForm

SMALLEST_MEAN = float(np.finfo(float).tiny)  # keeps a prox that underflows inside the domain
SAFE_TO_SQUARE = 1e150  # the square of a number between this and its inverse is a normal float


class KullbackLeibler(Prox, builtin=True):
    """The Kullback–Leibler divergence of Poisson counts from their means v ≥ 0.

    ::

        f(v) = Σ vᵢ − countsᵢ + countsᵢ·log(countsᵢ/vᵢ)

    It is the negative log-likelihood, up to a constant. A count of zero contributes vᵢ.

    Parameters
    ----------
    counts : float or array_like
        One nonnegative number, or one for each entry. They need not be integers.

    Examples
    --------
    >>> from splitting import prox
    >>> prox.KullbackLeibler([4, 0]).prox([1, 3])
    array([2., 2.])
    """

    separable = True
    _why_real = "it compares counts with their means, which are real"

    def __init__(self, counts: ArrayLike) -> None:
        self.counts, self.argument_shape = shaped(counts, "counts", signed=False)
        self.size = _checks.length(self.counts)
        if self.size == 0:
            raise ValueError("counts is empty")

    def _value(self, v: Array) -> float:
        counts = np.broadcast_to(self.counts, v.shape)
        positive = counts > 0
        means, counts, others = v[positive], counts[positive], v[~positive]
        if np.any(means <= 0):
            return np.inf
        logs = np.log(means) - np.log(counts)
        near = np.abs(logs) < 0.5  # where the two logarithms cancel
        logs[near] = np.log1p((means[near] - counts[near]) / counts[near])
        total = float(np.sum(means - counts - counts * logs) + others.sum())
        return total + indicator(norm(np.minimum(others, 0)), others)

    def _prox(self, v: Array, step: Step) -> Array:
        return _positive_root(v, np.ravel(step), np.ravel(self.counts), 1.0)

    def _conjugate_value(self, v: Array) -> float:
        counts = np.broadcast_to(self.counts, v.shape)
        positive = counts > 0
        if np.any(v[positive] >= 1) or np.any(v > 1 + MEMBERSHIP_TOL):
            return np.inf
        return -float(counts[positive] @ np.log1p(-v[positive]))


class LogDet(Prox, builtin=True):
    """The barrier −log det V of the symmetric positive definite matrices.

    It is inf at any other matrix. A complex V must be Hermitian.

    Parameters
    ----------
    n : int
        The order of V. The argument is an n × n array, or its n² entries.

    Examples
    --------
    >>> from splitting import prox
    >>> prox.LogDet(2).prox([[0, 0], [0, 1.5]])
    array([[1., 0.],
           [0., 2.]])
    """

    def __init__(self, n: int) -> None:
        self.n = _checks.count(n, "n")
        self.size, self.argument_shape = self.n**2, (self.n, self.n)

    def on_complex(self) -> Prox:
        return HermitianLogDet(self)

    def _symmetric_part(self, v: Numbers) -> Numbers:
        V = v.reshape(self.n, self.n)
        return np.asarray((V + V.conj().T) / 2)

    def _value(self, v: Array) -> float:
        V = self._symmetric_part(v)
        is_symmetric = np.abs(v - V.ravel()).max() <= MEMBERSHIP_TOL * np.abs(v).max()
        return _minus_log_det(V) if is_symmetric else np.inf

    def _prox(self, v: Array, step: float) -> Array:
        if not np.isfinite(v).all():  # LAPACK would raise, where the driver should say `diverged`
            return v.copy()
        values, vectors = np.linalg.eigh(self._symmetric_part(v))
        values = _positive_root(values, np.ravel(step), np.ones(1), 0.0)
        # A smaller eigenvalue would be lost in the product, which might then not be definite.
        values = np.maximum(values, 4 * self.n * EPS * values.max())
        return self._symmetric_part((vectors * values) @ vectors.conj().T).ravel()

    def _conjugate_value(self, v: Array) -> float:
        return _minus_log_det(-self._symmetric_part(v)) - self.n


class HermitianLogDet(ComplexForm, builtin=True):
    """The complex form of `LogDet`."""

    def _conjugate_value(self, v: Array) -> float:
        return self.f._conjugate_value(paired(v))


def _minus_log_det(V: Numbers) -> float:
    try:
        root = np.linalg.cholesky(V)
    except np.linalg.LinAlgError:
        return np.inf
    return -2 * float(np.log(root.diagonal().real).sum())


@kernel
def _positive_root(v: Array, steps: Array, counts: Array, slope: float) -> Array:
    """The prox of slope·u − count·log u: the root u ≥ 0 of u² − (v − step·slope)u = step·count.

    `steps` and `counts` each have one entry, or one for each of v's.
    """
    out = np.empty(v.size)
    for i in range(v.size):
        step, count = steps[i if steps.size > 1 else 0], counts[i if counts.size > 1 else 0]
        half, mean = (v[i] - step * slope) / 2, math.sqrt(step) * math.sqrt(count)
        size = abs(half) + mean
        can_square = 1 / SAFE_TO_SQUARE < size < SAFE_TO_SQUARE
        radius = math.sqrt(half * half + mean * mean) if can_square else math.hypot(half, mean)
        root = abs(half) + radius
        if half < 0:  # that was the size of the negative root, and their product is known
            root = mean * min(mean / root, 1.0)
        out[i] = SMALLEST_MEAN if count > 0 and root < SMALLEST_MEAN else root
    return out
