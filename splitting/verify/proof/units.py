"""Units in which a statement's coefficients are near 1, whatever σ, L and ‖A‖ are.

Each base vector, letter and function value gets a power of ten as its unit. The units only
precondition the search: a certificate is stored, and checked, in the statement's own terms.
"""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np

from splitting.verify.proof.algebra import CONSTANT, ONE, Sum, Word
from splitting.verify.proof.statement import SOLUTION, Statement

type Units = dict[str, int]  # the exponent of each symbol's unit; any other has 0

NEGLIGIBLE_EXPONENT = 1.25  # units this near to 1 are within what the solver's own scaling mends


def units_to_try(statement: Statement) -> list[Units]:
    """The balanced units, if they matter, and then the statement's own.

    A coefficient may be tiny for another cause than units, so the second may still succeed.
    """
    units = _balanced(_homogeneous_sums(statement))
    return [units, {}] if units else [{}]


def unit_of(key: Word, units: Units) -> Fraction:
    """That of an atom or a monomial. An operator and its adjoint have the same unit."""
    return Fraction(10) ** sum(units.get(name.removesuffix("*"), 0) for name in key)


def logarithm(value: Fraction) -> float:
    """log₁₀|value|, also beyond the range of a float."""
    return math.log10(abs(value.numerator)) - math.log10(value.denominator)


def order_of(values: Iterable[Fraction]) -> Fraction:
    """The power of ten that is nearest to the largest of the values, or 1 if there is none."""
    return Fraction(10) ** round(max(map(logarithm, values), default=0))


def _homogeneous_sums(statement: Statement) -> Iterator[Sum]:
    """The terms of each of these are added up, so they should be of one size."""
    yield from statement.equations
    yield from statement.iterates.values()
    for inequality in statement.inequalities():
        if SOLUTION in (inequality.to, inequality.source):
            yield statement.slack(inequality)
    for letter, (least, most) in statement.bounds.items():
        yield {(letter, f"{letter}*"): ONE, CONSTANT: most or least}


def _balanced(sums: Iterable[Sum]) -> Units:
    """By least squares on the logarithms of the terms, as in the scaling of Curtis and Reid."""
    usable = [terms for terms in sums if len(terms) > 1]
    names = {name.removesuffix("*") for terms in usable for key in terms for name in key}
    if not (symbols := sorted(names - {""})):
        return {}
    counts, sizes = [], []
    for terms in usable:
        words = [[name.removesuffix("*") for name in key] for key in terms]
        own_counts = np.array([[word.count(symbol) for symbol in symbols] for word in words])
        own_sizes = np.array([logarithm(c) for c in terms.values()])
        counts.append(own_counts - own_counts.mean(axis=0))
        sizes.append(own_sizes - own_sizes.mean())
    matrix = np.vstack(counts)
    gram, target = matrix.T @ matrix, -matrix.T @ np.concatenate(sizes)
    exponents = np.linalg.lstsq(gram, target)[0]
    if np.abs(exponents).max() <= NEGLIGIBLE_EXPONENT:
        return {}
    # Many choices fit equally well. Rounding one at a time keeps to one of them.
    units, waiting = {}, np.argsort(-np.abs(exponents), kind="stable")
    while waiting.size:
        first = waiting[0]
        exponent = round(np.linalg.lstsq(gram[np.ix_(waiting, waiting)], target[waiting])[0][0])
        units[symbols[first]] = exponent
        target, waiting = target - exponent * gram[:, first], waiting[1:]
    return {symbol: exponent for symbol, exponent in units.items() if exponent}
