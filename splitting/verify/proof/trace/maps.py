"""Formal linear operators: sums of words in letters such as A, A*, Σ̂ and P.

The letter "0" puts a vector into the first part of a stacked one, and "0*" takes that part out.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

from splitting.operators.classes import Diagonal, Operator, terms_of
from splitting.operators.convert import as_operator
from splitting.verify.proof.algebra import ADJOINT, ONE, Space, Word, collect
from splitting.verify.proof.trace.formal import Exact, FormalSum, Terms, Vector, as_vector, lifted
from splitting.verify.proof.trace.signals import Untraceable, refusing

type Inverter = Callable[[Map], Map]


class InverseLetter(str):
    """A letter that stands for H⁻¹. No atom holds it, since `solve` takes its place."""

    solve: Callable[[Vector], Vector]


@refusing("comparisons entries", "it looks at an operator's entries")
@refusing("getattr", "it asks an operator for `{}`")
class Map(FormalSum):
    """From the space `source` to `target`. Both are None for a multiple of any identity.

    `inverter` belongs to the trace that the letters come from.
    """

    def __init__(
        self,
        terms: Terms,
        source: Space = None,
        target: Space = None,
        inverter: Inverter | None = None,
    ) -> None:
        self.terms, self.source, self.target, self.inverter = terms, source, target, inverter

    @classmethod
    def identity(cls, factor: object = 1, source: Space = None, target: Space = None) -> Map:
        """`factor` times the identity."""
        return cls({(0, ()): ONE}, source, target)._scaled(lifted(factor))

    def _with(self, terms: Terms, other: Map | None = None) -> Map:
        other = self if other is None else other
        typed = self if self.source else other
        return Map(terms, typed.source, typed.target, self.inverter or other.inverter)

    def _addend(self, other: object) -> Map:
        addend = as_map(other)
        ends = [(op.source, op.target) for op in (self, addend) if op.source]
        if len(set(ends)) > 1 or (len(ends) == 1 and ends[0][0] != ends[0][1]):
            raise Untraceable("it adds operators that this family lets differ in shape")
        return addend

    def matvec(self, v: object) -> Vector:
        vector = as_vector(v).within(self.source)
        return Vector(_image(self.terms, vector.terms), self.target or vector.space)

    def rmatvec(self, v: object) -> Vector:
        return self.H.matvec(v)

    _matvec, _rmatvec = matvec, rmatvec

    def _product(self, other: object) -> Any:
        if not isinstance(other := lifted(other), Map):
            return self.matvec(other)
        Vector({}, other.target).within(self.source)  # the shapes must fit
        ends = other.source or self.source, self.target or other.target
        return Map(_product(self.terms, other.terms), *ends, self.inverter or other.inverter)

    dot = __matmul__ = _product

    @property
    def H(self) -> Map:
        terms = {(n, tuple(map(_adjoint, word[::-1]))): c for (n, word), c in self.terms.items()}
        return Map(terms, self.target, self.source, self.inverter)

    T = H

    def inverse(self) -> Map:
        if self.terms and not any(word for _, word in self.terms):
            factor = sum((Exact(c, n) for (n, _), c in self.terms.items()), Exact(0 * ONE))
            return Map.identity(1 / factor, self.source, self.target)
        is_square = isinstance(self.source, str) and self.source == self.target
        if self.inverter is None or not is_square or self.terms != self.H.terms:
            raise Untraceable("it inverts an operator that is not symmetric, or not on one block")
        return self.inverter(self)


def _adjoint(letter: str) -> str:
    if letter[0].isdigit():
        return letter[:-1] if letter.endswith("*") else f"{letter}*"
    return ADJOINT.get(letter, letter)


def _product(left: Terms, right: Terms) -> Terms:
    return collect(
        ((m + n, joined), c * d)
        for (m, word), c in left.items()
        for (n, rest), d in right.items()
        if (joined := _joined(word, rest)) is not None
    )


def _joined(word: Word, rest: Word) -> Word | None:
    """None if the word takes out another part than the rest puts in."""
    if not (word and rest and word[-1][0].isdigit() and rest[0].isdigit() and "*" in word[-1]):
        return word + rest
    return _joined(word[:-1], rest[1:]) if word[-1] == f"{rest[0]}*" else None


def _image(words: Terms, vector: Terms) -> Terms:
    """All that one inverse acts on is added up first, as it is in a solve."""
    groups: dict[Word, Terms] = defaultdict(dict)
    for (power, word), c in words.items():
        end = next((n for n, letter in enumerate(word, 1) if type(letter) is InverseLetter), 0)
        groups[word[:end]][power, word[end:]] = c
    images = [_product(groups.pop((), {}), vector)]
    for (*outer, inverse), inner in groups.items():
        assert isinstance(inverse, InverseLetter)
        solution = inverse.solve(Vector(_image(inner, vector), None))
        images.append(_product({(0, tuple(outer)): ONE}, solution.terms))
    return collect(pair for image in images for pair in image.items()) if groups else images[0]


def injections(space: Space) -> list[Map]:
    """For each part of a space, the map that puts it into the whole."""
    if not isinstance(space, tuple):
        return [Map.identity(1, space, space)]
    return [Map({(0, (str(place),)): ONE}, part, space) for place, part in enumerate(space)]


def total(maps: Iterable[Map]) -> Map:
    first, *others = maps
    return sum(others, first)


def block_diagonal(space: Space, maps: Iterable[Map]) -> Map:
    return total(J @ op @ J.H for J, op in zip(injections(space), maps, strict=True))


def as_map(op: Any) -> Map:
    """A formal operator, or a real multiple of the identity as one."""
    if isinstance(op, Map):
        return op
    found = Map({})
    for weight, atom, *_ in terms_of(real := op if isinstance(op, Operator) else as_operator(op)):
        is_scalar = isinstance(atom, Diagonal) and isinstance(atom.values, float)
        if not is_scalar or atom.shape != real.shape:
            raise Untraceable("it uses an operator with fixed entries")
        found += Map.identity(lifted(weight) * atom.values)
    return found


def as_proximal_term(term: object) -> Map:
    """A number stands for that multiple of the identity."""
    term = lifted(term)
    return Map.identity(term) if isinstance(term, Exact) else as_map(term)
