"""`discover` and `worst_rate`: find a Lyapunov function, and prove what follows from it."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from splitting import _checks
from splitting.verify.families import Family
from splitting.verify.limits import OUT_OF_TIME
from splitting.verify.proof import document
from splitting.verify.proof.algebra import ONE, Sum, combine
from splitting.verify.proof.certificate import Ansatz, Part, solution, stored, tagged, widths
from splitting.verify.proof.conditions import MAX_MEMORY, V_NEXT, Conditions, LyapunovTrace
from splitting.verify.proof.guards.guard import Guard
from splitting.verify.proof.lyapunov import Decrease
from splitting.verify.proof.prove import limited_to
from splitting.verify.proof.result import Proof
from splitting.verify.proof.sdp.program import ConicProgram
from splitting.verify.proof.statement import Statement
from splitting.verify.proof.trace.cases import in_each_case
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.proof.trace.signals import Untraceable
from splitting.verify.proof.units import Units, units_to_try
from splitting.verify.trial import SolverFactory

NO_BOUNDS = "a Lyapunov function was found, but not that its limits are KKT points"
RATE_DECIMALS = 4  # each one costs about three more programs in the bisection
LEAST_CONSTANTS = (1, 10**4, 10**8)  # a C far above the one tried looks like a false statement


def discover(
    make_solver: SolverFactory,
    problems: Family | None = None,
    memory: int = 1,
    *,
    time_limit: float | None = None,
) -> Proof:
    """Prove that a method converges, by finding a Lyapunov function for it.

    The function V may use every inner product and function value of the last `memory` + 1 states.
    It is proved to satisfy, at every step and for every KKT point ū::

        Vₖ₊₁ + ‖uᵏ⁺¹ − uᵏ‖² ≤ Vₖ    and    ‖uᵏ − ū‖² ≤ Vₖ.

    Two more inequalities show that the limits are KKT points, so in finite dimension the iterates
    converge from every start.

    Parameters
    ----------
    make_solver : callable
        It maps a `Problem` to a solver. The step must be the same map each time, so its state may
        hold no counter and no changing momentum.
    problems : TwoBlock, MultiBlock or Composite, optional
        The family. By default a built-in method gets its own, and any other gets `TwoBlock()`.
    memory : int
        How many earlier states V may use, from 0 to 8.
    time_limit : float, optional
        The most seconds. Within about a second of them, the verdict is "unknown".

    Returns
    -------
    Proof
        Its verdict is "proved" or "unknown", and never "refuted": a longer memory may have a
        Lyapunov function. If it is proved, `claim` is the decrease of V.

    Examples
    --------
    >>> from functools import partial
    >>> from splitting import ADMM, verify
    >>> method = partial(ADMM, tau=1.7, check=False)
    >>> [verify.discover(method, memory=m).verdict for m in (1, 2)]
    ['unknown', 'proved']
    """
    return _search(make_solver, problems, memory, time_limit, _LyapunovSearch.convergence)


@dataclass(frozen=True)
class WorstRate:
    """A linear rate that holds on a whole family: ‖uᵏ − ū‖ ≤ C·factorᵏ for some C.

    Attributes
    ----------
    factor : float
        The rate, or inf if none was proved.
    proof : Proof
        Its proof, or the reason why there is none.
    timed_out : bool
        Whether the time ran out. The rate is then still proved, but a better one may be too.
    """

    factor: float
    proof: Proof
    timed_out: bool = False

    def __repr__(self) -> str:
        if not self.proof:
            return f"<No rate: {self.proof.reason}>"
        return f"<Proved rate {self.factor:g}{', the best when time ran out' * self.timed_out}>"


def worst_rate(
    make_solver: SolverFactory,
    problems: Family,
    memory: int = 1,
    *,
    time_limit: float | None = None,
) -> WorstRate:
    """Prove a linear rate of convergence that holds on every problem of a family.

    It finds by bisection the least ρ, to four decimals, for which a Lyapunov function satisfies::

        Vₖ₊₁ ≤ ρ²Vₖ    and    ‖uᵏ − ū‖² ≤ Vₖ.

    Parameters
    ----------
    make_solver : callable
        It maps a `Problem` to a solver, whose step must be the same map each time.
    problems : TwoBlock, MultiBlock or Composite
        The family of problems. A rate usually needs `Composite(strong=...)`.
    memory : int
        How many earlier states V may use, from 0 to 8.
    time_limit : float, optional
        The most seconds. Within about a second of them, the best rate proved so far is returned.

    Returns
    -------
    WorstRate
        Its `factor` is ρ, or inf if no rate was proved, and its `proof` is a `Proof`.

    Examples
    --------
    >>> from splitting import verify
    >>> from splitting.algorithms import ForwardBackward
    >>> family = verify.Composite(terms=0, strong=0.1)
    >>> verify.worst_rate(lambda problem: ForwardBackward(problem, tau=1), family)
    <Proved rate 0.9>
    """
    best: list[Proof] = []  # with a time limit, each rate is made a whole proof as it is found
    keep = None if time_limit is None else best.append
    proof = _search(make_solver, problems, memory, time_limit, lambda search: search.rate(keep))
    timed_out = proof.reason.startswith(OUT_OF_TIME)
    proof = best[-1] if timed_out and best else proof
    factor = math.sqrt(proof.claim.factor) if isinstance(proof.claim, Decrease) else math.inf
    return WorstRate(round(factor, RATE_DECIMALS), proof, timed_out)


def _search(
    make_solver: SolverFactory,
    family: Family | None,
    memory: int,
    time_limit: float | None,
    goal: Callable[[_LyapunovSearch], Proof],
) -> Proof:
    if (memory := _checks.count(memory, "memory", 0)) > MAX_MEMORY:
        raise ValueError(f"memory must be at most {MAX_MEMORY}, got {memory}")

    def work(memory: int, setting: Setting) -> Proof:
        guard = Guard(make_solver)
        guard.run(setting, 0)
        trace, *others = in_each_case(setting, partial(LyapunovTrace, make_solver, memory))
        if others:
            raise Untraceable("it branches on the kind of problem, so one V may not serve for all")
        guard.replay(trace.run, None, [])
        proof = goal(_LyapunovSearch(trace))
        # Those bounds are harder in a longer window, where more maps have acted on each vector.
        is_worth_a_try = memory and proof.reason.startswith(NO_BOUNDS)
        return (is_worth_a_try and work(memory - 1, setting)) or proof

    return limited_to(time_limit, partial(work, memory), make_solver, family)


class _Candidate(NamedTuple):
    """A Lyapunov function, with the two parts that show it to be one."""

    conditions: Conditions
    rate: Fraction | None
    V: Sum
    parts: list[Part]


class _LyapunovSearch:
    """The search for V on one trace, in each of the units that are worth trying."""

    def __init__(self, trace: LyapunovTrace) -> None:
        self.trace = trace
        scales = units_to_try(Conditions(trace, {}).decrease)
        self.conditions = [Conditions(trace, units) for units in scales]

    def convergence(self) -> Proof:
        proof = self._unknown("no Lyapunov function")
        for found in self._candidates(None):
            if proof := self._proof(found):
                break
        return proof

    def rate(self, keep: Callable[[Proof], None] | None) -> Proof:
        grid = 10**RATE_DECIMALS
        low, high, best = 0, grid, None
        while high - low > 1:
            middle = (low + high) // 2
            if (found := next(self._candidates(Fraction(middle, grid)), None)) is None:
                low = middle
                continue
            high, best = middle, found
            if keep and (proof := self._proof(found)):
                keep(proof)
        return self._unknown("no linear rate") if best is None else self._proof(best)

    def _candidates(self, rate: Fraction | None) -> Iterator[_Candidate]:
        return filter(None, (_lyapunov(conditions, rate) for conditions in self.conditions))

    def _unknown(self, what: str) -> Proof:
        advice = "a longer memory may have one, and `falsify` may find a divergence"
        return Proof("unknown", f"{what} was certified at memory {self.trace.memory}; {advice}")

    def _proof(self, found: _Candidate) -> Proof:
        conditions, rate, V, parts = found
        hypotheses, template = conditions.hypotheses(), conditions.template
        for statement in conditions.bounds(rate is not None):
            if (part := _bounded(statement, template.at(V, 1), conditions.units)) is None:
                return Proof(
                    "unknown", f"{NO_BOUNDS}: there is no certificate for {statement.title!r}"
                )
            parts = [*parts, part]
        theorem = conditions.theorem(rate) | {"titles": [part["title"] for part in parts]}
        content = document.content([self.trace.run], [theorem], parts, hypotheses, V)
        step = conditions.squared_step() if rate is None else {}
        claim = Decrease(template, V, step, ONE if rate is None else rate**2)
        return Proof.of(content, claim)


def _lyapunov(conditions: Conditions, rate: Fraction | None) -> _Candidate | None:
    decrease, lower = conditions.on_V(rate)
    step, factor = (conditions.decrease.left, ONE) if rate is None else ({}, rate**2)
    template = conditions.template
    for wide in widths(decrease):
        first = Ansatz(decrease, [*conditions.decrease.left, *conditions.upper.right], wide)
        monomials = template.monomials(first)
        pairs = [(template.at({key: ONE}, 0), template.at({key: ONE}, 1)) for key in monomials]
        second = Ansatz(lower, [key for now, _ in pairs for key in now], wide)
        program = ConicProgram()
        for now, following in pairs:  # each coefficient of V is free, and is in both identities
            change = combine((1, following), (-factor, now))
            program.free.append(tagged(0, change) | tagged(1, combine((-1, now))))
        first.add_to(program, 0, combine((-1, step)))
        second.add_to(program, 1, combine((-1, lower.left)))
        if (point := solution(program, conditions.units or None)) is not None:
            V = {key: c for key, c in zip(monomials, point.free, strict=False) if c}
            return _Candidate(conditions, rate, V, [first.part(point), second.part(point)])
    return None


def _bounded(statement: Statement, next_V: Sum, units: Units) -> Part | None:
    """A part that says left ≤ C·right for some C ≥ 1. `next_V` is what V[k+1] stands for.

    C grows without bound toward the edge of a method's range, so the program is always scaled.
    """
    V = next_V if statement.windows else {}
    left = combine((1, {key: c for key, c in statement.left.items() if key != (V_NEXT,)}), (1, V))
    for least, wide in itertools.product(LEAST_CONSTANTS, widths(statement)):
        ansatz = Ansatz(statement, V, wide)
        program = ConicProgram(scalars=[tagged(0, combine((-1, statement.right)))])
        ansatz.add_to(program, 0, combine((least, statement.right), (-1, left)))
        if (point := solution(program, units)) is not None:
            right = combine((least + point.scalars[0], statement.right))
            return ansatz.part(point) | {"right": stored(right)}
    return None
