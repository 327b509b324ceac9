"""`discover` and `worst_rate`: find a Lyapunov function, and prove what follows from it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

from splitting import _checks
from splitting.verify.proof import algebra
from splitting.verify.proof.algebra import ONE, Sum, combine
from splitting.verify.proof.certificate import Ansatz, tagged, widths, written
from splitting.verify.proof.checker import ADJOINT
from splitting.verify.proof.sdp.program import Cone
from splitting.verify.proof.sdp.facial_reduction import exact_point
from splitting.verify.proof.guards.guard import Guard
from splitting.verify.proof.lyapunov import Decrease, Template
from splitting.verify.proof.measures import Measures
from splitting.verify.proof.prove import attempted, setting_of
from splitting.verify.proof.result import Proof
from splitting.verify.proof.statement import Statement
from splitting.verify.proof.trace.cases import Course, in_each_case, namer, require_right_facts
from splitting.verify.proof.trace.formal import as_scalar, as_vector
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.proof.trace.signals import Untraceable, unswallowed
from splitting.verify.proof.trace.tracing import Window
from splitting.verify.proof.hypotheses import described

MAX_MEMORY = 8
GRID = 10_000  # a rate is found to one part in this many
NOW, NEXT = "V[k]", "V[k+1]"


def discover(make_solver: Any, problems: Any = None, memory: int = 1) -> Proof:
    """Prove that the method converges, by a Lyapunov function of its last `memory` + 1 states.

    If none is found, the verdict is "unknown": a longer memory may have one.
    """
    return _search(make_solver, problems, memory, _Search.convergence)


@dataclass(frozen=True)
class WorstRate:
    """‖uᵏ − ū‖ ≤ C·factorᵏ on a whole family, by `proof`. Without one, `factor` is inf."""

    factor: float
    proof: Proof

    def __repr__(self) -> str:
        if not self.proof.ok:
            return f"<No rate: {self.proof.reason}>"
        return f"<Proved rate {self.factor:g}>"


def worst_rate(make_solver: Any, problems: Any, memory: int = 1) -> WorstRate:
    """The least factor, to four decimals, by which a Lyapunov function is proved to shrink."""
    proof = _search(make_solver, problems, memory, _Search.rate)
    factor = math.sqrt(proof.claim.factor) if isinstance(proof.claim, Decrease) else math.inf
    return WorstRate(round(factor, 4), proof)


def _search(make_solver: Any, problems: Any, memory: int, goal: Any) -> Proof:
    if (memory := _checks.count(memory, "memory", 0)) > MAX_MEMORY:
        raise ValueError(f"memory must be at most {MAX_MEMORY}, got {memory}")
    setting, guard = setting_of(make_solver, problems), Guard(make_solver)

    def work() -> Proof:
        guard.run(setting, 0)
        search, *others = in_each_case(setting, partial(_Search, guard, memory))
        if others:
            raise Untraceable("it branches on the kind of problem, so one V may not serve for all")
        proof: Proof = goal(search)
        return proof

    return attempted(work)


class _Found(NamedTuple):
    V: Sum
    parts: list[dict[str, Any]]


class _Search:
    def __init__(self, guard: Guard, memory: int, setting: Setting) -> None:
        course = Course(guard.make_solver, setting)
        if not course.is_stationary:
            raise Untraceable(
                "its state holds a number that changes, so each step is another map; if a vector "
                "starts as 0 or None, start it as np.zeros_like(u.y)"
            )
        self.guard, self.memory = guard, memory
        self.run = run = course.trace(Window(0, memory + 1, is_free=True, is_general=True))
        self.measures = measures = Measures(run)
        with unswallowed():
            defect, error = measures.defect, measures.size(run.u.at(memory + 1) - run.solution)
        moves, errors = measures.moves(), measures.errors(range(memory + 2))
        step, any_step = measures.size(moves), measures.size(moves, every=True)
        distance, distances = measures.size(measures.errors([memory])), measures.size(errors, True)

        # V is put into these once its coefficients are known.
        self.names, nothing = namer(run), as_scalar(0)
        state = self.names.statement
        self.decrease = state("V decreases by the step", step, nothing)
        self.floor = state("V bounds the distance", distance, nothing)
        self.optimal = state("The step bounds the KKT residual", defect, any_step)
        self.ceiling = state("The distances bound V and the point", error, distances)

        self.optimal.prune()
        self.decrease.prune()
        self.template = Template(measures, self.names, self.decrease)
        now, following = self.template.windows
        self.decrease.windows, self.floor.windows = {NOW: now, NEXT: following}, {NOW: now}
        self.ceiling.windows = {NEXT: following}
        for statement in (self.floor, self.ceiling):
            statement.prune()
        require_right_facts(setting, self.decrease)

    def convergence(self) -> Proof:
        if (found := self._lyapunov(ONE, self.decrease.left)) is None:
            return self._none("no Lyapunov function")
        bounds = [_bounded(self.optimal), _bounded(self.ceiling, self.template, found.V)]
        conclusion = "from every start, the iterates converge to a KKT point"
        claim = Decrease(self.template, found.V, self._step(), ONE)
        return self._proof(conclusion, found, bounds, claim)

    def rate(self) -> Proof:
        low, high, best = 0, GRID, None
        while high - low > 1:
            middle = (low + high) // 2
            if (found := self._lyapunov(Fraction(middle, GRID) ** 2, {})) is None:
                low = middle
            else:
                high, best = middle, found
        if best is None:
            return self._none("no linear rate")
        ceiling = replace(self.ceiling, title="The distances bound the point", windows={})
        conclusion = f"from every start, ‖uᵏ − ū‖ ≤ C·{high / GRID:g}ᵏ for some C"
        claim = Decrease(self.template, best.V, {}, Fraction(high, GRID) ** 2)
        return self._proof(conclusion, best, [_bounded(ceiling)], claim)

    def _lyapunov(self, factor: Fraction, gain: Sum) -> _Found | None:
        """A V with V[k+1] + gain ≤ factor·V[k], and V[k] at least the distance."""
        title = self.decrease.title if gain else "V shrinks by the factor squared"
        left = gain | {(NEXT,): ONE}
        decrease = replace(self.decrease, title=title, left=left, right={(NOW,): factor})
        floor, at = replace(self.floor, right={(NOW,): ONE}), self.template.at
        for wide in widths(decrease):
            first = Ansatz(decrease, [*self.decrease.left, *self.ceiling.right], wide)
            monomials = self.template.monomials(first)
            pairs = [(at({key: ONE}, 0), at({key: ONE}, 1)) for key in monomials]
            second = Ansatz(floor, [key for now, _ in pairs for key in now], wide)
            cone = Cone()
            for now, following in pairs:
                change = combine((1, following), (-factor, now))
                cone.free.append(tagged(0, change) | tagged(1, combine((-1, now))))
            first.extend(cone, 0, combine((-1, gain)))
            second.extend(cone, 1, combine((-1, floor.left)))
            if (point := exact_point(cone)) is not None:
                V = {key: c for key, c in zip(monomials, point.free, strict=False) if c}
                return _Found(V, [first.part(point), second.part(point)])
        return None

    def _step(self) -> Sum:
        """The step's size, in the newest features."""
        measures, squares = self.measures, []
        for leaf in measures.live:
            if (name := self.run.label(leaf, self.memory)) not in self.template.features:
                continue
            for letter in measures.letters(measures.vectors[0][leaf].space):
                atom, metric = ((letter, name), "") if letter in ADJOINT else ((name,), letter)
                squares.append((1, algebra.squared({atom: ONE}, metric)))
        return combine(*squares)

    def _none(self, what: str) -> Proof:
        advice = "a longer memory may have one, and `falsify` may find a divergence"
        return Proof("unknown", f"{what} was certified at memory {self.memory}; {advice}")

    def _proof(self, conclusion: str, found: _Found, bounds: list[Any], claim: Decrease) -> Proof:
        if None in bounds:
            reason = "a Lyapunov function was found, but not that its limits are KKT points"
            return Proof("unknown", f"{reason}; check `initial` and `point`")
        self.guard.replay(self.run, None, [])
        content = described([self.run])
        norms = list(self._norms())
        content["hypotheses"] += ["the spaces have finite dimension", *norms]
        conclusion += ", under (3.16)" * bool(norms)
        content |= {"conclusion": conclusion, "V": written(found.V), "parts": found.parts + bounds}
        return Proof.of(content, claim)

    def _norms(self) -> Iterator[str]:
        """Where distances are measured through operators, they must make a norm."""
        spaces = {as_vector(v).space for v in self.run.solution} - self.measures.plain
        for letters in map(self.measures.letters, sorted(spaces)):
            if not letters:
                raise Untraceable("no operator pins a block down, so its distance has no norm")
            terms = (ADJOINT.get(letter, "") + letter for letter in letters)
            yield f"{' + '.join(terms)} ≻ 0, as in (3.16)"


def _bounded(
    statement: Statement, template: Template | None = None, V: Sum | None = None
) -> dict[str, Any] | None:
    """A part that says left ≤ C·right for some C, with V[k+1] added on the left if it is given."""
    extra = template.at(V, 1) if template and V else {}
    left = statement.left | ({(NEXT,): ONE} if extra else {})
    for wide in widths(statement):
        ansatz, cone = Ansatz(statement, extra, wide), Cone()
        cone.scalars.append(tagged(0, combine((-1, statement.right))))
        ansatz.extend(cone, 0, combine((-1, statement.left), (-1, extra)))
        if (point := exact_point(cone)) is not None:
            right = combine((point.scalars[0], statement.right))
            return ansatz.part(point) | {"left": written(left), "right": written(right)}
    return None
