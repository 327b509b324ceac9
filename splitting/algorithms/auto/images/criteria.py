"""The criteria of `termination`, with one scale for each term in place of one for each row.

That is enough where all columns are alike, and it takes a few images' memory, not hundreds.
"""

import math
from typing import NamedTuple

import numpy as np

from splitting._checks import Array, norm
from splitting.algorithms.auto.images.form import ImageForm, ImageTerm
from splitting.algorithms.termination import tolerances
from splitting.algorithms.termination.tolerances import DUAL_MARGIN, GAP_MARGIN, PRIMAL_MARGIN
from splitting.problem import Iterate
from splitting.prox import Prox
from splitting.prox.barriers import barrier_gap
from splitting.prox.core import VANISHING_STEP

MANY_PIXELS = 10  # widens the margins for a worst entry, and for a gap that counts the noise
WIDEST_MARGIN = 0.03  # the most that a margin grants, however loose tol is
NOISE_DISCOUNT = 10  # noise has no direction, so it adds this many times less to the gap
NOISE_FLOOR = 5  # times the operators' rounding, the least overall error that can be asked for
SMALL_BOUNDS, BOUND_MARGIN = 0.1, 10  # this quantile of the bounds, times this, caps a row's scale


class EquationErrors(NamedTuple):
    """The errors of some KKT equations, after the noise has been taken off."""

    worst: float  # entry, relative to its size and to its margin
    overall: float  # relative to the norm of the sizes
    gap: float  # what they add to the objective's error
    noisy_gap: float  # the same with the noise
    activity: float  # how much of the objective these equations account for


class ImageErrors:
    """The errors of a point. It takes nothing else from the method."""

    def __init__(self, form: ImageForm, u: Iterate, tol: float) -> None:
        self.form, self.u, self.tol = form, u, tol
        self.block, self.lipschitz = form.problem.y, float(form.curvature.max())
        self.rounding = max(form.noise, tolerances.ROUNDING)
        self.noise = max(self.rounding, tol**2)
        self.gradient = self.block.smooth._gradient(u.y)
        self.newton_length = _rms(self.gradient) / (self.lipschitz or np.inf)
        self.length = float(np.abs(u.y).mean()) + self.newton_length
        Lx_sizes = (_gain(term) * _rms(u.x[term.rows]) for term in form.terms)
        self.slope_size = _rms(self.gradient) + sum(Lx_sizes)

    def is_within(self) -> bool:
        """Whether the point is a solution to within `tol`."""
        if not (0 < self.slope_size < np.inf and self.length > 0 and self.tol > self.rounding):
            return False
        errors = [self._dual_errors(), *map(self._primal_errors, self.form.terms)]
        return (
            all(part.worst <= 1 for part in errors)
            and all(map(self._has_subgradient, self.form.terms))
            and self._has_small_gap(errors)
            and self._has_small_residual(errors)
        )

    def _has_subgradient(self, term: ImageTerm) -> bool:
        """x is in ∂q(z), as it is unless too large a σ has rounded it away."""
        z, x = self.u.z[term.rows], self.u.x[term.rows]
        size = self.slope_size / _gain(term)
        step = (_gain(term) * self.length + _rms(z)) / size
        error = _rms(_dual_residual(term.q, z, x, step, sign=-1.0))
        return error <= max(self.tol, tolerances.ABOVE_NOISE * term.q.prox_error) * size

    def _has_small_gap(self, errors: list[EquationErrors]) -> bool:
        """The objective is accurate, beside any constant that a shift has added to it."""
        _, _, gap, noisy_gap, activity = np.transpose(errors)
        size = min(abs(self.form.problem.objective(self.u)), activity.sum())
        is_small = gap.sum() <= self._margin(GAP_MARGIN) * size
        return bool(is_small and noisy_gap.sum() <= self._margin(MANY_PIXELS * GAP_MARGIN) * size)

    def _has_small_residual(self, errors: list[EquationErrors]) -> bool:
        """(5.7) is below `tol`, or the errors are far below it and only rounding holds it up."""
        if self.form.problem.residual(self.u) < self.tol:
            return True
        allowed = np.clip(
            NOISE_FLOOR * self.form.noise, self.tol / tolerances.PAPER_MARGIN, self.tol
        )
        return all(part.overall < allowed for part in errors)

    def _margin(self, factor: float) -> float:
        return max(min(factor * self.tol, WIDEST_MARGIN), self.tol)

    def _dual_errors(self) -> EquationErrors:
        """Of ∇h + Aᵀx + a subgradient of p."""
        y, slope = self.u.y, self.gradient + self.block.adjoint(self.u.x)
        error, subgradient_norm = slope, 0.0
        if self.block.has_prox:
            error = _dual_residual(self.block.prox, y, slope, self.length / self.slope_size)
            subgradient_norm = norm(error - slope)
        cancelled = self.lipschitz * _rms(y) + self.slope_size
        noise = 2 * self.rounding * cancelled + self.tol**2 * self.slope_size
        # The solution is taken to vary about as much as y does, and to have no larger a mean.
        distances = np.abs(y - y.mean())
        spread = _rms(distances) + self.newton_length
        distances += spread
        gap_of_mean = max(abs(error.mean()) - noise, 0.0) * abs(y.sum())
        noisy_gap = float(np.abs(error) @ distances) / NOISE_DISCOUNT
        error, sizes = _beyond(error, noise), np.abs(self.gradient) + self.slope_size
        barrier = barrier_gap(self.block.prox, y, -slope, self.noise)
        gap = max(float(error @ distances) + gap_of_mean, barrier)
        activity = (norm(self.gradient) + subgradient_norm) * spread * math.sqrt(y.size)
        worst = np.max(error / sizes) / self._margin(MANY_PIXELS * DUAL_MARGIN)
        return EquationErrors(worst, norm(error) / norm(sizes), gap, noisy_gap, activity)

    def _primal_errors(self, term: ImageTerm) -> EquationErrors:
        """Of Ly − z."""
        z, x, error = self.u.z[term.rows], self.u.x[term.rows], term.L._matvec(self.u.y)
        usual = _gain(term) * self.length
        floor = min(usual, BOUND_MARGIN * _small_bound(term.q, error, usual))
        excess = term.q._value(error) - term.q._value(z)  # what y pays beyond z, unless q is a set
        excess = excess if math.isfinite(excess) else 0.0
        barrier = barrier_gap(term.q, error, x, self.noise)
        error -= z
        noisy_gap = max(float(np.abs(error) @ np.abs(x)), excess, barrier)
        rounding = 2 * self.rounding * _gain(term) * _rms(self.u.y)
        error = _beyond(error, rounding + self.tol**2 * floor)
        gap, activity = float(error @ np.abs(x)), norm(x) * norm(z - z.mean())
        sizes = np.abs(z)
        sizes += floor
        overall = norm(error) / norm(sizes)
        error /= sizes
        worst = error.max() / self._margin(MANY_PIXELS * PRIMAL_MARGIN)
        return EquationErrors(worst, overall, gap, noisy_gap, activity)


def _dual_residual(f: Prox, v: Array, slope: Array, step: float, sign: float = 1.0) -> Array:
    """sign·slope + a subgradient of f, as a prox step from v reveals it."""
    moved = f._prox(v - sign * step * slope, step)
    moved -= v
    moved /= -step
    return moved


def _small_bound(q: Prox, v: Array, size: float) -> float:
    """The size of the smaller bounds that v oversteps, which a huge entry must not hide."""
    bounds = q._prox(v, VANISHING_STEP)
    bounds = np.abs(bounds[(np.abs(bounds - v) > tolerances.ON_BOUND_TOL * size) & (bounds != 0)])
    return float(np.quantile(bounds, SMALL_BOUNDS, method="lower")) if bounds.size else np.inf


def _beyond(error: Array, noise: float) -> Array:
    """How far each entry exceeds the noise. It overwrites `error`."""
    np.abs(error, out=error)
    error -= noise
    return np.maximum(error, 0.0, out=error)


def _gain(term: ImageTerm) -> float:
    return math.sqrt(term.symbol.mean())


def _rms(v: Array) -> float:
    return norm(v) / math.sqrt(v.size)
