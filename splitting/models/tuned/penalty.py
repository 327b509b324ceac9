"""The models' penalties as plain arrays, for compiled loops and for working sets."""

from typing import NamedTuple

import numpy as np

from splitting._checks import Array, Indices
from splitting._compiled import kernel
from splitting.prox.kernels import chain_prox, group_norms, shrink_groups, soft_threshold

MAX_CHAIN_SPREAD = 1e8  # `chain_prox` adds up metrics and weights, so it loses such a ratio
MAX_GROUP_SPREAD = 1e4  # past this ratio within a group, one metric for it would hide errors


class Penalty(NamedTuple):
    """Σ l1ᵢ|wᵢ|, plus either Σ fusionᵢ|wᵢ₊₁ − wᵢ| or Σ radii_G‖w_G‖, or neither.

    Group g is members[starts[g]:starts[g + 1]], and its radius is positive. The last fusion weight
    is 0. The arrays of an absent part are empty. If groups `overlap`, there is no `prox`.
    """

    l1: Array
    fusion: Array = np.empty(0)
    members: Indices = np.empty(0, dtype=np.intp)
    starts: Indices = np.zeros(1, dtype=np.intp)
    radii: Array = np.empty(0)
    overlap: bool = False

    def times(self, factor: float) -> Penalty:
        l1, fusion, members, starts, radii, overlap = self
        return Penalty(factor * l1, factor * fusion, members, starts, factor * radii, overlap)

    def subgradient_bounds(self) -> Array:
        """About the largest subgradient in each coordinate: the gradient that it can balance."""
        sizes = np.diff(self.starts)
        shares = np.repeat(self.radii / np.sqrt(sizes), sizes)
        total = self.l1 + np.bincount(self.members, shares, self.l1.size)
        return np.asarray(total + self.fusion.max(initial=0.0))

    def restrict(self, active: Indices) -> Penalty:
        """The penalty on the sorted coordinates `active`, with all the others at 0."""
        l1 = self.l1[active]
        if self.radii.size:
            inside, sizes = self.members_among(active)
            members = np.searchsorted(active, self.members[inside])
            starts = np.append(0, np.cumsum(sizes[sizes > 0]))
            return Penalty(l1, self.fusion, members, starts, self.radii[sizes > 0], self.overlap)
        if not self.fusion.size:
            return Penalty(l1)
        # A fusion term with a coordinate that is held at 0 acts as one more ℓ1 weight.
        joined = np.append(np.diff(active) == 1, False)
        l1 += self.fusion[active] * ~joined + self.fusion[active - 1] * ~np.roll(joined, 1)
        return Penalty(l1, self.fusion[active] * joined)

    def members_among(self, active: Indices) -> tuple[np.ndarray, Indices]:
        """Which entries of `members` are among these coordinates, and how many in each group."""
        is_active = np.zeros(self.l1.size, dtype=bool)
        is_active[active] = True
        inside = is_active[self.members]
        return inside, np.add.reduceat(inside, self.starts[:-1], dtype=np.intp)


@kernel
def norms_of_groups(penalty: Penalty, w: Array) -> Array:
    return group_norms(w, penalty.members, penalty.starts)


@kernel
def value(penalty: Penalty, w: Array) -> float:
    total = 0.0
    for i in range(w.size):
        total += penalty.l1[i] * abs(w[i])
    for i in range(penalty.fusion.size - 1):
        total += penalty.fusion[i] * abs(w[i + 1] - w[i])
    if penalty.radii.size:
        total += np.sum(penalty.radii * norms_of_groups(penalty, w))
    return total


@kernel
def prox(penalty: Penalty, v: Array, metric: Array) -> Array:
    """argmin penalty(w) + ½ Σ metricᵢ(wᵢ − vᵢ)², for a positive metric."""
    if penalty.fusion.size:
        if _is_well_scaled(penalty, metric):
            return chain_prox(v, metric, penalty.l1, penalty.fusion)
        return fuse_chain(v, metric, penalty.l1, penalty.fusion)
    w = soft_threshold(v, penalty.l1 / metric)
    if penalty.radii.size:
        return shrink_groups(w, metric, penalty.members, penalty.starts, penalty.radii)
    return w


@kernel
def _is_well_scaled(penalty: Penalty, metric: Array) -> bool:
    """Whether `chain_prox` keeps enough digits on these numbers."""
    smallest, largest, l1, fusion = np.inf, 0.0, 0.0, 0.0
    for i in range(metric.size):
        smallest, largest = min(smallest, metric[i]), max(largest, metric[i])
        l1, fusion = max(l1, penalty.l1[i]), max(fusion, penalty.fusion[i])
    return largest <= MAX_CHAIN_SPREAD * smallest and l1 <= MAX_CHAIN_SPREAD * fusion


@kernel
def fuse_chain(v: Array, metric: Array, l1: Array, fusion: Array) -> Array:
    """The map of `chain_prox`, by the same dynamic programme, for a last fusion weight of 0.

    It is slower, but a large entry of the metric costs a small one no digits. So it serves columns
    in very different units.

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


@kernel
def least_positive(values: Array) -> float:
    """The curvature given to a zero column. A larger one could freeze its coefficient."""
    least = np.inf
    for entry in values:
        if 0 < entry < least:
            least = entry
    return least if least < np.inf else 1.0


@kernel
def diagonal_metric(penalty: Penalty, diagonal: Array, spread: float = MAX_GROUP_SPREAD) -> Array:
    """A positive metric near `diagonal`, constant on each disjoint group within that `spread`."""
    metric, least = diagonal.copy(), least_positive(diagonal)
    for i in range(metric.size):
        if not metric[i] > 0:
            metric[i] = least
    for g in range(0 if penalty.overlap else penalty.radii.size):
        group = penalty.members[penalty.starts[g] : penalty.starts[g + 1]]
        mean, smallest = 0.0, np.inf
        for i in group:
            mean += metric[i] / group.size
            smallest = min(smallest, diagonal[i] if diagonal[i] > 0 else np.inf)
        if not mean > spread * smallest:
            for i in group:
                metric[i] = mean
    return metric


@kernel
def kkt_violations(penalty: Penalty, w: Array, gradient: Array, metric: Array) -> Array:
    """The KKT map in the metric. Its entries do not depend on the units of the columns."""
    if penalty.fusion.size or penalty.radii.size:
        return np.abs(w - prox(penalty, w - gradient / metric, metric)) * np.sqrt(metric)
    return l1_violations(penalty.l1, w, gradient, metric)


@kernel
def l1_violations(l1: Array, w: Array, gradient: Array, metric: Array) -> Array:
    """`kkt_violations` for an ℓ1 term alone."""
    violations = np.zeros(w.size)
    for i in range(w.size):
        if w[i] != 0 or not abs(gradient[i]) <= l1[i]:  # rare in a wide model
            subgradient = min(max(metric[i] * w[i] - gradient[i], -l1[i]), l1[i])
            violations[i] = abs(gradient[i] + subgradient) / np.sqrt(metric[i])
    return violations


@kernel
def joint_violations(penalty: Penalty, violations: Array) -> Array:
    """Violations shared among coordinates that can only move together: a group, or a fused run."""
    shared = violations.copy()
    for g, total in enumerate(norms_of_groups(penalty, violations)):
        for k in range(penalty.starts[g], penalty.starts[g + 1]):
            i = penalty.members[k]
            if violations[i] > 0:
                shared[i] = max(shared[i], total)
    if penalty.fusion.size:
        for i in range(1, violations.size):
            if shared[i] > 0:
                shared[i] = max(shared[i], shared[i - 1])
        for i in range(violations.size - 2, -1, -1):
            if shared[i] > 0:
                shared[i] = max(shared[i], shared[i + 1])
    return shared
