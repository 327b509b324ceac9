"""The search for a certificate: which facts and squares to offer, and what was found."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from splitting.verify.proof import algebra
from splitting.verify.proof.algebra import CONSTANT, ONE, Sum, Word, apply, combine, inner
from splitting.verify.proof.checker import ADJOINT
from splitting.verify.proof.sdp.program import Column, Cone, Point
from splitting.verify.proof.sdp.facial_reduction import exact_point
from splitting.verify.proof.statement import Statement
from splitting.verify.proof.trace.signals import Untraceable

MAX_ORDER = 60  # of a Gram matrix
MAX_FACTS = 3_000


class Ansatz:
    """The terms that a certificate for a statement may use. `also` holds more monomials to meet.

    With `wide`, the bound on ‖A‖ is also used on vectors that A or A* has acted on already.
    """

    def __init__(self, statement: Statement, also: Iterable[Word] = (), wide: bool = False) -> None:
        self.statement, self.wide = statement, wide
        functions = statement.functions
        self.facts = [fact for name, f in functions.items() for fact in f.facts(name)]
        if len(self.facts) > MAX_FACTS:
            raise Untraceable(f"a proof would need over {MAX_FACTS} facts")
        self.excesses = [functions[fact.function].excess(fact) for fact in self.facts]
        self.multiples = [
            (place, atom) for place, e in enumerate(statement.equations) for atom in self._beside(e)
        ]
        self.products = [inner(statement.equations[i], {atom: ONE}) for i, atom in self.multiples]
        sums = (statement.left, statement.right, *self.excesses, *self.products)
        self.atoms = self._squared_atoms([*also, *(key for terms in sums for key in terms)])
        if max(map(len, self.atoms.values()), default=0) > MAX_ORDER:
            raise Untraceable(f"a proof would need a Gram matrix of order over {MAX_ORDER}")
        self.grams = [(metric, self._basis(atoms)) for (_, metric), atoms in self.atoms.items()]

    def _beside(self, equation: Sum) -> list[Word]:
        """What an equation may be multiplied by: the base vectors of its space."""
        statement, spaces = self.statement, self.statement.spaces
        names = [key[-1] for terms in statement.sums() for key in terms]
        names += [key[0] for key in (*statement.left, *statement.right)]
        own = {spaces[atom[0]] for atom in equation}
        return [(name,) for name in dict.fromkeys(names) if spaces.get(name) in own]

    def _squared_atoms(self, monomials: list[Word]) -> dict[tuple[str, str], list[Word]]:
        """By space and metric, the atoms whose squares occur. No other can be in a Gram matrix."""
        spaces, found = self.statement.spaces, dict[tuple[str, str], dict[Word, None]]()
        squares = dict.fromkeys(filter(None, map(algebra.as_square, monomials)))
        for metric, atom in squares:
            found.setdefault((spaces[atom[0]], metric), {})[atom] = None
        for letter in ("A", "A*") if self.statement.gain is not None else ():
            source = spaces[ADJOINT[letter]]
            for metric, atom in squares:
                is_wanted = len(atom) <= 1 + self.wide or ("", (letter, *atom)) in squares
                if not metric and spaces[atom[0]] == source and is_wanted:
                    found.setdefault((source, letter), {})[atom] = None
                    found.setdefault((spaces[letter], ""), {})[letter, *atom] = None
        return {key: list(atoms) for key, atoms in found.items()}

    def _basis(self, atoms: list[Word]) -> list[Sum]:
        """The points come first, since the runs on which a lemma is tight are simple in them."""
        points = [p.at for f in self.statement.functions.values() for p in f.points.values()]
        words = dict.fromkeys(atom[:-1] for atom in atoms)
        images = [{(*word, *key): c for key, c in at.items()} for word in words for at in points]
        vectors = [v for v in images if v.keys() <= set(atoms)] + [{atom: ONE} for atom in atoms]
        return [vectors[place] for place in algebra.independent(vectors)]

    def _gram_entry(self, metric: str, u: Sum, v: Sum) -> Sum:
        if metric not in ADJOINT:
            return inner(u, apply(metric, v))
        image = inner(apply(metric, u), apply(metric, v))
        return combine((self.statement.gain or 0, inner(u, v)), (-1, image))

    def extend(self, cone: Cone, tag: int, target: Sum) -> None:
        """Ask the cone that this ansatz's terms sum to `target`, in the rows with this tag."""
        self._starts = len(cone.free), len(cone.scalars), len(cone.matrices)
        cone.free += [tagged(tag, product) for product in self.products]
        cone.scalars += [tagged(tag, excess) for excess in (*self.excesses, {CONSTANT: ONE})]
        for metric, vectors in self.grams:
            cone.matrices.append(
                [
                    [tagged(tag, self._gram_entry(metric, u, v)) for v in vectors[: i + 1]]
                    for i, u in enumerate(vectors)
                ]
            )
        cone.target |= tagged(tag, target)

    def part(self, point: Point) -> dict[str, Any]:
        """The statement and its certificate, as the checker reads them."""
        i, j, k = self._starts
        free, scalars, matrices = point.free[i:], point.scalars[j:], point.matrices[k:]
        multiples: list[Sum] = [{} for _ in self.statement.equations]
        for (place, atom), value in zip(self.multiples, free, strict=False):
            multiples[place] |= {atom: value} if value else {}
        facts = [
            {"function": name, "to": to, "from": base, "sharp": sharp, "weight": str(weight)}
            for (name, to, base, sharp), weight in zip(self.facts, scalars, strict=False)
            if weight
        ]
        squares = [
            _square(metric, vectors, matrix)
            for (metric, vectors), matrix in zip(self.grams, matrices, strict=False)
            if any(map(any, matrix))
        ]
        found = {"facts": facts, "multiples": [*map(written, multiples)], "squares": squares}
        return _stated(self.statement) | found


def tagged(tag: int, terms: Sum) -> Column:
    return {(tag, key): c for key, c in terms.items()}


def certified(statement: Statement) -> dict[str, Any] | None:
    """A part of a proof, or None if no exact certificate is found."""
    for wide in widths(statement):
        ansatz, cone = Ansatz(statement, wide=wide), Cone()
        ansatz.extend(cone, 0, combine((1, statement.right), (-1, statement.left)))
        if (point := exact_point(cone, simple=True)) is not None:
            return ansatz.part(point)
    return None


def widths(statement: Statement) -> list[bool]:
    return [False] if statement.gain is None else [False, True]


def written(terms: Sum) -> dict[str, str]:
    return {" ".join(key): str(c) for key, c in terms.items()}


def _square(metric: str, vectors: list[Sum], matrix: list[list[Fraction]]) -> dict[str, Any]:
    used = [i for i, row in enumerate(matrix) if any(row)]
    return {
        "metric": metric,
        "vectors": [written(vectors[i]) for i in used],
        "matrix": [[str(matrix[i][j]) for j in used] for i in used],
    }


def _stated(statement: Statement) -> dict[str, Any]:
    functions = {
        name: {
            "smooth": f.smooth and {key: str(value) for key, value in f.smooth._asdict().items()},
            "points": {
                label: {"at": written(at), "slope": None if slope is None else written(slope)}
                for label, (at, slope, _) in f.points.items()
            },
        }
        for name, f in statement.functions.items()
        if f.points
    }
    windows = {
        name: {feature: written(v) for feature, v in window.items()}
        for name, window in statement.windows.items()
    }
    return {
        "title": statement.title,
        "iterates": {name: written(v) for name, v in statement.iterates.items()},
        "functions": functions,
        "gain": None if statement.gain is None else str(statement.gain),
        "equations": [*map(written, statement.equations)],
        "windows": windows,
        "left": written(statement.left),
        "right": written(statement.right),
    }
