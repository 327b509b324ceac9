"""A face's equations in exact arithmetic: a guess for some variables determines the others."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import optimize

from splitting._budget import checkpoint
from splitting.verify.proof.algebra import ONE
from splitting.verify.proof.sdp.program import Column, ExactPoint, Face

type Rationals = dict[int, Any]  # flint's, which has no types, by the variable's place

MAX_REPAIRED_GAP = 1e-9  # no larger gap comes from reading a float as a rational number
MIN_REPAIR_WEIGHT = 1e-9  # relative to the gap; a smaller one is the rounding of least squares
REPAIR_ITERATIONS_PER_ENTRY = 50  # SciPy's default limit is meant for less degenerate problems
PIVOT_THRESHOLD = Fraction(1, 1000)  # a smaller pivot would magnify the errors of a guess


def first_solution(face: Face, guesses: Iterable[list[Fraction]]) -> ExactPoint | None:
    """The first solution in the cone whose undetermined variables are those of a guess.

    The scalars that the face has dropped come after the target's factor. They stay zero, unless a
    float such as FISTA's t, read as a rational, has left the equations just short of solvable.
    """
    columns, program = face.columns(), face.program
    dropped = sorted(set(range(len(program.scalars))) - set(face.kept))
    factor = len(columns) - 1
    columns += [program.scalars[i] for i in dropped]
    ranks = [0] * len(program.free) + [1] * len(face.entries) + [2] * len(face.kept)
    pivots, rest = _eliminate(_rows(columns), dict(enumerate(ranks)))
    if (repair := _repair(rest, factor, range(factor + 1, len(columns)))) is None:
        return None
    for guess in guesses:
        values = _substituted(pivots, dict(enumerate(map(_exact, [*guess[:-1], ONE]))) | repair)
        free, matrices, kept = face.split([values[n] for n in range(factor + 1)])
        if min(kept) >= 0 and all(map(_is_semidefinite, matrices)):
            scalars = dict(zip(face.kept, kept, strict=False))
            scalars |= {i: values.get(n, 0) for n, i in enumerate(dropped, factor + 1)}
            tables = ([[*map(_fraction, row)] for row in matrix] for matrix in matrices)
            return ExactPoint(
                [*map(_fraction, free)],
                [_fraction(scalars[i]) for i in range(len(scalars))],
                [face.lifted(block, table) for block, table in enumerate(tables)],
            )
    return None


def _repair(rows: list[Rationals], factor: int, places: range) -> Rationals | None:
    """Nonnegative values of the dropped scalars, at `places`, that meet the rows left over."""
    gaps = [row.get(factor, 0) for row in rows]
    if not any(gaps):
        return {}
    A = np.array([[float(row.get(place, 0)) for place in places] for row in rows])
    size = max(map(abs, gaps))
    if not places or float(size) > MAX_REPAIRED_GAP:
        return None
    limit = REPAIR_ITERATIONS_PER_ENTRY * A.size
    weights = optimize.nnls(A, [float(-gap / size) for gap in gaps], maxiter=limit)[0]
    used = {n for n, weight in zip(places, weights, strict=True) if weight > MIN_REPAIR_WEIGHT}
    kept = [{n: c for n, c in row.items() if n in used or n == factor} for row in rows]
    pivots, rest = _eliminate(kept, dict.fromkeys(used, 0))
    values = _substituted(pivots, {factor: _exact(ONE)})
    return None if rest or min(values.values()) < 0 else values


def solutions(face: Face) -> list[list[int]]:
    """A basis of the equations' solutions, less those that move only free variables."""
    columns, free = face.columns(), len(face.program.free)
    ranks = {place: int(place >= free) for place in range(len(columns))}
    pivots, _ = _eliminate(_rows(columns), ranks, threshold=Fraction(0))
    basis = []
    for place in range(free, len(columns)):
        if place not in pivots:
            values = _substituted(pivots, {place: _exact(ONE)})
            common = math.lcm(*(int(c.q) for c in values.values()))
            basis.append([int(values.get(n, 0) * common) for n in range(len(columns))])
    return basis


def _exact(value: Fraction) -> Any:
    from flint import fmpq

    return fmpq(value.numerator, value.denominator)


def _fraction(value: Any) -> Fraction:
    return Fraction(int(value.p), int(value.q)) if value else Fraction(0)


def _rows(columns: list[Column]) -> list[Rationals]:
    rows: dict[object, Rationals] = {}
    for place, column in enumerate(columns):
        for row, c in column.items():
            rows.setdefault(row, {})[place] = _exact(c)
    return sorted(rows.values(), key=len)


def _eliminate(
    rows: list[Rationals], ranks: Mapping[int, int], threshold: Fraction = PIVOT_THRESHOLD
) -> tuple[dict[int, Rationals], list[Rationals]]:
    """Sparse Gaussian elimination: each pivot's row, in order, and the rows left without one.

    A variable of lower rank is preferred as a pivot, and one without a rank is never taken. Nor is
    one below `threshold` times the row's largest.
    """
    counts = Counter(place for row in rows for place in row)
    pivots: dict[int, Rationals] = {}
    rest = []
    for row in rows:
        checkpoint()
        for pivot, earlier in pivots.items():
            if factor := row.get(pivot):
                for place, c in earlier.items():
                    if entry := row.pop(place, 0) - factor * c:
                        row[place] = entry
        usable = [place for place in row if place in ranks]
        if not usable:
            rest += [row] if row else []
            continue
        sizes = {place: abs(row[place]) for place in usable}
        least = max(sizes.values()) * _exact(threshold)
        steady = [place for place in usable if sizes[place] >= least]
        pivot = min(steady, key=lambda n: (ranks[n], counts[n] / sizes[n]))
        pivots[pivot] = {place: c / row[pivot] for place, c in row.items()}
    return pivots, rest


def _substituted(pivots: dict[int, Rationals], known: Rationals) -> Rationals:
    values, zero = dict(known), _exact(Fraction(0))
    for pivot, row in reversed(pivots.items()):
        checkpoint()
        shared = (row.keys() & values.keys()) - {pivot}
        values[pivot] = -sum((row[n] * values[n] for n in shared if values[n]), zero)
    return values


def _is_semidefinite(matrix: list[list[Any]]) -> bool:
    while matrix:
        checkpoint()
        (pivot, *top), *rest = matrix
        if pivot < 0 or (pivot == 0 and any(top)):
            return False
        ratios = [entry / (pivot or 1) for entry in top]
        matrix = [[a - first * r for a, r in zip(row, ratios, strict=True)] for first, *row in rest]
    return True
