"""Rational combinations of atoms and of their inner products.

A letter names an operator. An atom is a word of letters and a base vector: ("A*", "y") is A*y.
A monomial (a, ..., b) is ⟨a, word·b⟩ for the word between its ends; a single name is a function's
value, and the empty name is 1. A `Sum` maps atoms, or monomials, to their coefficients.
"""

from collections.abc import Iterable
from fractions import Fraction

from splitting._budget import checkpoint
from splitting.verify.families.declarations import LINEAR_LETTERS

type Word = tuple[str, ...]
type Sum = dict[Word, Fraction]
type Space = str | tuple[Space, ...] | None  # a tuple if stacked; None for a plain zero

ONE = Fraction(1)
CONSTANT: Word = ("",)
ADJOINT = {name: f"{name}*" for name in LINEAR_LETTERS}
ADJOINT |= {starred: name for name, starred in ADJOINT.items()}


def collect[Key](terms: Iterable[tuple[Key, Fraction]]) -> dict[Key, Fraction]:
    """Add up the coefficients of equal keys, and drop the zeros."""
    checkpoint()  # every long computation of the prover comes through here
    total: dict[Key, Fraction] = {}
    for key, c in terms:
        total[key] = total[key] + c if key in total else c
    return {key: c for key, c in total.items() if c}


def combine[Key](*terms: tuple[Fraction | int, dict[Key, Fraction]]) -> dict[Key, Fraction]:
    """The linear combination of these (weight, sum) pairs."""
    return collect(pair for weight, addend in terms for pair in _times(weight, addend))


def _times[Key](
    weight: Fraction | int, addend: dict[Key, Fraction]
) -> Iterable[tuple[Key, Fraction]]:
    """Most weights are 0 or 1, and a product of fractions is slow."""
    if weight == 1:
        return addend.items()
    return [(key, c * weight) for key, c in addend.items()] if weight else ()


def adjoint(word: Word) -> Word:
    return tuple(ADJOINT.get(letter, letter) for letter in reversed(word))


def apply(letter: str, v: Sum) -> Sum:
    """The empty letter is the identity."""
    return {(letter, *atom): c for atom, c in v.items()} if letter else v


def monomial(a: Word, b: Word) -> Word:
    """⟨a, b⟩, in the lesser of its two spellings."""
    return min((a[-1], *adjoint(a[:-1]), *b), (b[-1], *adjoint(b[:-1]), *a))


def inner(u: Sum, v: Sum) -> Sum:
    return collect((monomial(a, b), c * d) for a, c in u.items() for b, d in v.items())


def squared(v: Sum, metric: str = "") -> Sum:
    return inner(v, apply(metric, v))


def as_square(key: Word) -> tuple[str, Word] | None:
    """The metric and the atom of a monomial that is a square."""
    word = key[1:-1]
    if len(key) < 2 or key[0] != key[-1] or word != adjoint(word):
        return None
    middle = len(word) // 2
    return word[middle] if len(word) % 2 else "", key[len(key) - 1 - middle :]


def independent(vectors: Iterable[Sum]) -> list[int]:
    """The places of the vectors that are not combinations of earlier ones."""
    reduced: list[tuple[Word, Sum]] = []
    places = []
    for place, v in enumerate(vectors):
        for pivot, row in reduced:
            v = combine((1, v), (-v[pivot] / row[pivot], row)) if pivot in v else v
        if v:
            reduced.append((next(iter(v)), v))
            places.append(place)
    return places


def combination(target: Sum, vectors: list[Sum]) -> list[Fraction] | None:
    """Weights with which the vectors add up to the target, if there are any."""
    rows: list[tuple[Word, Sum, dict[int, Fraction]]] = []
    for place, v in enumerate([*vectors, target]):
        weights = {place: ONE}
        for pivot, row, own in rows:
            if pivot in v:
                ratio = -v[pivot] / row[pivot]
                v, weights = combine((1, v), (ratio, row)), combine((1, weights), (ratio, own))
        if v:
            rows.append((next(iter(v)), v, weights))
    return None if v else [-weights.get(place, Fraction(0)) for place in range(len(vectors))]
