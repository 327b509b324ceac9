"""Likelihoods with a logarithm: of Poisson counts, and of a Gaussian's precision matrix."""

import math
from typing import Any

import numpy as np

from splitting import _checks
from splitting._arrays import Numbers, interleaved, paired, shaped
from splitting._checks import EPS, Array, norm
from splitting._compiled import kernel
from splitting.prox.base import SLACK, Prox, Step, indicator

SMALLEST = float(np.finfo(float).tiny)


class KullbackLeibler(Prox, builtin=True):
    """Σ vᵢ − countsᵢ + countsᵢ·log(countsᵢ/vᵢ) for v ≥ 0, where a count of zero leaves vᵢ."""

    separable = True
    _why_real = "it compares counts with their means, which are real"

    def __init__(self, counts: Any) -> None:
        self.counts, self.argument_shape = shaped(counts, "counts", signed=False)
        self.size = _checks.length(self.counts)
        if self.size == 0:
            raise ValueError("counts is empty")

    def _arguments(self) -> dict[str, Any]:
        return {"counts": self.counts.reshape(self.argument_shape or self.counts.shape)}

    def _value(self, v: Array) -> float:
        counts = np.broadcast_to(self.counts, v.shape)
        seen = counts > 0
        means, counts, rest = v[seen], counts[seen], v[~seen]
        if np.any(means <= 0):
            return np.inf
        logs = np.log(means) - np.log(counts)
        near = np.abs(logs) < 0.5  # where those two cancel
        logs[near] = np.log1p((means[near] - counts[near]) / counts[near])
        total = float(np.sum(means - counts - counts * logs) + rest.sum())
        return total + indicator(norm(np.minimum(rest, 0)), rest)

    def _prox(self, v: Array, step: Step) -> Array:
        return _positive_root(v, np.ravel(step), np.ravel(self.counts), 1.0)

    def _conjugate_value(self, v: Array) -> float:
        counts = np.broadcast_to(self.counts, v.shape)
        seen = counts > 0
        if np.any(v[seen] >= 1) or np.any(v > 1 + SLACK):
            return np.inf
        return -float(counts[seen] @ np.log1p(-v[seen]))


class LogDet(Prox, builtin=True):
    """−log det V, for a symmetric positive definite n × n matrix V, on its n·n entries."""

    def __init__(self, n: int) -> None:
        self.n = _checks.count(n, "n")
        self.size, self.argument_shape = self.n**2, (self.n, self.n)

    def on_complex(self) -> Prox:
        return _HermitianLogDet(self.n)

    def _matrix(self, v: Array) -> Numbers:
        return v.reshape(self.n, self.n)

    def _vector(self, V: Numbers) -> Array:
        return V.ravel()

    def _value(self, v: Array) -> float:
        V = self._matrix(v)
        if not np.abs(V - _symmetric(V)).max() <= SLACK * np.abs(V).max():
            return np.inf
        return _minus_log_det(_symmetric(V))

    def _prox(self, v: Array, step: float) -> Array:
        if not np.isfinite(v).all():  # LAPACK would raise, where the driver should say `diverged`
            return v.copy()
        values, vectors = np.linalg.eigh(_symmetric(self._matrix(v)))
        values = _positive_root(values, np.ravel(step), np.ones(1), 0.0)
        # A smaller eigenvalue would be lost in the product, which might then not be definite.
        values = np.maximum(values, 4 * self.n * EPS * values.max())
        return self._vector(_symmetric((vectors * values) @ vectors.conj().T))

    def _conjugate_value(self, v: Array) -> float:
        return _minus_log_det(-_symmetric(self._matrix(v))) - self.n

    def _ratios(self, v: Array, x: Array) -> Array:
        """The eigenvalues of −XV, which are all 1 if x is the gradient; 0 if V is not definite."""
        try:
            root = np.linalg.cholesky(_symmetric(self._matrix(v)))
        except np.linalg.LinAlgError:
            return np.zeros(self.n)
        return np.asarray(np.linalg.eigvalsh(-root.conj().T @ _symmetric(self._matrix(x)) @ root))


class _HermitianLogDet(LogDet, builtin=True):
    """The same for a Hermitian matrix, on its interleaved real and imaginary parts."""

    def __init__(self, n: int) -> None:
        super().__init__(n)
        self.size, self.argument_shape = 2 * self.n**2, None

    def _matrix(self, v: Array) -> Numbers:
        return paired(v).reshape(self.n, self.n)

    def _vector(self, V: Numbers) -> Array:
        return interleaved(V)


def _symmetric(V: Numbers) -> Numbers:
    return np.asarray((V + V.conj().T) / 2)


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
        can_square = 1e-150 < size < 1e150
        radius = math.sqrt(half * half + mean * mean) if can_square else math.hypot(half, mean)
        root = abs(half) + radius
        if half < 0:  # that was the size of the negative root, and their product is known
            root = mean * min(mean / root, 1.0)
        out[i] = SMALLEST if count > 0 and root < SMALLEST else root
    return out
