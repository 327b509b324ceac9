"""Minimise ⟨g, w − w₀⟩ + ½‖w − w₀‖²_H + penalty(w) for a small dense H.

ADMM finds which coefficients are zero or fused, and Newton steps on that face finish. Along a path
the face hardly changes, so there they can do without ADMM, and mostly with an old factor.
"""

import numpy as np

from splitting._budget import checkpoint
from splitting._checks import Array, Indices
from splitting._compiled import kernel, loop_kernel
from splitting.models.tuned import LAST_DIGIT, cholesky, faces
from splitting.models.tuned.penalty import Penalty, diagonal_metric, kkt_violations, prox, value

INNER_ADMM_TAU = 1.618  # the paper's dual step length, just below the golden ratio
INNER_ADMM_SIGMA = 0.1  # times H's diagonal, so that the units of the columns do not matter
FIRST_ADMM_STEPS, MAX_ADMM_STEPS = 10, 200  # in a round; doubled while the face found is worse
MAX_ADMM_ROUNDS = 40  # after these the best point serves, and the outer loop goes on from it
MAX_FACE_STEPS = 8  # each may need a new factor, so after these ADMM or a prox is cheaper
MAX_REFINE_ROUNDS = 12  # after these the start was not near, and ADMM takes over
STALE_FACTOR_RATE = 0.3  # an old factor is renewed if it multiplies the error by more
MAX_CURVATURE_OVER_METRIC = 1.5  # a proximal gradient step descends while this is below 2


@loop_kernel
def minimise(H: Array, g: Array, w0: Array, penalty: Penalty, reduction: float) -> Array:
    """A point whose KKT violation is `reduction` times that of w₀, or the best one found."""
    metric = diagonal_metric(penalty, np.diag(H))
    target = reduction**2 * np.sum(kkt_violations(penalty, w0, g, metric) ** 2)
    best, lowest = w0, value(penalty, w0)
    sigma = INNER_ADMM_SIGMA * metric
    L = cholesky.factor(H, sigma)
    z, x = w0, -g
    steps = FIRST_ADMM_STEPS
    for attempt in range(MAX_ADMM_ROUNDS):
        z, x = admm_steps(L, g, w0, penalty, sigma, z, x, steps)
        w, is_face_minimum = _polish(H, g, w0, penalty, z)
        gradient = g + H @ (w - w0)
        objective = float((g + gradient) @ (w - w0)) / 2 + value(penalty, w)
        if objective <= lowest + LAST_DIGIT * abs(lowest):
            if np.sum(kkt_violations(penalty, w, gradient, metric) ** 2) <= target:
                return w
            if is_face_minimum and objective < lowest:
                z, x = w, -gradient
            elif is_face_minimum and attempt > 3:  # rounds keep ending on this face
                return w
            best, lowest = w, objective
        else:
            steps = min(2 * steps, MAX_ADMM_STEPS)
    return best


@loop_kernel
def admm_steps(
    L: Array, g: Array, w0: Array, penalty: Penalty, sigma: Array, z: Array, x: Array, count: int
) -> tuple[Array, Array]:
    """(5.6) on the quadratic with S = 0 and one σ per coordinate, given LLᵀ = H + Diag(σ)."""
    for _ in range(count):
        checkpoint()
        y = w0 + cholesky.solve(L, sigma * (z - w0) - g - x)
        z = prox(penalty, y + x / sigma, sigma)
        x = x + INNER_ADMM_TAU * sigma * (y - z)
    return z, x


@loop_kernel
def _polish(H: Array, g: Array, w0: Array, penalty: Penalty, w: Array) -> tuple[Array, bool]:
    """Newton steps from w, to a smaller face at each kink. True if they reach a face's minimum."""
    for _ in range(MAX_FACE_STEPS):
        checkpoint()
        face, count = faces.face_of(penalty, w)
        L = faces.factor(H, penalty, w, face, count)
        w, ending = faces.step(H, g + H @ (w - w0), penalty, w, face, L)
        if ending in (faces.STEP_FAILED, faces.STEP_TO_MINIMUM):
            return w, ending == faces.STEP_TO_MINIMUM
    return w, False


@loop_kernel
def refine(
    H: Array, g: Array, w0: Array, penalty: Penalty, target: float, face: Indices, L: Array
) -> tuple[Array, float, Indices, Array]:
    """From a w₀ near the solution, aim for a KKT violation of `target`.

    L is a factor on `face`. Returns the point, its violation, and the last face and factor.
    """
    metric = diagonal_metric(penalty, np.diag(H))
    w, gradient, error = w0, g, np.inf
    for attempt in range(MAX_REFINE_ROUNDS):
        w, gradient = _proximal_step(H, gradient, penalty, w, metric)
        last, error = error, np.sqrt(np.sum(kkt_violations(penalty, w, gradient, metric) ** 2))
        if error <= target or attempt == MAX_REFINE_ROUNDS - 1:
            break
        is_stale = error > STALE_FACTOR_RATE * last
        for _ in range(MAX_FACE_STEPS):
            checkpoint()
            current, count = faces.face_of(penalty, w)
            if is_stale or not np.array_equal(current, face):
                face, L = current, faces.factor(H, penalty, w, current, count)
            moved, ending = faces.step(H, gradient, penalty, w, face, L)
            w, gradient = moved, gradient + H @ (moved - w)
            if ending != faces.STEP_TO_KINK:
                break
    return w, error, face, L


@kernel
def _proximal_step(
    H: Array, gradient: Array, penalty: Penalty, w: Array, metric: Array
) -> tuple[Array, Array]:
    """A proximal gradient step, which lets coefficients enter and groups leave."""
    while True:
        new = prox(penalty, w - gradient / metric, metric)
        move = new - w
        change = H @ move
        curvature, in_metric = move @ change, move @ (metric * move)
        if not curvature > MAX_CURVATURE_OVER_METRIC * in_metric:
            return new, gradient + change
        metric = metric * (curvature / in_metric)
