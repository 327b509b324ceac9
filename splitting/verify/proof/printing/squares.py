"""Exact rewriting for a reader: a quadratic form as squares, and a vector in named iterates."""

from fractions import Fraction
from typing import NamedTuple

from splitting.verify.proof.algebra import ONE, Sum, Word, as_square, combine, monomial, squared

MAX_SQUARE_COEFFICIENT = 10  # a pivot that gives a larger one is taken last, as it reads badly


class Square(NamedTuple):
    weight: Fraction
    vector: Sum
    metric: str


def factored(vectors: list[Sum], matrix: list[list[Fraction]], metric: str) -> list[Square]:
    """Σ matrixᵢⱼ⟨vᵢ, vⱼ⟩ by LDLᵀ, the simplest square first. It is whole if the matrix is ⪰ 0."""
    squares = []
    while rows := {i: [c / row[i] for c in row] for i, row in enumerate(matrix) if row[i]}:
        mixed = {i: combine(*zip(row, vectors, strict=True)) for i, row in rows.items()}
        pivot = min(mixed, key=lambda i: _complexity(mixed[i]))
        squares.append(Square(matrix[pivot][pivot], mixed[pivot], metric))
        matrix = [[c - r[pivot] * d for c, d in zip(r, rows[pivot], strict=True)] for r in matrix]
    return squares


def _complexity(v: Sum) -> tuple[bool, int, int]:
    digits = sum(c.numerator.bit_length() + 2 * c.denominator.bit_length() for c in v.values())
    return any(abs(c) > MAX_SQUARE_COEFFICIENT for c in v.values()), len(v), digits


def completed(scalar: Sum) -> tuple[list[Square], Sum]:
    """Squares of either sign, and the terms that they leave over."""
    atoms: dict[str, list[Word]] = {}
    for metric, atom in filter(None, map(as_square, scalar)):
        atoms.setdefault(metric, []).append(atom)
    squares = []
    for metric, words in atoms.items():
        gram = [[_entry(scalar, a, metric, b) for b in words] for a in words]
        squares += factored([{word: ONE} for word in words], gram, metric)
    taken = ((-weight, squared(v, metric)) for weight, v, metric in squares)
    return squares, combine((1, scalar), *taken)


def _entry(scalar: Sum, a: Word, metric: str, b: Word) -> Fraction:
    c = scalar.get(monomial(a, (metric, *b) if metric else b), Fraction(0))
    return c if a == b else c / 2


def tidied(square: Square, iterates: dict[str, Sum]) -> Square:
    """The same square, in few terms and simple numbers, and with a plus sign first."""
    v = shortened(square.vector, iterates)
    sizes = (abs(c) for c in v.values())
    size = min(sizes, key=lambda c: _complexity(combine((1 / c, v))), default=ONE)
    scale = -size if next(iter(v.values()), 0) < 0 else size
    return Square(square.weight * scale**2, combine((1 / scale, v)), square.metric)


def shortened(v: Sum, iterates: dict[str, Sum]) -> Sum:
    """The same vector, with an iterate's name wherever that saves terms."""
    while True:
        options = (
            _substituted(v, atom, name, meaning)
            for name, meaning in iterates.items()
            for atom in v
            if len(meaning) > 1
        )
        if len(best := min(options, key=len, default=v)) >= len(v):
            return v
        v = best


def _substituted(v: Sum, atom: Word, name: str, meaning: Sum) -> Sum:
    """With `atom` replaced, if it is a word applied to the first term of `meaning`."""
    first, c = next(iter(meaning.items()))
    word = atom[: -len(first)]
    if (*word, *first) != atom:
        return v
    zero = {(*word, name): ONE} | {(*word, *key): -d for key, d in meaning.items()}
    return combine((v[atom] / c, zero), (1, v))
