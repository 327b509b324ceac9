"""The inequalities from which convergence or a linear rate follows, for one traced method."""

from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

from splitting.algorithms.core.stepping import checked_step
from splitting.verify.proof.algebra import ADJOINT, ONE, Sum, apply, combine, squared
from splitting.verify.proof.checker import CONVERGES, FINITE_DIMENSION
from splitting.verify.proof.lyapunov import LyapunovTemplate
from splitting.verify.proof.measures import Measures
from splitting.verify.proof.naming import Namer
from splitting.verify.proof.statement import Statement
from splitting.verify.proof.trace.cases import Tracer
from splitting.verify.proof.trace.formal import Scalar, Vector, as_vector
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.proof.trace.signals import Untraceable, reraising_signals
from splitting.verify.proof.trace.tracing import FormalRun, Window
from splitting.verify.proof.units import Units, order_of, unit_of
from splitting.verify.rationals import exact_text
from splitting.verify.trial import SolverFactory

MAX_MEMORY = 8  # the program grows quickly with it, and each further state adds less
ROUNDED_WEIGHTS = 1e-12  # a smaller move at the solution comes from reading floats one by one
V_NOW, V_NEXT = "V[k]", "V[k+1]"


class LyapunovTrace:
    """One trace of `memory` + 1 steps from a free state, with what the inequalities measure."""

    def __init__(self, make_solver: SolverFactory, memory: int, setting: Setting) -> None:
        tracer = Tracer(make_solver, setting)
        if not tracer.is_stationary:
            raise Untraceable(
                "its state holds a number that changes, so each step is another map; if a vector "
                "starts as 0 or None, start it as np.zeros_like(u.y)"
            )
        _require_fixed_point(tracer.trace(Window(0, 0)))
        self.memory = memory
        self.run = run = tracer.trace(Window(0, memory + 1, is_free=True, is_general=True))
        self.measures = measures = Measures(run)
        with reraising_signals():
            residual = measures.kkt_residual()
            error = measures.pieces(map(as_vector, run.u.at(memory + 1) - run.solution))
        self.namer = Namer(run)
        self.residual = [(letter, self.plain(v)) for letter, v in residual]
        self.error = [(letter, self.plain(v)) for letter, v in error]
        self.states = [
            {leaf: self.plain(measures.error(leaf, step)) for leaf in measures.inputs}
            for step in range(memory + 2)
        ]
        self.namer.require_majorant_if_used(Conditions(self, {}).decrease)

    def plain(self, v: Vector) -> Sum:
        return self.namer.plain(v)[0]

    def statement(self, title: str, left: Sum, right: Sum) -> Statement:
        return replace(self.namer.statement(title, Scalar({}), Scalar({})), left=left, right=right)


def _require_fixed_point(run: FormalRun) -> None:
    """No Lyapunov function exists otherwise, and the cause is easy to miss."""
    with reraising_signals():
        following = run.pieces(checked_step(run.solver, run.fixed))
    before = run.pieces(run.fixed)
    moves = (following[name] - before[name] for name in following.keys() & before.keys())
    if any(abs(c) < ROUNDED_WEIGHTS for v in moves for c in v.terms.values()):
        raise Untraceable(
            "its weights add up to 1 only to within rounding, so the solution is no fixed point; "
            "write a·u + (1 − a)·v as v + a·(u − v)"
        )


class NormTerm(NamedTuple):
    """The square of a part of the state, through a letter, and its weight."""

    leaf: str
    letter: str
    weight: Fraction


class Conditions:
    """The statements of a proof. Each square in them is weighted to be near 1 in the `units`."""

    def __init__(self, trace: LyapunovTrace, units: Units) -> None:
        self.trace, self.units = trace, units
        self.norm = self._terms(every=False)
        self.seminorms = [term for term in self._terms(every=True) if term not in self.norm]
        wider, (*_, now, following) = self.norm + self.seminorms, trace.states
        move = {leaf: combine((1, following[leaf]), (-1, now[leaf])) for leaf in now}
        distances = combine(*((1, measured(wider, state)) for state in trace.states))
        residual, error = self._squares(trace.residual), self._squares(trace.error)

        # V is put into these by the methods below.
        state = trace.statement
        self.decrease = state("V decreases by the step", measured(self.norm, move), {})
        self.lower = state("V bounds the distance", measured(self.norm, now), {})
        self.residual = state("The step bounds the KKT residual", residual, measured(wider, move))
        self.upper = state("The distances bound V and the point", error, distances)

        self.residual.prune()
        self.decrease.prune()
        self.template = LyapunovTemplate(trace.measures, trace.namer, self.decrease)
        first, second = self.template.windows
        self.decrease.windows = {V_NOW: first, V_NEXT: second}
        self.lower.windows, self.upper.windows = {V_NOW: first}, {V_NEXT: second}
        self.lower.prune()
        self.upper.prune()

    def _terms(self, every: bool) -> list[NormTerm]:
        measures, free = self.trace.measures, self.trace.states[0]
        return [
            NormTerm(leaf, letter, self._weight(letter, free[leaf]))
            for leaf in measures.inputs
            for letter in measures.letters(measures.vectors[0][leaf].space, every)
        ]

    def _weight(self, letter: str, v: Sum) -> Fraction:
        terms = _square(letter, v).items() if self.units else ()
        return 1 / order_of(c * unit_of(key, self.units) for key, c in terms)

    def _squares(self, pieces: Iterable[tuple[str, Sum]]) -> Sum:
        return combine(*((self._weight(letter, v), _square(letter, v)) for letter, v in pieces))

    def on_V(self, rate: Fraction | None) -> tuple[Statement, Statement]:
        """That V decreases, or shrinks by the rate squared, and that it bounds the distance."""
        lower = replace(self.lower, right={(V_NOW,): ONE})
        if rate is None:
            left = self.decrease.left | {(V_NEXT,): ONE}
            return replace(self.decrease, left=left, right={(V_NOW,): ONE}), lower
        shrinks = replace(self.decrease, left={(V_NEXT,): ONE}, right={(V_NOW,): rate**2})
        return replace(shrinks, title="V shrinks by the factor squared"), lower

    def bounds(self, is_rate: bool) -> list[Statement]:
        """The other statements. Each need only hold with some constant on its right side."""
        if is_rate:
            return [replace(self.upper, title="The distances bound the point", windows={})]
        return [self.residual, replace(self.upper, left=self.upper.left | {(V_NEXT,): ONE})]

    def squared_step(self) -> Sum:
        """‖uᵏ⁺¹ − uᵏ‖², in the newest features."""
        names = {leaf: self._label(leaf) for leaf in self.trace.measures.inputs}
        features = self.template.features
        state: dict[str, Sum] = {}
        for leaf, name in names.items():
            state[leaf] = {(name,): ONE} if name in features else {}
        return measured(self.norm, state)

    def _label(self, leaf: str) -> str:
        return self.trace.run.label(leaf, self.trace.memory)

    def hypotheses(self) -> list[str]:
        """Where distances are measured through operators, they must make a norm."""
        measures, found = self.trace.measures, [FINITE_DIMENSION]
        spaces = {block.space for block in measures.record.setting.blocks} - measures.euclidean
        for letters in map(measures.letters, sorted(spaces, key=str)):
            if not letters:
                raise Untraceable("no operator pins a block down, so its distance has no norm")
            found.append(" + ".join(ADJOINT.get(c, "") + c for c in letters) + " ≻ 0")
        return found

    def theorem(self, rate: Fraction | None) -> dict[str, Any]:
        """As it is stored, but for the titles of its parts."""
        words = CONVERGES
        if rate is not None:
            words = f"from every start, ‖uᵏ − ū‖ ≤ C·{exact_text(rate)}ᵏ for some C"
        return {
            "kind": "convergence" if rate is None else "rate",
            "conclusion": words,
            "memory": self.trace.memory,
            "norm": [*map(self._stored, self.norm)],
            "seminorms": [*map(self._stored, self.seminorms)],
            "units": self.units,
        }

    def _stored(self, term: NormTerm) -> dict[str, str]:
        name = self._label(term.leaf).removesuffix("[k]")
        return {"vector": name, "letter": term.letter, "weight": str(term.weight)}


def measured(norm: list[NormTerm], state: dict[str, Sum]) -> Sum:
    return combine(*((weight, _square(letter, state[leaf])) for leaf, letter, weight in norm))


def _square(letter: str, v: Sum) -> Sum:
    """‖A*v‖², ‖v‖²_P or ‖v‖²."""
    return squared(apply(letter, v)) if letter in ADJOINT else squared(v, letter)
