"""The fused Lasso's prox in a badly scaled metric, as for columns in very different units.

It is slower than `chain_prox`, but a large entry of the metric costs a small one no digits.
"""

import numpy as np

from splitting._checks import Array
from splitting._compiled import kernel


@kernel
def fuse_chain(v: Array, metric: Array, l1: Array, fusion: Array) -> Array:
    """The map of `chain_prox`, by the same dynamic programme, for a last fusion weight of 0.

    Piece k of the derivative is slopes[k]·u + offsets[k], up to ends[k]. Keeping whole pieces
    rather than their differences avoids cancellation, but each entry must update them all.
    """
    n = v.size
    ends, slopes, offsets = np.empty(3 * n + 4), np.zeros(3 * n + 4), np.zeros(3 * n + 4)
    lower, upper = np.empty(n), np.empty(n)
    first = last = n + 1
    ends[last] = np.inf
    for i in range(n):
        weight, middle = fusion[i], first
        while ends[middle] < 0:
            middle += 1
        if l1[i] > 0 and ends[middle] > 0:  # the ℓ1 term's kink splits this piece
            for k in range(last, middle - 1, -1):
                ends[k + 1], slopes[k + 1], offsets[k + 1] = ends[k], slopes[k], offsets[k]
            ends[middle], last = 0.0, last + 1
        for k in range(first, last + 1):
            slopes[k] += metric[i]
            offsets[k] += (l1[i] if ends[k] > 0 else -l1[i]) - metric[i] * v[i]

        low, high = -np.inf, np.inf
        while (-weight - offsets[first]) / slopes[first] > ends[first]:
            low, first = ends[first], first + 1
        low = max(low, (-weight - offsets[first]) / slopes[first])
        while last > first and (weight - offsets[last]) / slopes[last] < ends[last - 1]:
            high, last = ends[last - 1], last - 1
        high = max(low, min(high, (weight - offsets[last]) / slopes[last]))

        # Outside [low, high] the fusion term clips the derivative.
        ends[last] = high
        first, last = first - 1, last + 1 if high > low else first
        ends[first], slopes[first], offsets[first] = low, 0.0, -weight
        ends[last], slopes[last], offsets[last] = np.inf, 0.0, weight
        lower[i], upper[i] = low, high

    for i in range(n - 2, -1, -1):
        lower[i] = min(max(lower[i + 1], lower[i]), upper[i])
    return lower
