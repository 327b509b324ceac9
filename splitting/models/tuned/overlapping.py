"""The quadratic model of `factored`, for groups that overlap and so have no simple prox.

The ℓ1 term and each group act on a copy of w. A method of multipliers with semismooth Newton steps
makes the copies agree, as in Zhang, Zhang, Sun and Toh's solver for the sparse group Lasso; but
here on the primal, which the working set keeps small. Its multiplier x is (η, z) of (4.5).
"""

import numpy as np

from splitting._checks import Array, Indices
from splitting._compiled import kernel
from splitting.models.tuned import cholesky
from splitting.models.tuned.duals import violations
from splitting.models.tuned.penalty import Penalty, lengths, level, prox, value

MAX_STEPS = 150
STIFFEST = 1e8  # σ over the metric
LOW_RANK = 0.6  # the rank over the size, up to which Woodbury's formula is the faster


@kernel
def minimise(
    H: Array,
    F: Array,
    g: Array,
    w0: Array,
    penalty: Penalty,
    duals: Array,
    reduction: float,
    enough: float,
) -> tuple[Array, Array]:
    """A point and its duals, with `reduction` times the violation of w₀ or else `enough`.

    F is empty, or has few rows and FᵀF = H.
    """
    metric, duals, size = level(penalty, np.diag(H)), duals.copy(), w0.size
    best, least = w0, _error(H, g, w0, penalty, metric, w0, duals)
    target = max(reduction * least, enough)
    apart, source = _on_copies(penalty), np.concatenate((np.arange(size), penalty.members))
    slope = g + _gathered(penalty.members, duals, size)
    x = np.concatenate((np.clip(metric * w0 - slope, -penalty.nodes, penalty.nodes), duals))
    force, reach = _length(g, 1 / metric), _length(w0, metric)
    w, gradient, stiffness = w0, g, 3 * min(force / reach, 1.0) if force and reach else 1.0
    shape = level(apart, metric[source], 100.0)  # one σ for a group gives its prox a closed form
    sigma = stiffness * shape
    copies, forces = _respond(apart, w[source], x, sigma)
    for _ in range(MAX_STEPS):
        imbalance = gradient + _gathered(source, forces, size)
        force = _length(imbalance, 1 / metric)
        damping = 0.1 * force / (_length(w, metric) + force + 1e-300)
        diagonal, along = _curvature(apart, source, copies, sigma)
        diagonal += max(damping, 1e-14) * metric
        nonzero = np.flatnonzero(lengths(apart, copies))
        is_low = F.size > 0 and len(F) + nonzero.size <= LOW_RANK * size
        if is_low and np.min(diagonal / metric) > 1e-7:  # below that, the formula loses its digits
            direction = _low_rank_solve(F, penalty, nonzero, diagonal, along, -imbalance)
        else:
            direction = _dense_solve(H, penalty, diagonal, along, -imbalance)
        change = H @ direction
        line = float(gradient @ direction), float(direction @ change), float(imbalance @ direction)
        t, copies, forces = _search(apart, w[source], direction[source], x, sigma, line)
        w, gradient = w + t * direction, gradient + t * change

        point, proposed = _smallest(source, copies, size), forces[size:].copy()
        error = _error(H, g, w0, penalty, metric, point, proposed)
        if error < least:
            best, duals, least = point, proposed, error
        elif error == np.inf:  # w₀ may be right, and only its duals wrong
            error = _error(H, g, w0, penalty, metric, w0, proposed)
            if error < least:
                best, duals, least = w0, proposed, error
        if least <= target:
            break
        force = _length(gradient + _gathered(source, forces, size), 1 / metric)
        if force <= 0.3 * stiffness * _length(w[source] - copies, shape):
            # A stiffer spring would magnify what is left of the disagreement, so start without it.
            x, w, stiffness = forces, point, min(10 * stiffness, STIFFEST)
            gradient, sigma = g + H @ (w - w0), stiffness * shape
            copies, forces = _respond(apart, w[source], x, sigma)
        elif t * _length(direction, metric) <= 1e-15 * _length(w, metric):
            break
    for margin in (100.0, 10.0, 1.0):
        point, proposed = _cleared(penalty, best, metric, margin * least), duals.copy()
        if _error(H, g, w0, penalty, metric, point, proposed) <= max(2 * least, target):
            return point, proposed
    return best, duals


@kernel
def _error(
    H: Array, g: Array, w0: Array, penalty: Penalty, metric: Array, w: Array, duals: Array
) -> float:
    """The KKT violation at w, or inf if the model is higher there than at w₀."""
    gradient = g + H @ (w - w0)
    if not (g + gradient) @ (w - w0) / 2 + value(penalty, w) <= value(penalty, w0) * (1 + 1e-14):
        return np.inf
    return float(np.linalg.norm(violations(penalty, w, gradient, metric, duals)))


@kernel
def _length(v: Array, metric: Array) -> float:
    return float(np.sqrt(np.sum(metric * v * v)))


@kernel
def _cleared(penalty: Penalty, w: Array, metric: Array, size: float) -> Array:
    """w without the groups that are this small. One whose dual is on its sphere only tends to 0."""
    cleared = w.copy()
    for g, length in enumerate(lengths(penalty, np.sqrt(metric) * w)):
        if length <= size:
            cleared[penalty.members[penalty.starts[g] : penalty.starts[g + 1]]] = 0.0
    return cleared


@kernel
def _on_copies(penalty: Penalty) -> Penalty:
    """The penalty on w followed by one entry for each slot, where the groups are disjoint."""
    size, slots = penalty.nodes.size, penalty.members.size
    nodes = np.concatenate((penalty.nodes, np.zeros(slots)))
    members = np.arange(size, size + slots)
    return Penalty(nodes, penalty.edges, members, penalty.starts, penalty.radii, False)


@kernel
def _gathered(source: Indices, forces: Array, size: int) -> Array:
    total = np.zeros(size)
    for k, i in enumerate(source):
        total[i] += forces[k]
    return total


@kernel
def _respond(apart: Penalty, w: Array, x: Array, sigma: Array) -> tuple[Array, Array]:
    """The best copies, and the subgradient x + σ(w − copies) there, without that cancellation."""
    copies = prox(apart, w + x / sigma, sigma)
    forces = np.where(copies == 0, x + sigma * w, apart.nodes * np.sign(copies))
    for g, length in enumerate(lengths(apart, copies)):
        for k in range(apart.starts[g], apart.starts[g + 1] if length > 0 else 0):
            forces[apart.members[k]] = apart.radii[g] * copies[apart.members[k]] / length
    return copies, forces


@kernel
def _curvature(apart: Penalty, source: Indices, copies: Array, sigma: Array) -> tuple[Array, Array]:
    """The derivative of the forces: springs of stiffness σ, in series with the penalty.

    It is a diagonal, less the outer product of each group's part of the second result.
    """
    springs, along = sigma * (copies == 0) * (apart.nodes > 0), np.zeros(copies.size)
    for g, length in enumerate(lengths(apart, copies)):
        slots, radius = apart.members[apart.starts[g] : apart.starts[g + 1]], apart.radii[g]
        radial = 0.0
        for k in slots:
            give = sigma[k] / (sigma[k] * length + radius)
            springs[k], along[k] = radius * give, give * copies[k]
            radial += give * copies[k] ** 2
        for k in slots:
            along[k] *= np.sqrt(radius / radial) if radial > 0 else 0.0
    size = copies.size - apart.members.size
    return _gathered(source, springs, size), along[size:]


@kernel
def _dense_solve(H: Array, penalty: Penalty, diagonal: Array, along: Array, b: Array) -> Array:
    total, members = H.copy(), penalty.members
    for g in range(penalty.radii.size):
        for k in range(penalty.starts[g], penalty.starts[g + 1]):
            if along[k] != 0:
                for j in range(penalty.starts[g], penalty.starts[g + 1]):
                    total[members[k], members[j]] -= along[k] * along[j]
    return cholesky.solve(cholesky.factor(total, diagonal), b)


@kernel
def _low_rank_solve(
    F: Array, penalty: Penalty, nonzero: Indices, diagonal: Array, along: Array, b: Array
) -> Array:
    """The same for H = FᵀF, by Woodbury's formula, with one more row for each nonzero group."""
    scales, count, rank = 1 / np.sqrt(diagonal), len(F), len(F) + nonzero.size
    members, starts, dense = penalty.members, penalty.starts, F * scales
    columns, small = np.zeros((b.size, rank)), np.zeros((rank, rank))
    columns[:, :count], small[:count, :count] = dense.T, dense @ dense.T + np.eye(count)
    for i, g in enumerate(nonzero, count):
        for k in range(starts[g], starts[g + 1]):
            entry = columns[members[k], i] = along[k] * scales[members[k]]
            for j in range(i + 1):  # a group's row has few entries, so its products are cheap
                small[i, j] += entry * columns[members[k], j]
        small[i, i] -= 1 + 1e-13  # so that no pivot cancels to 0
        small[:i, i] = small[i, :i]
    weights = np.ascontiguousarray(np.linalg.solve(small, (b * scales) @ columns))
    return np.asarray((b * scales - columns @ weights) * scales)


@kernel
def _search(
    apart: Penalty,
    w: Array,
    direction: Array,
    x: Array,
    sigma: Array,
    line: tuple[float, float, float],
) -> tuple[float, Array, Array]:
    """A step at which the derivative is small, and the response there.

    `line` holds the quadratic's slope and curvature, and the whole derivative at 0.
    """
    slope, curvature, first = line
    low, high, at_low, at_high, t = 0.0, 1.0, first, 0.0, 1.0
    for attempt in range(40):
        copies, forces = _respond(apart, w + t * direction, x, sigma)
        derivative = slope + t * curvature + float(forces @ direction)
        is_small = abs(derivative) <= -0.1 * first or (t == 1 and derivative < 0)
        if is_small or not first < 0 or attempt == 39:
            break
        if derivative < 0:
            low, at_low = t, derivative
        else:
            high, at_high = t, derivative
        share = at_low / (at_low - at_high) if attempt % 2 == 0 else 0.5
        t = low + max(share, 0.01) * (high - low)
    return t, copies, forces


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
