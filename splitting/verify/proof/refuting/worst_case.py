"""Performance estimation: vectors and values that break a statement in a scalar setting."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from splitting._checks import Array
from splitting.verify.proof.algebra import CONSTANT, Sum, combine
from splitting.verify.proof.sdp.solver import minimised
from splitting.verify.proof.statement import Statement

MIN_VIOLATION = 1e-9  # left − right, relative to their coefficients; less may be the solver's error
GRAM_RANK_TOL = 1e-8  # a smaller eigenvalue of a Gram matrix with trace 1 may be that too
LOG_DET_ROUNDS = 3  # each is one more solve, and the first few lower the rank the most
LOG_DET_REGULARISATION = 0.01  # the δ of log det(G + δI); a smaller one gives harsher weights
SLACK_MARGIN = 10  # by how much a violation must exceed a constant that the claim allows


class WorstCase(NamedTuple):
    """Base vectors and function values, by name. Any other is zero."""

    dimension: int
    vectors: dict[str, Array]
    values: dict[str, float]

    def vector(self, v: Sum) -> Array:
        zero = np.zeros(self.dimension)
        return sum((float(c) * self.vectors.get(name, zero) for (name,), c in v.items()), zero)


def worst_cases(
    statement: Statement, units: dict[str, float], value_unit: float
) -> Iterator[WorstCase]:
    """Likely failures, the lowest dimension first. `units` has each free base vector's size."""
    program = _PerformanceEstimation(statement, units, value_unit)
    if (worst := program.worst()) is None:
        return
    low_rank = program.of_lower_rank(worst)
    for dimension in range(1, program.rank(low_rank) + 1):
        yield program.factored(low_rank, dimension)
    if low_rank is not worst:
        yield program.factored(worst, program.rank(worst))


class _PerformanceEstimation:
    """A point is the triangle of a Gram matrix of trace 1, then the function values."""

    def __init__(self, statement: Statement, units: dict[str, float], value_unit: float) -> None:
        functions = statement.functions.items()
        used = statement.symbols()
        self.bases = {name: i for i, name in enumerate(name for name in units if name in used)}
        self.values = [
            f"{name}({at})" for name, f in functions for at in f.points if name.islower()
        ]
        self.units, self.value_unit = np.array([units[name] for name in self.bases]), value_unit
        self.span = self._span(statement.equations)
        self.order = self.span.shape[1]
        self.triangle = np.tril_indices(self.order)
        self.svec = np.where(np.equal(*self.triangle), 1.0, math.sqrt(2))  # as Clarabel wants
        excess = combine((1, statement.left), (-1, statement.right))
        self.excess, self.constant = self._row(excess), float(excess.get(CONSTANT, 0))
        self.violation = _normalised(self.excess)
        slacks = map(statement.slack, statement.inequalities())
        self.slacks = [_normalised(self._row(slack)) for slack in slacks]

    def _span(self, equations: list[Sum]) -> Array:
        """The base vectors, as combinations of fewer on which the equations say nothing."""
        rows = [[float(e.get((name,), 0)) for name in self.bases] for e in equations]
        free = linalg.null_space(rows * self.units) if rows else np.eye(len(self.bases))
        return np.asarray(self.units[:, None] * free)

    def _row(self, scalar: Sum) -> Array:
        form = np.zeros((len(self.bases), len(self.bases)))
        for key, c in scalar.items():
            if len(key) == 2 and key[0] in self.bases and key[1] in self.bases:
                form[self.bases[key[0]], self.bases[key[1]]] += float(c)
        row = self._packed(self.span.T @ (form + form.T) / 2 @ self.span)
        values = [self.value_unit * float(scalar.get((name,), 0)) for name in self.values]
        row[self.svec.size :] = values
        return row

    def _packed(self, matrix: Array) -> Array:
        return np.append(self.svec * matrix[self.triangle], np.zeros(len(self.values)))

    def _gram(self, point: Array) -> Array:
        gram = np.zeros((self.order, self.order))
        gram[self.triangle] = gram.T[self.triangle] = point[: self.svec.size] / self.svec
        return gram

    def rank(self, point: Array) -> int:
        return int(np.sum(np.linalg.eigvalsh(self._gram(point)) > GRAM_RANK_TOL))

    def worst(self) -> Array | None:
        point = self._minimiser(-self.violation, -1.0) if self.violation.any() else None
        return point if point is not None and self.violation @ point > MIN_VIOLATION else None

    def of_lower_rank(self, worst: Array) -> Array:
        """Trade half the violation for a lower rank, by the log-det heuristic of Fazel et al."""
        best, point, half = worst, worst, float(self.violation @ worst) / 2
        for _ in range(LOG_DET_ROUNDS):
            if self.rank(best) == 1:
                break
            weights = linalg.inv(self._gram(point) + LOG_DET_REGULARISATION * np.eye(self.order))
            found = self._minimiser(_normalised(self._packed(weights)), half)
            if found is None:
                break
            best, point = min(best, found, key=self.rank), found
        return best

    def _minimiser(self, cost: Array, min_violation: float) -> Array | None:
        import clarabel

        trace, entries = self._packed(np.eye(self.order)), np.eye(self.svec.size, cost.size)
        A = -np.vstack([trace, self.violation, *self.slacks, entries])
        b = np.append([-1.0, -min_violation], np.zeros(len(A) - 2))
        cones = [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(1 + len(self.slacks))]
        cones.append(clarabel.PSDTriangleConeT(self.order))
        found = minimised(cost, A, b, cones)
        return None if found is None else np.array(found.x)

    def factored(self, point: Array, dimension: int) -> WorstCase:
        """Vectors of that dimension, from the largest eigenvalues of the Gram matrix."""
        sizes, axes = np.linalg.eigh(self._gram(point))
        vectors = self.span @ (axes[:, -dimension:] * np.sqrt(sizes[-dimension:]))
        vectors = linalg.qr(vectors.T, mode="r")[0].T  # a rotation that gives the start zeros
        scale = 1 / np.abs(vectors / self.units[:, None]).max()
        while scale**2 * (self.excess @ point) < -SLACK_MARGIN * self.constant:
            scale *= 10  # which leaves the digits as they are
        values = scale**2 * self.value_unit * point[self.svec.size :]
        named = dict(zip(self.bases, scale * vectors, strict=True))
        return WorstCase(dimension, named, dict(zip(self.values, values, strict=True)))


def _normalised(row: Array) -> Array:
    return row / (np.linalg.norm(row) or 1.0)
