"""The compiled inner loops of the prox terms, each linear in the number of entries."""

import numpy as np

from splitting._checks import Array, Indices
from splitting._compiled import kernel

MAX_LOOK_AHEAD = 6  # entries read per entry finished, above which the dynamic programme is faster
MAX_GROUP_NEWTON_STEPS = 100  # a safeguard: Newton's method converges in a few
GROUP_NEWTON_TOL = 1e-14  # a relative Newton step this small is rounding
PIXEL_BLOCK = 512  # pixels taken at a time, so that their rows stay in the cache


@kernel
def chain_prox(v: Array, metric: Array, nodes: Array, edges: Array) -> Array:
    """argmin Σ ½ metricᵢ(uᵢ − vᵢ)² + nodesᵢ|uᵢ| + edgesᵢ|uᵢ₊₁ − uᵢ|, exactly.

    An array of one entry stands for as many equal ones as are needed.

    Johnson's dynamic programme. The derivative of the cost of the first i entries is increasing
    and piecewise linear in uᵢ, with one jump at 0 from the nodes. An edge clips it to ±edgesᵢ,
    which adds a knot at each end of a deque; as a knot leaves at most once, the work is O(n).
    """
    n = v.size
    knots, slope_changes = np.empty(2 * n + 2), np.empty(2 * n + 2)
    lower, upper = np.empty(n), np.empty(n)
    first, last = n + 1, n
    # No edge's multiplier exceeds this; capping there keeps huge weights from swamping v.
    cap = n * (np.mean(metric) * (v.max() - v.min()) + np.mean(nodes))
    jump = previous = 0.0
    for i in range(n):
        curvature, node = metric[min(i, metric.size - 1)], nodes[min(i, nodes.size - 1)]
        edge = min(edges[min(i, edges.size - 1)], cap) if i < n - 1 else 0.0
        jump += 2 * node

        # From the left, find where slope·u + offset reaches −edge.
        slope, offset = curvature, -previous - curvature * v[i] - node
        while True:
            if jump > 0 and (first > last or knots[first] >= 0):
                if offset > -edge:
                    low = (-edge - offset) / slope
                    break
                if offset + jump >= -edge:
                    low, jump = 0.0, offset + jump + edge
                    break
                offset, jump = offset + jump, 0.0
            elif first > last or slope * knots[first] + offset > -edge:
                low = (-edge - offset) / slope
                break
            else:
                slope += slope_changes[first]
                offset -= slope_changes[first] * knots[first]
                first += 1
        first -= 1
        knots[first], slope_changes[first] = low, slope

        # From the right, find where it reaches +edge.
        slope, offset = curvature, previous - curvature * v[i] + node
        while True:
            if jump > 0 and (last == first or knots[last] <= 0):
                if offset < edge:
                    high = (edge - offset) / slope
                    break
                if offset - jump <= edge or low >= 0:
                    high, jump = 0.0, edge - offset + jump
                    break
                offset, jump = offset - jump, 0.0
            elif last == first or slope * knots[last] + offset < edge:
                high = (edge - offset) / slope
                break
            else:
                slope -= slope_changes[last]
                offset += slope_changes[last] * knots[last]
                last -= 1
        last += 1
        knots[last], slope_changes[last] = max(high, low), -slope
        lower[i], upper[i], previous = low, knots[last], edge
        if edge == 0:  # the chain is cut, so nothing carries over
            first, last, jump, upper[i] = n + 1, n, 0.0, low

    for i in range(n - 2, -1, -1):
        lower[i] = min(max(lower[i + 1], lower[i]), upper[i])
    return lower


@kernel
def variation_prox(v: Array, weight: float) -> Array:
    """argmin ½‖u − v‖² + weight·Σ|uᵢ₊₁ − uᵢ|, exactly, one flat run of u after another.

    The sums of v − u stay within ±weight, which confines a run's level to an interval that narrows
    as it goes on. Where that is empty, the run has ended at the entry that set the other bound.
    Looking ahead can cost O(n²), as Condat noted, so if it runs long, `chain_prox` does the rest.
    """
    n, out = v.size, np.empty(v.size)
    start, carried, read = 0, 0.0, 0
    while start < n and read <= n // 2 + MAX_LOOK_AHEAD * start:
        rest = v[start:]
        total, low, high, at_low, at_high = carried, -np.inf, np.inf, 0, 0
        for k in range(rest.size):
            total += rest[k] - rest[0]
            slack, share = weight if k < rest.size - 1 else 0.0, 1 / (k + 1)
            lower, upper = (total - slack) * share, (total + slack) * share
            if upper < low or lower > high:
                break
            if lower >= low:
                low, at_low = lower, k
            if upper <= high:
                high, at_high = upper, k
        if upper < low:
            length, level, carried = at_low + 1, low, weight
        elif lower > high:
            length, level, carried = at_high + 1, high, -weight
        else:
            length, level = rest.size, lower
        out[start : start + length] = rest[0] + level
        start, read = start + length, read + k + 1
    if start < n:
        rest = v[start:].copy()
        rest[0] += carried
        out[start:] = chain_prox(rest, np.ones(1), np.zeros(1), np.full(1, weight))
    return out


@kernel
def soft_threshold(v: Array, threshold: float | Array) -> Array:
    """sign(v) · max(|v| − threshold, 0)."""
    return v - np.minimum(np.maximum(v, -threshold), threshold)


@kernel
def group_norms(v: Array, members: Indices, starts: Indices) -> Array:
    """The norm of v on each group members[starts[g]:starts[g + 1]]."""
    norms = np.empty(starts.size - 1)
    for g in range(norms.size):
        total = 0.0
        for k in range(starts[g], starts[g + 1]):
            total += v[members[k]] ** 2
        norms[g] = np.sqrt(total)
    return norms


@kernel
def project_groups(v: Array, members: Indices, starts: Indices, radii: Array) -> Array:
    """Project each of some disjoint groups onto its ball."""
    out = v.copy()
    for g, length in enumerate(group_norms(v, members, starts)):
        inside = 1.0 if length <= radii[g] else radii[g] / length
        for k in range(starts[g], starts[g + 1]):
            out[members[k]] *= inside
    return out


@kernel
def shrink_groups(
    v: Array, metric: Array, members: Indices, starts: Indices, radii: Array
) -> Array:
    """argmin Σ ½ metricᵢ(uᵢ − vᵢ)² + Σ radii_G‖u_G‖ on disjoint groups; metric may have size 1."""
    out = v.copy()
    for g, length in enumerate(group_norms(v, members, starts)):
        first, last, radius = starts[g], starts[g + 1], radii[g]
        if length == 0 or radius == 0:
            continue
        curvature, is_uniform = metric[min(members[first], metric.size - 1)], True
        for k in range(first, last if metric.size > 1 else first):
            is_uniform &= metric[members[k]] == curvature
        if is_uniform:
            factor = 0.0 if curvature * length <= radius else 1 - radius / (curvature * length)
            for k in range(first, last):
                out[members[k]] *= factor
        else:
            length = _shrunk_length(v, metric, members[first:last], radius)
            for i in members[first:last]:
                out[i] *= metric[i] * length / (metric[i] * length + radius)
    return out


@kernel
def _shrunk_length(v: Array, metric: Array, group: Indices, radius: float) -> float:
    """ρ = ‖u‖, where uᵢ = ρ·tᵢ and tᵢ = metricᵢvᵢ / (metricᵢρ + radius).

    It solves 1/‖t‖ = 1. That is concave in ρ, so Newton's method climbs to the root from 0.
    """
    length = 0.0
    for _ in range(MAX_GROUP_NEWTON_STEPS):
        square = rate = 0.0
        for i in group:
            share = metric[i] / (metric[i] * length + radius)
            square += (share * v[i]) ** 2
            rate += (share * v[i]) ** 2 * share
        if not square > 1:
            break
        step = square / rate * (np.sqrt(square) - 1)
        length += step
        if step <= GROUP_NEWTON_TOL * length:
            break
    return length


def unwrap_scalar(parameter: Array) -> float | Array:
    """A 0-d array as a float, with which a kernel is quicker to call and to run."""
    return float(parameter) if getattr(parameter, "ndim", 0) == 0 else parameter


@kernel
def weighted_threshold(v: Array, step: float | Array, weight: float | Array) -> Array:
    """`soft_threshold` at step · weight, without an array for the product."""
    return v - np.minimum(np.maximum(v, -step * weight), step * weight)


@kernel
def clipped(v: Array, lower: float | Array, upper: float | Array) -> Array:
    """The projection onto a box, in one pass."""
    return np.minimum(np.maximum(v, lower), upper)


# A pixel is `width` neighbouring columns of v: one if v is real, and two if it is interleaved.
# `weights` has one entry for each pixel, or one for all. Inner loops run along rows, to vectorise.


@kernel
def _lengths(v: Array, width: int, first: int, out: Array) -> None:
    """Fill `out` with the lengths of the pixels from `first` on."""
    out[:] = 0.0
    for k in range(v.shape[0]):
        row = v[k][width * first :]
        if width == 1:
            for j in range(out.size):
                out[j] += row[j] ** 2
        else:
            for j in range(out.size):
                out[j] += row[2 * j] ** 2 + row[2 * j + 1] ** 2
    for j in range(out.size):
        out[j] = np.sqrt(out[j])


@kernel
def pixel_total(v: Array, width: int, weights: Array) -> float:
    """Σ weightsⱼ · the length of pixel j."""
    pixels, buffer, total = v.shape[1] // width, np.empty(PIXEL_BLOCK), 0.0
    for first in range(0, pixels, PIXEL_BLOCK):
        lengths = buffer[: min(PIXEL_BLOCK, pixels - first)]
        _lengths(v, width, first, lengths)
        own = weights[first:] if weights.size > 1 else weights
        for j in range(lengths.size):
            total += (own[j] if weights.size > 1 else own[0]) * lengths[j]
    return total


@kernel
def pixel_shrink(v: Array, width: int, weights: Array, step: float, out: Array) -> None:
    """Fill `out` with v, each pixel shortened by step · its weight."""
    pixels, buffer = v.shape[1] // width, np.empty(PIXEL_BLOCK)
    for first in range(0, pixels, PIXEL_BLOCK):
        factors = buffer[: min(PIXEL_BLOCK, pixels - first)]
        _lengths(v, width, first, factors)
        own = weights[first:] if weights.size > 1 else weights
        for j in range(factors.size):
            length, cut = factors[j], step * (own[j] if weights.size > 1 else own[0])
            factors[j] = 1 - cut / length if length > cut else 0.0
        for k in range(v.shape[0]):
            row, target = v[k][width * first :], out[k][width * first :]
            if width == 1:
                for j in range(factors.size):
                    target[j] = factors[j] * row[j]
            else:
                for j in range(factors.size):
                    target[2 * j] = factors[j] * row[2 * j]
                    target[2 * j + 1] = factors[j] * row[2 * j + 1]
