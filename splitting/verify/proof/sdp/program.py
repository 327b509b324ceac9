"""A semidefinite program: linear equations on free numbers, nonnegative ones and matrices ⪰ 0.

Certificates lie on the boundary of the cone, since a lemma is tight at every other solution. So
the work is done on a `Face`, which facial reduction shrinks until it has an interior.
"""

from collections.abc import Hashable
from copy import copy
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from splitting.verify.proof.algebra import ONE, collect, combine

type Column = dict[Hashable, Fraction]  # a variable's coefficients, by row
type Direction = dict[int, Fraction]  # a sparse vector
type Table = list[list[Fraction]]


@dataclass
class ConicProgram:
    """Σ free·column + Σ scalar·column + Σ entry·column = target. A matrix lists its lower half."""

    free: list[Column] = field(default_factory=list)
    scalars: list[Column] = field(default_factory=list)
    matrices: list[list[list[Column]]] = field(default_factory=list)
    target: Column = field(default_factory=dict)


class ExactPoint(NamedTuple):
    free: list[Fraction]
    scalars: list[Fraction]
    matrices: list[Table]


class Face:
    """The scalars that are `kept`, and each matrix as UĜUᵀ, for the columns U in `bases`.

    Its variables are the free ones, the lower halves of each Ĝ, the kept scalars, and last a factor
    on the target, which makes the equations homogeneous.
    """

    def __init__(self, program: ConicProgram) -> None:
        self.program, self.kept = program, list(range(len(program.scalars)))
        self.bases = [[{i: ONE} for i in range(len(matrix))] for matrix in program.matrices]
        self.matrices = list(program.matrices)

    def keeping(self, kept: list[int]) -> Face:
        """A copy with only these scalars, which can be restricted without changing this one."""
        face = copy(self)
        face.kept, face.bases, face.matrices = kept, list(self.bases), list(self.matrices)
        return face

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

    @property
    def is_diagonal(self) -> list[bool]:
        """For each variable after the free ones. Scalars count as diagonal."""
        return [i == j for _, i, j in self.entries] + [True] * (len(self.kept) + 1)

    def columns(self) -> list[Column]:
        entries = [(self.matrices[block][i][j], i == j) for block, i, j in self.entries]
        return [
            *self.program.free,
            *(column if is_diagonal else combine((2, column)) for column, is_diagonal in entries),
            *(self.program.scalars[i] for i in self.kept),
            combine((-1, self.program.target)),
        ]

    def presolve(self) -> bool:
        """Nonnegative variables that sum to zero are zero. False if the target's factor is one."""
        while True:
            columns, entries, free = self.columns(), self.entries, len(self.program.free)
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

    def split(self, values: list[Fraction]) -> tuple[list[Fraction], list[Table], list[Fraction]]:
        """The free values, each Ĝ, and the kept scalars followed by the factor."""
        free, entries = len(self.program.free), self.entries
        matrices = [[[Fraction(0)] * len(matrix) for _ in matrix] for matrix in self.matrices]
        for (block, i, j), value in zip(entries, values[free:], strict=False):
            matrices[block][i][j] = matrices[block][j][i] = value
        return values[:free], matrices, values[free + len(entries) :]

    def lifted(self, block: int, small: Table) -> Table:
        """UĜUᵀ."""
        basis, order = self.bases[block], range(len(self.program.matrices[block]))
        total = collect(
            ((i, j), c * d * entry)
            for u, row in zip(basis, small, strict=True)
            for v, entry in zip(basis, row, strict=True)
            for i, c in u.items()
            for j, d in v.items()
        )
        return [[total.get((i, j), Fraction(0)) for j in order] for i in order]
