"""A change of basis for unpenalised columns that are nearly collinear.

Along a near-collinear direction the objective is too flat for a gradient or a Hessian to show any
slope, though the fit far along it is better. So each such direction replaces one of the columns,
scaled to that column's length. If only the differences of the coefficients are penalised, the one
free direction is the sum of all columns.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from splitting._budget import batches, checkpoint, interruptible
from splitting._checks import Array, Explicit, Indices, norm
from splitting.models.tuned.design import Design
from splitting.models.tuned.penalty import Penalty, least_positive
from splitting.models.tuned.quadratic import MAX_FACTORED_SIZE
from splitting.operators.gram import centred_gram

COLLINEAR_BELOW = 1e-3  # a singular value, of unit columns, that Newton steps cannot resolve
DEPENDENT_BELOW = 1e-11  # one so small that only rounding tells the columns apart
MAX_BASIS_ENTRIES = 50_000_000  # of the new columns, which are dense
EIGENVECTOR_ORDER = 1800  # at which all of them take about a second


class CollinearBasis(NamedTuple):
    """The engine's coordinate `pivots[j]` moves the coefficients `free` along `directions[:, j]`.

    Its column is `columns[:, j]`, from which `means[j]` has gone into the intercept.
    """

    free: Indices
    pivots: Indices
    directions: Array
    columns: Array
    means: Array

    def penalty(self, penalty: Penalty) -> Penalty:
        """With fusion, the only pivot is the first coefficient; the others are measured from it."""
        if not penalty.fusion.size:
            return penalty
        rest = penalty.restrict(self.free[1:])
        return Penalty(np.append(0.0, rest.l1), np.append(0.0, rest.fusion))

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

    def gradient_from_engine(self, slopes: Array, intercept_slope: float) -> Array:
        gradient, along = slopes.copy(), slopes[self.pivots] + intercept_slope * self.means
        gradient[self.pivots] = 0.0
        unexplained = along - self.directions.T @ gradient[self.free]
        gradient[self.pivots] = linalg.solve(self._at_pivots().T, unexplained)
        return gradient

    def _at_pivots(self) -> Array:
        return self.directions[np.searchsorted(self.free, self.pivots)]


def collinear_basis(design: Design, penalty: Penalty) -> CollinearBasis | None:
    """A basis for the near-collinear directions that the penalty leaves free, if there are any."""
    if penalty.l1.all():
        return None
    if penalty.fusion.any():
        return None if penalty.l1.any() else _for_fusion_alone(design)
    is_free = (penalty.subgradient_bounds() == 0) & (design.squares > 0)
    return _for_columns(design, np.flatnonzero(is_free))


def _for_fusion_alone(design: Design) -> CollinearBasis | None:
    """All coefficients rise together, which changes little if the rows have nearly equal sums."""
    together = np.ones((design.squares.size, 1))
    total = float(design.weights @ design.ones)
    sums = design.X @ together
    mean = (design.weights * design.ones) @ sums / (total or 1.0)
    column = sums - np.outer(design.ones, mean)
    singular, length = norm(np.sqrt(design.weights) * column[:, 0]), design.squares.sum() ** 0.5
    uncentred = np.hypot(length, total**0.5 * norm(design.offsets))
    if not DEPENDENT_BELOW * uncentred < singular < COLLINEAR_BELOW * length:
        return None
    scale = (design.squares[0] or least_positive(design.squares)) ** 0.5 / singular
    free = np.arange(together.size)
    return CollinearBasis(free, free[:1], scale * together, scale * column, scale * mean)


def _for_columns(design: Design, free: Indices) -> CollinearBasis | None:
    """A basis for the near-collinear directions among these columns and the intercept."""
    if not 2 <= free.size <= MAX_FACTORED_SIZE:
        return None
    block = _StandardisedColumns(design, free)
    if (flat := block.flat_directions()) is None:
        return None
    weighted = np.sqrt(design.weights)[:, None] * block.image(flat)
    _, values, rotation = linalg.svd(_triangular_factor(weighted), full_matrices=False)
    checkpoint()
    flat = flat @ rotation.T
    is_distinct = values > DEPENDENT_BELOW * linalg.norm(block.uncentred[:, None] * flat, axis=0)
    if not is_distinct.any():
        return None
    flat, values = flat[:, is_distinct], values[is_distinct]
    chosen = linalg.qr(flat.T, mode="r", pivoting=True)[1][: values.size]
    flat *= np.sqrt(design.squares[free[chosen]]) / values  # as long as the columns they replace
    moves = flat / block.lengths[:, None]
    return CollinearBasis(free, free[chosen], moves, block.image(flat), block.means @ moves)


def _triangular_factor(A: Array) -> Array:
    """The R of A = QR, which has A's singular values and right singular vectors."""
    R, width = A[:0], A.shape[1]
    for rows in batches(len(A), width**2):
        R = linalg.qr(np.vstack([R, A[rows]]), mode="r")[0][:width]
    return R


def _product(X: Explicit, block: Array) -> Array:
    """X @ block, a batch of columns at a time."""
    return np.hstack([X @ block[:, columns] for columns in batches(block.shape[1], X.size)])


class _StandardisedColumns:
    """Some columns of a design, acting as if they were centred and of unit length."""

    def __init__(self, design: Design, columns: Indices) -> None:
        self.X = design.X if columns.size == design.X.shape[1] else design.X[:, columns]
        self.ones, self.weights = design.ones, design.weights
        total = float(self.weights @ self.ones)
        self.means = self.X.T @ (self.weights * self.ones) / (total or 1.0)
        gram = centred_gram(self.X, self.weights, self.ones, self.means)
        self.lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
        self.gram = gram / np.outer(self.lengths, self.lengths)
        offsets = np.sqrt(total) * (design.offsets[columns] + self.means)
        self.uncentred = np.hypot(1.0, offsets / self.lengths)  # the lengths that were rounded

    def image(self, directions: Array) -> Array:
        moves = directions / self.lengths[:, None]
        return np.asarray(_product(self.X, moves) - np.outer(self.ones, self.means @ moves))

    def flat_directions(self) -> Array | None:
        """A basis of those that hardly change the predictions, if there are any."""
        shifted = self.gram - COLLINEAR_BELOW**2 * np.eye(len(self.gram))
        if not linalg.lapack.dpotrf(shifted)[1]:  # the usual case, found far more cheaply
            return None
        decompose = partial(linalg.eigh, self.gram, driver="evd")
        values, vectors = interruptible(decompose, (len(self.gram) / EIGENVECTOR_ORDER) ** 3)
        is_flat = values < COLLINEAR_BELOW**2
        flat, steep = vectors[:, is_flat], vectors[:, ~is_flat]
        if not 0 < flat.shape[1] * self.ones.size <= MAX_BASIS_ENTRIES:
            return None
        # The Gram matrix has lost half the digits, so remove what it let in of the steep ones.
        weighted = self.weights[:, None] * self.image(flat)
        products = _product(self.X.T, weighted) / self.lengths[:, None]
        return np.asarray(flat - steep / values[~is_flat] @ (steep.T @ products))
