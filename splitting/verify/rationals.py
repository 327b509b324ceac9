"""Floats read as rational numbers, as every statement and certificate has them."""

import math
from fractions import Fraction
from functools import lru_cache

FLOAT_READING_TOL = Fraction(1, 10**15)  # relative: a few roundings of a float
SHORT_DECIMAL_DIGITS = 12  # few enough that an arbitrary float is seldom that near one
SMALL_DENOMINATOR = 10**5  # likewise for a fraction


@lru_cache(maxsize=4096)
def rational(value: float) -> Fraction:
    """1.618 is 809/500, and 1.9 − 1 is 9/10: a short decimal or a small fraction, if one is near.

    Any other number is moved toward zero by a few roundings. So a root such as FISTA's t errs on
    the side of less momentum, where its defining equation becomes the inequality that proofs need.
    """
    if not math.isfinite(value):
        raise ValueError(f"{value} is not a rational number")
    exact = Fraction(value := float(value))
    decimal = Fraction(f"{value:.{SHORT_DECIMAL_DIGITS}g}")
    for guess in (decimal, exact.limit_denominator(SMALL_DENOMINATOR)):
        if abs(guess - exact) <= FLOAT_READING_TOL * abs(exact):
            return guess
    return Fraction(repr(value * (1 - float(FLOAT_READING_TOL))))


def exact_text(value: float | Fraction) -> str:
    """Exactly what the number is read as: a decimal if it is one, or else a fraction."""
    exact = value if isinstance(value, Fraction) else rational(value)
    decimal = f"{float(exact):.15g}"
    return decimal if Fraction(decimal) == exact else str(exact)
