"""Linear equations on free numbers, nonnegative numbers and semidefinite matrices, in floats.

Certificates lie on the boundary of this cone, since a lemma is tight at every other solution. So
the work is done on a `Face`, which shrinks until it has an interior.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from splitting._checks import Array
from splitting.verify.proof.algebra import ONE, collect, combine

Column: TypeAlias = dict[Hashable, Fraction]
Direction: TypeAlias = dict[int, Fraction]
Table: TypeAlias = list[list[Fraction]]


@dataclass
class Cone:
    """Σ free·column + Σ scalar·column + Σ entry·column = target. A matrix lists its lower half."""

    free: list[Column] = field(default_factory=list)
    scalars: list[Column] = field(default_factory=list)
    matrices: list[list[list[Column]]] = field(default_factory=list)
    target: Column = field(default_factory=dict)


class Point(NamedTuple):
    free: list[Fraction]
    scalars: list[Fraction]
    matrices: list[Table]


class Centre(NamedTuple):
    """The values of a face's variables, their least eigenvalue, and the dual's scalars and matrices."""

    values: Array
    margin: float
    scalars: list[tuple[float, float]]
    matrices: list[tuple[Array, Array]]


class Face:
    """The scalars that are `kept`, and each matrix as UĜUᵀ, for the columns U in `bases`.

    Its variables are the free ones, the lower halves of each Ĝ, the kept scalars, and last a factor
    on the target, which makes the equations homogeneous.
    """

    def __init__(self, cone: Cone) -> None:
        self.cone, self.kept = cone, list(range(len(cone.scalars)))
        self.bases = [[{i: ONE} for i in range(len(matrix))] for matrix in cone.matrices]
        self.matrices = list(cone.matrices)

    def restrict(self, block: int, directions: list[Direction]) -> None:
        """Keep only these combinations of a matrix's present basis."""
        basis, old = self.bases[block], self.matrices[block]
        self.bases[block] = [combine(*((c, basis[i]) for i, c in u.items())) for u in directions]

        def entry(u: Direction, v: Direction) -> Column:
            pairs = ((c * d, max(i, j), min(i, j)) for i, c in u.items() for j, d in v.items())
            terms = [(weight, old[i][j]) for weight, i, j in pairs]
            return terms[0][1] if len(terms) == 1 and terms[0][0] == 1 else combine(*terms)

        self.matrices[block] = [
            [entry(u, v) for v in directions[: a + 1]] for a, u in enumerate(directions)
        ]

    @property
    def entries(self) -> list[tuple[int, int, int]]:
        orders = enumerate(map(len, self.matrices))
        return [(block, i, j) for block, n in orders for i in range(n) for j in range(i + 1)]

    def columns(self) -> list[Column]:
        entries = [(self.matrices[block][i][j], i == j) for block, i, j in self.entries]
        return [
            *self.cone.free,
            *(column if is_diagonal else combine((2, column)) for column, is_diagonal in entries),
            *(self.cone.scalars[i] for i in self.kept),
            combine((-1, self.cone.target)),
        ]

    def drop_plain_zeros(self) -> bool:
        """Nonnegative variables that sum to zero are zero. False if the target's factor is one."""
        while True:
            columns, entries, free = self.columns(), self.entries, len(self.cone.free)
            unsigned = {*range(free), *(free + n for n, (_, i, j) in enumerate(entries) if i != j)}
            signs: dict[Hashable, set[int]] = {}
            for place, column in enumerate(columns):
                for row, c in column.items():
                    signs.setdefault(row, set()).add(0 if place in unsigned else 2 * (c > 0) - 1)
            rows = {row for row, seen in signs.items() if seen in ({1}, {-1})}
            zeros = {place for place, column in enumerate(columns) if rows & column.keys()}
            if not zeros or len(columns) - 1 in zeros:
                return not zeros
            self.kept = [i for n, i in enumerate(self.kept, free + len(entries)) if n not in zeros]
            lost = {(block, i) for n, (block, i, _) in enumerate(entries, free) if n in zeros}
            for block in {block for block, _ in lost}:
                order = len(self.matrices[block])
                self.restrict(block, [{i: ONE} for i in range(order) if (block, i) not in lost])

    def split(self, values: Any) -> tuple[Any, list[list[list[Any]]], Any]:
        """The free values, each Ĝ, and the kept scalars followed by the factor."""
        free, entries = len(self.cone.free), self.entries
        matrices = [[[0] * len(matrix) for _ in matrix] for matrix in self.matrices]
        for (block, i, j), value in zip(entries, values[free:], strict=False):
            matrices[block][i][j] = matrices[block][j][i] = value
        return values[:free], matrices, values[free + len(entries) :]

    def lifted(self, block: int, small: Table) -> Table:
        """UĜUᵀ."""
        basis, order = self.bases[block], range(len(self.cone.matrices[block]))
        total = collect(
            ((i, j), c * d * entry)
            for u, row in zip(basis, small, strict=True)
            for v, entry in zip(basis, row, strict=True)
            for i, c in u.items()
            for j, d in v.items()
        )
        return [[total.get((i, j), Fraction(0)) for j in order] for i in order]

    def centre(self) -> Centre | None:
        """The point with the largest least eigenvalue, among those whose mean eigenvalue is 1."""
        E, inside, unit = self._arrays()
        count, total = E.shape[1], sparse.csr_array(inside.T @ unit)
        A = sparse.block_array([[E, None], [total.reshape(1, -1), None], [-inside, unit[:, None]]])
        b = np.concatenate((np.zeros(E.shape[0]), [unit.sum()], np.zeros(unit.size)))
        found = self._solve(np.append(np.zeros(count), -1.0), A, b, E.shape[0] + 1)
        if found is None:
            return None
        values, dual = np.array(found.x[:count]), np.array(found.z[E.shape[0] + 1 :])
        padded = np.concatenate((np.zeros(count - dual.size), dual / inside.data))
        (_, Gs, xs), (_, Zs, zs) = self.split(values), self.split(padded)
        matrices = [(np.array(G, float), np.array(Z, float)) for G, Z in zip(Gs, Zs, strict=True)]
        return Centre(values, found.x[count], list(zip(xs, zs, strict=True)), matrices)

    def leanest(self) -> Array | None:
        """The values with the least sum of scalars, when the target's factor is 1."""
        E, inside, unit = self._arrays()
        count = E.shape[1]
        A = sparse.vstack([E, sparse.eye_array(1, count, k=count - 1), -inside])
        b = np.concatenate((np.zeros(E.shape[0]), [1.0], np.zeros(unit.size)))
        cost = np.zeros(count)
        cost[count - 1 - len(self.kept) :] = 1 + np.linspace(0, 0.1, len(self.kept) + 1)  # no ties
        found = self._solve(cost, A, b, E.shape[0] + 1)
        return None if found is None else np.array(found.x)

    def _arrays(self) -> tuple[Any, Any, Array]:
        """The equations, the map into Clarabel's cone, and the identity in that cone."""
        columns, rows = self.columns(), dict[Hashable, int]()
        triples = [
            (rows.setdefault(row, len(rows)), place, float(c))
            for place, column in enumerate(columns)
            for row, c in column.items()
        ]
        i, j, values = np.reshape(triples, (-1, 3)).T
        E = sparse.csr_array((values, (i.astype(int), j.astype(int))), (len(rows), len(columns)))
        if rows:
            E = sparse.diags_array(1 / abs(E).max(axis=1).toarray().ravel()) @ E
        unit = np.array([*(i == j for _, i, j in self.entries), *[True] * (len(self.kept) + 1)])
        scales, free = np.where(unit, 1.0, math.sqrt(2)), len(self.cone.free)
        inside = sparse.diags_array(scales, offsets=free, shape=(unit.size, len(columns))).tocsr()
        return E, inside, unit.astype(float)

    def _solve(self, cost: Array, A: Any, b: Array, equations: int) -> Any:
        import clarabel

        cones = [clarabel.ZeroConeT(equations)]
        cones += [clarabel.PSDTriangleConeT(len(matrix)) for matrix in self.matrices if matrix]
        cones.append(clarabel.NonnegativeConeT(len(self.kept) + 1))
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads, settings.chordal_decomposition_enable = (
            False,
            1,
            False,
        )
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
        P = sparse.csc_matrix((cost.size, cost.size))
        found = clarabel.DefaultSolver(P, cost, sparse.csc_matrix(A), b, cones, settings).solve()
        is_usable = (
            "Infeasible" not in str(found.status) and np.isfinite([*found.x, *found.z]).all()
        )
        return found if is_usable else None
