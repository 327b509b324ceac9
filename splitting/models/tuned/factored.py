"""Minimise ⟨g, w − w₀⟩ + ½‖w − w₀‖²_H + penalty(w) for a small dense H.

ADMM finds which coefficients are zero or fused, and Newton steps on that face finish. Along a path
the face hardly changes, so there they can do without ADMM, and mostly with an old factor.
"""

import numpy as np

from splitting._checks import Array, Indices
from splitting._compiled import kernel
from splitting.models.tuned import cholesky, faces
from splitting.models.tuned.penalty import Penalty, level, prox, value, violations

TAU = 1.618


@kernel
def minimise(H: Array, g: Array, w0: Array, penalty: Penalty, reduction: float) -> Array:
    """A point whose KKT violation is `reduction` times that of w₀, or the best one found."""
    metric = level(penalty, np.diag(H))
    target = reduction**2 * np.sum(violations(penalty, w0, g, metric) ** 2)
    best, lowest = w0, value(penalty, w0)
    sigma = 0.1 * metric
    L = cholesky.factor(H, sigma)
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
        y = w0 + cholesky.solve(L, sigma * (z - w0) - g - x)
        z = prox(penalty, y + x / sigma, sigma)
        x = x + TAU * sigma * (y - z)
    return z, x


@kernel
def _polish(H: Array, g: Array, w0: Array, penalty: Penalty, w: Array) -> tuple[Array, bool]:
    """Newton steps on the face of w, moving to a smaller face at each kink that they meet."""
    for _ in range(8):
        owner, count = faces.runs(penalty, w)
        L = faces.factor(H, penalty, w, owner, count)
        w, ending = faces.step(H, g + H @ (w - w0), penalty, w, owner, L)
        if ending in (faces.STUCK, faces.SETTLED):
            return w, ending == faces.SETTLED
    return w, False


@kernel
def refine(
    H: Array, g: Array, w0: Array, penalty: Penalty, target: float, owner: Indices, L: Array
) -> tuple[Array, float, Indices, Array]:
    """From a w₀ near the solution, aim for a KKT violation of `target`.

    L is a factor on the face `owner`. Returns the point, its violation, and the last such pair.
    """
    metric = level(penalty, np.diag(H))
    w, gradient, error = w0, g, np.inf
    for attempt in range(12):
        w, gradient = _proximal_step(H, gradient, penalty, w, metric)
        last, error = error, np.sqrt(np.sum(violations(penalty, w, gradient, metric) ** 2))
        if error <= target or attempt == 11:
            break
        is_stale = error > 0.3 * last
        for _ in range(8):
            face, count = faces.runs(penalty, w)
            if is_stale or not np.array_equal(face, owner):
                owner, L = face, faces.factor(H, penalty, w, face, count)
            moved, ending = faces.step(H, gradient, penalty, w, owner, L)
            w, gradient = moved, gradient + H @ (moved - w)
            if ending != faces.KINK:
                break
    return w, error, owner, L


@kernel
def _proximal_step(
    H: Array, gradient: Array, penalty: Penalty, w: Array, metric: Array
) -> tuple[Array, Array]:
    """The new point and its gradient. This is what lets coefficients enter, and groups leave."""
    while True:
        new = prox(penalty, w - gradient / metric, metric)
        move = new - w
        change = H @ move
        curvature, allowed = move @ change, move @ (metric * move)
        if not curvature > 1.5 * allowed:
            return new, gradient + change
        metric = metric * (curvature / allowed)
