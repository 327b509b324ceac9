"""The models' penalties as plain arrays, for compiled loops and for working sets."""

from typing import NamedTuple

import numpy as np

from splitting._checks import Array, Indices
from splitting._compiled import kernel
from splitting.models.tuned import uneven
from splitting.prox.groups import Groups
from splitting.prox.kernels import chain_prox, group_norms, shrink_groups, soft_threshold

CHAIN_SPREAD = 1e8  # `chain_prox` adds up metrics and weights, so it loses this ratio in accuracy
GROUP_SPREAD = 1e4  # the largest ratio within a group for which one metric serves


class Penalty(NamedTuple):
    """Σ nodesᵢ|wᵢ|, plus either Σ edgesᵢ|wᵢ₊₁ − wᵢ| or Σ radii_G‖w_G‖, or neither.

    Group g is members[starts[g]:starts[g + 1]], and its radius is positive. An entry of `members`
    is a slot. The arrays of an absent part are empty. If groups `overlap`, there is no `prox`.
    """

    nodes: Array
    edges: Array = np.empty(0)
    members: Indices = np.empty(0, dtype=np.intp)
    starts: Indices = np.zeros(1, dtype=np.intp)
    radii: Array = np.empty(0)
    overlap: bool = False

    @classmethod
    def of_groups(cls, nodes: Array, groups: Groups, radii: Array) -> "Penalty":
        present = radii > 0
        members = groups.members[np.repeat(present, groups.sizes)]
        starts = np.append(0, np.cumsum(groups.sizes[present]))
        overlap = groups.overlap and bool(np.bincount(members).max(initial=0) > 1)
        return cls(nodes, members=members, starts=starts, radii=radii[present], overlap=overlap)

    def times(self, factor: float) -> "Penalty":
        nodes, edges, members, starts, radii, overlap = self
        return Penalty(factor * nodes, factor * edges, members, starts, factor * radii, overlap)

    def strengths(self) -> Array:
        """About how much of each coordinate's gradient the penalty can balance."""
        sizes = np.diff(self.starts)
        shares = np.repeat(self.radii / np.sqrt(sizes), sizes)
        total = self.nodes + np.bincount(self.members, shares, self.nodes.size)
        return np.asarray(total + self.edges.max(initial=0.0))

    def restrict(self, kept: Indices) -> "Penalty":
        """The penalty on the sorted coordinates `kept`, with all the others at 0."""
        nodes = self.nodes[kept]
        if self.radii.size:
            inside, sizes = self.slots_of(kept)
            members = np.searchsorted(kept, self.members[inside])
            starts = np.append(0, np.cumsum(sizes[sizes > 0]))
            return Penalty(nodes, self.edges, members, starts, self.radii[sizes > 0], self.overlap)
        if not self.edges.size:
            return Penalty(nodes)
        # An edge to a coordinate that is held at 0 acts as one more ℓ1 weight.
        joined = np.append(np.diff(kept) == 1, False)
        nodes += self.edges[kept] * ~joined + self.edges[kept - 1] * ~np.roll(joined, 1)
        return Penalty(nodes, self.edges[kept] * joined)

    def slots_of(self, kept: Indices) -> tuple[np.ndarray, Indices]:
        """Which slots hold one of these coordinates, and how many do in each group."""
        is_kept = np.zeros(self.nodes.size, dtype=bool)
        is_kept[kept] = True
        inside = is_kept[self.members]
        return inside, np.add.reduceat(inside, self.starts[:-1], dtype=np.intp)


@kernel
def lengths(penalty: Penalty, w: Array) -> Array:
    return group_norms(w, penalty.members, penalty.starts)


@kernel
def value(penalty: Penalty, w: Array) -> float:
    total = 0.0
    for i in range(w.size):
        total += penalty.nodes[i] * abs(w[i])
    for i in range(penalty.edges.size - 1):
        total += penalty.edges[i] * abs(w[i + 1] - w[i])
    if penalty.radii.size:
        total += np.sum(penalty.radii * lengths(penalty, w))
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
        return shrink_groups(w, metric, penalty.members, penalty.starts, penalty.radii)
    return w


@kernel
def _is_even_chain(penalty: Penalty, metric: Array) -> bool:
    lightest, heaviest, node, edge = np.inf, 0.0, 0.0, 0.0
    for i in range(metric.size):
        lightest, heaviest = min(lightest, metric[i]), max(heaviest, metric[i])
        node, edge = max(node, penalty.nodes[i]), max(edge, penalty.edges[i])
    return heaviest <= CHAIN_SPREAD * lightest and node <= CHAIN_SPREAD * edge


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
    """A positive metric near `diagonal`, constant on each disjoint group within that `spread`."""
    metric, least = diagonal.copy(), least_positive(diagonal)
    for i in range(metric.size):
        if not metric[i] > 0:
            metric[i] = least
    for g in range(0 if penalty.overlap else penalty.radii.size):
        group = penalty.members[penalty.starts[g] : penalty.starts[g + 1]]
        mean, lightest = 0.0, np.inf
        for i in group:
            mean += metric[i] / group.size
            lightest = min(lightest, diagonal[i] if diagonal[i] > 0 else np.inf)
        if not mean > spread * lightest:
            for i in group:
                metric[i] = mean
    return metric


@kernel
def violations(penalty: Penalty, w: Array, gradient: Array, metric: Array) -> Array:
    """The KKT map in the metric. Its entries do not depend on the units of the columns."""
    if penalty.edges.size or penalty.radii.size:
        return np.abs(w - prox(penalty, w - gradient / metric, metric)) * np.sqrt(metric)
    return l1_violations(penalty.nodes, w, gradient, metric)


@kernel
def l1_violations(nodes: Array, w: Array, gradient: Array, metric: Array) -> Array:
    scores = np.zeros(w.size)
    for i in range(w.size):
        if w[i] != 0 or not abs(gradient[i]) <= nodes[i]:  # which few entries of a wide model are
            push = min(max(metric[i] * w[i] - gradient[i], -nodes[i]), nodes[i])
            scores[i] = abs(gradient[i] + push) / np.sqrt(metric[i])
    return scores


@kernel
def pooled(penalty: Penalty, scores: Array) -> Array:
    """Scores shared among violators that can only move together: a group, or a run of the chain."""
    shared = scores.copy()
    for g, total in enumerate(lengths(penalty, scores)):
        for k in range(penalty.starts[g], penalty.starts[g + 1]):
            i = penalty.members[k]
            if scores[i] > 0:
                shared[i] = max(shared[i], total)
    if penalty.edges.size:
        for i in range(1, scores.size):
            if shared[i] > 0:
                shared[i] = max(shared[i], shared[i - 1])
        for i in range(scores.size - 2, -1, -1):
            if shared[i] > 0:
                shared[i] = max(shared[i], shared[i + 1])
    return shared
