"""The base class of families, and the sentences that say which classes their terms belong to."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
from hypothesis import strategies as st

from splitting.verify.classes import Convex, TermClass
from splitting.verify.families.declarations import Declarations, DeclaredBlock
from splitting.verify.strategies import Planted


class Family(ABC):
    """A set of problems that is given by a description: `TwoBlock`, `MultiBlock` or `Composite`."""

    @abstractmethod
    def strategies(self) -> list[st.SearchStrategy[Planted]]:
        """Strategies of planted problems in the family. Each gets an equal share of a search."""

    def declarations(self, apart: bool = False) -> Declarations:
        """What its problems are made of. Terms of one class are taken as one, unless `apart`."""
        raise TypeError(f"problems must be a TwoBlock, a MultiBlock or a Composite, got {self!r}")

    def problem_in_words(self, declared: Declarations) -> str:
        """The first hypothesis of a theorem."""
        raise NotImplementedError

    def hypotheses(self, apart: bool = False) -> Iterator[str]:
        """The sentences with which a theorem says that its problem belongs to the family."""
        declared = self.declarations(apart)
        yield f"the problem is {self.problem_in_words(declared)}"
        yield from _backward_terms([block for block in declared.blocks if block.prox is not False])
        yield from _forward_terms([block for block in declared.blocks if block.smooth is not False])
        for letter, (_, coupling) in declared.letters.items():
            if letter != "A" or not declared.is_composite:  # whose bound comes with the problem
                yield from coupling.bounds.hypotheses(letter)
        yield "(ȳ, z̄, x̄) is any KKT point"


def _backward_terms(blocks: list[DeclaredBlock]) -> Iterator[str]:
    plain = [block.p for block in blocks if is_plain_convex(block.p_class)]
    for block in blocks:
        if block.p not in plain:
            yield from block.p_class.hypotheses(block.p, forward=False)
        elif block.p == plain[0]:
            yield f"{listed_in_words(plain)} {'are' if plain[1:] else 'is'} closed and convex"


def _forward_terms(blocks: list[DeclaredBlock]) -> Iterator[str]:
    if names := [block.f for block in blocks if block.f_class is None]:
        majorants = listed_in_words([f"Σ̂_{name}" for name in names])
        yield f"{listed_in_words(names)} are convex, and satisfy (1.5) with {majorants}"
    for block in blocks:
        if block.f_class is not None:
            yield from block.f_class.hypotheses(block.f, forward=True)


def listed_in_words(names: list[str]) -> str:
    *first, last = names
    return f"{', '.join(first)} and {last}" if first else last


def is_plain_convex(kind: TermClass) -> bool:
    return isinstance(kind, Convex) and kind == Convex()


def applied(name: str, argument: str, in_inclusion: bool, sign: str) -> str:
    """f(y), or in an inclusion ∇f(y) or ∂p(y) for that sign. An operator has none."""
    return f"{sign * (in_inclusion and name.islower())}{name}({argument})"


def check_flags(family: Family, *names: str) -> None:
    for name in names:
        if not isinstance(value := getattr(family, name), bool | np.bool_):
            raise TypeError(f"{name} must be True or False, got {value!r}")


def checked_class(kind: object, name: str, others: str = "") -> TermClass:
    if not isinstance(kind, TermClass):
        is_uncalled = isinstance(kind, type) and issubclass(kind, TermClass)
        advice = f": write {kind.__name__}()" if is_uncalled else ""  # type: ignore[attr-defined]
        wanted = f"{others}a class such as verify.Convex() or verify.Monotone()"
        raise TypeError(f"{name} must be {wanted}, got {kind!r}{advice}")
    _ = kind.factors  # so that a faulty or an empty class is refused here
    return kind
