"""Rational combinations of atoms, and of their inner products.

A letter names an operator. An atom is a word of letters and a base vector: ("A*", "y") is A*y.
A monomial (a, ..., b) is ⟨a, word·b⟩ for the word between its ends; a single name is a function's
value, and the empty name is 1. A `Sum` maps atoms, or monomials, to their coefficients.
"""

from collections.abc import Iterable
from fractions import Fraction
from typing import TypeAlias, TypeVar

from splitting.verify.proof.checker import ADJOINT

Key = TypeVar("Key")
Word: TypeAlias = tuple[str, ...]
Sum: TypeAlias = dict[Word, Fraction]
Space: TypeAlias = "str | tuple[Space, ...] | None"  # a tuple if stacked; None for a plain zero

ONE = Fraction(1)
CONSTANT: Word = ("",)


def collect(terms: Iterable[tuple[Key, Fraction]]) -> dict[Key, Fraction]:
    """Add up the coefficients of equal keys, and drop the zeros."""
    total: dict[Key, Fraction] = {}
    for key, c in terms:
        total[key] = total[key] + c if key in total else c
    return {key: c for key, c in total.items() if c}


def combine(*terms: tuple[Fraction | int, dict[Key, Fraction]]) -> dict[Key, Fraction]:
    """The linear combination of these (weight, sum) pairs."""
    return collect((key, weight * c) for weight, addend in terms for key, c in addend.items())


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
