"""The curvature of a smooth term, as its values and gradients show it."""

import math
from typing import NamedTuple, Self

import numpy as np

from splitting._checks import Array, norm
from splitting.operators.structure import probe
from splitting.smooth import Smooth

GRADIENT_ROUNDING = 1e-14  # of a gradient or a value, relative to the numbers it came from
LONGEST_STEP = 10  # times its own size is as far as a gradient step need take a point
SHORTEST_SECANT = 1e-9  # times a point's size; a shorter one would measure rounding
LEAST_GRADIENT_CHANGE, MOST_GRADIENT_CHANGE = 0.01, 0.5  # relative, over a secant that is local
LEAST_RADIUS, MOST_RADIUS = 1e-30, 1e20  # times a point's size, where the search for that ends
RADIUS_GROWTH, RADIUS_SHRINKAGE = 8, 4  # coarse factors, as only the magnitude matters
POWER_STEPS = 5  # enough for the magnitude; backtracking mends a low estimate


class Sample(NamedTuple):
    v: Array
    gradient: Array
    value: float = 0.0

    @classmethod
    def of(cls, f: Smooth, v: Array) -> Self:
        return cls(v, f._gradient(v), f._value(v))

    @property
    @np.errstate(all="ignore")
    def is_finite(self) -> bool:
        """A gradient too large to square counts as infinite, as it does in the residual."""
        return math.isfinite(self.value) and math.isfinite(norm(self.gradient))


def secant(old: Sample, new: Sample, estimate: float) -> float:
    """The mean curvature between two points, less rounding. (1.5) both ways bounds it by L."""
    if not new.is_finite:
        return math.inf
    if not (length := norm(move := new.v - old.v)):
        return 0.0
    rounding = GRADIENT_ROUNDING * (norm(old.gradient) + estimate * norm(old.v))
    curvature = (float((new.gradient - old.gradient) @ move) / length - rounding) / length
    return max(curvature, 0.0) if math.isfinite(curvature) else math.inf


def least_majorant(old: Sample, new: Sample, estimate: float) -> float:
    """The least L for which (1.5) holds between two points, with Σ̂ = L·I."""
    mean = secant(old, new, estimate)
    if not 0 < mean < math.inf:
        return mean
    move = new.v - old.v
    excess = new.value - old.value - float(old.gradient @ move)
    excess -= GRADIENT_ROUNDING * (abs(new.value) + abs(old.value))
    # By convexity it is at most twice the mean, however much the values have cancelled.
    return min(max(2 * excess / norm(move) / norm(move), mean), 2 * mean)


@np.errstate(all="ignore")
def first_estimate(f: Smooth, v: Array) -> float:
    """The largest curvature near v, out to where the gradient has changed by a fair part."""
    at = Sample.of(f, v)
    if not at.is_finite:
        return 1.0
    slope, size = norm(at.gradient), norm(v) or 1.0
    if not slope:
        return largest_curvature(f, at, size) or 1.0

    def change(radius: float) -> float:
        return norm(f._gradient(v - radius / slope * at.gradient) - at.gradient) / slope

    radius = size
    while radius < MOST_RADIUS * size and change(radius) < LEAST_GRADIENT_CHANGE:
        radius *= RADIUS_GROWTH
    if radius >= MOST_RADIUS * size:  # as good as linear
        return max(largest_curvature(f, at, size), slope / size)
    while radius > LEAST_RADIUS * size and not change(radius) < MOST_GRADIENT_CHANGE:
        radius /= RADIUS_SHRINKAGE
    return largest_curvature(f, at, radius, -at.gradient) or slope / radius


@np.errstate(all="ignore")
def local_estimate(f: Smooth, at: Sample, radius: float) -> float:
    """The largest curvature within `radius`, or what keeps steps in bounds where f is flat."""
    size = norm(at.v)
    if not (radius := max(radius, SHORTEST_SECANT * size)):
        return 0.0
    least = norm(at.gradient) / (LONGEST_STEP * max(size, radius))
    return max(largest_curvature(f, at, radius), least)


def largest_curvature(f: Smooth, at: Sample, radius: float, hint: Array | None = None) -> float:
    """A few steps of the power method, on differences of gradients. It errs on the low side."""
    direction, largest = probe(at.v.size), 0.0
    if hint is not None:
        direction = hint / norm(hint) + 0.5 * direction / norm(direction)
    for _ in range(POWER_STEPS):
        direction = f._gradient(at.v + radius / norm(direction) * direction) - at.gradient
        if not 0 < (change := norm(direction)) < math.inf:
            break
        largest = max(largest, change / radius)
    return largest
