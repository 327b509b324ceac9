"""The models' penalties as plain arrays, for compiled loops and for working sets."""

from typing import NamedTuple

import numpy as np

from splitting._checks import Array, Indices
from splitting._compiled import kernel
from splitting.prox.kernels import chain_prox, soft_threshold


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
    """argmin penalty(w) + ½ Σ metricᵢ(wᵢ − vᵢ)², for a metric from `level`."""
    if penalty.edges.size:
        return chain_prox(v, metric, penalty.nodes, penalty.edges)
    w = soft_threshold(v, penalty.nodes / metric)
    if penalty.radii.size:
        norms = np.sqrt(group_sums(penalty, w * w))
        for i, group in enumerate(penalty.labels):
            if w[i] != 0:
                w[i] *= max(1 - penalty.radii[group] / (metric[i] * norms[group]), 0.0)
    return w


@kernel
def level(penalty: Penalty, diagonal: Array) -> Array:
    """A positive metric near `diagonal` that the prox can take: constant on each group."""
    mean = max(diagonal.sum() / diagonal.size, 1e-300)
    metric = np.empty(diagonal.size)
    floor = 1e-10 * mean if penalty.edges.size else 0.0  # the chain adds metrics up
    for i in range(metric.size):
        metric[i] = max(diagonal[i], floor) if diagonal[i] > 0 else mean
    if penalty.radii.size:
        sums, counts = group_sums(penalty, metric), group_sums(penalty, np.ones(metric.size))
        for i, group in enumerate(penalty.labels):
            if penalty.radii[group] > 0:
                metric[i] = sums[group] / counts[group]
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
