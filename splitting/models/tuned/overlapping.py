"""The quadratic model of `factored`, for groups that overlap and so have no simple prox.

The ℓ1 term and each group act on a copy of w. A method of multipliers with semismooth Newton steps
makes the copies agree, as in Zhang, Zhang, Sun and Toh's solver for the sparse group Lasso; but
here on the primal, which the working set keeps small. Its multiplier x is (η, z) of (4.5).
"""

import numpy as np

from splitting._budget import checkpoint
from splitting._checks import Array, Indices
from splitting._compiled import kernel, loop_kernel
from splitting.models.tuned import ABOVE_ZERO, LAST_DIGIT, SUM_ROUNDING, cholesky
from splitting.models.tuned.group_duals import violations
from splitting.models.tuned.penalty import Penalty, diagonal_metric, norms_of_groups, prox, value

MAX_SEMISMOOTH_STEPS = 150  # after these the best point serves, and the outer loop goes on
COPY_SIGMA_FACTOR = 10  # σ grows by this at each update of x, which speeds up the next
MAX_COPY_SIGMA = 1e8  # over the metric; a larger σ would cost over half the digits
COPY_SIGMA_SPREAD = 100.0  # a group of like columns gets one σ, so that its prox has a closed form
MULTIPLIER_UPDATE_RATIO = 0.3  # update x once the dual residual is this share of the primal one
NEWTON_DAMPING = 0.1  # times the relative residual, as in Levenberg and Marquardt's method
WOODBURY_RANK_SHARE = 0.6  # the rank over the size, up to which Woodbury's formula is the faster
WOODBURY_LEAST_DIAGONAL = 1e-7  # over the metric; below this the formula loses its digits
WOODBURY_PIVOT_SHIFT = 1e-13  # so that no pivot cancels to 0
SMALL_GROUP_MARGINS = 100.0, 10.0, 1.0  # groups below such a multiple of the error may be zeros
WOLFE_SHARE = 0.1  # the line search ends where the derivative is this share of its first value
MAX_SECANT_STEPS, LEAST_SECANT_SHARE = 40, 0.01  # safeguards: each step shrinks the bracket

LineTerms = tuple[float, float, float]  # the quadratic's slope and curvature; the whole derivative


@loop_kernel
def minimise(
    H: Array,
    F: Array,
    g: Array,
    w0: Array,
    penalty: Penalty,
    duals: Array,
    reduction: float,
    abs_tol: float,
) -> tuple[Array, Array]:
    """A point and its duals, with `reduction` times the violation of w₀ or else `abs_tol`.

    F is empty, or has few rows and FᵀF = H. Copy k is one of the coordinate source[k], and σ is
    `scale` times `shape`.
    """
    metric, size = diagonal_metric(penalty, np.diag(H)), w0.size
    duals = duals.copy()
    best, least = w0, _error(H, g, w0, penalty, metric, w0, duals)
    target = max(reduction * least, abs_tol)
    split, source = _on_copies(penalty), np.concatenate((np.arange(size), penalty.members))
    slope = g + np.bincount(penalty.members, duals, size)
    x = np.concatenate((np.clip(metric * w0 - slope, -penalty.l1, penalty.l1), duals))
    g_norm, w_norm = _norm(g, 1 / metric), _norm(w0, metric)
    w, gradient = w0, g
    scale = 3 * min(g_norm / w_norm, 1.0) if g_norm and w_norm else 1.0
    shape = diagonal_metric(split, metric[source], COPY_SIGMA_SPREAD)
    sigma = scale * shape
    copies, subgradient = _best_copies(split, w[source], x, sigma)
    for _ in range(MAX_SEMISMOOTH_STEPS):
        checkpoint()
        residual = gradient + np.bincount(source, subgradient, size)
        dual_error = _norm(residual, 1 / metric)
        damping = NEWTON_DAMPING * dual_error / (_norm(w, metric) + dual_error + ABOVE_ZERO)
        diagonal, rank_one = _jacobian(split, source, copies, sigma)
        diagonal += max(damping, SUM_ROUNDING) * metric
        nonzero = np.flatnonzero(norms_of_groups(split, copies))
        is_low_rank = F.size > 0 and len(F) + nonzero.size <= WOODBURY_RANK_SHARE * size
        if is_low_rank and np.min(diagonal / metric) > WOODBURY_LEAST_DIAGONAL:
            direction = _low_rank_solve(F, penalty, nonzero, diagonal, rank_one, -residual)
        else:
            direction = _dense_solve(H, penalty, diagonal, rank_one, -residual)
        change = H @ direction
        line = float(gradient @ direction), float(direction @ change), float(residual @ direction)
        t, copies, subgradient = _line_search(split, w[source], direction[source], x, sigma, line)
        w, gradient = w + t * direction, gradient + t * change

        point, proposed = _smallest(source, copies, size), subgradient[size:].copy()
        error = _error(H, g, w0, penalty, metric, point, proposed)
        if error < least:
            best, duals, least = point, proposed, error
        elif error == np.inf:  # w₀ may be right, and only its duals wrong
            error = _error(H, g, w0, penalty, metric, w0, proposed)
            if error < least:
                best, duals, least = w0, proposed, error
        if least <= target:
            break
        dual_error = _norm(gradient + np.bincount(source, subgradient, size), 1 / metric)
        if dual_error <= MULTIPLIER_UPDATE_RATIO * scale * _norm(w[source] - copies, shape):
            # A larger σ would magnify what is left of the primal residual, so start without it.
            x, w = subgradient, point
            scale = min(COPY_SIGMA_FACTOR * scale, MAX_COPY_SIGMA)
            gradient, sigma = g + H @ (w - w0), scale * shape
            copies, subgradient = _best_copies(split, w[source], x, sigma)
        elif t * _norm(direction, metric) <= LAST_DIGIT * _norm(w, metric):
            break
    for margin in SMALL_GROUP_MARGINS:
        point, proposed = _without_small_groups(penalty, best, metric, margin * least), duals.copy()
        if _error(H, g, w0, penalty, metric, point, proposed) <= max(2 * least, target):
            return point, proposed
    return best, duals


@kernel
def _error(
    H: Array, g: Array, w0: Array, penalty: Penalty, metric: Array, w: Array, duals: Array
) -> float:
    """The KKT violation at w, or inf if the model is higher there than at w₀."""
    gradient = g + H @ (w - w0)
    objective = (g + gradient) @ (w - w0) / 2 + value(penalty, w)
    if not objective <= value(penalty, w0) * (1 + SUM_ROUNDING):
        return np.inf
    return float(np.linalg.norm(violations(penalty, w, gradient, metric, duals)))


@kernel
def _norm(v: Array, metric: Array) -> float:
    return float(np.sqrt(np.sum(metric * v * v)))


@kernel
def _without_small_groups(penalty: Penalty, w: Array, metric: Array, size: float) -> Array:
    """w without the groups that are this small. One whose dual is on its sphere only tends to 0."""
    cleared = w.copy()
    for g, length in enumerate(norms_of_groups(penalty, np.sqrt(metric) * w)):
        if length <= size:
            cleared[penalty.members[penalty.starts[g] : penalty.starts[g + 1]]] = 0.0
    return cleared


@kernel
def _on_copies(penalty: Penalty) -> Penalty:
    """The penalty on w followed by a copy of each group, so that the groups are disjoint."""
    size, entries = penalty.l1.size, penalty.members.size
    l1 = np.concatenate((penalty.l1, np.zeros(entries)))
    members = np.arange(size, size + entries)
    return Penalty(l1, penalty.fusion, members, penalty.starts, penalty.radii, False)


@kernel
def _best_copies(split: Penalty, w: Array, x: Array, sigma: Array) -> tuple[Array, Array]:
    """The best copies, and the subgradient x + σ(w − copies) there, without that cancellation."""
    copies = prox(split, w + x / sigma, sigma)
    subgradient = np.where(copies == 0, x + sigma * w, split.l1 * np.sign(copies))
    for g, length in enumerate(norms_of_groups(split, copies)):
        for k in range(split.starts[g], split.starts[g + 1] if length > 0 else 0):
            subgradient[split.members[k]] = split.radii[g] * copies[split.members[k]] / length
    return copies, subgradient


@kernel
def _jacobian(split: Penalty, source: Indices, copies: Array, sigma: Array) -> tuple[Array, Array]:
    """A generalised Jacobian, in w, of the subgradient that `_best_copies` gives.

    It is a diagonal, less the outer product of each group's part of the second result.
    """
    diagonal, rank_one = sigma * (copies == 0) * (split.l1 > 0), np.zeros(copies.size)
    for g, length in enumerate(norms_of_groups(split, copies)):
        entries, radius = split.members[split.starts[g] : split.starts[g + 1]], split.radii[g]
        radial = 0.0
        for k in entries:
            factor = sigma[k] / (sigma[k] * length + radius)
            diagonal[k], rank_one[k] = radius * factor, factor * copies[k]
            radial += factor * copies[k] ** 2
        for k in entries:
            rank_one[k] *= np.sqrt(radius / radial) if radial > 0 else 0.0
    size = copies.size - split.members.size
    return np.asarray(np.bincount(source, diagonal, size), np.float64), rank_one[size:]


@kernel
def _dense_solve(H: Array, penalty: Penalty, diagonal: Array, rank_one: Array, b: Array) -> Array:
    """Solve the Newton system: H plus the two parts of `_jacobian`."""
    total, members = H.copy(), penalty.members
    for g in range(penalty.radii.size):
        for k in range(penalty.starts[g], penalty.starts[g + 1]):
            if rank_one[k] != 0:
                for j in range(penalty.starts[g], penalty.starts[g + 1]):
                    total[members[k], members[j]] -= rank_one[k] * rank_one[j]
    return cholesky.solve(cholesky.factor(total, diagonal), b)


@kernel
def _low_rank_solve(
    F: Array, penalty: Penalty, nonzero: Indices, diagonal: Array, rank_one: Array, b: Array
) -> Array:
    """The same for H = FᵀF, by Woodbury's formula, with one more row for each nonzero group."""
    scales, count, rank = 1 / np.sqrt(diagonal), len(F), len(F) + nonzero.size
    members, starts, dense = penalty.members, penalty.starts, F * scales
    columns, small = np.zeros((b.size, rank)), np.zeros((rank, rank))
    columns[:, :count], small[:count, :count] = dense.T, dense @ dense.T + np.eye(count)
    for i, g in enumerate(nonzero, count):
        for k in range(starts[g], starts[g + 1]):
            entry = columns[members[k], i] = rank_one[k] * scales[members[k]]
            for j in range(i + 1):  # a group's row has few entries, so its products are cheap
                small[i, j] += entry * columns[members[k], j]
        small[i, i] -= 1 + WOODBURY_PIVOT_SHIFT
        small[:i, i] = small[i, :i]
    weights = np.ascontiguousarray(np.linalg.solve(small, (b * scales) @ columns))
    return np.asarray((b * scales - columns @ weights) * scales)


@kernel
def _line_search(
    split: Penalty, w: Array, direction: Array, x: Array, sigma: Array, line: LineTerms
) -> tuple[float, Array, Array]:
    """A step at which the derivative is small, and the copies and the subgradient there."""
    slope, curvature, first = line
    low, high, at_low, at_high, t = 0.0, 1.0, first, 0.0, 1.0
    for attempt in range(MAX_SECANT_STEPS):
        copies, subgradient = _best_copies(split, w + t * direction, x, sigma)
        derivative = slope + t * curvature + float(subgradient @ direction)
        is_small = abs(derivative) <= -WOLFE_SHARE * first or (t == 1 and derivative < 0)
        if is_small or not first < 0 or attempt == MAX_SECANT_STEPS - 1:
            break
        if derivative < 0:
            low, at_low = t, derivative
        else:
            high, at_high = t, derivative
        share = at_low / (at_low - at_high) if attempt % 2 == 0 else 0.5
        t = low + max(share, LEAST_SECANT_SHARE) * (high - low)
    return t, copies, subgradient


@kernel
def _smallest(source: Indices, copies: Array, size: int) -> Array:
    """Of each coordinate's copies the one nearest 0, so that no group's norm is raised."""
    point = copies[:size].copy()
    for k in range(size, source.size):
        i = source[k]
        if point[i] * copies[k] <= 0:
            point[i] = 0.0
        elif abs(copies[k]) < abs(point[i]):
            point[i] = copies[k]
    return point
