"""From a trace to a `Statement`, with readable names and σ = 1."""

import itertools
from collections.abc import Iterable
from fractions import Fraction

from splitting.algorithms.core.state import State
from splitting.verify.families.base import is_plain_convex
from splitting.verify.proof.algebra import ONE, Sum, Word, adjoint, collect, monomial
from splitting.verify.proof.statement import SOLUTION, NamedPoint, Sampled, Smoothness, Statement
from splitting.verify.proof.trace.formal import FormalSum, Terms, Vector
from splitting.verify.proof.trace.functions import FormalFunction, SmoothFunction
from splitting.verify.proof.trace.signals import CaseSplit, NotHomogeneous
from splitting.verify.proof.trace.tracing import FormalRun


class Namer:
    """It turns a trace's vectors and scalars into plain sums.

    `labels` are the vectors that a reader knows, such as y[k], measured from the solution. `names`
    renames the trace's symbols, and `points` names each function's point, by its value's symbol.
    """

    def __init__(self, run: FormalRun) -> None:
        self.record = record = run.record
        self.labels = _labels(run)
        self.names = {name: name for name in record.origins if not name.startswith("#")}
        self.points: dict[str, str] = {}
        self.zeros = [atom for e in record.equations if len(e.terms) == 1 for _, atom in e.terms]
        for name, origin in record.origins.items():
            if origin.kind in ("prox", "subgradient", "subproblem", "inverse"):
                self.names[name] = self._label({(0, (name,)): ONE}, {*self.names.values()})
        for f in record.functions:
            taken = {SOLUTION}
            for point in f.points.values():
                taken.add(at := self._label(point.at.terms, taken))
                self.points[point.value], self.names[point.value] = at, f"{f.name}({at})"
                if isinstance(f, SmoothFunction) and point.slope is not None:
                    self.names[point.base] = f"w_{f.name}({at})"

    def _label(self, terms: Terms, taken: set[str]) -> str:
        bases = (name for base, name in self.names.items() if terms == {(0, (base,)): ONE})
        known = (name for name, v in self.labels.items() if v.terms == terms)
        spare = (f"v{n}" for n in itertools.count(1) if f"v{n}" not in self.names.values())
        return next(name for name in itertools.chain(bases, known, spare) if name not in taken)

    def plain(self, *parts: FormalSum, degree: int | None = None) -> list[Sum]:
        """The parts at σ = 1. They must all have one degree, which may be given."""
        degrees = {d for v in parts for d in self.record.degrees(v)}
        if len(degrees | {degree} - {None}) > 1:
            raise NotHomogeneous
        return [self._renamed(v) for v in parts]

    def _renamed(self, v: FormalSum) -> Sum:
        terms = ((key, c) for (_, key), c in v.terms.items() if not self._is_zero(key))
        return collect((self._key(v, key), c) for key, c in terms)

    def _is_zero(self, key: Word) -> bool:
        """An equation of one term, such as Ax̄ = 0 for a block with no function, is used at once."""
        spellings = key, adjoint(key)
        return any(word[-len(atom) :] == atom for atom in self.zeros for word in spellings)

    def _key(self, v: FormalSum, key: Word) -> Word:
        key = tuple(self.names.get(name, name) for name in key)
        return key if isinstance(v, Vector) or len(key) < 2 else monomial(key[:1], key[1:])

    def statement(self, title: str, left: FormalSum, right: FormalSum) -> Statement:
        record, sides = self.record, self.plain(left, right)
        return Statement(
            title,
            left=sides[0],
            right=sides[1],
            functions={f.name: self._sampled(f) for f in record.functions},
            equations=[self.plain(e)[0] for e in record.equations if len(e.terms) > 1],
            bounds=self._bounds(),
            spaces={self.names.get(name, name): space for name, space in record.spaces.items()},
            iterates=self._iterates(),
        )

    def _bounds(self) -> dict[str, tuple[Fraction, Fraction | None]]:
        letters = self.record.setting.declared.letters.items()
        every = ((letter, coupling.squared_bounds) for letter, (_, coupling) in letters)
        return {letter: bounds for letter, bounds in every if any(bounds)}

    def _iterates(self) -> dict[str, Sum]:
        """For the reader: each labelled vector that has one degree and is not a base vector."""
        others = ((name, v) for name, v in self.labels.items() if name not in self.names.values())
        return {name: self._renamed(v) for name, v in others if len({*self.record.degrees(v)}) < 2}

    def _sampled(self, f: FormalFunction) -> Sampled:
        points = {}
        for at, slope, value, base in f.points.values():
            (where,) = self.plain(at, degree=0)
            w = None if slope is None else self.plain(slope, degree=0)[0]
            points[self.points[value]] = NamedPoint(where, w, self.names.get(base, ""))
        if f.kind is not None:
            return Sampled(None, points, () if is_plain_convex(f.kind) else f.kind.slacks)
        assert isinstance(f, SmoothFunction)
        (_, word), scale = next(iter(f.curvature.terms.items()), ((0, ()), Fraction(0)))
        return Sampled(Smoothness(f.strong.value, scale, "".join(word)), points)

    def require_majorant_if_used(self, statement: Statement) -> None:
        """A Lipschitz constant describes a gradient, unless the method itself uses Σ̂."""
        setting = self.record.setting
        for block in setting.blocks:
            is_described = block.by_majorant or block.quadratic
            if not is_described and f"Σ̂_{block.f}" in statement.symbols():
                raise CaseSplit(setting.narrowed(block.name, by_majorant=True))


def _labels(run: FormalRun) -> dict[str, Vector]:
    """Each vector of each state, and of each point that was asked for."""
    states = _errors(run, enumerate(run.states, run.window.first), run.fixed)
    points = _errors(run, run.u.found.items(), run.solution)
    # A state may call something else y, as Nesterov's method does.
    others = {n for n, v in points.items() if n in states and v.terms != states[n].terms}
    return states | {f"u.{name}" if name in others else name: v for name, v in points.items()}


def _errors(run: FormalRun, states: Iterable[tuple[int, State]], fixed: State) -> dict[str, Vector]:
    solution = run.pieces(fixed)
    return {
        run.label(name, step): v - solution[name]
        for step, state in states
        for name, v in run.pieces(state).items()
        if name in solution
    }
