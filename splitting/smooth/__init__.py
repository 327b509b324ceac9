"""Smooth terms: `f(v)`, `f.gradient(v)`, and `f.majorant`, the Σ̂ of (1.5)."""

from splitting.smooth.basic import Linear, Quadratic
from splitting.smooth.cox import Cox
from splitting.smooth.function import Function
from splitting.smooth.least_squares import LeastSquares
from splitting.smooth.logistic import Logistic, Multinomial
from splitting.terms import Smooth

__all__ = [
    "Cox",
    "Function",
    "LeastSquares",
    "Linear",
    "Logistic",
    "Multinomial",
    "Quadratic",
    "Smooth",
]
