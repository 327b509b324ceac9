"""Whether a logistic model has a minimiser.

It has none exactly if its classes are separated: a direction that the penalty leaves free, and that
the constraints allow for ever, lowers no margin and raises some. The loss then falls toward its
infimum, so that any test of the gradient passes, at an arbitrary point along that direction.

Here the rows of A give the margins along the free directions, and then the constraints' left sides.
A direction v separates if Av ≥ 0 with a positive margin. By Stiemke's lemma there is none if
Aᵀp = 0 for some p > 0. The slopes at a minimiser are such a p, so a fit is nearly one.
"""

from functools import partial
from operator import attrgetter

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import lsqr

from splitting._budget import interruptible
from splitting._checks import Array, Explicit, norm
from splitting.models.tuned.design import Design
from splitting.models.tuned.penalty import Penalty
from splitting.operators.classes import Diagonal, Matrix, Product
from splitting.operators.structure import with_checkpoints

LEAST_SLOPE = 1e-8  # over the largest; smaller ones are raised to it, to show above rounding
NULL_DIRECTION_TOL = 1e-4 * LEAST_SLOPE  # on ‖Aᵀp‖, to which a separated row adds about its slope
MAX_CORRECTION_STEPS = 500  # of LSQR; after these the linear programme decides
MAX_SLOPE_CORRECTION = 0.5  # relative; it leaves each slope clearly positive
MARGIN_ROUNDING = 1e-9  # a margin that falls by less, over the most that one rises, is level
SIMPLEX_RATE = 1e8  # the entries times the columns of a linear programme that takes a second


def free_directions(penalty: Penalty) -> Explicit | None:
    """A matrix whose columns span the coefficients at which the penalty is zero, if any."""
    size = penalty.l1.size
    if penalty.fusion.any():
        return None if penalty.l1.any() else sparse.csc_array(np.ones((size, 1)))
    if not (free := np.flatnonzero(penalty.subgradient_bounds() == 0)).size:
        return None
    return sparse.csc_array((np.ones(free.size), free, np.arange(free.size + 1)), (size, free.size))


def margin_matrix(design: Design, labels: Array, D: Explicit, free: Explicit) -> Explicit:
    """A, for a sparse D. Its last column is the intercept's. A sample of no weight has zeros."""
    signs = (labels * (design.weights > 0))[:, None]
    features, ones = design.X @ free, design.ones[:, None]
    if not (sparse.issparse(features) or D.shape[0]):
        return np.hstack([features, ones]) * signs
    blocks = [[sparse.csr_array(features) * signs, ones * signs], [D @ free, None]]
    return sparse.block_array(blocks, format="csr")


def is_separated(A: Explicit, samples: int, slopes: Array, guess: Array) -> bool:
    """Whether some v has Av ≥ 0, and is positive in one of the first `samples` rows.

    `slopes` is a p ≥ 0 with Aᵀp near 0, and `guess` is a v to try. They only save time.
    """
    A, row_sizes, column_sizes = _equilibrated(A)
    if _has_one_signed_column(A, samples) or _separates(A @ (column_sizes * guess), samples):
        return True
    if _has_positive_null_vector(A, row_sizes * slopes):
        return False
    direction = _by_linear_programme(A, samples)
    return direction is not None and _separates(A @ direction, samples)


def _equilibrated(A: Explicit) -> tuple[Explicit, Array, Array]:
    """A column's size is a geometric mean, so that an outlier does not hide its other entries."""
    logarithms = abs(A)
    entries = logarithms.data if sparse.issparse(A) else logarithms
    np.log(entries, out=entries, where=entries > 0)
    column_sizes = np.exp(logarithms.sum(axis=0) / np.maximum((A != 0).sum(axis=0), 1))
    row_sizes = abs(A) @ (1 / column_sizes)
    row_sizes[row_sizes == 0] = 1.0
    scaled = A * (1 / column_sizes) * (1 / row_sizes[:, None])
    return scaled.tocsr() if sparse.issparse(A) else scaled, row_sizes, column_sizes


def _separates(margins: Array, samples: int) -> bool:
    largest = margins[:samples].max()
    return bool(largest > 0 and margins.min() >= -MARGIN_ROUNDING * largest)


def _has_one_signed_column(A: Explicit, samples: int) -> bool:
    """As a rare feature has, that occurs in one class only."""
    is_seen = (A[:samples] != 0).sum(axis=0) > 0
    has_both_signs = ((A > 0).sum(axis=0) > 0) & ((A < 0).sum(axis=0) > 0)
    return bool((is_seen & ~has_both_signs).any())


def _has_positive_null_vector(A: Explicit, slopes: Array) -> bool:
    """Whether a small correction of the larger slopes gives a p > 0 with Aᵀp = 0."""
    p = np.maximum(slopes / (slopes.max() or 1.0), LEAST_SLOPE)
    roots = np.where(p > LEAST_SLOPE, np.sqrt(p), 0.0)
    if (size := norm(excess := A.T @ p)) <= NULL_DIRECTION_TOL:
        return True
    weighted = with_checkpoints(Product(Matrix(A).H, Diagonal(p.size, roots)))
    tol = NULL_DIRECTION_TOL / size / 2
    found = lsqr(weighted, excess, atol=0, btol=tol, conlim=0, iter_lim=MAX_CORRECTION_STEPS)[0]
    correction = roots * found
    is_null = norm(excess - A.T @ correction) <= NULL_DIRECTION_TOL
    return is_null and bool((correction < MAX_SLOPE_CORRECTION * p).all())


def _by_linear_programme(A: Explicit, samples: int) -> Array | None:
    """A v with Av ≥ 0 whose margins have the mean 1, if there is one."""
    rows, columns = A.shape
    totals = A[:samples].sum(axis=0)[None]
    find = partial(linprog, np.zeros(columns), -A, np.zeros(rows), totals, [samples], (None, None))
    direction, _ = interruptible(find, A.size * columns / SIMPLEX_RATE, attrgetter("x", "status"))
    return None if direction is None else np.asarray(direction)
