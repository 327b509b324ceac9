"""The search for a certificate: the dual of the performance estimation problem.

A certificate writes right − left as a sum of interpolation inequalities' slacks, of multiples of
the equations, and of squares. Matching the monomials on both sides is a semidefinite program.
"""

import itertools
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

from splitting.verify.proof import algebra
from splitting.verify.proof.algebra import (
    ADJOINT,
    CONSTANT,
    ONE,
    Space,
    Sum,
    Word,
    apply,
    combine,
    inner,
)
from splitting.verify.proof.checker import LOWER
from splitting.verify.proof.sdp.facial_reduction import exact_point
from splitting.verify.proof.sdp.program import Column, ConicProgram, ExactPoint, Table
from splitting.verify.proof.sdp.scaling import scaled_point
from splitting.verify.proof.statement import InterpolationInequality, Statement
from splitting.verify.proof.trace.signals import Untraceable
from splitting.verify.proof.units import Units, unit_of, units_to_try

type Part = dict[str, Any]  # a statement and its certificate, as the JSON of docs/proofs.md

MAX_GRAM_ORDER = 60  # beyond this and the next, the program takes too long to solve exactly
MAX_INEQUALITIES = 3_000


class Ansatz:
    """The terms that a certificate for a statement may use. `also` holds more monomials to match.

    With `wide`, a bound on a letter is also used on vectors that a letter has acted on already.
    """

    def __init__(self, statement: Statement, also: Iterable[Word] = (), wide: bool = False) -> None:
        self.statement, self.wide = statement, wide
        self._bounds = dict(_bounding_metrics(statement))
        self.inequalities = [*statement.inequalities()]
        if len(self.inequalities) > MAX_INEQUALITIES:
            need = f"over {MAX_INEQUALITIES} interpolation inequalities"
            raise Untraceable(f"a proof would need {need}")
        self.slacks = [*map(statement.slack, self.inequalities)]
        equations = statement.equations
        self.multiples = [(i, atom) for i, e in enumerate(equations) for atom in self._factors(e)]
        self.products = [inner(equations[i], {atom: ONE}) for i, atom in self.multiples]
        sums = (statement.left, statement.right, *self.slacks, *self.products)
        self.atoms = self._squared_atoms([*also, *(key for terms in sums for key in terms)])
        if max(map(len, self.atoms.values()), default=0) > MAX_GRAM_ORDER:
            raise Untraceable(f"a proof would need a Gram matrix of order over {MAX_GRAM_ORDER}")
        self.grams = [(metric, self._basis(atoms)) for (_, metric), atoms in self.atoms.items()]

    def _factors(self, equation: Sum) -> list[Word]:
        """What an equation may be multiplied by: the base vectors of its space."""
        statement, spaces = self.statement, self.statement.spaces
        names = [key[-1] for terms in statement.sums() for key in terms]
        names += [key[0] for key in (*statement.left, *statement.right)]
        own = {spaces[atom[0]] for atom in equation}
        return [(name,) for name in dict.fromkeys(names) if spaces.get(name) in own]

    def _squared_atoms(self, monomials: list[Word]) -> dict[tuple[Space, str], list[Word]]:
        """By space and metric, the atoms whose squares occur. No other can be in a Gram matrix."""
        spaces = self.statement.spaces
        found: dict[tuple[Space, str], list[Word]] = {}
        squares = dict.fromkeys(filter(None, map(algebra.as_square, monomials)))
        for metric, atom in squares:
            found.setdefault((spaces[atom[0]], metric), []).append(atom)
        for bound in self._bounds:
            source = spaces[ADJOINT[letter := bound.removeprefix(LOWER)]]
            for metric, atom in squares:
                is_wanted = len(atom) <= 1 + self.wide or ("", (letter, *atom)) in squares
                if not metric and spaces[atom[0]] == source and is_wanted:
                    found.setdefault((source, bound), []).append(atom)
                    found.setdefault((spaces[letter], ""), []).append((letter, *atom))
        return {key: list(dict.fromkeys(atoms)) for key, atoms in found.items()}

    def _basis(self, atoms: list[Word]) -> list[Sum]:
        """The points come first, since the runs on which a lemma is tight are simple in them."""
        points = [p.at for f in self.statement.functions.values() for p in f.points.values()]
        words = dict.fromkeys(atom[:-1] for atom in atoms)
        images = [{(*word, *key): c for key, c in at.items()} for word in words for at in points]
        vectors = [v for v in images if v.keys() <= set(atoms)] + [{atom: ONE} for atom in atoms]
        return [vectors[place] for place in algebra.independent(vectors)]

    def _gram_entry(self, metric: str, u: Sum, v: Sum) -> Sum:
        """⟨u, Mv⟩, for the M of a metric."""
        if metric not in self._bounds:
            return inner(u, apply(metric, v))
        letter = metric.removeprefix(LOWER)
        image, sign = inner(apply(letter, u), apply(letter, v)), 1 if letter == metric else -1
        return combine((sign * self._bounds[metric], inner(u, v)), (-sign, image))

    def add_to(self, program: ConicProgram, tag: int, target: Sum) -> None:
        """Require that these terms sum to `target`, in the program's rows with this tag."""
        self._starts = len(program.free), len(program.scalars), len(program.matrices)
        program.free += [tagged(tag, product) for product in self.products]
        program.scalars += [tagged(tag, slack) for slack in (*self.slacks, {CONSTANT: ONE})]
        for metric, vectors in self.grams:
            rows = ((u, vectors[: i + 1]) for i, u in enumerate(vectors))
            lower = [[tagged(tag, self._gram_entry(metric, u, v)) for v in row] for u, row in rows]
            program.matrices.append(lower)
        program.target |= tagged(tag, target)

    def part(self, point: ExactPoint) -> Part:
        """The statement and its certificate, as the checker reads them."""
        i, j, k = self._starts
        free, weights, matrices = point.free[i:], point.scalars[j:], point.matrices[k:]
        multiples: list[Sum] = [{} for _ in self.statement.equations]
        for (place, atom), value in zip(self.multiples, free, strict=False):
            multiples[place] |= {atom: value} if value else {}
        used = [
            _stored_fact(inequality, weight)
            for inequality, weight in zip(self.inequalities, weights, strict=False)
            if weight
        ]
        squares = [
            _stored_square(metric, vectors, matrix)
            for (metric, vectors), matrix in zip(self.grams, matrices, strict=False)
            if any(map(any, matrix))
        ]
        found = {"facts": used, "multiples": [*map(stored, multiples)], "squares": squares}
        return stored_statement(self.statement) | found


def _bounding_metrics(statement: Statement) -> Iterator[tuple[str, Fraction]]:
    """The metric A stands for most − A*A, and likewise A*. The metric −A is A*A − least."""
    for letter, (least, most) in statement.bounds.items():
        yield from () if most is None else ((letter, most), (ADJOINT[letter], most))
        yield from [(LOWER + letter, least)] if least else ()


def tagged(tag: int, terms: Sum) -> Column:
    """A tag keeps apart the rows of two identities in one program."""
    return {(tag, key): c for key, c in terms.items()}


def certified(statement: Statement) -> Part | None:
    """A part of a proof, or None if no exact certificate is found."""
    if identity := _from_equations(statement):
        return identity
    for units, wide in itertools.product(units_to_try(statement), widths(statement)):
        ansatz, program = Ansatz(statement, wide=wide), ConicProgram()
        ansatz.add_to(program, 0, combine((1, statement.right), (-1, statement.left)))
        if (point := solution(program, units or None, simple=True)) is not None:
            return ansatz.part(point)
    return None


def _from_equations(statement: Statement) -> Part | None:
    """A part whose two sides differ by products of the equations, which needs no program."""
    equations, spaces = statement.equations, statement.spaces
    homes = [spaces[next(iter(equation))[0]] if equation else None for equation in equations]
    places = itertools.combinations_with_replacement(range(len(equations)), 2)
    pairs = [(i, j) for i, j in places if homes[i] == homes[j]]
    target = combine((1, statement.right), (-1, statement.left))
    weights = algebra.combination(target, [inner(equations[i], equations[j]) for i, j in pairs])
    if weights is None:
        return None
    multiples: list[Sum] = [{} for _ in equations]
    for (i, j), weight in zip(pairs, weights, strict=True):
        multiples[i] = combine((1, multiples[i]), (weight, equations[j]))
    found = {"facts": [], "multiples": [*map(stored, multiples)], "squares": []}
    return stored_statement(statement) | found


def solution(program: ConicProgram, units: Units | None, simple: bool = False) -> ExactPoint | None:
    """Of a program with `tagged` rows. Without units, it is solved as it stands."""
    if units is None:
        return exact_point(program, simple)
    return scaled_point(program, lambda row: unit_of(row[1], units), simple)


def widths(statement: Statement) -> list[bool]:
    """The values of an ansatz's `wide` that are worth trying, the cheaper first."""
    return [False, True] if statement.bounds else [False]


def stored(terms: Sum) -> dict[str, str]:
    return {" ".join(key): str(c) for key, c in terms.items()}


def _stored_each(sums: dict[str, Sum]) -> dict[str, dict[str, str]]:
    return {name: stored(v) for name, v in sums.items()}


def _stored_fact(inequality: InterpolationInequality, weight: Fraction) -> dict[str, object]:
    name, to, source, sharp, slack = inequality
    fact = {"function": name, "to": to, "from": source, "sharp": sharp, "weight": str(weight)}
    return fact if slack is None else fact | {"slack": [*map(str, slack.coefficients)]}


def _stored_square(metric: str, basis: list[Sum], matrix: Table) -> dict[str, object]:
    used = [i for i, row in enumerate(matrix) if any(row)]
    entries = [[str(matrix[i][j]) for j in used] for i in used]
    return {"metric": metric, "vectors": [stored(basis[i]) for i in used], "matrix": entries}


def stored_statement(statement: Statement) -> Part:
    functions = {
        name: {
            "smooth": f.smooth and {key: str(value) for key, value in f.smooth._asdict().items()},
            "points": {
                label: {"at": stored(at), "slope": None if slope is None else stored(slope)}
                for label, (at, slope, _) in f.points.items()
            },
        }
        for name, f in statement.functions.items()
        if f.points
    }
    return {
        "title": statement.title,
        "iterates": _stored_each(statement.iterates),
        "functions": functions,
        "bounds": {
            letter: [str(least), None if most is None else str(most)]
            for letter, (least, most) in statement.bounds.items()
        },
        "equations": [*map(stored, statement.equations)],
        "windows": {name: _stored_each(window) for name, window in statement.windows.items()},
        "left": stored(statement.left),
        "right": stored(statement.right),
    }
