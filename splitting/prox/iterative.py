"""The prox of a sum for which no formula is known."""

from collections.abc import Sequence

import numpy as np

from splitting._arrays import Shape
from splitting._checks import EPS, Array, norm
from splitting.prox.base import SLACK, Prox, spread

TOLERANCE = 1e-12
MAX_ITERATIONS = 20_000


class ProxNotFound(RuntimeError):
    """The iteration for the prox of a sum did not reach its tolerance."""


class ProxSum(Prox, builtin=True):
    """Σ termsᵢ, whose prox is found by ADMM, with a copy of the point for each term.

    It stops when the optimality conditions hold to a relative 1e-12, and raises if they never do.
    With a term whose prox is inexact, it also stops once they stall within that term's error.
    """

    def __init__(self, terms: Sequence[Prox]) -> None:
        self.terms = list(terms)
        self._add_up(terms, "the prox terms")
        self.homogeneous = all(f.homogeneous for f in terms)
        self.convex = all(f.convex for f in terms)
        self.prox_error = max(f.prox_error for f in terms)

    def check_size(self, size: int, name: str) -> None:
        for f in self.terms:
            f.check_size(size, name)

    def _check_axes(self, shape: Shape, name: str) -> None:
        for f in self.terms:
            f._check_axes(shape, name)

    def on_complex(self) -> Prox:
        return ProxSum([f._twin for f in self.terms])

    def _value(self, v: Array) -> float:
        scale = 1 + norm(v) + spread(self.prox_error, v) / SLACK
        return sum(f._value_near(v, scale) for f in self.terms)

    def _prox(self, v: Array, step: float) -> Array:
        *others, last = self.terms
        copies = old_copies = np.tile(last._prox(v, step), (len(others), 1))
        duals = old_duals = np.zeros_like(copies)
        sigma, next_look = 1.0, 2
        best, best_at = np.inf, 0
        for k in range(1, MAX_ITERATIONS):
            weight = 1 + len(others) * sigma
            point = last._prox((v + np.sum(sigma * copies - duals, axis=0)) / weight, step / weight)
            before, pairs = copies, zip(others, duals, strict=True)
            copies = np.array([f._prox(point + dual / sigma, step / sigma) for f, dual in pairs])
            duals = duals + sigma * (point - copies)
            scale = norm(v) + norm(point)
            if not scale < np.inf:  # the driver reports this as `diverged`
                return np.full(v.size, np.nan)
            gap = _size(point - copies)
            agreed = gap <= TOLERANCE * (norm(point) + scale / sigma)
            moved = sigma * (_size(copies - before) + EPS * norm(point))
            if agreed and moved <= TOLERANCE * scale:
                if self._value(point) != np.inf:
                    return point
                sigma *= 10  # from far away, agreement relative to v is not yet membership
            elif self.prox_error:
                residual = max(gap, moved)
                if residual < best / 2:
                    best, best_at = residual, k
                stalled = k > 2 * best_at + 10
                noise = spread(self.prox_error, v) + self.prox_error * norm(point)
                if stalled and residual <= noise and self._value(point) != np.inf:
                    return point
            if k == next_look:  # balance the two moves, short of a σ that would magnify rounding
                ratio = _size(duals - old_duals) / (sigma * _size(copies - old_copies) + 1e-300)
                ceiling = 1e3 * scale / (norm(point) + 1e-30 * scale)
                sigma = min(max(sigma * min(max(ratio, 1e-2), 1e2) ** 0.7, 1.0), ceiling)
                old_copies, old_duals, next_look = copies, duals, k + 2 + k // 10
        cause = ", or another library's prox may be too inexact" if self.prox_error else ""
        raise ProxNotFound(
            f"the prox of a sum did not converge in {MAX_ITERATIONS} iterations: the terms' "
            f"domains may not meet{cause}. If they do meet, give each term a block of its own"
        )


def _size(rows: Array) -> float:
    return norm(rows.ravel())
