"""The linear members of a class. On the plane, each is a complex number a with z ↦ az."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from scipy import linalg

from splitting._checks import Array
from splitting.verify.classes.inequality import PairSlack

MEMBER_ROUNDING = 1e-14  # of its terms, by which rounding may put an edge outside the class
SIMPLE_PARTS = (1.0, 0.0, 1.25, 2.0, 0.5, 10.0, 0.1)  # tried as real and as imaginary parts


@lru_cache(maxsize=256)
def admissible(slacks: tuple[PairSlack, ...], real: bool) -> list[complex]:
    """Numbers that satisfy the inequalities. Worst cases lie on the edge, so those come first."""
    simple = [sign * part for sign in (1, -1) for part in SIMPLE_PARTS]
    edges = sorted({*_corners(slacks)})
    middles = [(low + high) / 2 for low, high in itertools.pairwise(edges)]
    tried = (
        complex(x + 0.0, sign * y + 0.0)
        for x in (*edges, *middles, *simple)
        for y in ([0.0] if real else [*_heights(slacks, x), *SIMPLE_PARTS])
        for sign in (1, -1)
    )
    margins = {a: min(_margin(slack, a) for slack in slacks) for a in tried}
    on_edge = [a for a, margin in margins.items() if abs(margin) <= MEMBER_ROUNDING]
    inside = [a for a, margin in margins.items() if margin > MEMBER_ROUNDING and not a.imag]
    ends = [extreme(inside, key=lambda a: a.real) for extreme in (min, max)] if inside else []
    return list(dict.fromkeys([*on_edge, *inside[: len(on_edge) // 4 + 1], *ends]))


def is_admissible(slacks: Sequence[PairSlack], a: complex) -> bool:
    return all(_margin(slack, a) >= -MEMBER_ROUNDING for slack in slacks)


def _margin(slack: PairSlack, a: complex) -> float:
    terms = PairSlack(*map(abs, slack.coefficients)).at(abs(a))
    return slack.at(a) / (terms or 1.0)


def _corners(slacks: Sequence[PairSlack]) -> Iterator[float]:
    """The real parts at which an edge meets the real axis, or another edge."""
    curves = [(float(s.gg), float(s.gap / 2 + s.gd), float(s.dd)) for s in slacks]
    for a, b, c in curves:
        if not a and b:
            yield -c / b
        elif a and (discriminant := b**2 - 4 * a * c) >= 0:
            yield from ((-b + sign * math.sqrt(discriminant)) / (2 * a) for sign in (1, -1))
    for (a, b, c), (p, q, r) in itertools.combinations(curves, 2):
        if slope := b * p - q * a:
            yield (r * a - c * p) / slope


def _heights(slacks: Sequence[PairSlack], x: float) -> Iterator[float]:
    """The imaginary parts of the edges above x."""
    for slack in slacks:
        if slack.gg and (square := -slack.at(x) / float(slack.gg)) > 0:
            yield math.sqrt(square)


def as_matrix(factors: Sequence[complex], size: int, others: Sequence[complex]) -> Array:
    """A block for each pair of coordinates. An odd one gets the nearest real one of `others`."""
    blocks = [[[a.real, -a.imag], [a.imag, a.real]] for a in factors[: size // 2]]
    if size % 2:
        reals = [a.real for a in others if not a.imag]
        if not reals:
            raise ValueError("no multiple of the identity belongs to the class")
        blocks.append([[min(reals, key=lambda x: abs(x - factors[-1]))]])
    return np.asarray(linalg.block_diag(*blocks) + 0.0)


def is_member(slacks: Sequence[PairSlack], M: Array) -> bool:
    """Whether the matrix satisfies the inequalities of a class of operators."""
    for slack in slacks:
        terms = float(slack.dd) * np.eye(len(M)), float(slack.gd / 2) * (M + M.T)
        square = float(slack.gg) * M.T @ M
        size = sum(np.abs(term).max() for term in (*terms, square, float(slack.gd) * M))
        if np.linalg.eigvalsh(sum(terms, square))[0] < -MEMBER_ROUNDING * size:
            return False
    return True
