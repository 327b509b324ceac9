"""The choice of each term's σ. A change costs no factorisation, so there can be many."""

from typing import NamedTuple

import numpy as np

from splitting._checks import Array, norm
from splitting.algorithms.core.penalty import LARGEST_CHANGE, NONZERO, UPDATE_DAMPING
from splitting.operators.bases import Basis

MAX_IMAGE_CHANGES = 100  # so that a run ends at fixed σ, where the method converges
IMAGE_UPDATE_SPACING = 1.2  # between the iteration numbers of two updates
IMAGE_SIGMA_RANGE = 1e30  # the furthest σ may move, as a factor; nothing here is equilibrated
MOVE_BIAS = 1.3  # σ this far above the balance of the moves does better on the benchmarks
LEAST_MOVE = 1e-6  # of x's move, which is added to y's so that their ratio stays finite
LEAST_RESIDUAL = 1e-30  # the same for the relative residuals
CROSSOVER = 250  # iterations, after which the residuals say more than the moves do
LEAST_TERM_SHARE = 1e-4  # of H, which an inactive term keeps so that it can become active


class ResidualNorms(NamedTuple):
    """Of Ly − z for each term, of the dual residual, and of ∇h."""

    violations: list[float]
    dual: float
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
        self.previous: tuple[Array, list[Array]] | None = None
        self.next_update, self.changes = 1, 0

    def metric(self) -> Array:
        """The symbol of H."""
        total = self.curvature
        for sigma, symbol in zip(self.sigmas, self.symbols, strict=True):
            total = total + sigma * symbol
        return np.asarray(total)

    def is_due(self, k: int) -> bool:
        return k >= self.next_update and self.changes < MAX_IMAGE_CHANGES

    def update(self, k: int, y: Array, xs: list[Array], errors: ResidualNorms) -> None:
        previous, self.previous = self.previous, (y, xs)
        self.next_update, self.changes = max(k + 2, int(IMAGE_UPDATE_SPACING * k)), self.changes + 1
        if previous is None:
            return
        # y's move is measured by each term's majorant, since that is what holds it back.
        lengths = self.basis.lengths([*self.symbols, self.curvature], y - previous[0])
        changes = np.array([norm(x - old) for x, old in zip(xs, previous[1], strict=True)])
        moves = self.sigmas * lengths[:-1] + LEAST_MOVE * changes + NONZERO
        by_moves = MOVE_BIAS * (changes + NONZERO) / moves
        by_errors = self._error_ratios(y, xs, errors, lengths)
        lateness = k**2 / (k**2 + CROSSOVER**2)
        ratios = by_moves ** (1 - lateness) * by_errors**lateness
        factors = np.clip(ratios**UPDATE_DAMPING, 1 / LARGEST_CHANGE, LARGEST_CHANGE)
        self._move_to(self.sigmas * factors)

    def _error_ratios(
        self, y: Array, xs: list[Array], errors: ResidualNorms, lengths: Array
    ) -> Array:
        """Each term's relative violation, over the share of the dual residual that its σ causes."""
        gains = np.sqrt(self.means)
        spread = norm(y - y.mean()) + errors.gradient / (self.top or np.inf)
        dual_scale = errors.gradient + gains @ [norm(x) for x in xs]
        weights = np.append(self.sigmas, 1.0) * lengths**2
        shares = (weights[:-1] + NONZERO) / (weights.sum() + NONZERO)
        primal = errors.violations / (gains * spread + NONZERO)
        dual = shares * errors.dual / (dual_scale + NONZERO)
        return np.asarray((primal + LEAST_RESIDUAL) / (dual + LEAST_RESIDUAL))

    def _move_to(self, sigmas: Array) -> None:
        for_share = LEAST_TERM_SHARE * (sigmas @ self.means) / self.means
        least = np.maximum(for_share, self.first / IMAGE_SIGMA_RANGE)
        self.sigmas = np.minimum(np.maximum(sigmas, least), self.first * IMAGE_SIGMA_RANGE).tolist()
