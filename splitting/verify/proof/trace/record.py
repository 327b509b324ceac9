"""What a trace learns: its base vectors, its letters, and the equations between them.

A new point is the solution plus a new base vector, and a function is measured from its tangent at
the solution. So the solution itself cancels from a true lemma, and from no method that forgets c.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from splitting.verify.proof.algebra import ADJOINT, ONE, Space
from splitting.verify.proof.trace.formal import Exact, FormalSum, Vector
from splitting.verify.proof.trace.maps import InverseLetter, Map
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.proof.trace.signals import Untraceable

INVERTIBLE = "each operator with which the code solves a linear system is invertible"
MAX_ORACLE_CALLS = 200  # stops an inner loop; no certificate of that size could be found anyway


class Origin(NamedTuple):
    """How a replay finds a base vector or a value: by this kind of call, with these arguments."""

    kind: str
    side: str = ""
    arguments: tuple[Any, ...] = ()


class TermRule(NamedTuple):
    """A proximal term that was left to a rule: S = P − share·Σ̂, for any P ⪰ 0."""

    side: str
    S: Map
    share: Exact


@dataclass
class Record:
    """All that one trace has met. A base vector is a symbol for a vector that is new to it."""

    setting: Setting
    solution: dict[str, Vector] = field(default_factory=dict)  # of each block, by its name
    spaces: dict[str, Space] = field(default_factory=dict)  # of base vectors and letters' images
    base_degrees: dict[str, int] = field(default_factory=dict)  # in √σ
    origins: dict[str, Origin] = field(default_factory=dict)
    functions: list[Any] = field(default_factory=list)  # each `FormalFunction` adds itself
    equations: list[Vector] = field(default_factory=list)  # vectors that are zero
    rules: dict[str, TermRule] = field(default_factory=dict)  # by the letter of P
    replaced: set[str] = field(default_factory=set)  # rules that the solver no longer holds
    hypotheses: list[str] = field(default_factory=list)  # those that the code has added
    outputs: dict[Hashable, Vector] = field(default_factory=dict)  # a call, repeated, agrees
    proximal_terms: dict[Hashable, Map] = field(default_factory=dict)  # and so does a rule
    # For each operator H, by its terms, the pairs (b, w) that are known to have Hw = b.
    solves: dict[Hashable, list[tuple[Vector, Vector]]] = field(default_factory=dict)
    inverses: dict[Hashable, Map] = field(default_factory=dict)
    has_sweeps: bool = False

    def new_name(self, origin: Origin, name: str = "") -> str:
        if len(self.origins) >= MAX_ORACLE_CALLS:
            raise Untraceable(f"it makes over {MAX_ORACLE_CALLS} calls to the problem's functions")
        name = name or f"#{len(self.origins)}"
        while name in self.origins:  # two vectors under one name would be taken as equal
            name += "′"
        self.origins[name] = origin
        return name

    def new_vector(self, space: Space, origin: Origin, name: str = "", degree: int = 0) -> Vector:
        name = self.new_name(origin, name)
        self.spaces[name], self.base_degrees[name] = space, degree
        return Vector({(0, (name,)): ONE}, space)

    def letter(self, name: str, source: Space, target: Space) -> Map:
        return Map({(0, (name,)): ONE}, source, target, self._inverse)

    def solved(self, H: Map, b: Vector, w: Vector) -> None:
        """Note that Hw = b."""
        self.equations.append(H.matvec(w) - b)
        self.solves.setdefault(frozenset(H.terms.items()), []).append((b, w))

    def _inverse(self, H: Map) -> Map:
        if (key := frozenset(H.terms.items())) not in self.inverses:
            letter = InverseLetter(f"the inverse {len(self.inverses)}")
            letter.solve = partial(self._solution, H)
            self.inverses[key] = self.letter(letter, H.source, H.source)
        return self.inverses[key]

    def _solution(self, H: Map, b: Vector) -> Vector:
        """As H is injective, a combination of earlier right sides has that of their solutions."""
        self.hypotheses.append(INVERTIBLE)
        rows: list[tuple[Vector, Vector]] = []
        for pair in self.solves.get(frozenset(H.terms.items()), []):
            if (row := _reduced(*pair, rows))[0].terms:
                rows.append(row)
        rest, w = _reduced(b.within(H.source), Vector({}, H.source), rows)
        if not rest.terms:
            return -w
        degree = self.degree(rest) - self.degree(H)
        new = self.new_vector(H.source, Origin("inverse", "", (H, rest)), degree=degree)
        self.solved(H, rest, new)
        return new - w

    def degrees(self, v: FormalSum) -> list[int]:
        """The power of √σ by which each term changes, in the units that make σ 1."""
        return [2 * power + sum(map(self._degree_of, key)) for power, key in v.terms]

    def _degree_of(self, name: str) -> int:
        return -self.setting.scaled if name in ADJOINT else self.base_degrees.get(name, 0)

    def degree(self, v: FormalSum) -> int:
        """That of the first term."""
        return next(iter(self.degrees(v)), 0)


def _reduced(b: Vector, w: Vector, rows: list[tuple[Vector, Vector]]) -> tuple[Vector, Vector]:
    """The pair, less the multiples of the rows that take each one's first atom out of b."""
    for right_side, solution in rows:
        (power, pivot), c = next(iter(right_side.terms.items()))
        for ratio in [Exact(d / c, n - power) for (n, atom), d in b.terms.items() if atom == pivot]:
            b, w = b - ratio * right_side, w - ratio * solution
    return b, w
