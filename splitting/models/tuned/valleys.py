"""Unpenalised columns that nearly depend on each other, and a basis in which they do not.

Such columns leave a valley in the objective that is too flat for a Hessian or a gradient to show,
though far along it the fit is better. So the engine gets a column for each valley's direction.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from splitting._checks import Array, Explicit, Indices, norm
from splitting.models.tuned.design import Design, with_columns
from splitting.models.tuned.penalty import Penalty, least_positive
from splitting.models.tuned.quadratic import FACTOR_LIMIT
from splitting.operators.gram import centred_gram

FLAT = 1e-3  # the singular value, of columns of unit length, below which there is a valley
DEPENDENT = 1e-11  # the one below which only rounding tells the columns apart
MAX_ENTRIES = 50_000_000  # of the new columns, which are dense


class Valleys(NamedTuple):
    """The engine's coordinate `pivots[j]` moves the coefficients `free` along `directions[:, j]`.

    Its column is `columns[:, j]`, from which `means[j]` has gone into the intercept.
    """

    free: Indices
    pivots: Indices
    directions: Array
    columns: Array
    means: Array

    def matrix(self, X: Explicit) -> Explicit:
        return with_columns(X, self.pivots, self.columns)

    def penalty(self, penalty: Penalty) -> Penalty:
        """A chain's only pivot is its first coefficient, from which the others are measured."""
        if not penalty.edges.size:
            return penalty
        rest = penalty.restrict(self.free[1:])
        return Penalty(np.append(0.0, rest.nodes), np.append(0.0, rest.edges))

    def to_engine(self, coef: Array, intercept: float) -> tuple[Array, float]:
        w, along = coef.copy(), linalg.solve(self._at_pivots(), coef[self.pivots])
        w[self.free] -= self.directions @ along
        w[self.pivots] = along
        return w, intercept + float(self.means @ along)

    def from_engine(self, w: Array, intercept: float) -> tuple[Array, float]:
        coef, along = w.copy(), w[self.pivots]
        coef[self.pivots] = 0.0
        coef[self.free] += self.directions @ along
        return coef, intercept - float(self.means @ along)

    def gradient_from_engine(self, slopes: Array, pull: float) -> Array:
        gradient, along = slopes.copy(), slopes[self.pivots] + pull * self.means
        gradient[self.pivots] = 0.0
        unexplained = along - self.directions.T @ gradient[self.free]
        gradient[self.pivots] = linalg.solve(self._at_pivots().T, unexplained)
        return gradient

    def _at_pivots(self) -> Array:
        return self.directions[np.searchsorted(self.free, self.pivots)]


def valleys_of(design: Design, penalty: Penalty) -> Valleys | None:
    """Those in the directions that the penalty leaves free; None if there are none."""
    if penalty.nodes.all():
        return None
    if penalty.edges.any():
        return None if penalty.nodes.any() else _along_the_chain(design)
    return _among(design, np.flatnonzero((penalty.strengths() == 0) & (design.squares > 0)))


def _along_the_chain(design: Design) -> Valleys | None:
    """All coefficients rise together, which changes little if the rows have nearly equal sums."""
    together, mass = np.ones((design.squares.size, 1)), float(design.weights @ design.ones)
    sums = design.X @ together
    mean = (design.weights * design.ones) @ sums / (mass or 1.0)
    column = sums - np.outer(design.ones, mean)
    height, length = norm(np.sqrt(design.weights) * column[:, 0]), design.squares.sum() ** 0.5
    if not DEPENDENT * np.hypot(length, mass**0.5 * norm(design.offsets)) < height < FLAT * length:
        return None
    scale = (design.squares[0] or least_positive(design.squares)) ** 0.5 / height
    free = np.arange(together.size)
    return Valleys(free, free[:1], scale * together, scale * column, scale * mean)


def _among(design: Design, free: Indices) -> Valleys | None:
    """Those among these columns and the intercept."""
    if not 2 <= free.size <= FACTOR_LIMIT:
        return None
    block = _Block(design, free)
    if (flat := block.flat_directions()) is None:
        return None
    weighted = np.sqrt(design.weights)[:, None] * block.image(flat)
    _, heights, turns = linalg.svd(weighted, full_matrices=False)
    flat = flat @ turns.T
    is_real = heights > DEPENDENT * linalg.norm(block.uncentred[:, None] * flat, axis=0)
    if not is_real.any():
        return None
    flat, heights = flat[:, is_real], heights[is_real]
    chosen = linalg.qr(flat.T, mode="r", pivoting=True)[1][: heights.size]
    flat *= np.sqrt(design.squares[free[chosen]]) / heights  # as long as the columns they replace
    directions = flat / block.lengths[:, None]
    return Valleys(free, free[chosen], directions, block.image(flat), block.means @ directions)


class _Block:
    """Some columns of a design, acting as if they were centred and of unit length."""

    def __init__(self, design: Design, columns: Indices) -> None:
        self.X = design.X if columns.size == design.X.shape[1] else design.X[:, columns]
        self.ones, self.weights = design.ones, design.weights
        mass = float(self.weights @ self.ones)
        self.means = self.X.T @ (self.weights * self.ones) / (mass or 1.0)
        gram = centred_gram(self.X, self.weights, self.ones, self.means)
        self.lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
        self.gram = gram / np.outer(self.lengths, self.lengths)
        offsets = np.sqrt(mass) * (design.offsets[columns] + self.means)
        self.uncentred = np.hypot(1.0, offsets / self.lengths)  # the lengths that were rounded

    def image(self, directions: Array) -> Array:
        moves = directions / self.lengths[:, None]
        return np.asarray(self.X @ moves - np.outer(self.ones, self.means @ moves))

    def flat_directions(self) -> Array | None:
        """A basis of those that hardly change the predictions, if there are any."""
        shifted = self.gram - FLAT**2 * np.eye(len(self.gram))
        if not linalg.lapack.dpotrf(shifted)[1]:  # the usual case, found far more cheaply
            return None
        values, vectors = linalg.eigh(self.gram, driver="evd")
        is_flat = values < FLAT**2
        flat, steep = vectors[:, is_flat], vectors[:, ~is_flat]
        if not 0 < flat.shape[1] * self.ones.size <= MAX_ENTRIES:
            return None
        # The Gram matrix has lost half the digits, so remove what it let in of the steep ones.
        forces = self.X.T @ (self.weights[:, None] * self.image(flat)) / self.lengths[:, None]
        return np.asarray(flat - steep / values[~is_flat] @ (steep.T @ forces))
