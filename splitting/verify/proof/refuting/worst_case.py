"""The dual of the search for a certificate: vectors and values that break a flat statement."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from splitting._checks import Array
from splitting.verify.proof.algebra import CONSTANT, Sum, combine
from splitting.verify.proof.sdp.solver import minimised
from splitting.verify.proof.statement import Statement

LEAST_GAIN = 1e-9  # of left over right, relative to their coefficients; less may be solver error
NEGLIGIBLE = 1e-8  # an eigenvalue of a Gram matrix whose trace is 1
ROUNDS = 3  # of lowering the rank


class Witness(NamedTuple):
    """Base vectors and function values, by name. Any other is zero."""

    dimension: int
    vectors: dict[str, Array]
    values: dict[str, float]

    def vector(self, v: Sum) -> Array:
        zero = np.zeros(self.dimension)
        return sum((float(c) * self.vectors.get(name, zero) for (name,), c in v.items()), zero)


def witnesses(
    statement: Statement, units: dict[str, float], value_unit: float
) -> Iterator[Witness]:
    """Likely failures, the lowest dimension first. `units` has each free base vector's size."""
    program = _Program(statement, units, value_unit)
    if (worst := program.worst()) is None:
        return
    thin = program.thinned(worst)
    for dimension in range(1, program.rank(thin) + 1):
        yield program.witness(thin, dimension)
    if thin is not worst:
        yield program.witness(worst, program.rank(worst))


class _Program:
    """A point is the triangle of a Gram matrix of trace 1, then the function values."""

    def __init__(self, statement: Statement, units: dict[str, float], value_unit: float) -> None:
        functions = statement.functions.items()
        used = {name for v in statement.sums() for key in v for name in key}
        self.bases = {name: i for i, name in enumerate(name for name in units if name in used)}
        self.values = [f"{name}({at})" for name, f in functions for at in f.points]
        self.units, self.value_unit = np.array([units[name] for name in self.bases]), value_unit
        self.span = self._span(statement.equations)
        self.order = self.span.shape[1]
        self.triangle = np.tril_indices(self.order)
        self.stretch = np.where(np.equal(*self.triangle), 1.0, math.sqrt(2))  # as Clarabel wants
        excess = combine((1, statement.left), (-1, statement.right))
        self.excess, self.constant = self._row(excess), float(excess.get(CONSTANT, 0))
        self.gain = _normalised(self.excess)
        facts = (f.excess(fact) for name, f in functions for fact in f.facts(name))
        self.facts = [_normalised(self._row(fact)) for fact in facts]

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
        row[self.stretch.size :] = values
        return row

    def _packed(self, matrix: Array) -> Array:
        return np.append(self.stretch * matrix[self.triangle], np.zeros(len(self.values)))

    def _gram(self, point: Array) -> Array:
        gram = np.zeros((self.order, self.order))
        gram[self.triangle] = gram.T[self.triangle] = point[: self.stretch.size] / self.stretch
        return gram

    def rank(self, point: Array) -> int:
        return int(np.sum(np.linalg.eigvalsh(self._gram(point)) > NEGLIGIBLE))

    def worst(self) -> Array | None:
        point = self._minimiser(-self.gain, least_gain=-1.0) if self.gain.any() else None
        return point if point is not None and self.gain @ point > LEAST_GAIN else None

    def thinned(self, worst: Array) -> Array:
        """Trade half the gain for a lower rank, by the log-det heuristic of Fazel et al."""
        best, point, half = worst, worst, float(self.gain @ worst) / 2
        for _ in range(ROUNDS):
            if self.rank(best) == 1:
                break
            weights = linalg.inv(self._gram(point) + 0.01 * np.eye(self.order))
            found = self._minimiser(_normalised(self._packed(weights)), half)
            if found is None:
                break
            best, point = min(best, found, key=self.rank), found
        return best

    def _minimiser(self, cost: Array, least_gain: float) -> Array | None:
        import clarabel

        trace, entries = self._packed(np.eye(self.order)), np.eye(self.stretch.size, cost.size)
        A = -np.vstack([trace, self.gain, *self.facts, entries])
        b = np.append([-1.0, -least_gain], np.zeros(len(A) - 2))
        cones = [
            clarabel.ZeroConeT(1),
            clarabel.NonnegativeConeT(1 + len(self.facts)),
            clarabel.PSDTriangleConeT(self.order),
        ]
        found = minimised(cost, A, b, cones)
        return None if found is None else np.array(found.x)

    def witness(self, point: Array, dimension: int) -> Witness:
        sizes, axes = np.linalg.eigh(self._gram(point))
        vectors = self.span @ (axes[:, -dimension:] * np.sqrt(sizes[-dimension:]))
        vectors = linalg.qr(vectors.T, mode="r")[0].T  # a rotation that gives the start zeros
        scale = 1 / np.abs(vectors / self.units[:, None]).max()
        while scale**2 * (self.excess @ point) < -10 * self.constant:  # outgrow a claim's slack
            scale *= 10
        values = scale**2 * self.value_unit * point[self.stretch.size :]
        return Witness(
            dimension,
            dict(zip(self.bases, scale * vectors, strict=True)),
            dict(zip(self.values, values, strict=True)),
        )


def _normalised(row: Array) -> Array:
    return row / (np.linalg.norm(row) or 1.0)
