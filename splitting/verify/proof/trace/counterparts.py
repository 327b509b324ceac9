"""The formal counterparts of the library's numerical set-up. Importing this registers them.

On a real problem the library chooses σ, proximal terms and subproblem solvers by computing. On a
formal one, each becomes a symbol that stands for every admissible choice. Such a symbol only poses
as the type that the library expects, so the functions that are registered return `Any`.
"""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NoReturn

from splitting.algorithms import Algorithm, multiblock
from splitting.algorithms.core import penalty, plain_sum, proximal_terms, subproblems
from splitting.operators import solve
from splitting.problem import Block, Iterate
from splitting.verify.proof.trace.blocks import VISITS_BLOCKS, FormalBlock, FormalSide
from splitting.verify.proof.trace.formal import Exact, Vector, as_vector, lifted, stacked
from splitting.verify.proof.trace.maps import (
    Map,
    as_map,
    as_proximal_term,
    block_diagonal,
    injections,
    total,
)
from splitting.verify.proof.trace.problem import FormalProblem
from splitting.verify.proof.trace.record import Origin, Record, TermRule
from splitting.verify.proof.trace.signals import Untraceable


@penalty.initial_sigma.register
def _any_sigma(problem: FormalProblem) -> Any:
    setting = problem.y.record.setting  # with any letters A and B, the proof is for every σ
    is_curved = any(block.smooth is not False for block in setting.blocks)
    is_fixed = not is_curved and (setting.is_composite or setting.scalar)
    return Exact(Fraction(1), power=0 if is_fixed else 1)


@proximal_terms.chosen.register
def _proximal_term(
    block: FormalSide, given: object, sigma: Exact, name: str, indefinite: bool, checked: bool
) -> Any:
    """A check can only refuse a problem, so it is left to the real solver."""
    if callable(given):
        given = given(block, sigma)
    if given is proximal_terms.IF_NEEDED and block.multiple:
        given = 0.0  # σAA* is a positive multiple of I, so the subproblem has one minimiser
    if given is not None and not isinstance(given, str | proximal_terms.Choice):
        return as_proximal_term(given)
    if not isinstance(block, FormalBlock):
        if block.multiple and given != "linearized":  # the terms' z, where σI needs no term
            return Map.identity(0)
        raise Untraceable(f"it leaves {name} to a rule on a side of several blocks; use TwoBlock")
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
            S = S + record.letter(letter, block.space, block.space)
            record.spaces[letter] = block.space
            record.rules[letter] = TermRule(block.name, S, share)
        record.proximal_terms[key] = S
    return record.proximal_terms[key]


class FormalSubproblem:
    """argmin p(w) + ⟨slope, w − v⟩ + ½‖w − v‖²_H; with `exact`, f itself replaces its majorant."""

    accuracy = 0.0

    def __init__(self, block: FormalSide, H: object, exact: bool) -> None:
        self.block: Any = block  # its methods take and give formal vectors
        self.H, self.exact = as_map(H), exact

    def __call__(self, v: object, slope: object) -> Vector:
        block = self.block
        record: Record = block.record
        v, slope = as_vector(v).within(block.space), as_vector(slope).within(block.space)
        if (key := (self, v.key, slope.key)) not in record.outputs:
            record.outputs[key] = self._minimiser(record, v, slope)
        return record.outputs[key]

    def _minimiser(self, record: Record, v: Vector, slope: Vector) -> Vector:
        block, call = self.block, (self, v, slope)
        moves = [
            record.new_vector(b.space, Origin("subproblem", b.name, call)) for b in block.pieces
        ]
        w = stacked([record.solution[b.name] for b in block.pieces]) + stacked(moves)
        if self.exact:
            slope += block.gradient(w) - block.gradient(v) - block.majorant.matvec(w - v)
        if isinstance(block, FormalBlock) and not block.p:
            record.solved(self.H, -slope, w - v)
            return w
        gradients = block.by_piece(slope + self.H.matvec(w - v))  # of the smooth part, at w
        for at, (piece, gradient) in zip(moves, gradients, strict=True):
            if piece.p:
                piece.p.add(at, -gradient - piece.p.tangent, at)
            else:
                record.equations.append(gradient)
        return w


@subproblems.choose.register
def _majorized(block: FormalSide, H: object, accuracy: float) -> Any:
    return FormalSubproblem(block, H, exact=False)


@subproblems.exact.register
def _exact(block: FormalSide, H: object, accuracy: float) -> Any:
    return FormalSubproblem(block, H, exact=True)


@subproblems.hessian.register
def _hessian(block: FormalSide, H: object) -> Any:
    return as_proximal_term(H)


@solve.solver_of.register
def _linear_solver(H: Map, accuracy: float) -> Any:
    return H.inverse().matvec


@multiblock.diagonal_term.register
def _diagonal_term(side: FormalSide, terms: object) -> Any:
    assert isinstance(terms, list)
    return block_diagonal(side.space, terms)


@multiblock.gauss_seidel_term.register
def _gauss_seidel_term(side: FormalSide, M: Any, blocks: object) -> Any:
    """U·D⁻¹·U*, as a sum over the block columns of the upper triangle U."""
    into = injections(side.space)
    terms = []
    for place, J in enumerate(into[1:], 1):
        column = total(above @ above.H @ M @ J for above in into[:place])
        terms.append(column @ (J.H @ M @ J).inverse() @ column.H)
    return total(terms)


class FormalSweep:
    """By (4.3) and Proposition 4.1, an sGS sweep is a two-block step whose term satisfies (2.5)."""

    def __init__(self, side: FormalBlock, sigma: Exact, given: object) -> None:
        self.side, self.sigma = side, sigma
        self.equivalent = _any_term(side, ("sweep", given, lifted(sigma)), may_be_negative=True)
        H = side.majorant + self.equivalent + sigma * side.gram
        self.solvers = [FormalSubproblem(side, H, exact=False)]

    def two_block_term(self, share: float) -> NoReturn:
        raise Untraceable(VISITS_BLOCKS)

    def __call__(self, v: Any, x: Vector, r: Vector) -> tuple[Vector, Vector]:
        new = self.solvers[0](v, self.side.slope(v, x + self.sigma * r))
        return new, r + self.side.A @ (new - v)


def paths_to(owner: object, wanted: Map, depth: int = 4) -> Iterator[tuple[str | int, ...]]:
    """The attributes and indices that lead from a formal solver to one of its proximal terms."""
    for name, held in enumerate(owner) if isinstance(owner, list) else vars(owner).items():
        if held is wanted:
            yield (name,)
        elif depth and isinstance(held, Algorithm | FormalSweep | multiblock.Sweep | list):
            yield from ((name, *path) for path in paths_to(held, wanted, depth - 1))


def replaced_terms(solver: Algorithm, record: Record) -> set[str]:
    """The letters of terms that were chosen for an earlier σ. A replay refuses any use of them."""
    kept = {letter for letter, rule in record.rules.items() if any(paths_to(solver, rule.S))}
    sides = {record.rules[letter].side for letter in kept}
    return {letter for letter, rule in record.rules.items() if rule.side in sides} - kept


@multiblock.sweep.register
def _sweep(side: FormalSide, blocks: Any, solver: Any, given: object, name: str) -> Any:
    if side.record.setting.counts_blocks:
        return multiblock.sweep.dispatch(Block)(side, blocks, solver, given, name)
    if not multiblock.has_sgs_sweeps(solver) or not isinstance(side, FormalBlock):
        raise Untraceable(f"its sweeps have no two-block form, so {VISITS_BLOCKS}")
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
    terms, block = problem.terms, problem.y.pieces[0]
    if any(problem.record.setting.declared.letters):
        raise Untraceable(f"{method} takes no operator; use a family with operator=False")
    functions = [block.p] * bool(block.p) + [piece.p for piece in problem.z.pieces if piece.p]
    if len(functions) > 2:
        raise ValueError(f"{method} cannot take over two prox terms")
    if len(terms) == 1:
        return plain_sum.PlainSum(problem, problem, [], len(functions))
    # The last function moves to a copy of y.
    *_, p, q = None, None, *functions
    form, identity = object.__new__(FormalProblem), Map.identity(1, block.space, block.space)
    form.y = FormalBlock(block.record, "y", identity, block.f, p)
    form.z = FormalBlock(block.record, "y", -identity, None, q)
    return (_SumOfTwoTerms if terms else plain_sum.PlainSum)(problem, form, [], len(functions))


class _SumOfTwoTerms(plain_sum.PlainSum):
    """The first term is p, and the second is q."""

    def inward(self, u: Iterate) -> Iterate:
        return Iterate(u.y, u.y, self.original.parts(u.x)[1])

    def outward(self, y: Any, z: Any, x: Any) -> Iterate:
        first = -self.original.y.gradient(y) - x
        return Iterate(y, stacked([y, z]), stacked([as_vector(first), x]))
