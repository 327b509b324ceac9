"""The choice of each term's σ. A change costs no factorisation, so there can be many."""

from typing import NamedTuple

import numpy as np

from splitting._checks import Array, norm
from splitting.operators.bases import Basis

MAX_CHANGES = 100
MAX_DRIFT = 1e30  # the furthest σ may move from its first value, as a factor
LATE = 250  # iterations, after which the residuals say more than the moves do
SLIGHT = 1e-4  # the least share of H that a term keeps, so that an idle one can wake
TINY = 1e-300


class Sizes(NamedTuple):
    """The norms of a sum that should vanish, and of its two terms."""

    error: float
    first: float
    second: float


class Penalties:
    """Early on, σ balances how far x and Ly move, which lowers the objective fastest.

    Later it balances the two relative residuals, which is what the stopping test waits for.
    """

    def __init__(self, basis: Basis, curvature: Array, symbols: list[Array]) -> None:
        self.basis, self.curvature, self.symbols = basis, curvature, symbols
        self.top = float(curvature.max())
        self.tops = np.array([symbol.max() for symbol in symbols])
        self.means = np.array([symbol.mean() for symbol in symbols])
        self.first = (self.top or 1.0) / self.tops
        self.sigmas: list[float] = self.first.tolist()
        self.anchor: tuple[Array, list[Array]] | None = None
        self.next_look, self.changes = 1, 0

    def metric(self) -> Array:
        """The symbol of H."""
        total = self.curvature
        for sigma, symbol in zip(self.sigmas, self.symbols, strict=True):
            total = total + sigma * symbol
        return np.asarray(total)

    def is_due(self, k: int) -> bool:
        return k >= self.next_look and self.changes < MAX_CHANGES

    def update(self, k: int, y: Array, xs: list[Array], rows: list[Sizes], columns: Sizes) -> None:
        anchor, self.anchor = self.anchor, (y, xs)
        self.next_look, self.changes = max(k + 2, int(1.2 * k)), self.changes + 1
        if anchor is None:
            return
        lateness = k**2 / (k**2 + LATE**2)
        moves = self._move_ratios(y - anchor[0], xs, anchor[1])
        ratios = moves ** (1 - lateness) * self._residual_ratio(rows, columns) ** lateness
        sigmas = self.sigmas * np.clip(ratios**0.7, 0.1, 10)
        least = SLIGHT * (sigmas @ self.means) / self.means
        sigmas = np.maximum(sigmas, np.maximum(least, self.first / MAX_DRIFT))
        self.sigmas = np.minimum(sigmas, self.first * MAX_DRIFT).tolist()

    def _move_ratios(self, move: Array, xs: list[Array], old_xs: list[Array]) -> Array:
        """y's move is measured by each term's majorant, since that is what holds it back."""
        primal = self.basis.lengths(self.symbols, move)
        dual = np.array([norm(x - old) for x, old in zip(xs, old_xs, strict=True)])
        return np.asarray(1.3 * (dual + TINY) / (self.sigmas * primal + 1e-6 * dual + TINY))

    def _residual_ratio(self, rows: list[Sizes], columns: Sizes) -> float:
        bend = columns.first / (self.top or np.inf)
        errors, images, zs = np.transpose(rows)
        primal = np.max(errors / (images + zs + np.sqrt(self.means) * bend + TINY))
        dual = columns.error / (columns.first + columns.second + TINY)
        return float((primal + 1e-30) / (dual + 1e-30))
