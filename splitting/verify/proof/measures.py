"""How far a traced state has moved, and how far it is from a solution, as sums of squares."""

from collections.abc import Iterable, Iterator

from splitting.verify.families.declarations import Coupling
from splitting.verify.proof.algebra import ADJOINT, Space, as_square
from splitting.verify.proof.trace.formal import Terms, Vector, as_vector
from splitting.verify.proof.trace.functions import SmoothFunction, Triplet
from splitting.verify.proof.trace.tracing import FormalRun, named_pieces

Piece = tuple[str, Vector]  # ‖A*v‖² for the letter A*, ‖v‖²_P for P, or ‖v‖² for ""


class Measures:
    """The norms in which convergence is proved, for a trace from a free state.

    Steps are counted from its first state, 0. `vectors[step]` has that state's vectors by name.
    """

    def __init__(self, run: FormalRun) -> None:
        self.run, self.record = run, run.record
        self.last = len(run.states) - 1
        self.vectors, self.fixed = [*map(run.pieces, run.states)], run.pieces(run.fixed)
        self.inputs, self.euclidean = self._inputs(), self._euclidean_spaces()

    def _inputs(self) -> list[str]:
        """The parts of a state that the next step depends on. The rest are only its output."""
        functions = self.record.functions
        sums = [*self.vectors[1].values(), *self.record.equations]
        for f in functions:
            if not isinstance(f, SmoothFunction):
                sums += [v for p in f.points.values() for v in (p.at, p.slope) if v is not None]
        used = {atom[-1] for v in sums for _, atom in v.terms}
        for point in (point for f in functions for point in reversed(f.points.values())):
            used |= {atom[-1] for _, atom in point.at.terms if point.base in used}
        origins = self.record.origins.items()
        return [o.arguments[0] for name, o in origins if o.kind == "leaf" and name in used]

    def _euclidean_spaces(self) -> set[Space]:
        """Where the method's own metric is Euclidean. Elsewhere it sees only A*y and P."""
        functions = (f for f in self.record.functions if not isinstance(f, SmoothFunction))
        points = (p for f in functions for p in f.points.values() if p.slope is not None)
        products = [p.at @ p.slope for p in points] + [e @ e for e in self.record.equations]
        keys = (key for product in products for _, key in product.terms if as_square(key))
        declared = self.record.setting.declared
        found = {self.record.spaces[key[0]] for key in keys if len(key) == 2}
        found -= self._with_scalar_majorant()
        is_explicit = not any(o.kind == "subproblem" for o in self.record.origins.values())
        return {*declared.rows, *(b.space for b in declared.blocks if is_explicit), *found}

    def _with_scalar_majorant(self) -> set[Space]:
        """Where Σ̂ is a multiple of I and S is left to a rule, I only plays the part of Σ̂."""
        blocks = (self.record.setting.declared.block(r.side) for r in self.record.rules.values())
        return {block.space for block in blocks if not block.has_convex_f}

    def error(self, name: str, step: int) -> Vector:
        return self.vectors[step][name] - self.fixed[name]

    def letters(self, space: Space, every: bool = False) -> list[str]:
        """The seminorms that make up the norm of a space: "" is the Euclidean norm.

        With `every`, all that are known there, which tend to zero whenever the norm does.
        """
        spaces, letters = self.record.spaces, self.record.setting.declared.letters
        images = [f"{A}*" for A, (block, _) in letters.items() if block.space == space]
        rules = [P for P in self.record.rules if P not in self.record.replaced]
        own = images + [P for P in rules if spaces[P] == space]
        if not every:
            return [""] if space in self.euclidean else own
        majorants = [name for name in spaces if name.startswith("Σ̂") and spaces[name] == space]
        return [""] * (space in self.euclidean | self._with_scalar_majorant()) + own + majorants

    def pieces(self, vectors: Iterable[Vector]) -> list[Piece]:
        """The squares that make up the squared norm of these vectors."""
        parts = (part for v in vectors for _, part in named_pieces("", v) if part.terms)
        return [(letter, v) for v in parts for letter in self.letters(v.space)]

    def kkt_residual(self) -> list[Piece]:
        """If these tend to zero, the last point's limits are KKT points, and give its state's."""
        run = self.run
        u = run.u.at(run.window.last)
        gaps = [as_vector(run.problem.violation(u.y, u.z))]
        pieces: list[Piece] = []
        for block, v in (*run.problem.y.by_piece(u.y), *run.problem.z.by_piece(u.z)):
            dual_residual = block.slope(v, u.x)
            if (p := block.p) is not None:
                solution = Triplet(0 * as_vector(v), 0 * as_vector(v), "", "")
                sloped = [solution, *(at for at in p.points.values() if at.slope is not None)]
                point = p.points.get(p.offset(v).key, sloped[-1])
                dual_residual += p.tangent + point.slope
                gaps.append(p.offset(v) - point.at)
            pieces += self._by_operator(dual_residual)
        rebuilt = run.pieces(run.initial(u))
        gaps += [self.vectors[-1][name] - rebuilt[name] for name in self.inputs]
        return self.pieces(gaps) + pieces

    def _by_operator(self, v: Vector) -> Iterator[Piece]:
        """A dual residual as Av₁ + Σ̂v₂ + Pv₃ + v₄, where nothing bounds these operators."""
        groups: dict[str, Terms] = {}
        letters = self.record.setting.declared.letters
        for (power, atom), c in v.terms.items():
            _, coupling = letters.get(atom[0].removesuffix("*"), (None, Coupling()))
            is_bounded = coupling.squared_bounds[1] is not None
            letter = "" if len(atom) == 1 or is_bounded else atom[0]
            groups.setdefault(letter, {})[power, atom[bool(letter) :]] = c
        for letter, terms in groups.items():
            space = self.record.spaces[ADJOINT[letter]] if letter in ADJOINT else v.space
            yield "" if letter in ADJOINT else letter, Vector(terms, space)
