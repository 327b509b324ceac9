"""An inequality and its hypotheses, as plain rational data with readable names."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

from splitting.verify.proof import algebra
from splitting.verify.proof.algebra import ONE, Sum, Word, apply, collect, combine, inner, squared
from splitting.verify.proof.checker import ADJOINT
from splitting.verify.proof.trace.formal import Linear, Vector
from splitting.verify.proof.trace.record import Function, Record, SmoothTerm
from splitting.verify.proof.trace.signals import NotHomogeneous

SOLUTION = "solution"


class Smoothness(NamedTuple):
    """The gradient is strong·v + scale·by·w, where `by` is a letter or, if empty, the identity."""

    strong: Fraction
    scale: Fraction
    by: str


class Sample(NamedTuple):
    at: Sum
    slope: Sum | None
    made: str = ""  # the base vector that its call made


class Fact(NamedTuple):
    """The function at `to` lies above its tangent at `base`; if `sharp`, by a square."""

    function: str
    to: str
    base: str
    sharp: bool


@dataclass
class Sampled:
    """A function, measured from its tangent at the solution, at named points."""

    smooth: Smoothness | None
    points: dict[str, Sample]

    def facts(self, name: str) -> Iterator[Fact]:
        sloped = [SOLUTION, *(at for at, point in self.points.items() if point.slope is not None)]
        for to in (SOLUTION, *self.points):
            yield from (Fact(name, to, base, bool(self.smooth)) for base in sloped if base != to)
            if self.smooth and to != SOLUTION:  # weaker, but it leaves the squares untouched
                yield Fact(name, to, SOLUTION, False)

    def excess(self, fact: Fact) -> Sum:
        """What the fact says is nonnegative."""
        to, base = (self.points.get(at, Sample({}, {})) for at in (fact.to, fact.base))
        move, w = combine((1, to.at), (-1, base.at)), base.slope or {}
        ends = [(1, fact.to), (-1, fact.base)]
        rise: Sum = {(f"{fact.function}({at})",): sign * ONE for sign, at in ends if at != SOLUTION}
        if self.smooth is None:
            return combine((1, rise), (-1, inner(w, move)))
        strong, scale, by = self.smooth
        gradient = combine((strong, base.at), (scale, apply(by, w)))
        turn = combine((1, to.slope or {}), (-1, w)) if fact.sharp else {}
        squares = combine((strong, squared(move)), (scale, squared(turn, by)))
        return combine((1, rise), (-1, inner(gradient, move)), (Fraction(-1, 2), squares))


@dataclass
class Statement:
    """left ≤ right. A name in `windows` stands for a Lyapunov function at those vectors."""

    title: str
    left: Sum
    right: Sum
    functions: dict[str, Sampled]
    equations: list[Sum]
    gain: Fraction | None  # a bound on ‖A‖²
    spaces: dict[str, str]
    iterates: dict[str, Sum] = field(default_factory=dict)
    windows: dict[str, dict[str, Sum]] = field(default_factory=dict)

    def sums(self) -> Iterator[Sum]:
        yield from (self.left, self.right, *self.equations)
        yield from (v for window in self.windows.values() for v in window.values())
        for f in self.functions.values():
            yield from (v for point in f.points.values() for v in (point.at, point.slope) if v)

    def prune(self) -> None:
        """Drop each point that nothing else mentions. Such a point exists anyway."""
        while True:
            uses = [{name for key in v for name in key} for v in self.sums()]
            idle = [
                (f, at)
                for name, f in self.functions.items()
                for at, point in f.points.items()
                if _is_idle(f"{name}({at})", point, uses)
            ]
            if not idle:
                return
            for f, at in idle:
                del f.points[at]


def _is_idle(value: str, point: Sample, uses: list[set[str]]) -> bool:
    if any(value in names for names in uses):
        return False
    if point.slope is None:
        return True
    own = sum(any(point.made in key for key in v) for v in (point.at, point.slope))
    return sum(point.made in names for names in uses) == own


def degree(v: Linear, record: Record) -> int:
    """In √σ, of the first term."""
    return next(iter(_degrees(v, record)), 0)


def _degrees(v: Linear, record: Record) -> list[int]:
    def of(name: str) -> int:
        return -record.setting.scaled if name in ADJOINT else record.degrees.get(name, 0)

    return [2 * power + sum(map(of, key)) for power, key in v.terms]


class Namer:
    """Turns a trace's vectors and scalars into plain sums, in the units where σ is 1.

    `labels` are the vectors that a reader knows, by name and measured from the solution.
    """

    def __init__(self, record: Record, labels: dict[str, Vector]) -> None:
        self.record, self.labels = record, labels
        self.names = {name: name for name in record.origins if not name.startswith("#")}
        self.points: dict[str, str] = {}
        self.zeros = [atom for e in record.equations if len(e.terms) == 1 for _, atom in e.terms]
        for name, origin in record.origins.items():
            if origin.kind in ("prox", "subgradient", "subproblem"):
                self.names[name] = self._label({(0, (name,)): ONE}, self.names.values())
        for f in record.functions:
            self._name_points(f)

    def _label(self, terms: Any, taken: Iterable[str]) -> str:
        taken = set(taken)
        bases = (name for base, name in self.names.items() if terms == {(0, (base,)): ONE})
        known = (name for name, v in self.labels.items() if v.terms == terms)
        spare = (f"v{n}" for n in range(1, 10**6) if f"v{n}" not in self.names.values())
        return next(name for names in (bases, known, spare) for name in names if name not in taken)

    def _name_points(self, f: Function) -> None:
        taken = {SOLUTION}
        for point in f.points.values():
            taken.add(at := self._label(point.at.terms, taken))
            self.points[point.value], self.names[point.value] = at, f"{f.name}({at})"
            if isinstance(f, SmoothTerm) and point.slope is not None:
                self.names[point.made] = f"w_{f.name}({at})"

    def plain(self, *parts: Linear, expected: int | None = None) -> list[Sum]:
        """The parts, which must all have one degree."""
        degrees = {d for v in parts for d in _degrees(v, self.record)}
        if len(degrees | {expected} - {None}) > 1:
            raise NotHomogeneous
        return [
            collect(
                (self._key(v, key), c) for (_, key), c in v.terms.items() if not self._is_zero(key)
            )
            for v in parts
        ]

    def _is_zero(self, key: Word) -> bool:
        """An equation of one term, such as Ax̄ = 0 for a block with no function, is used at once."""
        spellings = key, algebra.adjoint(key)
        return any(word[-len(atom) :] == atom for atom in self.zeros for word in spellings)

    def _key(self, v: Linear, key: Word) -> Word:
        key = tuple(self.names.get(name, name) for name in key)
        return key if isinstance(v, Vector) or len(key) < 2 else algebra.monomial(key[:1], key[1:])

    def statement(self, title: str, left: Linear, right: Linear) -> Statement:
        record, sides = self.record, self.plain(left, right)
        return Statement(
            title,
            left=sides[0],
            right=sides[1],
            functions={f.name: self._sampled(f) for f in record.functions},
            equations=[self.plain(e)[0] for e in record.equations if len(e.terms) > 1],
            gain=record.setting.gain if "A" in record.spaces else None,
            spaces={self.names.get(name, name): space for name, space in record.spaces.items()},
            iterates=self._iterates(),
        )

    def _iterates(self) -> dict[str, Sum]:
        """For the reader: each labelled vector that is not a base vector."""
        named = set(self.names.values())
        is_even = {name: len(set(_degrees(v, self.record))) < 2 for name, v in self.labels.items()}
        shown = (name for name in self.labels if name not in named and is_even[name])
        return {name: self.plain(self.labels[name])[0] for name in shown}

    def _sampled(self, f: Function) -> Sampled:
        points = {}
        for at, slope, value, made in f.points.values():
            where, *slopes = self.plain(at, *([] if slope is None else [slope]), expected=0)
            sample = Sample(where, slopes[0] if slopes else None, self.names.get(made, ""))
            points[self.points[value]] = sample
        if not isinstance(f, SmoothTerm):
            return Sampled(None, points)
        (_, word), scale = next(iter(f.curvature.terms.items()), ((0, ()), Fraction(0)))
        return Sampled(Smoothness(f.strong.value, scale, "".join(word)), points)
