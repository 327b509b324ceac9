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


class Errors(NamedTuple):
    """Norms: of Ly − z for each term, of the sum of all forces on y, and of ∇h."""

    violations: list[float]
    imbalance: float
    gradient: float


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

    def update(self, k: int, y: Array, xs: list[Array], errors: Errors) -> None:
        anchor, self.anchor = self.anchor, (y, xs)
        self.next_look, self.changes = max(k + 2, int(1.2 * k)), self.changes + 1
        if anchor is None:
            return
        # y's move is measured by each term's majorant, since that is what holds it back.
        lengths = self.basis.lengths([*self.symbols, self.curvature], y - anchor[0])
        changes = np.array([norm(x - old) for x, old in zip(xs, anchor[1], strict=True)])
        by_moves = 1.3 * (changes + TINY) / (self.sigmas * lengths[:-1] + 1e-6 * changes + TINY)
        by_errors = self._error_ratios(y, xs, errors, lengths)
        lateness = k**2 / (k**2 + LATE**2)
        ratios = by_moves ** (1 - lateness) * by_errors**lateness
        self._move_to(self.sigmas * np.clip(ratios**0.7, 0.1, 10))

    def _error_ratios(self, y: Array, xs: list[Array], errors: Errors, lengths: Array) -> Array:
        """Each term's relative violation, over the share of the imbalance that its σ causes."""
        gains = np.sqrt(self.means)
        spread = norm(y - y.mean()) + errors.gradient / (self.top or np.inf)
        force = errors.gradient + gains @ [norm(x) for x in xs]
        stiffness = np.append(self.sigmas, 1.0) * lengths**2
        shares = (stiffness[:-1] + TINY) / (stiffness.sum() + TINY)
        primal = errors.violations / (gains * spread + TINY)
        dual = shares * errors.imbalance / (force + TINY)
        return np.asarray((primal + 1e-30) / (dual + 1e-30))

    def _move_to(self, sigmas: Array) -> None:
        least = np.maximum(SLIGHT * (sigmas @ self.means) / self.means, self.first / MAX_DRIFT)
        self.sigmas = np.minimum(np.maximum(sigmas, least), self.first * MAX_DRIFT).tolist()
