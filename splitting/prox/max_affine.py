"""The maximum of finitely many affine functions."""

from typing import Any

import numpy as np

from splitting import _checks
from splitting._checks import EPS, Array
from splitting.prox.base import Prox, Step


class MaxAffine(Prox, builtin=True):
    """maxᵢ ⟨slopesᵢ, v⟩ + interceptsᵢ, with one row of `slopes` for each piece.

    The prox is v − step·(a mean of the slopes). An active-set method like Wolfe's finds the weights
    of that mean in finitely many steps, so it is exact up to rounding.
    """

    _why_real = "they have no order"

    def __init__(self, slopes: Any, intercepts: Any = 0.0) -> None:
        rows = _checks.matrix(_checks.real(slopes, "slopes"), "slopes")
        self.slopes = _checks.frozen(np.asarray(rows))
        pieces, self.size = self.slopes.shape
        self.intercepts = _checks.filled(intercepts, "intercepts", pieces)
        self.homogeneous = not self.intercepts.any()

    def _heights(self, v: Array) -> Array:
        return self.slopes @ v + self.intercepts

    def _value(self, v: Array) -> float:
        return float(self._heights(v).max())

    def _prox(self, v: Array, step: Step) -> Array:
        if not np.isfinite(v).all():
            return np.full_like(v, np.nan)
        active, weights = [int(self._heights(v).argmax())], np.ones(1)
        seen = set[frozenset[int]]()
        while True:
            u = v - step * (weights @ self.slopes[active])
            highest = int(self._heights(u).argmax())
            # Each round raises the dual value, so only rounding can bring a set back.
            if highest in active or frozenset(active) in seen:
                return u
            seen.add(frozenset(active))
            active, weights = self._levelled(v, step, [*active, highest], np.append(weights, 0.0))

    def _levelled(
        self, v: Array, step: Step, active: list[int], weights: Array
    ) -> tuple[list[int], Array]:
        """Shift weight until the active pieces are equally high, dropping any that runs out."""
        while len(active) > 1:
            slopes = self.slopes[active]
            heights = self._heights(v - step * (weights @ slopes))[active]
            shift, length = _ascent(slopes[1:] - slopes[0], (heights[1:] - heights[0]) / step)
            shift = np.append(-shift.sum(), shift)
            room = np.divide(weights, -shift, out=np.full(len(active), np.inf), where=shift < 0)
            if length <= room.min():
                return active, weights + length * shift
            spent = int(room.argmin())
            weights = np.delete(weights + room[spent] * shift, spent).clip(min=0.0)
            active = active[:spent] + active[spent + 1 :]
        return active, np.ones(1)


def _ascent(edges: Array, gaps: Array) -> tuple[Array, float]:
    """A direction in which ⟨gaps, d⟩ − ½‖edgesᵀd‖² rises, and how far along it the top is."""
    U, sizes, _ = np.linalg.svd(edges, full_matrices=len(edges) > edges.shape[1])
    if len(sizes) < len(edges) or sizes[-1] <= 100 * EPS * sizes[0]:
        level = U[:, -1]  # the rows are dependent, so there is no curvature this way
        return (level if level @ gaps >= 0 else -level), np.inf
    return U @ (gaps @ U / sizes**2), 1.0
