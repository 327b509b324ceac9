"""What the library's numerical set-up becomes on a formal problem. Importing this registers it."""

from fractions import Fraction
from typing import Any

from splitting.algorithms import multiblock
from splitting.algorithms.core import penalty, plain_sum, proximal_terms
from splitting.algorithms.core import subproblems as solvers
from splitting.verify.proof.trace.formal import Exact, Vector, as_vector, lifted
from splitting.verify.proof.trace.maps import IDENTITY, Map, as_map, as_term
from splitting.verify.proof.trace.problem import FormalBlock, FormalProblem
from splitting.verify.proof.trace.record import Origin, Rule
from splitting.verify.proof.trace.signals import Untraceable


@penalty.initial_sigma.register
def _any_sigma(problem: FormalProblem) -> Any:
    setting = problem.y.record.setting  # on TwoBlock, the proof is always for every σ
    is_fixed = problem.y.f is problem.z.f is None and (setting.is_composite or setting.flat)
    return Exact(Fraction(1), power=0 if is_fixed else 1)


@proximal_terms.chosen.register
def _proximal_term(
    block: FormalBlock, given: Any, sigma: Any, name: str, indefinite: bool, checked: bool
) -> Any:
    """A check can only refuse a problem, so it is left to the real solver."""
    if callable(given):
        given = given(block, sigma)
    if given is not None and not isinstance(given, str | proximal_terms.Term):
        return as_term(given)
    may_be_negative = given == "indefinite" or (indefinite and given != "semidefinite")
    return _any_term(block, (given, lifted(sigma)), may_be_negative)


def _any_term(block: FormalBlock, choice: Any, may_be_negative: bool) -> Map:
    record, share = block.record, Exact(Fraction(may_be_negative, 2))
    key = block.name, repr(choice), share.value
    if key not in record.answers:
        S = -share * block.majorant
        if not record.setting.flat:
            earlier = sum(rule.side == block.name for rule in record.rules.values())
            letter = f"P_{block.name}" + "′" * earlier
            S = S + Map.letter(letter, block.space, block.space)
            record.spaces[letter], record.rules[letter] = block.space, Rule(block.name, S, share)
        record.answers[key] = S
    term: Map = record.answers[key]
    return term


class _Subproblem:
    """argmin p(w) + ⟨slope, w − v⟩ + ½‖w − v‖²_H; with `exact`, f stands in for its majorant."""

    accuracy = 0.0

    def __init__(self, block: FormalBlock, H: Any, exact: bool) -> None:
        self.block: Any = block
        self.H, self.exact = as_map(H), exact

    def __call__(self, v: Any, slope: Any) -> Any:
        block, record = self.block, self.block.record
        v, slope = (as_vector(w).within(block.space) for w in (v, slope))
        key = self, v.key, slope.key
        if key not in record.answers:
            origin = Origin("subproblem", block.name, (self, v, slope))
            at = record.base(block.space, origin)
            record.answers[key] = w = block.anchor + at
            pull = slope + self.H.matvec(w - v)
            if self.exact:
                pull += block.gradient(w) - block.gradient(v) - block.majorant.matvec(w - v)
            if block.p:
                block.p.add(at, -pull - block.p.tangent, at)
            else:
                record.equations.append(pull)
        return record.answers[key]


@solvers.choose.register
def _majorized(block: FormalBlock, H: Any, accuracy: float) -> Any:
    return _Subproblem(block, H, exact=False)


@solvers.exact.register
def _exact(block: FormalBlock, H: Any, accuracy: float) -> Any:
    return _Subproblem(block, H, exact=True)


class _Sweep:
    """By (4.3) and Proposition 4.1, a two-block step whose term satisfies (2.5)."""

    def __init__(self, side: FormalBlock, sigma: Any, given: Any) -> None:
        self.side, self.sigma = side, sigma
        self.equivalent = _any_term(side, ("sweep", given, lifted(sigma)), may_be_negative=True)
        self.solve = _Subproblem(side, side.majorant + self.equivalent + sigma * side.gram, False)
        self.solvers = [self.solve]

    def __call__(self, v: Any, x: Any, r: Any) -> tuple[Vector, Vector]:
        new = self.solve(v, self.side.slope(v, x + self.sigma * r))
        return new, r + self.side.image(new - v)


@multiblock.sweep.register
def _sweep(side: FormalBlock, blocks: Any, solver: Any, given: Any, name: str) -> Any:
    if not multiblock.has_sgs_sweeps(solver):
        raise Untraceable("its sweeps are not those of SGSIPADMM, so they have no two-block form")
    terms = given if isinstance(given, list | tuple) else [given]
    if not solver.check and not all(term is None or isinstance(term, str) for term in terms):
        raise Untraceable(f"with check=False, nothing shows that {name} satisfies (2.5)")
    side.record.has_sweeps = True
    note = (
        "each sGS sweep is taken in its two-block form, a step of (1.8) with the term (4.3); that "
        "rests on Proposition 4.1 of Zhang, Wu and Zhang, and is replayed here but not proved"
    )
    side.record.notes[note] = None
    return _Sweep(side, solver.sigma, given)


@plain_sum.plain_sum.register
def _plain_sum(problem: FormalProblem, method: str) -> Any:
    block, gain = problem.y, problem.y.side.gain
    if not problem.is_composite or gain is None:
        raise Untraceable(f"{method} takes no operator; use a family with operator=False")
    if gain:
        return plain_sum.PlainSum(problem, problem, [], bool(block.p) + 1)
    # With no terms, p moves to a copy of y.
    form, identity = object.__new__(FormalProblem), Map(IDENTITY.terms, block.space, block.space)
    form.y = FormalBlock(block.record, "y", identity, block.anchor, block.f, None)
    form.z = FormalBlock(block.record, "y", -identity, block.anchor, None, block.p)
    return plain_sum.PlainSum(problem, form, [], int(bool(block.p)))
