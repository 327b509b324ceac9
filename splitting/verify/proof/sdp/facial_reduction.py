"""Facial reduction and rounding: from solutions in floating point to an exact one.

A centre inside the cone is rounded. One on its boundary shows a smaller face, which is searched in
turn. This is done first with one solve for each face, and then with iterative refinement. The
tolerances here only guide guesses: a wrong guess loses a proof, and cannot give a false one.
"""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from splitting.verify.proof.algebra import ONE
from splitting.verify.proof.sdp.equations import first_solution
from splitting.verify.proof.sdp.program import ConicProgram, Direction, ExactPoint, Face
from splitting.verify.proof.sdp.refinement import refined_centres
from splitting.verify.proof.sdp.solver import CentralPoint, centre, sparsest

MAX_FACE_SOLVES = 40  # in one search; it bounds the time that a false statement takes
MAX_REFINED_VARIABLES = 800  # refinement is dense, and costs their number cubed
MIN_TARGET_FACTOR = 1e-4  # a smaller one comes from a false statement, or one at its very threshold
MAX_COEFFICIENT_SPREAD = 10**5  # largest over least; beyond it, a true one may have such a factor
MAX_VANISHING_FACTORS = 2  # centres in which the target's factor vanishes, before it is taken as 0
MAX_CHANCE_FIT = 0.05  # of denominator·tolerance; near 1, any number has such a fraction
NEGLIGIBLE_WEIGHT = Fraction(1, 10**6)  # relative to the largest scalar: the solver's error
SIMPLE_FRACTION_TOLS = (1e-3, 1e-5)  # the looser gives the smaller denominators, so it comes first
EXTRA_DECIMALS = (0, 1, 2, 3, 4, 6, 9, 14, 20, 30, 50, 100, 200)  # tried in turn; fewer read better


def exact_point(program: ConicProgram, simple: bool = False) -> ExactPoint | None:
    """An exact solution, if one is found.

    With `simple`, one with few scalars, in small fractions, is tried first: it reads best.
    """
    face = Face(program)
    if not face.presolve():
        return None
    quick = _FacialReduction(lambda face: filter(None, [centre(face)]), simple)
    if point := quick.attempt(face):
        return point
    if len(face.is_diagonal) > MAX_REFINED_VARIABLES or _seems_empty(face, quick.seen):
        return None
    return _FacialReduction(refined_centres, simple).attempt(face)


def _seems_empty(face: Face, seen: list[CentralPoint]) -> bool:
    """Most of a bisection is false statements, which should not pay for refinement."""
    if not seen:
        return False
    if seen[0].is_outside:  # on a later face, a wrong guess may be to blame
        return True
    sizes = [abs(c) for column in face.columns() for c in column.values()]
    is_even = max(sizes, default=0) <= MAX_COEFFICIENT_SPREAD * min(sizes, default=0)
    return is_even and (seen[-1].vanishes[-1] or seen[-1].values[-1] < MIN_TARGET_FACTOR)


class _FacialReduction:
    """Facial reduction, depth first: if a face leads nowhere, it goes on to the next centre."""

    def __init__(self, centres: Callable[[Face], Iterable[CentralPoint]], simple: bool) -> None:
        self.centres, self.simple = centres, simple
        self.seen: list[CentralPoint] = []

    def attempt(self, face: Face) -> ExactPoint | None:
        """Numerical trouble of any kind is a miss."""
        trouble = suppress(ArithmeticError, ValueError, RuntimeError)
        with trouble, np.errstate(all="raise", under="ignore"):
            return self._within(face)
        return None

    def _within(self, face: Face) -> ExactPoint | None:
        sparse = sparsest(face) if self.simple else None
        if sparse and (point := _simplest(face, sparse)):
            return point
        tried, vanished = [], 0
        for found in self.centres(face):
            self.seen.append(found)
            vanished += found.vanishes[-1]
            if found.is_outside:
                return None
            if found.is_inside and (point := _rounded(face, found)):
                return (sparse and self._with_fewer_scalars(face, sparse)) or point
            if len(self.seen) >= MAX_FACE_SOLVES or vanished == MAX_VANISHING_FACTORS:
                return None
            smaller = _reduced(face, found)
            if smaller and (key := (smaller.kept, smaller.bases)) not in tried:
                tried.append(key)
                if point := self._within(smaller):
                    return point
        return None

    def _with_fewer_scalars(self, face: Face, sparse: list[Fraction]) -> ExactPoint | None:
        """The sparsest point may be irrational, yet its scalars are often enough for another."""
        weights = face.split(sparse)[2][:-1]
        least = max(weights, default=0) * NEGLIGIBLE_WEIGHT
        fewer = face.keeping([i for i, w in zip(face.kept, weights, strict=True) if w > least])
        if fewer.kept == face.kept or not fewer.presolve():
            return None
        return _FacialReduction(self.centres, simple=False).attempt(fewer)


def _simplest(face: Face, values: list[Fraction]) -> ExactPoint | None:
    guesses = ([_convergent(v, tolerance) for v in values] for tolerance in SIMPLE_FRACTION_TOLS)
    return first_solution(face, guesses)


def _rounded(face: Face, found: CentralPoint) -> ExactPoint | None:
    """As few decimals as will do."""
    values = [v / found.values[-1] for v in found.values]
    fewest = max(math.floor(-math.log10(found.margin)) - 1, 0)
    guesses = ([round(v, fewest + more) for v in values] for more in EXTRA_DECIMALS)
    return first_solution(face, guesses)


def _reduced(face: Face, found: CentralPoint) -> Face | None:
    """The face without what vanishes, unless that is nothing, the target, or no likely fraction."""
    if found.vanishes[-1] or not (any(found.vanishes) or any(map(len, found.nulls))):
        return None
    kept = [i for i, vanishes in zip(face.kept, found.vanishes, strict=False) if not vanishes]
    smaller = face.keeping(kept)
    for block, null in enumerate(found.nulls):
        if len(null):
            if (directions := _complement(null, found.tolerance)) is None:
                return None
            smaller.restrict(block, directions)
    return smaller if smaller.presolve() else None


def _complement(null: NDArray[Any], tolerance: float) -> list[Direction] | None:
    """A basis in small fractions of what is orthogonal to the rows, if there seems to be one."""
    pivots, echelon = _echelon(null)
    directions = []
    for j in sorted(set(range(null.shape[1])) - set(pivots)):
        entries = [_convergent(-value, tolerance) for value in echelon[:, j]]
        if any(c.denominator * tolerance > MAX_CHANCE_FIT for c in entries):
            return None
        directions.append({j: ONE} | {i: c for i, c in zip(pivots, entries, strict=True) if c})
    return directions


def _echelon(rows: NDArray[Any]) -> tuple[list[int], NDArray[np.object_]]:
    """Each row's pivot, and the rows with the identity in those columns, in exact arithmetic."""
    rows, pivots = np.array([[*map(Fraction, row)] for row in rows.tolist()]), []
    for i in range(len(rows)):
        pivots.append(int(abs(rows[i]).argmax()))
        row = rows[i] / rows[i, pivots[-1]]
        rows -= np.outer(rows[:, pivots[-1]], row)
        rows[i] = row
    return pivots, rows


def _convergent(value: Fraction, tolerance: float) -> Fraction:
    """The first convergent p/q of the continued fraction with |q·value − p| within tolerance."""
    rest, (p, q), (before_p, before_q) = value, (1, 0), (0, 1)
    while True:
        whole = round(rest)
        (p, q), (before_p, before_q) = (whole * p + before_p, whole * q + before_q), (p, q)
        if abs(q * value - p) <= tolerance:
            return Fraction(p, q)
        rest = 1 / (rest - whole)
