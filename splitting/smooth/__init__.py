"""Smooth terms: the differentiable parts of an objective, such as losses.

For each term f, `f(v)` is its value and `f.gradient(v)` its gradient. The operator `f.majorant`
bounds its curvature; it is the Σ̂ in (1.5) of Zhang, Wu and Zhang.
"""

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
