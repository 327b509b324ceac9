"""Newton steps on a face: the points with the same zeros, signs and fused runs as w.

The penalty is smooth on a face, and its kinks are the face's boundary. A face is stored as an array
that gives, for each coordinate, the free variable that moves it.
"""

import numpy as np

from splitting._checks import Array, Indices
from splitting._compiled import kernel
from splitting.models.tuned import SUM_ROUNDING, cholesky
from splitting.models.tuned.penalty import Penalty, norms_of_groups, value

STEP_FAILED, STEP_TO_KINK, STEP_TAKEN, STEP_TO_MINIMUM = range(4)  # how a step ends
MAX_FACE_SHORTENING = 16  # a step that must be shortened by more shows that the face is wrong
FACE_DECREMENT = 1e-8  # a Newton decrement below this share of the penalty ends the steps
TOWARD_ZERO_COSINE = 0.95  # a group whose step points this nearly at 0 is taken to vanish


@kernel
def face_of(penalty: Penalty, w: Array) -> tuple[Indices, int]:
    """The free variable that moves each coordinate (−1 if held at 0), and how many there are."""
    face, count = np.full(w.size, -1), 0
    for i in range(w.size):
        if penalty.fusion.size and i and penalty.fusion[i - 1] > 0 and w[i] == w[i - 1]:
            face[i] = face[i - 1]
        elif w[i] != 0:
            face[i], count = count, count + 1
    return face, count


@kernel
def factor(H: Array, penalty: Penalty, w: Array, face: Indices, count: int) -> Array:
    """The Cholesky factor of the Hessian in the free variables."""
    reduced, moving = np.zeros((count, count)), np.flatnonzero(face >= 0)
    if not count:
        return reduced
    for i in moving:
        row = reduced[face[i]]
        for j in moving:
            row[face[j]] += H[i, j]
    for g, length in enumerate(norms_of_groups(penalty, w)):
        group = penalty.members[penalty.starts[g] : penalty.starts[g + 1]]
        for i in group:
            if w[i] != 0 and length > 0:
                curvature = penalty.radii[g] / length
                reduced[face[i], face[i]] += curvature
                for j in group:
                    if w[j] != 0:
                        reduced[face[i], face[j]] -= curvature * w[i] * w[j] / length**2
    return cholesky.factor(reduced, np.zeros(count))


@kernel
def step(
    H: Array, gradient: Array, penalty: Penalty, w: Array, face: Indices, L: Array
) -> tuple[Array, int]:
    """One step with the factor L, as far as the first kink, and how it ended."""
    direction = _direction(gradient, penalty, w, face, L)
    limit, kink = _first_kink(penalty, w, direction)
    slope = gradient @ direction
    curvature = direction @ (H @ direction)
    before = value(penalty, w)
    t = min(limit, 1.0)
    while penalty.radii.size:  # a group's norm is not quadratic, so the step may overshoot
        after = t * slope + t * t * curvature / 2 + value(penalty, w + t * direction)
        if after <= before * (1 + SUM_ROUNDING):
            break
        t /= 2
        if not t >= min(limit, 1.0) / MAX_FACE_SHORTENING:
            return w, STEP_FAILED
    moved = w + t * direction
    if t == limit:
        _snap(penalty, face, moved, kink)
        return moved, STEP_TO_KINK
    is_minimum = t == 1 and (not penalty.radii.size or curvature <= FACE_DECREMENT * before)
    return moved, STEP_TO_MINIMUM if is_minimum else STEP_TAKEN


@kernel
def _direction(gradient: Array, penalty: Penalty, w: Array, face: Indices, L: Array) -> Array:
    """Newton's direction within the face."""
    slope = gradient + penalty.l1 * np.sign(w)
    for k in range(penalty.fusion.size - 1):
        subgradient = penalty.fusion[k] * np.sign(w[k + 1] - w[k])
        slope[k] -= subgradient
        slope[k + 1] += subgradient
    for g, length in enumerate(norms_of_groups(penalty, w)):
        for k in range(penalty.starts[g], penalty.starts[g + 1] if length > 0 else 0):
            slope[penalty.members[k]] += penalty.radii[g] * w[penalty.members[k]] / length
    descent, direction = np.zeros(len(L)), np.zeros(w.size)
    for i in range(w.size):
        if face[i] >= 0:
            descent[face[i]] -= slope[i]
    free = cholesky.solve(L, descent)
    for i in range(w.size):
        if face[i] >= 0:
            direction[i] = free[face[i]]
    return direction


@kernel
def _first_kink(penalty: Penalty, w: Array, direction: Array) -> tuple[float, int]:
    """How far until entry i reaches 0 (kink i), or meets its right neighbour (kink n + i).

    With groups, kink n + i is where group i passes close by 0.
    """
    limit, kink = np.inf, -1
    for i in range(w.size):
        if penalty.l1[i] > 0 and w[i] * direction[i] < 0 and -w[i] / direction[i] < limit:
            limit, kink = -w[i] / direction[i], i
    for i in range(penalty.fusion.size - 1):
        gap, inward = w[i + 1] - w[i], direction[i] - direction[i + 1]
        if penalty.fusion[i] > 0 and gap * inward > 0 and gap / inward < limit:
            limit, kink = gap / inward, w.size + i
    for g in range(penalty.radii.size):
        square = inward = d_square = 0.0
        for i in penalty.members[penalty.starts[g] : penalty.starts[g + 1]]:
            square += w[i] ** 2
            inward -= w[i] * direction[i]
            d_square += direction[i] ** 2
        if inward > TOWARD_ZERO_COSINE * np.sqrt(square * d_square) and inward / d_square < limit:
            limit, kink = inward / d_square, w.size + g
    return limit, kink


@kernel
def _snap(penalty: Penalty, face: Indices, moved: Array, kink: int) -> None:
    """Put `moved` exactly on the kink that it reached up to rounding."""
    if kink >= moved.size and penalty.radii.size:
        g = kink - moved.size
        moved[penalty.members[penalty.starts[g] : penalty.starts[g + 1]]] = 0.0
        return
    i, kink_value = kink, 0.0
    if kink >= moved.size:
        i = kink - moved.size
        i, kink_value = (i, moved[i + 1]) if face[i] >= 0 else (i + 1, 0.0)
    for j in range(moved.size):
        if face[j] == face[i]:
            moved[j] = kink_value
