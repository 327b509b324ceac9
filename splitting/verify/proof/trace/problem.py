"""A formal `Problem`, which stands for every problem of a setting at once.

Where a method here returns `Any`, it gives a formal value in place of the base class's array.
"""

from fractions import Fraction
from typing import Any, NoReturn

from splitting.problem import Iterate, Problem
from splitting.verify.classes import Convex
from splitting.verify.families.declarations import Coupling, DeclaredBlock, numbered
from splitting.verify.proof.algebra import Space
from splitting.verify.proof.trace.blocks import (
    VISITS_BLOCKS,
    FormalBlock,
    FormalSide,
    FormalTerm,
    Opaque,
    majorant_of,
)
from splitting.verify.proof.trace.callers import called_by_user
from splitting.verify.proof.trace.formal import (
    Exact,
    FormalSize,
    Vector,
    as_vector,
    lifted,
    stacked,
    unstacked,
)
from splitting.verify.proof.trace.functions import ProxFunction, SmoothFunction
from splitting.verify.proof.trace.maps import Map, injections, total
from splitting.verify.proof.trace.record import Origin, Record
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.proof.trace.signals import NeedsEachTerm, Untraceable, refusing

SOLUTION_NAMES = {"y": "ȳ", "z": "z̄", "x": "x̄"}


@refusing("entries comparisons", VISITS_BLOCKS)
class _AnyBlocks:
    """The list of a side's blocks, of which there may be any number."""


class FormalProblem(Opaque, Problem):
    """Its `solution` is formal too, and tied down by the KKT equations alone."""

    y: FormalSide
    z: FormalSide
    y_blocks: Any = _AnyBlocks()
    z_blocks: Any = _AnyBlocks()
    sizes: Any = (FormalSize(), FormalSize(), FormalSize())

    def __init__(self, setting: Setting) -> None:
        self.record = record = Record(setting)
        declared = setting.declared
        maps = {block.name: _operator(record, block) for block in declared.blocks}
        y = self._solution("y")
        if setting.is_composite:
            names = [block.name for block in declared.side("z")]
            record.solution.update(zip(names, unstacked(z := maps["y"] @ y), strict=True))
        else:
            z = self._solution("z")
        x = _multiplier(record)
        pieces = {name: _block(record, declared.block(name), A, x) for name, A in maps.items()}
        self.pieces = pieces
        self.y, self.z = (self._side(name, v.space) for name, v in (("y", y), ("z", z)))
        self.c, self.solution = self.y.A @ y + self.z.A @ z, Iterate(y, z, x)
        if setting.counts_blocks:
            self.y_blocks, self.z_blocks = tuple(self.y.pieces), tuple(self.z.pieces)

    def _solution(self, side: str) -> Vector:
        blocks = self.record.setting.declared.side(side)
        for block in blocks:
            self.record.solution[block.name] = _at_solution(self.record, block.name, block.space)
        return stacked([self.record.solution[block.name] for block in blocks])

    def _side(self, name: str, space: Space) -> FormalSide:
        pieces = [piece for own, piece in self.pieces.items() if own[0] == name]
        if len(pieces) == 1:
            return pieces[0]
        if self.record.setting.is_composite:
            return FormalSide(
                self.record, name, Map.identity(-1, space, space), pieces, Fraction(-1)
            )
        parts = zip(pieces, injections(space), strict=True)
        return FormalSide(self.record, name, total(b.A @ J.H for b, J in parts), pieces, None)

    @property
    def is_composite(self) -> bool:
        if not self.record.setting.is_composite:
            raise Untraceable("it needs a composite problem; pass problems=verify.Composite(...)")
        return True

    @property
    def has_objective(self) -> bool:
        answer = self.record.setting.declared.has_objective
        if not answer and called_by_user():
            self.y.assume("`problem.has_objective` is false")
        return answer

    @property
    def terms(self) -> tuple[Any, ...]:
        return self._each_term()

    def _each_term(self) -> tuple[Any, ...]:
        """One term of a theorem could be written as several, so their number is a hypothesis."""
        self._require_composite("terms")
        couplings = self.record.setting.declared.block("y").couplings
        if couplings[0].copies > 1:
            raise NeedsEachTerm
        if self._terms is None:
            rows = (J.H @ self.y.A for J in injections(self.z.space))
            parts = zip(self.z.pieces, couplings, rows, strict=True)
            self._terms = tuple[Any, ...](FormalTerm(*part) for part in parts if part[0].p)
        if called_by_user(depth=2):
            self.y.assume(f"`problem.terms` has the length {len(self._terms)}")
        return self._terms

    def parts(self, x: Any) -> list[Any]:
        return [part for _, part in self.z.by_piece(x)] if self._each_term() else []

    def point(self, u: Any = None, name: str = "u") -> Iterate:
        if u is None:
            return 0 * self.solution
        parts = zip((u.y, u.z, u.x) if hasattr(u, "x") else u, self.solution, strict=True)
        return Iterate(*(as_vector(v).within(as_vector(model).space) for v, model in parts))

    unpack = point

    def complete(self, y: Any, x: Any = None) -> Iterate:
        self._require_composite("complete")
        if isinstance(x, list | tuple):
            if len(x) != len(self._each_term()):
                raise ValueError(
                    f"x must list one vector per term: {len(self.terms)}, not {len(x)}"
                )
            pairs = zip(x, self.z.pieces, strict=False)
            x = stacked([as_vector(v).within(b.space) for v, b in pairs]) if x else 0 * self.c
        return self.point((y, self.y.image(y), self._balancing(y) if x is None else x))

    def _balancing(self, y: Any) -> Any:
        """The multiplier that `complete` takes if it is given none."""
        [block] = self.y.pieces
        if block.p is None and self.record.setting.declared.letters:
            raise Untraceable("the multiplier of `complete(y)` depends on the operator; pass x")
        if block.p and block.multiple != 0:
            block.assume("`y.has_prox` is true")
        is_hidden = block.p or not block.multiple
        return 0 * self.solution.x if is_hidden else -block.gradient(y) / lifted(block.multiple)

    def advance(self, x: Any, step: float, y: Any, z: Any) -> Any:
        return x + step * self.violation(y, z)

    def residual(self, u: object) -> NoReturn:
        raise Untraceable("the relative residual is not a sum of squares")

    def __repr__(self) -> str:
        return "<a formal problem>"


def _at_solution(record: Record, name: str, space: str, degree: int = 0) -> Vector:
    label = SOLUTION_NAMES[name[0]] + name[1:]
    return record.new_vector(space, Origin("solution", name), label, degree)


def _multiplier(record: Record) -> Vector:
    """x̄. A block with no term has Ax̄ = 0, which gives the last part if A is made of numbers."""
    setting, rows = record.setting, record.setting.declared.rows
    names = zip(numbered("x", len(rows)), rows, strict=True)
    parts = [_at_solution(record, name, space, setting.scaled) for name, space in names]
    for block in setting.blocks:
        *others, last = block.couplings
        if block.is_bare and all(coupling.multiple for coupling in block.couplings):
            shares = (Exact(c.multiple / last.multiple) * parts[c.row] for c in others)
            parts[last.row] = -sum(shares, 0 * parts[last.row])
    return stacked(parts)


def _operator(record: Record, block: DeclaredBlock) -> Map:
    """The block's A*, from its space to that of the multiplier."""
    rows = record.setting.declared.rows
    into = injections(rows if len(rows) > 1 else rows[0])

    def entry(coupling: Coupling) -> Map:
        letter, row = coupling.letter, rows[coupling.row]
        if not letter:
            return Map.identity(coupling.multiple, block.space, row)
        record.spaces |= {letter: block.space, f"{letter}*": row}
        return record.letter(f"{letter}*", block.space, row)

    return total(into[coupling.row] @ entry(coupling) for coupling in block.couplings)


def _block(record: Record, block: DeclaredBlock, A: Map, x: Vector) -> FormalBlock:
    """A block whose two terms have slopes at the solution that sum to −Ax̄."""
    rest, f, p = -A.rmatvec(x), None, None
    if block.smooth is not False:
        origin, label = Origin("tangent", block.name), f"∇{block.f}(solution)"
        tangent = rest if block.prox is False else record.new_vector(block.space, origin, label)
        rest -= tangent
        f = _forward_term(record, block, tangent)
    if block.prox is not False:
        p = ProxFunction(record, block.p, block.name, rest, block.p_class)
    elif rest.terms:
        record.equations.append(rest)
    return FormalBlock(record, block.name, A, f, p)


def _forward_term(record: Record, block: DeclaredBlock, tangent: Vector) -> SmoothFunction:
    kind = block.f_class
    if kind is not None and not isinstance(kind, Convex):
        return SmoothFunction(record, block.f, block.name, tangent, kind)
    f = SmoothFunction(record, block.f, block.name, tangent, None)
    f.is_quadratic, f.curvature = bool(block.quadratic), majorant_of(record, block.name, True)
    if kind is not None and not (block.has_convex_f and (block.by_majorant or block.quadratic)):
        f.strong = lifted(kind.strong)
        f.curvature = Map.identity(lifted(kind.lipschitz) - f.strong)
    return f
