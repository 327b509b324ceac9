"""Minimise ⟨g, w − w₀⟩ + ½‖w − w₀‖²_H + penalty(w) for a small dense H.

ADMM finds which coefficients are zero or fused, and Newton steps on that face finish.
"""

import numpy as np

from splitting._checks import Array, Indices
from splitting._compiled import kernel
from splitting.models.tuned.penalty import (
    Penalty,
    group_sums,
    least_positive,
    level,
    prox,
    value,
    violations,
)

TAU = 1.618


@kernel
def minimise(H: Array, g: Array, w0: Array, penalty: Penalty, reduction: float) -> Array:
    """A point whose KKT violation is `reduction` times that of w₀, or the best one found."""
    metric = level(penalty, np.diag(H))
    target = reduction**2 * np.sum(violations(penalty, w0, g, metric) ** 2)
    best, lowest = w0, value(penalty, w0)
    sigma = 0.1 * metric
    L = _factor(H, sigma)
    z, x, steps = w0, -g, 10
    for attempt in range(40):
        z, x = admm_steps(L, g, w0, penalty, sigma, z, x, steps)
        w, settled = _polish(H, g, w0, penalty, z)
        gradient = g + H @ (w - w0)
        height = float((g + gradient) @ (w - w0)) / 2 + value(penalty, w)
        if height <= lowest + 1e-15 * abs(lowest):
            if np.sum(violations(penalty, w, gradient, metric) ** 2) <= target:
                return w
            if settled and height < lowest:
                z, x = w, -gradient
            elif settled and attempt > 3:
                return w
            best, lowest = w, height
        else:
            steps = min(2 * steps, 200)
    return best


@kernel
def admm_steps(
    L: Array, g: Array, w0: Array, penalty: Penalty, sigma: Array, z: Array, x: Array, count: int
) -> tuple[Array, Array]:
    """(5.6) on the quadratic with S = 0 and one σ per coordinate, given LLᵀ = H + Diag(σ)."""
    for _ in range(count):
        y = w0 + _solve(L, sigma * (z - w0) - g - x)
        z = prox(penalty, y + x / sigma, sigma)
        x = x + TAU * sigma * (y - z)
    return z, x


@kernel
def _polish(H: Array, g: Array, w0: Array, penalty: Penalty, w: Array) -> tuple[Array, bool]:
    """Newton steps on the face of w, moving to a smaller face at each kink that they meet."""
    for _ in range(8):
        gradient = g + H @ (w - w0)
        direction = _face_direction(H, gradient, penalty, w)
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
            if t < min(reach, 1.0) / 16:
                return w, False
        moved = w + t * direction
        if t == reach:
            _snap(penalty, w, moved, kink)
        elif t == 1 and (not penalty.radii.size or curvature <= 1e-8 * before):
            return moved, True
        w = moved
    return w, False


@kernel
def _runs(penalty: Penalty, w: Array) -> tuple[Indices, int]:
    """The free variable that moves each coordinate (−1 if held at 0), and how many there are."""
    owner, count = np.full(w.size, -1), 0
    for i in range(w.size):
        if penalty.edges.size and i and penalty.edges[i - 1] > 0 and w[i] == w[i - 1]:
            owner[i] = owner[i - 1]
        elif w[i] != 0:
            owner[i], count = count, count + 1
    return owner, count


@kernel
def _face_direction(H: Array, gradient: Array, penalty: Penalty, w: Array) -> Array:
    owner, count = _runs(penalty, w)
    direction, moving = np.zeros(w.size), np.flatnonzero(owner >= 0)
    if not count:
        return direction
    slope = gradient + penalty.nodes * np.sign(w)
    for k in range(penalty.edges.size - 1):
        pull = penalty.edges[k] * np.sign(w[k + 1] - w[k])
        slope[k] -= pull
        slope[k + 1] += pull
    squares = group_sums(penalty, w * w)
    reduced, descent = np.zeros((count, count)), np.zeros(count)
    for i in moving:
        row = reduced[owner[i]]
        for j in moving:
            row[owner[j]] += H[i, j]
        if penalty.radii.size:
            group = penalty.labels[i]
            stiffness = penalty.radii[group] / np.sqrt(squares[group])
            slope[i] += stiffness * w[i]
            row[owner[i]] += stiffness
            for j in moving:
                if penalty.labels[j] == group:
                    row[owner[j]] -= stiffness * w[i] * w[j] / squares[group]
        descent[owner[i]] -= slope[i]
    step = _solve(_factor(reduced, np.zeros(count)), descent)
    for i in moving:
        direction[i] = step[owner[i]]
    return direction


@kernel
def _first_kink(penalty: Penalty, w: Array, direction: Array) -> tuple[float, int]:
    """How far until entry i reaches 0 (kink i) or meets its right neighbour (kink n + i)."""
    reach, kink = np.inf, -1
    for i in range(w.size):
        if penalty.nodes[i] > 0 and w[i] * direction[i] < 0 and -w[i] / direction[i] < reach:
            reach, kink = -w[i] / direction[i], i
    for i in range(penalty.edges.size - 1):
        gap, closing = w[i + 1] - w[i], direction[i] - direction[i + 1]
        if penalty.edges[i] > 0 and gap * closing > 0 and gap / closing < reach:
            reach, kink = gap / closing, w.size + i
    return reach, kink


@kernel
def _snap(penalty: Penalty, w: Array, moved: Array, kink: int) -> None:
    """Put `moved` exactly on the kink that it reached up to rounding."""
    owner, _ = _runs(penalty, w)
    i, landing = kink, 0.0
    if kink >= w.size:
        i = kink - w.size
        i, landing = (i, moved[i + 1]) if owner[i] >= 0 else (i + 1, 0.0)
    for j in range(w.size):
        if owner[j] == owner[i]:
            moved[j] = landing


@kernel
def _factor(H: Array, shift: Array) -> Array:
    """The Cholesky factor of H + Diag(shift), with the least ridge that rounding allows."""
    ridge, least = 1e-11, least_positive(np.diag(H) + shift)
    while True:
        shifted = H.copy()
        for i in range(shift.size):
            shifted[i, i] += shift[i] + ridge * (abs(H[i, i]) if H[i, i] != 0 else least)
        try:
            return np.ascontiguousarray(np.linalg.cholesky(shifted))
        except Exception:  # numba can catch no narrower class
            ridge *= 1e3
        if ridge > 1e9:
            raise ValueError("the Hessian overflowed; rescale the data")


@kernel
def _solve(L: Array, b: Array) -> Array:
    """(LLᵀ)⁻¹b, reading L along its rows both ways."""
    v = b.copy()
    for i in range(v.size):
        row, total = L[i], 0.0
        for j in range(i):
            total += row[j] * v[j]
        v[i] = (v[i] - total) / row[i]
    for i in range(v.size - 1, -1, -1):
        row = L[i]
        v[i] = known = v[i] / row[i]
        for j in range(i):
            v[j] -= known * row[j]
    return v
