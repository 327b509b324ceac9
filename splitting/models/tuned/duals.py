"""The KKT test for groups that overlap. Each slot has a dual variable, its entry of z in (4.5)."""

import numpy as np

from splitting._checks import Array, Indices
from splitting._compiled import kernel
from splitting.models.tuned.penalty import Penalty, l1_violations, lengths

MAX_SWEEPS = 30


@kernel
def violations(penalty: Penalty, w: Array, gradient: Array, metric: Array, duals: Array) -> Array:
    """The KKT violation of each coordinate, after improving `duals` in place.

    They are left in their balls, so any values give a valid bound. Half the square of a nonzero
    group's violation is radius·‖w_G‖ − ⟨duals_G, w_G⟩, the error in its subgradient inequality.
    """
    members, starts, norms = penalty.members, penalty.starts, lengths(penalty, w)
    squares, slope = np.zeros(w.size), gradient.copy()
    for g in np.flatnonzero(norms):
        slots, radius = range(starts[g], starts[g + 1]), penalty.radii[g]
        size = np.sqrt(np.sum(duals[starts[g] : starts[g + 1]] ** 2))
        for k in slots:
            exact = radius * w[members[k]] / norms[g]
            duals[k] = radius * duals[k] / size if size else exact
            squares[members[k]] += (duals[k] - exact) ** 2 * norms[g] / radius
    for k in range(members.size):
        slope[members[k]] += duals[k]
    _absorb(penalty, np.flatnonzero(norms == 0), slope, duals)
    return np.sqrt(squares + l1_violations(penalty.nodes, w, slope, metric) ** 2)


@kernel
def _absorb(penalty: Penalty, groups: Indices, slope: Array, duals: Array) -> None:
    """Let these zero groups take, in turns, what the ℓ1 term leaves of the slope."""
    members, starts, nodes, before = penalty.members, penalty.starts, penalty.nodes, np.inf
    for sweep in range(MAX_SWEEPS):
        left = 0.0
        for g in groups:
            first, last = starts[g], starts[g + 1]
            excess = square = 0.0
            for k in range(first, last):
                excess = max(excess, abs(slope[members[k]]) - nodes[members[k]] * (1 + 1e-14))
            if sweep and excess <= 0:
                continue
            for k in range(first, last):
                i = members[k]
                square += max(abs(duals[k] - slope[i]) - nodes[i], 0.0) ** 2
            length = np.sqrt(square)
            share = min(penalty.radii[g] / length, 1.0)
            left += ((1 - share) * length) ** 2
            for k in range(first, last):
                i = members[k]
                force = duals[k] - slope[i]
                duals[k] = share * (force - min(max(force, -nodes[i]), nodes[i]))
                slope[i] = duals[k] - force
        if not 0 < left < 0.9 * before:
            return
        before = left


@kernel
def contested(penalty: Penalty, duals: Array, is_kept: np.ndarray) -> np.ndarray:
    """A mask of the coordinates that share a full ball with a kept one, and so compete with it."""
    mask = np.zeros(is_kept.size, dtype=np.bool_)
    for g, radius in enumerate(penalty.radii):
        square, is_touched = 0.0, False
        for k in range(penalty.starts[g], penalty.starts[g + 1]):
            square += duals[k] ** 2
            is_touched |= is_kept[penalty.members[k]]
        if is_touched and square > 0.999 * radius**2:
            for k in range(penalty.starts[g], penalty.starts[g + 1]):
                mask[penalty.members[k]] |= duals[k] != 0
    return mask
