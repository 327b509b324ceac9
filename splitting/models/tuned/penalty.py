"""The models' penalties as plain arrays, for compiled loops and for working sets."""

from typing import NamedTuple

import numpy as np

from splitting._checks import Array, Indices
from splitting._compiled import kernel
from splitting.models.tuned import uneven
from splitting.prox.kernels import chain_prox, soft_threshold

CHAIN_SPREAD = 1e8  # `chain_prox` adds up metrics and weights, so it loses this ratio in accuracy
GROUP_SPREAD = 1e4  # the largest ratio within a group for which one metric serves


class Penalty(NamedTuple):
    """Σ nodesᵢ|wᵢ|, plus either Σ edgesᵢ|wᵢ₊₁ − wᵢ| or Σ radii_G‖w_G‖, or neither.

    `labels` gives each coordinate's group. The arrays of an absent part are empty.
    """

    nodes: Array
    edges: Array = np.empty(0)
    labels: Indices = np.empty(0, dtype=np.intp)
    radii: Array = np.empty(0)

    def restrict(self, kept: Indices) -> "Penalty":
        """The penalty on the sorted coordinates `kept`, with all the others at 0."""
        nodes = self.nodes[kept]
        if self.radii.size:
            present, labels = np.unique(self.labels[kept], return_inverse=True)
            return Penalty(nodes, labels=labels, radii=self.radii[present])
        if not self.edges.size:
            return Penalty(nodes)
        # An edge to a coordinate that is held at 0 acts as one more ℓ1 weight.
        joined = np.append(np.diff(kept) == 1, False)
        nodes += self.edges[kept] * ~joined + self.edges[kept - 1] * ~np.roll(joined, 1)
        return Penalty(nodes, self.edges[kept] * joined)


@kernel
def group_sums(penalty: Penalty, v: Array) -> Array:
    sums = np.zeros(penalty.radii.size)
    for i in range(penalty.labels.size):
        sums[penalty.labels[i]] += v[i]
    return sums


@kernel
def value(penalty: Penalty, w: Array) -> float:
    total = 0.0
    for i in range(w.size):
        total += penalty.nodes[i] * abs(w[i])
    for i in range(penalty.edges.size - 1):
        total += penalty.edges[i] * abs(w[i + 1] - w[i])
    if penalty.radii.size:
        total += np.sum(penalty.radii * np.sqrt(group_sums(penalty, w * w)))
    return total


@kernel
def prox(penalty: Penalty, v: Array, metric: Array) -> Array:
    """argmin penalty(w) + ½ Σ metricᵢ(wᵢ − vᵢ)², for a positive metric."""
    if penalty.edges.size:
        if _is_even_chain(penalty, metric):
            return chain_prox(v, metric, penalty.nodes, penalty.edges)
        return uneven.fuse_chain(v, metric, penalty.nodes, penalty.edges)
    w = soft_threshold(v, penalty.nodes / metric)
    if penalty.radii.size:
        if not _is_level(penalty, metric):
            return uneven.shrink_groups(w, metric, penalty.labels, penalty.radii)
        norms = np.sqrt(group_sums(penalty, w * w))
        for i, group in enumerate(penalty.labels):
            if w[i] != 0:
                w[i] *= max(1 - penalty.radii[group] / (metric[i] * norms[group]), 0.0)
    return w


@kernel
def _is_even_chain(penalty: Penalty, metric: Array) -> bool:
    lightest, heaviest, node, edge = np.inf, 0.0, 0.0, 0.0
    for i in range(metric.size):
        lightest, heaviest = min(lightest, metric[i]), max(heaviest, metric[i])
        node, edge = max(node, penalty.nodes[i]), max(edge, penalty.edges[i])
    return heaviest <= CHAIN_SPREAD * lightest and node <= CHAIN_SPREAD * edge


@kernel
def _is_level(penalty: Penalty, metric: Array) -> bool:
    """Whether the metric is constant on each penalised group."""
    seen = np.zeros(penalty.radii.size)
    for i, group in enumerate(penalty.labels):
        if seen[group] != 0 and seen[group] != metric[i] and penalty.radii[group] > 0:
            return False
        seen[group] = metric[i]
    return True


@kernel
def least_positive(values: Array) -> float:
    """A stand-in for the curvature of a zero column. A larger one could freeze its coefficient."""
    least = np.inf
    for entry in values:
        if 0 < entry < least:
            least = entry
    return least if least < np.inf else 1.0


@kernel
def level(penalty: Penalty, diagonal: Array, spread: float = GROUP_SPREAD) -> Array:
    """A positive metric near `diagonal`, constant on each group with ratios within `spread`."""
    metric, least = diagonal.copy(), least_positive(diagonal)
    for i in range(metric.size):
        if not metric[i] > 0:
            metric[i] = least
    if penalty.radii.size:
        means = group_sums(penalty, metric) / group_sums(penalty, np.ones(metric.size))
        even = penalty.radii > 0
        for i, group in enumerate(penalty.labels):
            if diagonal[i] > 0 and means[group] > spread * diagonal[i]:
                even[group] = False
        for i, group in enumerate(penalty.labels):
            if even[group]:
                metric[i] = means[group]
    return metric


@kernel
def violations(penalty: Penalty, w: Array, gradient: Array, metric: Array) -> Array:
    """The KKT map in the metric. Its entries do not depend on the units of the columns."""
    return np.abs(w - prox(penalty, w - gradient / metric, metric)) * np.sqrt(metric)


@kernel
def pooled(penalty: Penalty, scores: Array) -> Array:
    """Scores shared among violators that can only move together: a group, or a run of the chain."""
    shared = scores.copy()
    if penalty.radii.size:
        totals = np.sqrt(group_sums(penalty, scores * scores))
        for i, group in enumerate(penalty.labels):
            if scores[i] > 0 and penalty.radii[group] > 0:
                shared[i] = totals[group]
    elif penalty.edges.size:
        for i in range(1, scores.size):
            if shared[i] > 0:
                shared[i] = max(shared[i], shared[i - 1])
        for i in range(scores.size - 2, -1, -1):
            if shared[i] > 0:
                shared[i] = max(shared[i], shared[i + 1])
    return shared
