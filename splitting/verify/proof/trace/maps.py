"""Formal linear operators: sums of words in the letters A, A*, B, B*, Σ̂ and P."""

from typing import Any

from splitting.operators.classes import Diagonal, Operator, terms_of
from splitting.operators.convert import as_operator
from splitting.verify.proof.algebra import ONE, Space, adjoint, collect
from splitting.verify.proof.trace import formal
from splitting.verify.proof.trace.formal import Exact, FormalSum, Terms, Vector, as_vector, lifted
from splitting.verify.proof.trace.signals import Untraceable, refusing


@refusing("comparisons entries", "it looks at an operator's entries")
@refusing("getattr", "it asks an operator for `{}`")
class Map(FormalSum):
    """From the space `source` to `target`. Both are None for a multiple of any identity."""

    def __init__(self, terms: Terms, source: Space = None, target: Space = None) -> None:
        self.terms, self.source, self.target = terms, source, target

    @classmethod
    def letter(cls, name: str, source: Space, target: Space) -> Map:
        return cls({(0, (name,)): ONE}, source, target)

    @classmethod
    def identity(cls, factor: object = 1, source: Space = None, target: Space = None) -> Map:
        """`factor` times the identity."""
        return cls({(0, ()): ONE}, source, target)._scaled(lifted(factor))

    def _with(self, terms: Terms, other: Map | None = None) -> Map:
        typed = self if self.source or other is None else other
        return Map(terms, typed.source, typed.target)

    def _addend(self, other: object) -> Map:
        addend = as_map(other)
        ends = [(op.source, op.target) for op in (self, addend) if op.source]
        if len(set(ends)) > 1 or (len(ends) == 1 and ends[0][0] != ends[0][1]):
            raise Untraceable("it adds operators that this family lets differ in shape")
        return addend

    def matvec(self, v: object) -> Vector:
        vector = as_vector(v).within(self.source)
        return Vector(self._applied_to(vector.terms), self.target or vector.space)

    def rmatvec(self, v: object) -> Vector:
        return self.H.matvec(v)

    _matvec, _rmatvec = matvec, rmatvec

    def _applied_to(self, terms: Terms) -> Terms:
        return collect(
            ((m + n, (*word, *rest)), c * d)
            for (m, word), c in self.terms.items()
            for (n, rest), d in terms.items()
        )

    def _product(self, other: object) -> Any:
        if not isinstance(other := lifted(other), Map):
            return self.matvec(other)
        Vector({}, other.target).within(self.source)  # the shapes must fit
        ends = other.source or self.source, self.target or other.target
        return Map(self._applied_to(other.terms), *ends)

    dot = __matmul__ = _product

    @property
    def H(self) -> Map:
        terms = {(n, adjoint(word)): c for (n, word), c in self.terms.items()}
        return Map(terms, self.target, self.source)

    T = H


def as_map(op: Any) -> Map:
    """A formal operator, or a real multiple of the identity as one."""
    if isinstance(op, Map):
        return op
    total = Map({})
    for weight, atom, *_ in terms_of(real := op if isinstance(op, Operator) else as_operator(op)):
        is_scalar = isinstance(atom, Diagonal) and isinstance(atom.values, float)
        if not is_scalar or atom.shape != real.shape:
            raise Untraceable("it uses an operator with fixed entries")
        total += Map.identity(lifted(weight) * atom.values)
    return total


def as_proximal_term(term: object) -> Map:
    """A number stands for that multiple of the identity."""
    term = lifted(term)
    return Map.identity(term) if isinstance(term, Exact) else as_map(term)


class BlockMap:
    """An operator on y, z and x end to end, as a list of (row, column, formal operator)."""

    def __init__(self, entries: list[tuple[int, int, Map]]) -> None:
        self.entries = entries

    def __add__(self, other: BlockMap) -> BlockMap:
        return BlockMap(self.entries + other.entries)

    def __sub__(self, other: BlockMap) -> BlockMap:
        return self.__add__(-1 * other)

    def __mul__(self, other: object) -> Any:
        if isinstance(other, Vector):
            return self.matvec(other)
        return BlockMap([(i, j, op * other) for i, j, op in self.entries])

    __rmul__ = __mul__
    __array_ufunc__ = None

    def matvec(self, v: Vector) -> Vector:
        if not isinstance(v.space, tuple) or len(v.space) != 3:
            raise Untraceable("it applies an operator on (y, z, x) to another vector")
        parts = [Vector({}, space) for space in v.space]
        for (power, (place, *atom)), c in v.terms.items():
            parts[int(place)].terms[power, tuple(atom)] = c
        images = [0 * part for part in parts]
        for i, j, op in self.entries:
            images[i] += op.matvec(parts[j])
        return formal.stacked(images)

    __matmul__ = matvec
