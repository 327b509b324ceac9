"""The errors of `problem.accuracy`, with one natural unit for each term in place of each row.

That is enough where all columns are alike, and it takes a few images' memory, not hundreds.
"""

import math
from typing import NamedTuple

import numpy as np

from splitting._checks import Array, norm
from splitting.algorithms.auto.images.form import ImageForm, Piece
from splitting.algorithms.termination.tolerances import ROUNDING
from splitting.problem import Iterate
from splitting.prox import Prox
from splitting.prox.barriers import barrier_gap
from splitting.prox.base import VANISHING


class Errors(NamedTuple):
    """Of some KKT equations, after the noise has been taken off; but `gross` keeps it."""

    worst: float  # entry, relative to its size and to its margin
    overall: float  # relative to the norm of the sizes
    price: float  # in the objective
    gross: float  # the same
    activity: float  # how much of the objective these equations account for


class ImageAccuracy:
    """It takes nothing from the method but the point."""

    def __init__(self, form: ImageForm, u: Iterate, tol: float) -> None:
        self.form, self.u, self.tol = form, u, tol
        self.block, self.top = form.problem.y, float(form.curvature.max())
        self.rounding = max(form.noise, ROUNDING)
        self.noise = max(self.rounding, tol**2)
        self.gradient = self.block.smooth._gradient(u.y)
        self.bend = _rms(self.gradient) / (self.top or np.inf)
        self.length = float(np.abs(u.y).mean()) + self.bend
        pulls = (_gain(piece) * _rms(u.x[piece.rows]) for piece in form.pieces)
        self.force = _rms(self.gradient) + sum(pulls)

    def is_within(self) -> bool:
        if not (0 < self.force < np.inf and self.length > 0 and self.tol > self.rounding):
            return False
        problem, pieces = self.form.problem, self.form.pieces
        errors = [self._columns(), *map(self._rows, pieces)]
        worst, overall, price, gross, activity = np.transpose(errors)
        if not worst.max() <= 1 or not all(map(self._has_subgradient, pieces)):
            return False
        # Where a shift has made the objective mostly a constant, the activity is what is left.
        size = min(abs(problem.objective(self.u)), activity.sum())
        if not (price.sum() <= self._margin(10) * size and gross.sum() <= self._margin(100) * size):
            return False
        # Rounding can hold (5.7) up, but only a point that is well inside the tolerance says so.
        inside = np.clip(5 * self.form.noise, self.tol / 10, self.tol)
        return problem.residual(self.u) < self.tol or bool(overall.max() < inside)

    def _margin(self, factor: float) -> float:
        return max(min(factor * self.tol, 0.03), self.tol)

    def _columns(self) -> Errors:
        """∇h + Aᵀx + a subgradient of p."""
        y, slope = self.u.y, self.gradient + self.block.adjoint(self.u.x)
        error, own = slope, 0.0
        if self.block.has_prox:
            error = _imbalance(self.block.prox, y, slope, self.length / self.force)
            own = norm(error - slope)
        cancelled = self.top * _rms(y) + self.force
        noise = 2 * self.rounding * cancelled + self.tol**2 * self.force
        # The solution is taken to vary about as much as y does, and to have no larger a mean.
        spread = _rms(distances := np.abs(y - y.mean())) + self.bend
        distances += spread
        lift = max(abs(error.mean()) - noise, 0.0) * abs(y.sum())
        gross = float(np.abs(error) @ distances) / 10  # noise has no direction, so it costs less
        error, sizes = _beyond(error, noise), np.abs(self.gradient) + self.force
        barrier = barrier_gap(self.block.prox, y, -slope, self.noise)
        price = max(float(error @ distances) + lift, barrier)
        activity = (norm(self.gradient) + own) * spread * math.sqrt(y.size)
        worst = np.max(error / sizes) / self._margin(300)
        return Errors(worst, norm(error) / norm(sizes), price, gross, activity)

    def _rows(self, piece: Piece) -> Errors:
        """Ly − z."""
        z, x, error = self.u.z[piece.rows], self.u.x[piece.rows], piece.L._matvec(self.u.y)
        usual = _gain(piece) * self.length
        floor = min(usual, 10 * _small_bound(piece.q, error, usual))
        # What y pays beyond z, unless q is a set.
        excess = piece.q._value(error) - piece.q._value(z)
        excess = excess if math.isfinite(excess) else 0.0
        barrier = barrier_gap(piece.q, error, x, self.noise)
        error -= z
        gross = max(float(np.abs(error) @ np.abs(x)), excess, barrier)
        rounding = 2 * self.rounding * _gain(piece) * _rms(self.u.y)
        error = _beyond(error, rounding + self.tol**2 * floor)
        price, activity = float(error @ np.abs(x)), norm(x) * norm(z - z.mean())
        sizes = np.abs(z)
        sizes += floor
        overall = norm(error) / norm(sizes)
        error /= sizes
        return Errors(error.max() / self._margin(30), overall, price, gross, activity)

    def _has_subgradient(self, piece: Piece) -> bool:
        """Whether x is in ∂q(z), as it is unless too large a σ has rounded it away."""
        z, x = self.u.z[piece.rows], self.u.x[piece.rows]
        force = self.force / _gain(piece)
        step = (_gain(piece) * self.length + _rms(z)) / force
        error = _rms(_imbalance(piece.q, z, x, step, sign=-1.0))
        return error <= max(self.tol, 10 * piece.q.prox_error) * force


def _imbalance(f: Prox, v: Array, slope: Array, step: float, sign: float = 1.0) -> Array:
    """sign·slope + a subgradient of f, as a prox step from v reveals it."""
    moved = f._prox(v - sign * step * slope, step)
    moved -= v
    moved /= -step
    return moved


def _small_bound(q: Prox, v: Array, size: float) -> float:
    """The size of the smaller bounds that v oversteps, which a huge entry must not hide."""
    marks = q._prox(v, VANISHING)
    marks = np.abs(marks[(np.abs(marks - v) > 1e-12 * size) & (marks != 0)])
    return float(np.quantile(marks, 0.1, method="lower")) if marks.size else np.inf


def _beyond(error: Array, noise: float) -> Array:
    """How far each entry exceeds the noise. It overwrites `error`."""
    np.abs(error, out=error)
    error -= noise
    return np.maximum(error, 0.0, out=error)


def _gain(piece: Piece) -> float:
    return math.sqrt(piece.symbol.mean())


def _rms(v: Array) -> float:
    return norm(v) / math.sqrt(v.size)
