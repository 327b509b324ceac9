"""The maximum of finitely many affine functions."""

import numpy as np
from numpy.typing import ArrayLike

from splitting import _checks
from splitting._budget import checkpoint
from splitting._checks import EPS, Array
from splitting.prox.core import Prox, Step

DEPENDENT_SLOPES_TOL = 100 * EPS  # a singular value below this share of the largest is rounding


class MaxAffine(Prox, builtin=True):
    """The largest of finitely many affine functions, maxᵢ ⟨slopesᵢ, v⟩ + interceptsᵢ.

    Parameters
    ----------
    slopes : array_like
        A dense matrix with one row for each affine piece.
    intercepts : float or array_like
        One number, or one for each piece.

    Notes
    -----
    The prox is v − step·(a weighted mean of the slopes). An active-set method like Wolfe's finds
    the weights in finitely many steps, so it is exact up to rounding. It is meant for few pieces.

    Examples
    --------
    >>> from splitting import prox
    >>> prox.MaxAffine([[1, 0], [0, 1]]).prox([3, 0])
    array([2., 0.])
    """

    _why_real = "they have no order"

    def __init__(self, slopes: ArrayLike, intercepts: ArrayLike = 0.0) -> None:
        rows = _checks.matrix(_checks.real(slopes, "slopes"), "slopes")
        self.slopes = _checks.frozen(np.asarray(rows))
        pieces, self.size = self.slopes.shape
        self.intercepts = _checks.filled(intercepts, "intercepts", pieces)
        self.homogeneous = not self.intercepts.any()

    def _piece_values(self, v: Array) -> Array:
        return self.slopes @ v + self.intercepts

    def _value(self, v: Array) -> float:
        return float(self._piece_values(v).max())

    def _prox(self, v: Array, step: Step) -> Array:
        if not np.isfinite(v).all():
            return np.full_like(v, np.nan)
        active, weights = [int(self._piece_values(v).argmax())], np.ones(1)
        seen = set[frozenset[int]]()
        while True:
            checkpoint()
            u = v - step * (weights @ self.slopes[active])
            highest = int(self._piece_values(u).argmax())
            # Each round raises the dual value, so only rounding can bring a set back.
            if highest in active or frozenset(active) in seen:
                return u
            seen.add(frozenset(active))
            active, weights = self._equalised(v, step, [*active, highest], np.append(weights, 0.0))

    def _equalised(
        self, v: Array, step: Step, active: list[int], weights: Array
    ) -> tuple[list[int], Array]:
        """Shift weight until the active pieces have equal values, dropping any with none left."""
        while len(active) > 1:
            slopes = self.slopes[active]
            values = self._piece_values(v - step * (weights @ slopes))[active]
            shift, length = _ascent(slopes[1:] - slopes[0], (values[1:] - values[0]) / step)
            shift = np.append(-shift.sum(), shift)
            room = np.divide(weights, -shift, out=np.full(len(active), np.inf), where=shift < 0)
            if length <= room.min():
                return active, weights + length * shift
            dropped = int(room.argmin())
            weights = np.delete(weights + room[dropped] * shift, dropped).clip(min=0.0)
            active = active[:dropped] + active[dropped + 1 :]
        return active, np.ones(1)


def _ascent(D: Array, gaps: Array) -> tuple[Array, float]:
    """An ascent direction of ⟨gaps, d⟩ − ½‖Dᵀd‖², and the step to the maximum along it."""
    U, s, _ = np.linalg.svd(D, full_matrices=len(D) > D.shape[1])
    if len(s) < len(D) or s[-1] <= DEPENDENT_SLOPES_TOL * s[0]:
        null = U[:, -1]  # the rows are dependent, so there is no curvature this way
        return (null if null @ gaps >= 0 else -null), np.inf
    return U @ (gaps @ U / s**2), 1.0
