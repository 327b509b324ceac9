"""What `converged` asks of a point, beside a residual (5.7) below the tolerance."""

import math

import numpy as np

from splitting._checks import Array, norm
from splitting.algorithms.termination import tolerances
from splitting.algorithms.termination.errors import KKTErrors
from splitting.algorithms.termination.tolerances import ABOVE_NOISE, NEGLIGIBLE_SHARE, ROUNDING
from splitting.operators.structure import probe
from splitting.problem import Block, Iterate
from splitting.prox.barriers import barrier_gap


def is_within(at: KKTErrors, tol: float, strict: bool) -> bool:
    """Whether a point is a solution to within `tol`. With `strict`, PAPER_MARGIN is not applied."""
    widened = tol if strict else tolerances.PAPER_MARGIN * tol
    base = min(widened, math.sqrt(tol) / tolerances.LOOSE_TOL_DIVISOR)
    dual_tol = max(tolerances.DUAL_MARGIN * base, tol)
    gap_tol = max(tolerances.GAP_MARGIN * base, tol)

    is_kkt_point = is_primal_feasible(at, tol, base) and at.dual <= dual_tol and at.gap <= gap_tol
    return (
        (is_kkt_point or is_unconstrained_minimum(at, tol))
        and closes_barrier_gaps(at, gap_tol)
        and is_near_the_data(at)
        and are_penalties_above_rounding(at)
        and is_stationary_in_each_variable(at)
    )


def is_exact(at: KKTErrors) -> bool:
    """Whether every error is rounding, which in extreme units can keep (5.7) above any `tol`."""
    sides = zip(at.blocks, (at.u.y, at.u.z), strict=True)
    return (
        not (at.primal_residual.any() or at.dual_residual.any())
        and is_near_the_data(at)
        and are_penalties_above_rounding(at)
        and all(_is_stationary_up_to_rounding(at, block, v) for block, v in sides)
        and closes_barrier_gaps(at, at.rounding**0.5)
    )


def is_primal_feasible(at: KKTErrors, tol: float, base: float) -> bool:
    """Each constraint holds, relative to its own terms: |rᵢ|/sizeᵢ ≤ PRIMAL_MARGIN·base.

    If the worst ratio is over OUTLIER_ROW times ‖r‖/‖size‖, then `tol` takes the place of `base`.
    """
    overall = norm(at.primal_residual) / (norm(at.row_sizes) + tolerances.ZERO_SIZE)
    unless_outlier = max(tolerances.PRIMAL_MARGIN * tol, tolerances.OUTLIER_ROW * overall)
    return at.primal <= max(min(tolerances.PRIMAL_MARGIN * base, unless_outlier), tol)


def is_unconstrained_minimum(at: KKTErrors, tol: float) -> bool:
    """The point is feasible and all but minimises f + g alone, so Σ̂v is its only dual scale."""
    allowed = min(tolerances.GAP_MARGIN * tol, tolerances.UNCONSTRAINED_TOL)
    scale, slope = float(np.max(at.curvature * np.abs(at.v))), at.slope_sizes.max()
    has_no_slope = slope < tolerances.VANISHED_SLOPE * scale and not at.column_data.any()
    if not (has_no_slope and at.primal <= allowed):
        return False
    scale = min(scale, at.largest_cost or scale)
    if slope < min(allowed, tolerances.EXACT_SLOPE) * scale:
        return True
    gap = at.dual_residual @ np.abs(at.v) + at.primal_residual @ np.abs(at.x)
    is_stationary = at.dual_residual.max() < allowed * scale
    return bool(is_stationary and gap < tolerances.GAP_MARGIN * tol * abs(at.objective))


def closes_barrier_gaps(at: KKTErrors, allowed: float) -> bool:
    """Logarithmic terms have a small duality gap. No residual shows that near their boundary."""
    problem, y, noise = at.problem, at.u.y, max(at.noise, at.rounding)
    z = problem.y.image(y) if problem.is_composite else at.u.z
    subgradients = -at.slope / at.scaling.variables
    gap = barrier_gap(problem.y.prox, y, subgradients[: y.size], noise)
    gap += barrier_gap(problem.z.prox, z, subgradients[y.size :], noise)
    return not (gap > 0 and gap > allowed * at.objective_size)


def is_near_the_data(at: KKTErrors) -> bool:
    """The point is not so far out that its rounding could hide the problem's costs or bounds."""
    hidden = at.gradient_sizes.max() / tolerances.FAR_FROM_DATA
    hides_costs = hidden > at.column_sizes.max() and 0 < at.largest_cost < hidden
    return not (hides_costs or at.row_sizes.max() / tolerances.FAR_FROM_DATA > at.data_size)


def are_penalties_above_rounding(at: KKTErrors) -> bool:
    """Single precision does not hide the slope of prox terms that matter to the objective."""
    if at.rounding == ROUNDING:
        return True
    if np.abs(at.subgradient).max() > ABOVE_NOISE * at.rounding * at.gradient_sizes.max():
        return True
    penalty = at.problem.y.prox._value(at.u.y) + at.problem.z.prox._value(at.u.z)
    return not abs(penalty) > NEGLIGIBLE_SHARE * abs(at.objective)


def is_stationary_in_each_variable(at: KKTErrors) -> bool:
    """No variable is far off on its own scale, however little it adds to the objective."""
    own_sizes = at.column_sizes + at.curvature * np.abs(at.v)
    is_off = (at.curvature > 0) & (at.dual_residual > NEGLIGIBLE_SHARE * own_sizes)
    if not is_off.any():
        return True
    costs = (at.scaling.costs * at.scaling.variables)[is_off]
    has_cost = costs > ROUNDING * at.largest_cost
    return not np.any(has_cost & (at.dual_residual[is_off] > NEGLIGIBLE_SHARE * costs))


def is_small_move(at: KKTErrors, move: Iterate) -> bool:
    """A move is a small part of both v and x, or has no residual left to drive it."""
    dv = np.concatenate((move.y, move.z)) / at.scaling.variables
    dx = move.x * at.scaling.rows
    small_v = norm(dv) <= tolerances.MAX_DRIFT * (norm(at.v) + at.row_floor)
    small_x = norm(dx) <= tolerances.MAX_DRIFT * (norm(at.x) + at.column_floor)
    return (small_v or not at.dual_residual.any()) and (small_x or not at.primal_residual.any())


def _is_stationary_up_to_rounding(at: KKTErrors, block: Block, v: Array) -> bool:
    """Σ̂ can overstate a curved term's noise by any factor, so see what a perturbation does."""
    if block.smooth.quadratic:
        return True
    x, size = at.u.x, tolerances.PERTURBATION * at.rounding
    moved_v, moved_x = (w * (1 + size * probe(w.size)) for w in (v, x))
    error = block.stationarity(v, block.slope(v, x))
    change = block.stationarity(moved_v, block.slope(moved_v, moved_x)) - error
    return norm(error) <= ABOVE_NOISE * norm(change) + size
