"""From a floating-point point of a cone to an exact one. A wrong guess only loses a proof."""

import math
from collections import Counter
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import linalg, optimize

from splitting._checks import Array
from splitting.verify.proof.algebra import ONE
from splitting.verify.proof.cone import Centre, Column, Cone, Direction, Face, Point

INTERIOR = 1e-8  # a least eigenvalue above this is not the solver's noise
MAX_ROUNDS = 12


def exact_point(cone: Cone, simple: bool = False) -> Point | None:
    """With `simple`, few scalars in small fractions are tried first: they read best."""
    face = Face(cone)
    for _ in range(MAX_ROUNDS):
        if not face.drop_plain_zeros():
            return None
        if simple and (point := _leanest(face)):
            return point
        if (centre := face.centre()) is None or centre.margin < -100 * INTERIOR:
            return None
        if centre.margin > INTERIOR and (point := _rounded(face, centre)):
            return point
        if not _reduce(face, centre):
            return None
    return None


def _leanest(face: Face) -> Point | None:
    if (values := face.leanest()) is None:
        return None
    equations = _Equations(face)
    guesses = ([_snapped(v, tolerance) for v in values] for tolerance in (1e-3, 1e-5))
    return next(filter(None, map(equations.point, guesses)), None)


def _rounded(face: Face, centre: Centre) -> Point | None:
    """As few decimals as will do."""
    values, margin = centre.values / centre.values[-1], centre.margin / centre.values[-1]
    equations, fewest = _Equations(face), max(math.floor(-math.log10(margin)) - 1, 0)
    for digits in range(fewest, fewest + 7):
        if point := equations.point([Fraction(round(v * 10**digits), 10**digits) for v in values]):
            return point
    return None


def _snapped(value: float, tolerance: float) -> Fraction:
    """The first convergent of the continued fraction that is this close."""
    rest, (p, q), (before_p, before_q) = Fraction(value), (1, 0), (0, 1)
    while True:
        whole = round(rest)
        (p, q), (before_p, before_q) = (whole * p + before_p, whole * q + before_q), (p, q)
        if abs(p / q - value) * abs(q) <= tolerance or rest == whole:
            return Fraction(p, q)
        rest = 1 / (rest - whole)


def _reduce(face: Face, centre: Centre) -> bool:
    """Set to zero what the dual shows to be zero. False if that is nothing, or the target."""
    spectra = [_spectrum(G, Z) for G, Z in centre.matrices]
    ratios = np.array([z / max(x, 1e-14) for x, z in centre.scalars])
    strongest = max([ratios.max(), *(r.max(initial=0.0) for r, _ in spectra)])
    level = 300
    if strongest <= level or ratios[-1] > level:
        return False
    face.kept = [i for i, ratio in zip(face.kept, ratios, strict=False) if ratio <= level]
    for block, (weights, vectors) in enumerate(spectra):
        if (is_null := weights > level).any():
            face.restrict(block, _complement(vectors[:, is_null].T))
    return True


def _spectrum(G: Array, Z: Array) -> tuple[Array, Array]:
    """The dual's eigenvectors, and how much larger it is than G along each."""
    if not G.size:
        return np.empty(0), np.empty((0, 0))
    values, vectors = np.linalg.eigh(Z)
    return values / np.maximum(np.einsum("ij,ik,kj->j", vectors, G, vectors), 1e-14), vectors


def _complement(null: Array) -> list[Direction]:
    """A rational basis of what is orthogonal to the rows, read from their echelon form."""
    order = linalg.qr(null, pivoting=True, mode="r")[1]
    pivots, others = order[: len(null)].tolist(), sorted(order[len(null) :].tolist())
    echelon = np.linalg.solve(null[:, pivots], null)
    directions = []
    for j in others:
        entries = zip(pivots, (_snapped(-value, 1e-3) for value in echelon[:, j]), strict=True)
        directions.append({j: ONE} | {i: c for i, c in entries if c})
    return directions


class _Equations:
    """A face's equations, solved exactly for as many variables as they determine.

    The scalars that the face has dropped come after the target's factor. They stay zero, unless a
    number that was cut short has left the equations unsolvable by a hair.
    """

    def __init__(self, face: Face) -> None:
        self.face, columns = face, face.columns()
        self.dropped = sorted(set(range(len(face.cone.scalars))) - set(face.kept))
        self.factor, first_scalar = len(columns) - 1, len(columns) - 1 - len(face.kept)
        columns += [face.cone.scalars[i] for i in self.dropped]
        ranks = [0] * len(face.cone.free) + [1] * (first_scalar - len(face.cone.free))
        self.pivots, rest = _eliminate(_rows(columns), ranks + [2] * len(face.kept))
        self.mending = self._mending(rest)

    def _mending(self, rows: list[dict[int, Any]]) -> dict[int, Any] | None:
        """Nonnegative values of dropped scalars that meet the rows which no other variable can."""
        gaps = [row.get(self.factor, 0) for row in rows]
        if not any(gaps):
            return {}
        places = range(self.factor + 1, self.factor + 1 + len(self.dropped))
        A = np.array([[float(row.get(place, 0)) for place in places] for row in rows])
        size = max(map(abs, gaps))
        if not places or float(size) > 1e-9:
            return None
        weights = optimize.nnls(A, [float(-gap / size) for gap in gaps], maxiter=50 * A.size)[0]
        used = {place for place, weight in zip(places, weights, strict=True) if weight > 1e-9}
        kept = [{n: c for n, c in row.items() if n in used or n == self.factor} for row in rows]
        pivots, rest = _eliminate(kept, [0 if n in used else None for n in range(places.stop)])
        values = _substituted(pivots, {self.factor: _exact(ONE)})
        return None if rest or min(values.values()) < 0 else values

    def point(self, guess: list[Fraction]) -> Point | None:
        """The solution whose undetermined variables are as guessed, if it lies in the cone."""
        if self.mending is None:
            return None
        known = dict(enumerate(map(_exact, [*guess[:-1], ONE]))) | self.mending
        values = _substituted(self.pivots, known)
        face = self.face
        free, matrices, kept = face.split([values[n] for n in range(self.factor + 1)])
        if min(kept) < 0 or not all(map(_is_semidefinite, matrices)):
            return None
        scalars = dict(zip(face.kept, kept, strict=False))
        scalars |= {i: values.get(n, 0) for n, i in enumerate(self.dropped, self.factor + 1)}
        tables = ([[*map(_fraction, row)] for row in matrix] for matrix in matrices)
        return Point(
            [*map(_fraction, free)],
            [_fraction(scalars[i]) for i in range(len(scalars))],
            [face.lifted(block, table) for block, table in enumerate(tables)],
        )


def _exact(value: Fraction) -> Any:
    from flint import fmpq

    return fmpq(value.numerator, value.denominator)


def _fraction(value: Any) -> Fraction:
    return Fraction(int(value.p), int(value.q)) if value else Fraction(0)


def _rows(columns: list[Column]) -> list[dict[int, Any]]:
    rows: dict[Any, dict[int, Any]] = {}
    for place, column in enumerate(columns):
        for row, c in column.items():
            rows.setdefault(row, {})[place] = _exact(c)
    return sorted(rows.values(), key=len)


def _eliminate(
    rows: list[dict[int, Any]], ranks: list[Any]
) -> tuple[dict[int, dict[int, Any]], list[dict[int, Any]]]:
    """Sparse Gaussian elimination: each pivot's row, in order, and the rows left without one.

    A variable of lower rank is preferred as a pivot. One without a rank is never taken.
    """
    counts = Counter(place for row in rows for place in row)
    pivots: dict[int, dict[int, Any]] = {}
    rest = []
    for row in rows:
        for pivot, earlier in pivots.items():
            if factor := row.get(pivot):
                for place, c in earlier.items():
                    if entry := row.pop(place, 0) - factor * c:
                        row[place] = entry
        usable = [place for place in row if place < len(ranks) and ranks[place] is not None]
        if not usable:
            rest += [row] if row else []
            continue
        largest = max(abs(float(row[place])) for place in usable)
        steady = [place for place in usable if abs(float(row[place])) >= 1e-3 * largest]
        pivot = min(steady, key=lambda n: (ranks[n], counts[n] / abs(float(row[n]))))
        pivots[pivot] = {place: c / row[pivot] for place, c in row.items()}
    return pivots, rest


def _substituted(pivots: dict[int, dict[int, Any]], known: dict[int, Any]) -> dict[int, Any]:
    values = dict(known)
    for pivot, row in reversed(pivots.items()):
        terms: Iterable[Any] = (c * values.get(n, 0) for n, c in row.items() if n != pivot)
        values[pivot] = -sum(terms, _exact(Fraction(0)))
    return values


def _is_semidefinite(matrix: list[list[Any]]) -> bool:
    while matrix:
        (pivot, *top), *rest = matrix
        if pivot < 0 or (pivot == 0 and any(top)):
            return False
        ratios = [entry / (pivot or 1) for entry in top]
        matrix = [[a - first * r for a, r in zip(row, ratios, strict=True)] for first, *row in rest]
    return True
