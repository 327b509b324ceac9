"""The Fenchel–Young gap of the logarithmic terms, for the stopping tests.

A logarithm is sensitive to the relative error of each entry or eigenvalue, however small that is
beside the others. So a residual with one scale for the whole term can pass a poor point.
"""

import numpy as np
from scipy import special

from splitting._arrays import paired
from splitting._checks import Array
from splitting.prox.calculus import EachPair, Precompose, Scaled, Shift, Stack, Tilt
from splitting.prox.core import Prox
from splitting.prox.divergences import HermitianLogDet, KullbackLeibler, LogDet
from splitting.prox.sums import PlusSquare

NEGLIGIBLE_COUNT = 1e-200  # in place of zero, so that a logarithm stays finite


def barrier_gap(f: Prox, v: Array, x: Array, noise: float) -> float:
    """f(v) + f*(x) − ⟨v, x⟩ over the logarithms in f, without relative errors below `noise`."""
    match f:
        case KullbackLeibler():
            counts = np.broadcast_to(f.counts, v.shape)
            positive = counts > NEGLIGIBLE_COUNT
            ratios = np.maximum(v[positive], 0) * (1 - x[positive]) / counts[positive]
            # A count far below 1, as rounding leaves, must not rule out a mean of zero.
            ratios = np.maximum(ratios, NEGLIGIBLE_COUNT * (counts[positive] < 1))
            return float(counts[positive] @ _divergence(ratios, noise))
        case LogDet():
            return float(_divergence(f._ratios(v, x), noise).sum())
        case HermitianLogDet():
            return barrier_gap(f.f, paired(v), paired(x), noise)
        case Scaled() if f.factor:
            return f.factor * barrier_gap(f.f, v, x / f.factor, noise)
        case Shift():
            return barrier_gap(f.f, v - f.b, x, noise)
        case Tilt():
            return barrier_gap(f.f, v, x - f.a, noise)
        case EachPair():
            return barrier_gap(f.sized(v.size), v, x, noise)
        case Precompose():
            return barrier_gap(f.f, f.L._matvec(v), f.L._matvec(x) / f.mu, noise)
        case PlusSquare():
            square_slope = (1 + f.weight) * (v - f.g._prox(v, 1.0))
            return barrier_gap(f.f, v, x - square_slope, noise)
        case Stack():
            return sum(barrier_gap(term, v[part], x[part], noise) for term, part in f._pieces)
    return 0.0


def _divergence(ratios: Array, noise: float) -> Array:
    """r − 1 − log r, which is inf unless r is positive."""
    return np.where(np.abs(ratios - 1) <= noise, 0.0, special.kl_div(1.0, ratios))
