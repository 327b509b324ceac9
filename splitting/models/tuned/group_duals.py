"""The KKT violations for groups that overlap, whose penalty has no closed-form prox.

Each group has a dual variable in a ball, its part of z in (4.5). `duals` holds them one after
another, in the order of `penalty.members`.
"""

import numpy as np

from splitting._checks import Array, Indices
from splitting._compiled import kernel
from splitting.models.tuned import SUM_ROUNDING
from splitting.models.tuned.penalty import Penalty, l1_violations, norms_of_groups

MAX_DUAL_SWEEPS = 30  # the duals are kept, so the next test goes on where this one stops
DUAL_SWEEP_RATE = 0.9  # sweeps go on while each multiplies the squared violation by less
ON_SPHERE = 0.999  # a dual whose square is this share of its radius's lies on its ball's boundary


@kernel
def violations(penalty: Penalty, w: Array, gradient: Array, metric: Array, duals: Array) -> Array:
    """The KKT violation of each coordinate, after improving `duals` in place.

    They are left in their balls, so any values give a valid bound. Half the square of a nonzero
    group's violation is radius·‖w_G‖ − ⟨duals_G, w_G⟩, the error in its subgradient inequality.
    """
    members, starts, norms = penalty.members, penalty.starts, norms_of_groups(penalty, w)
    squares, slope = np.zeros(w.size), gradient.copy()
    for g in np.flatnonzero(norms):
        entries, radius = range(starts[g], starts[g + 1]), penalty.radii[g]
        size = np.sqrt(np.sum(duals[starts[g] : starts[g + 1]] ** 2))
        for k in entries:
            exact = radius * w[members[k]] / norms[g]
            duals[k] = radius * duals[k] / size if size else exact
            squares[members[k]] += (duals[k] - exact) ** 2 * norms[g] / radius
    for k in range(members.size):
        slope[members[k]] += duals[k]
    _descend_by_blocks(penalty, np.flatnonzero(norms == 0), slope, duals)
    return np.sqrt(squares + l1_violations(penalty.l1, w, slope, metric) ** 2)


@kernel
def _descend_by_blocks(penalty: Penalty, groups: Indices, slope: Array, duals: Array) -> None:
    """Block coordinate descent on these zero groups' duals, to cancel what ℓ1 leaves of `slope`."""
    members, starts, l1 = penalty.members, penalty.starts, penalty.l1
    before = np.inf
    for sweep in range(MAX_DUAL_SWEEPS):
        left = 0.0
        for g in groups:
            first, last = starts[g], starts[g + 1]
            excess = square = 0.0
            for k in range(first, last):
                excess = max(excess, abs(slope[members[k]]) - l1[members[k]] * (1 + SUM_ROUNDING))
            if sweep and excess <= 0:
                continue
            for k in range(first, last):
                i = members[k]
                square += max(abs(duals[k] - slope[i]) - l1[i], 0.0) ** 2
            length = np.sqrt(square)
            share = min(penalty.radii[g] / length, 1.0)
            left += ((1 - share) * length) ** 2
            for k in range(first, last):
                i = members[k]
                needed = duals[k] - slope[i]
                duals[k] = share * (needed - min(max(needed, -l1[i]), l1[i]))
                slope[i] = duals[k] - needed
        if not 0 < left < DUAL_SWEEP_RATE * before:
            return
        before = left


@kernel
def coupled(penalty: Penalty, duals: Array, is_active: np.ndarray) -> np.ndarray:
    """Mask the coordinates that share with an active one a dual on the boundary of its ball."""
    mask = np.zeros(is_active.size, dtype=np.bool_)
    for g, radius in enumerate(penalty.radii):
        square, is_touched = 0.0, False
        for k in range(penalty.starts[g], penalty.starts[g + 1]):
            square += duals[k] ** 2
            is_touched |= is_active[penalty.members[k]]
        if is_touched and square > ON_SPHERE * radius**2:
            for k in range(penalty.starts[g], penalty.starts[g + 1]):
                mask[penalty.members[k]] |= duals[k] != 0
    return mask
