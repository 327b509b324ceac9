"""Formal linear operators: sums of words in the letters A, A*, B, B*, Σ̂ and P."""

from typing import Any, NoReturn

from splitting.operators.classes import Diagonal, Operator, terms_of
from splitting.operators.convert import as_operator
from splitting.verify.proof.algebra import ONE, adjoint, collect
from splitting.verify.proof.trace.formal import (
    Exact,
    Linear,
    Terms,
    Vector,
    as_vector,
    lifted,
    stacked,
    unstacked,
)
from splitting.verify.proof.trace.signals import COMPARISONS, ENTRIES, Untraceable, refusing


@refusing(lambda: Untraceable("it looks at an operator's entries"), COMPARISONS, ENTRIES)
class Map(Linear):
    """From the space `source` to `target`. Both are None for a multiple of any identity."""

    def __init__(self, terms: Terms, source: Any = None, target: Any = None) -> None:
        self.terms, self.source, self.target = terms, source, target

    @classmethod
    def letter(cls, name: str, source: str, target: str) -> "Map":
        return cls({(0, (name,)): ONE}, source, target)

    def _with(self, terms: Terms, other: Any = None) -> Any:
        typed = self if self.source or other is None else other
        return Map(terms, typed.source, typed.target)

    def _addend(self, other: Any) -> Any:
        other = as_map(other)
        ends = [(op.source, op.target) for op in (self, other) if op.source]
        if len(set(ends)) > 1 or (len(ends) == 1 and ends[0][0] != ends[0][1]):
            raise Untraceable("it adds operators that this family lets differ in shape")
        return other

    def matvec(self, v: Any) -> Vector:
        v = as_vector(v).within(self.source)
        return Vector(self._before(v.terms), self.target or v.space)

    def rmatvec(self, v: Any) -> Vector:
        return self.H.matvec(v)

    _matvec, _rmatvec = matvec, rmatvec

    def _before(self, terms: Terms) -> Terms:
        return collect(
            ((m + n, (*word, *rest)), c * d)
            for (m, word), c in self.terms.items()
            for (n, rest), d in terms.items()
        )

    def _product(self, other: Any) -> Any:
        if not isinstance(other, Map):
            return self.matvec(other)
        Vector({}, other.target).within(self.source)
        ends = other.source or self.source, self.target or other.target
        return Map(self._before(other.terms), *ends)

    def __matmul__(self, other: Any) -> Any:
        return self._product(lifted(other))

    dot = __matmul__

    @property
    def H(self) -> "Map":
        terms = {(n, adjoint(word)): c for (n, word), c in self.terms.items()}
        return Map(terms, self.target, self.source)

    T = H

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("__"):
            raise AttributeError(name)
        raise Untraceable(f"it asks an operator for `{name}`")


IDENTITY = Map({(0, ()): ONE})


def as_map(op: Any) -> Map:
    """A formal operator, or a real multiple of the identity."""
    if isinstance(op, Map):
        return op
    total = 0 * IDENTITY
    for weight, atom, *_ in terms_of(real := op if isinstance(op, Operator) else as_operator(op)):
        is_scalar = isinstance(atom, Diagonal) and isinstance(atom.values, float)
        if not is_scalar or atom.shape != real.shape:
            raise Untraceable("it uses an operator with fixed entries")
        total = total + lifted(weight) * lifted(atom.values) * IDENTITY
    return total  # type: ignore[no-any-return]


def as_term(term: Any) -> Map:
    """A number stands for that multiple of the identity."""
    term = lifted(term)
    scaled: Map = term * IDENTITY if isinstance(term, Exact) else as_map(term)
    return scaled


class Blocks:
    """An operator on y, z and x end to end, as a table of formal ones."""

    def __init__(self, entries: list[tuple[int, int, Map]]) -> None:
        self.entries = entries

    def __add__(self, other: "Blocks") -> "Blocks":
        return Blocks(self.entries + other.entries)

    def __sub__(self, other: "Blocks") -> "Blocks":
        return self.__add__(-1 * other)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Vector):
            return self.matvec(other)
        return Blocks([(i, j, op * lifted(other)) for i, j, op in self.entries])

    __rmul__ = __mul__
    __array_ufunc__ = None

    def matvec(self, v: Vector) -> Vector:
        if not isinstance(v.space, tuple) or len(v.space) != 3:
            raise Untraceable("it applies an operator on (y, z, x) to another vector")
        pieces = unstacked(v)
        images = [0 * piece for piece in pieces]
        for i, j, op in self.entries:
            images[i] = images[i] + op.matvec(pieces[j])
        return stacked(images)

    __matmul__ = matvec
