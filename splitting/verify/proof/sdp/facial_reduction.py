"""From floating-point points of a cone to an exact one. A wrong guess only loses a proof.

A centre inside the cone is rounded. One on its boundary shows a smaller face, which is searched in
turn. This is done quickly first, with one solve for each face, and then with ever closer looks.
"""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from fractions import Fraction
from typing import Any

import numpy as np

from splitting.verify.proof.algebra import ONE
from splitting.verify.proof.sdp.centre import Centre, centre, leanest
from splitting.verify.proof.sdp.program import Cone, Direction, Face, Point
from splitting.verify.proof.sdp.equations import Equations
from splitting.verify.proof.sdp.refinement import closer_centres

MAX_SOLVES = 40  # in one search
MAX_ZOOMED = 800  # variables; a closer look is dense, and costs their number cubed
MAX_SPREAD = 10**5  # between the sizes of coefficients, beyond which a small factor is no sign
LEAST_FACTOR = 1e-4  # a smaller one comes from a false statement, or one at its very threshold
PATIENCE = 2  # looks in which the target's factor vanishes, before it is taken to be zero
CREDIBLE = 0.05  # any number is within tolerance of a fraction whose denominator is 1/tolerance
MORE_DIGITS = (0, 1, 2, 3, 4, 6, 9, 14, 20, 30, 50, 100, 200)


def exact_point(cone: Cone, simple: bool = False) -> Point | None:
    """With `simple`, few scalars in small fractions are tried first: they read best."""
    face = Face(cone)
    if not face.drop_plain_zeros():
        return None
    quick = _Search(_one_centre, simple)
    if point := quick.attempt(face):
        return point
    if len(face.is_diagonal) > MAX_ZOOMED or _seems_empty(face, quick.seen):
        return None
    return _Search(closer_centres, simple).attempt(face)


def _seems_empty(face: Face, seen: list[Centre]) -> bool:
    """Most of a bisection is false statements, which should not pay for closer looks."""
    if not seen:
        return False
    if seen[0].is_outside:  # on a later face, a wrong guess may be to blame
        return True
    # Coefficients of very different sizes may need a factor that is too small to be seen.
    sizes = [abs(c) for column in face.columns() for c in column.values()]
    is_even = max(sizes, default=0) <= MAX_SPREAD * min(sizes, default=0)
    return is_even and (seen[-1].vanishes[-1] or seen[-1].values[-1] < LEAST_FACTOR)


def _one_centre(face: Face) -> Iterable[Centre]:
    found = centre(face)
    return [found] if found else []


class _Search:
    """A search among faces, depth first: if a guess at a face leads nowhere, it looks again."""

    def __init__(self, centres: Callable[[Face], Iterable[Centre]], simple: bool) -> None:
        self.centres, self.simple = centres, simple
        self.seen: list[Centre] = []

    def attempt(self, face: Face) -> Point | None:
        """Numerical trouble of any kind is a miss."""
        trouble = suppress(ArithmeticError, ValueError, RuntimeError)
        with trouble, np.errstate(all="raise", under="ignore"):
            return self._within(face)
        return None

    def _within(self, face: Face) -> Point | None:
        lean = leanest(face) if self.simple else None
        if lean and (point := _simplest(face, lean)):
            return point
        tried, doubts = [], 0
        for found in self.centres(face):
            self.seen.append(found)
            doubts += found.vanishes[-1]
            if found.is_outside:
                return None
            if found.is_inside and (point := _rounded(face, found)):
                return (lean and self._with_fewer_scalars(face, lean)) or point
            if len(self.seen) >= MAX_SOLVES or doubts == PATIENCE:
                return None
            smaller = _reduced(face, found)
            if smaller and (key := (smaller.kept, smaller.bases)) not in tried:
                tried.append(key)
                if point := self._within(smaller):
                    return point
        return None

    def _with_fewer_scalars(self, face: Face, lean: list[Fraction]) -> Point | None:
        """The leanest point may be irrational, yet its scalars are often enough for another."""
        weights = face.split(lean)[2][:-1]
        least = max(weights, default=0) / 10**6
        fewer = face.keeping([i for i, w in zip(face.kept, weights, strict=True) if w > least])
        if fewer.kept == face.kept or not fewer.drop_plain_zeros():
            return None
        return _Search(self.centres, simple=False).attempt(fewer)


def _simplest(face: Face, values: list[Fraction]) -> Point | None:
    equations = Equations(face)
    guesses = ([_snapped(v, tolerance) for v in values] for tolerance in (1e-3, 1e-5))
    return next(filter(None, map(equations.point, guesses)), None)


def _rounded(face: Face, found: Centre) -> Point | None:
    """As few decimals as will do."""
    values, equations = [v / found.values[-1] for v in found.values], Equations(face)
    fewest = max(math.floor(-math.log10(found.margin)) - 1, 0)
    guesses = ([round(v, fewest + more) for v in values] for more in MORE_DIGITS)
    return next(filter(None, map(equations.point, guesses)), None)


def _reduced(face: Face, found: Centre) -> Face | None:
    """The face without what vanishes, unless that is nothing, the target, or not credible."""
    if found.vanishes[-1] or not (any(found.vanishes) or any(map(len, found.nulls))):
        return None
    kept = [i for i, vanishes in zip(face.kept, found.vanishes, strict=False) if not vanishes]
    smaller = face.keeping(kept)
    for block, null in enumerate(found.nulls):
        if len(null):
            if (directions := _complement(null, found.tolerance)) is None:
                return None
            smaller.restrict(block, directions)
    return smaller if smaller.drop_plain_zeros() else None


def _complement(null: Any, tolerance: float) -> list[Direction] | None:
    """A basis in small fractions of what is orthogonal to the rows, if there seems to be one."""
    pivots, echelon = _echelon(null)
    directions = []
    for j in sorted(set(range(null.shape[1])) - set(pivots)):
        entries = [_snapped(-value, tolerance) for value in echelon[:, j]]
        if any(c.denominator * tolerance > CREDIBLE for c in entries):
            return None
        directions.append({j: ONE} | {i: c for i, c in zip(pivots, entries, strict=True) if c})
    return directions


def _echelon(rows: Any) -> tuple[list[int], Any]:
    """Each row's pivot, and the rows with the identity in those columns, in exact arithmetic."""
    rows, pivots = np.array([[*map(Fraction, row)] for row in rows.tolist()]), []
    for i in range(len(rows)):
        pivots.append(int(abs(rows[i]).argmax()))
        row = rows[i] / rows[i, pivots[-1]]
        rows -= np.outer(rows[:, pivots[-1]], row)
        rows[i] = row
    return pivots, rows


def _snapped(value: Fraction, tolerance: float) -> Fraction:
    """The first convergent p/q of the continued fraction with |q·value − p| within tolerance."""
    rest, (p, q), (before_p, before_q) = value, (1, 0), (0, 1)
    while True:
        whole = round(rest)
        (p, q), (before_p, before_q) = (whole * p + before_p, whole * q + before_q), (p, q)
        if abs(q * value - p) <= tolerance:
            return Fraction(p, q)
        rest = 1 / (rest - whole)
