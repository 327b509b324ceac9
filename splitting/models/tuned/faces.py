"""Newton steps on a face: the points with the same zeros, signs and fused runs as w."""

import numpy as np

from splitting._checks import Array, Indices
from splitting._compiled import kernel
from splitting.models.tuned import cholesky
from splitting.models.tuned.penalty import Penalty, lengths, value

STUCK, KINK, MOVED, SETTLED = range(4)  # how a step ends


@kernel
def runs(penalty: Penalty, w: Array) -> tuple[Indices, int]:
    """The free variable that moves each coordinate (−1 if held at 0), and how many there are."""
    owner, count = np.full(w.size, -1), 0
    for i in range(w.size):
        if penalty.edges.size and i and penalty.edges[i - 1] > 0 and w[i] == w[i - 1]:
            owner[i] = owner[i - 1]
        elif w[i] != 0:
            owner[i], count = count, count + 1
    return owner, count


@kernel
def factor(H: Array, penalty: Penalty, w: Array, owner: Indices, count: int) -> Array:
    """The Cholesky factor of the Hessian in the free variables."""
    reduced, moving = np.zeros((count, count)), np.flatnonzero(owner >= 0)
    if not count:
        return reduced
    for i in moving:
        row = reduced[owner[i]]
        for j in moving:
            row[owner[j]] += H[i, j]
    for g, length in enumerate(lengths(penalty, w)):
        group = penalty.members[penalty.starts[g] : penalty.starts[g + 1]]
        for i in group:
            if w[i] != 0 and length > 0:
                stiffness = penalty.radii[g] / length
                reduced[owner[i], owner[i]] += stiffness
                for j in group:
                    if w[j] != 0:
                        reduced[owner[i], owner[j]] -= stiffness * w[i] * w[j] / length**2
    return cholesky.factor(reduced, np.zeros(count))


@kernel
def step(
    H: Array, gradient: Array, penalty: Penalty, w: Array, owner: Indices, L: Array
) -> tuple[Array, int]:
    """One step with the factor L, as far as the first kink, and how it ended."""
    direction = _direction(gradient, penalty, w, owner, L)
    reach, kink = _first_kink(penalty, w, direction)
    slope = gradient @ direction
    curvature = direction @ (H @ direction)
    before = value(penalty, w)
    t = min(reach, 1.0)
    while penalty.radii.size:  # a group's norm is not quadratic, so the step may overshoot
        after = t * slope + t * t * curvature / 2 + value(penalty, w + t * direction)
        if after <= before * (1 + 1e-14):
            break
        t /= 2
        if not t >= min(reach, 1.0) / 16:
            return w, STUCK
    moved = w + t * direction
    if t == reach:
        _snap(penalty, owner, moved, kink)
        return moved, KINK
    is_settled = t == 1 and (not penalty.radii.size or curvature <= 1e-8 * before)
    return moved, SETTLED if is_settled else MOVED


@kernel
def _direction(gradient: Array, penalty: Penalty, w: Array, owner: Indices, L: Array) -> Array:
    slope = gradient + penalty.nodes * np.sign(w)
    for k in range(penalty.edges.size - 1):
        pull = penalty.edges[k] * np.sign(w[k + 1] - w[k])
        slope[k] -= pull
        slope[k + 1] += pull
    for g, length in enumerate(lengths(penalty, w)):
        for k in range(penalty.starts[g], penalty.starts[g + 1] if length > 0 else 0):
            slope[penalty.members[k]] += penalty.radii[g] * w[penalty.members[k]] / length
    descent, direction = np.zeros(len(L)), np.zeros(w.size)
    for i in range(w.size):
        if owner[i] >= 0:
            descent[owner[i]] -= slope[i]
    free = cholesky.solve(L, descent)
    for i in range(w.size):
        if owner[i] >= 0:
            direction[i] = free[owner[i]]
    return direction


@kernel
def _first_kink(penalty: Penalty, w: Array, direction: Array) -> tuple[float, int]:
    """How far until entry i reaches 0 (kink i), or meets its right neighbour (kink n + i).

    With groups, kink n + i is where group i passes close by 0.
    """
    reach, kink = np.inf, -1
    for i in range(w.size):
        if penalty.nodes[i] > 0 and w[i] * direction[i] < 0 and -w[i] / direction[i] < reach:
            reach, kink = -w[i] / direction[i], i
    for i in range(penalty.edges.size - 1):
        gap, closing = w[i + 1] - w[i], direction[i] - direction[i + 1]
        if penalty.edges[i] > 0 and gap * closing > 0 and gap / closing < reach:
            reach, kink = gap / closing, w.size + i
    for g in range(penalty.radii.size):
        square = closing = speed = 0.0
        for i in penalty.members[penalty.starts[g] : penalty.starts[g + 1]]:
            square += w[i] ** 2
            closing -= w[i] * direction[i]
            speed += direction[i] ** 2
        if closing > 0.95 * np.sqrt(square * speed) and closing / speed < reach:
            reach, kink = closing / speed, w.size + g
    return reach, kink


@kernel
def _snap(penalty: Penalty, owner: Indices, moved: Array, kink: int) -> None:
    """Put `moved` exactly on the kink that it reached up to rounding."""
    if kink >= moved.size and penalty.radii.size:
        g = kink - moved.size
        moved[penalty.members[penalty.starts[g] : penalty.starts[g + 1]]] = 0.0
        return
    i, landing = kink, 0.0
    if kink >= moved.size:
        i = kink - moved.size
        i, landing = (i, moved[i + 1]) if owner[i] >= 0 else (i + 1, 0.0)
    for j in range(moved.size):
        if owner[j] == owner[i]:
            moved[j] = landing
