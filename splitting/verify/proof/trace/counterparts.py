"""The formal counterparts of the library's numerical set-up. Importing this registers them.

On a real problem the library chooses σ, proximal terms and subproblem solvers by computing. On a
formal one, each becomes a symbol that stands for every admissible choice. Such a symbol only poses
as the type that the library expects, so the functions that are registered return `Any`.
"""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from splitting.algorithms import Algorithm, multiblock
from splitting.algorithms.core import penalty, plain_sum, proximal_terms, subproblems
from splitting.verify.proof.trace.formal import Exact, Vector, as_vector, lifted
from splitting.verify.proof.trace.maps import Map, as_map, as_proximal_term
from splitting.verify.proof.trace.problem import FormalBlock, FormalProblem
from splitting.verify.proof.trace.record import Origin, Record, TermRule
from splitting.verify.proof.trace.signals import Untraceable


@penalty.initial_sigma.register
def _any_sigma(problem: FormalProblem) -> Any:
    setting = problem.y.record.setting  # on TwoBlock, the proof is always for every σ
    is_fixed = problem.y.f is problem.z.f is None and (setting.is_composite or setting.scalar)
    return Exact(Fraction(1), power=0 if is_fixed else 1)


@proximal_terms.chosen.register
def _proximal_term(
    block: FormalBlock, given: object, sigma: Exact, name: str, indefinite: bool, checked: bool
) -> Any:
    """A check can only refuse a problem, so it is left to the real solver."""
    if callable(given):
        given = given(block, sigma)
    if given is proximal_terms.IF_NEEDED and block.side.multiple:
        given = 0.0  # σAA* is a positive multiple of I, so the subproblem has one minimiser
    if given is not None and not isinstance(given, str | proximal_terms.Choice):
        return as_proximal_term(given)
    may_be_negative = given == "indefinite" or (indefinite and given != "semidefinite")
    return _any_term(block, (given, lifted(sigma)), may_be_negative)


def _any_term(block: FormalBlock, choice: object, may_be_negative: bool) -> Map:
    """P − ½Σ̂ or P, for a letter P ⪰ 0 that is new unless the same choice was made before."""
    record, share = block.record, Exact(Fraction(may_be_negative, 2))
    key = block.name, repr(choice), share.value
    if key not in record.proximal_terms:
        S = -share * block.majorant
        if not record.setting.scalar:
            earlier = sum(rule.side == block.name for rule in record.rules.values())
            letter = f"P_{block.name}" + "′" * earlier
            S = S + Map.letter(letter, block.space, block.space)
            record.spaces[letter] = block.space
            record.rules[letter] = TermRule(block.name, S, share)
        record.proximal_terms[key] = S
    return record.proximal_terms[key]


class FormalSubproblem:
    """argmin p(w) + ⟨slope, w − v⟩ + ½‖w − v‖²_H; with `exact`, f itself replaces its majorant."""

    accuracy = 0.0

    def __init__(self, block: FormalBlock, H: object, exact: bool) -> None:
        self.block: Any = block  # its methods take and give formal vectors
        self.H, self.exact = as_map(H), exact

    def __call__(self, v: object, slope: object) -> Vector:
        block = self.block
        record: Record = block.record
        v, slope = as_vector(v).within(block.space), as_vector(slope).within(block.space)
        key = self, v.key, slope.key
        if key not in record.outputs:
            at = record.new_vector(block.space, Origin("subproblem", block.name, (self, v, slope)))
            record.outputs[key] = w = record.solution[block.name] + at
            gradient = slope + self.H.matvec(w - v)  # of the smooth part, at the minimiser w
            if self.exact:
                gradient += block.gradient(w) - block.gradient(v) - block.majorant.matvec(w - v)
            if block.p:
                block.p.add(at, -gradient - block.p.tangent, at)
            else:
                record.equations.append(gradient)
        return record.outputs[key]


@subproblems.choose.register
def _majorized(block: FormalBlock, H: object, accuracy: float) -> Any:
    return FormalSubproblem(block, H, exact=False)


@subproblems.exact.register
def _exact(block: FormalBlock, H: object, accuracy: float) -> Any:
    return FormalSubproblem(block, H, exact=True)


class FormalSweep:
    """By (4.3) and Proposition 4.1, an sGS sweep is a two-block step whose term satisfies (2.5)."""

    def __init__(self, side: FormalBlock, sigma: Exact, given: object) -> None:
        self.side, self.sigma = side, sigma
        self.equivalent = _any_term(side, ("sweep", given, lifted(sigma)), may_be_negative=True)
        H = side.majorant + self.equivalent + sigma * side.gram
        self.solvers = [FormalSubproblem(side, H, exact=False)]

    def __call__(self, v: Any, x: Vector, r: Vector) -> tuple[Vector, Vector]:
        new = self.solvers[0](v, self.side.slope(v, x + self.sigma * r))
        return new, r + self.side.A @ (new - v)


def paths_to(owner: object, wanted: Map, depth: int = 3) -> Iterator[tuple[str, ...]]:
    """The chains of attributes that lead from a formal solver to one of its proximal terms."""
    for name, held in vars(owner).items():
        if held is wanted:
            yield (name,)
        elif depth and isinstance(held, Algorithm | FormalSweep):
            yield from ((name, *path) for path in paths_to(held, wanted, depth - 1))


def replaced_terms(solver: Algorithm, record: Record) -> set[str]:
    """The letters of terms that were chosen for an earlier σ. A replay refuses any use of them."""
    kept = {letter for letter, rule in record.rules.items() if any(paths_to(solver, rule.S))}
    sides = {record.rules[letter].side for letter in kept}
    return {letter for letter, rule in record.rules.items() if rule.side in sides} - kept


@multiblock.sweep.register
def _sweep(side: FormalBlock, blocks: object, solver: Any, given: object, name: str) -> Any:
    if not multiblock.has_sgs_sweeps(solver):
        raise Untraceable("its sweeps are not those of SGSIPADMM, so they have no two-block form")
    terms = given if isinstance(given, list | tuple) else [given]
    if not solver.check and not all(term is None or isinstance(term, str) for term in terms):
        raise Untraceable(f"with check=False, nothing shows that {name} satisfies (2.5)")
    side.record.has_sweeps = True
    side.record.hypotheses.append(
        "each sGS sweep is taken in its two-block form, a step of (1.8) with the term (4.3); that "
        "rests on Proposition 4.1 of Zhang, Wu and Zhang, and is replayed here but not proved"
    )
    return FormalSweep(side, solver.sigma, given)


@plain_sum.plain_sum.register
def _plain_sum(problem: FormalProblem, method: str) -> plain_sum.PlainSum:
    block = problem.y
    if not problem.is_composite or block.side.multiple is None:
        raise Untraceable(f"{method} takes no operator; use a family with operator=False")
    if block.side.multiple:
        return plain_sum.PlainSum(problem, problem, [], bool(block.p) + 1)
    # With no terms, p moves to a copy of y.
    form, identity = object.__new__(FormalProblem), Map.identity(1, block.space, block.space)
    form.y = FormalBlock(block.record, "y", identity, block.f, None)
    form.z = FormalBlock(block.record, "y", -identity, None, block.p)
    return plain_sum.PlainSum(problem, form, [], int(bool(block.p)))
