"""What the problems of a family are made of: spaces, linear maps, functions and operators."""

import math
from dataclasses import dataclass, field
from fractions import Fraction

from splitting.verify.classes import Convex, Linear, TermClass
from splitting.verify.rationals import rational

MAX_FAMILY_TERMS = 20  # far more than a lemma needs, so a larger count is taken for a mistake
LINEAR_LETTERS = [f"{name}{n or ''}" for name in "AB" for n in range(MAX_FAMILY_TERMS + 1)]


@dataclass(frozen=True)
class Coupling:
    """How a block enters one row of the constraint: by a letter's adjoint, or as a multiple of I.

    `bounds` is the class of the letter. If the letter stands for `copies` such maps, one above the
    other, its norm is longer by the root of their number.
    """

    row: int = 0
    letter: str = ""
    multiple: Fraction = Fraction(0)
    bounds: Linear = field(default_factory=Linear)
    copies: int = 1
    is_any: bool = True  # not if the letter stands for copies of the identity

    @property
    def squared_bounds(self) -> tuple[Fraction, Fraction | None]:
        """The least and the most of ‖Av‖²/‖v‖². None is no bound."""
        norm = self.bounds.norm
        most = self.copies * rational(norm) ** 2 if norm < math.inf else None
        return rational(self.bounds.least) ** 2, most


@dataclass(frozen=True)
class DeclaredBlock:
    """One variable, with its forward term `f` and its backward term `p`, which are names.

    The flags say whether it has those terms, and None means that the family has both kinds. An
    `f_class` of None is any convex function with a majorant Σ̂. With `by_majorant`, a proof
    describes f by that, and not by its class.
    """

    name: str
    space: str
    couplings: tuple[Coupling, ...]
    f: str
    p: str
    smooth: bool | None = None
    prox: bool | None = None
    quadratic: bool | None = None
    by_majorant: bool = True
    f_class: TermClass | None = field(default=None, compare=False)  # a user's need not be hashable
    p_class: TermClass = field(default_factory=Convex, compare=False)

    @property
    def multiple(self) -> Fraction | None:
        """The multiple of I that is the block's whole operator, if there is one."""
        coupling, *others = self.couplings
        return None if others or coupling.letter else coupling.multiple

    @property
    def is_bare(self) -> bool:
        """Whether it has no term, so that the multiplier must satisfy Ax̄ = 0."""
        return self.smooth is self.prox is False

    @property
    def has_convex_f(self) -> bool:
        """Whether f is convex and smooth, so that (1.5) can describe it."""
        kind = self.f_class
        return kind is None or (isinstance(kind, Convex) and kind.strong >= 0)


@dataclass(frozen=True)
class Declarations:
    """The space of each row of the constraint, and the blocks, those of y before those of z.

    In a composite problem each block of z is the image of y in one row.
    """

    rows: tuple[str, ...]
    blocks: tuple[DeclaredBlock, ...]
    is_composite: bool = False

    def side(self, name: str) -> list[DeclaredBlock]:
        return [block for block in self.blocks if block.name[0] == name]

    def block(self, name: str) -> DeclaredBlock:
        return next(block for block in self.blocks if block.name == name)

    @property
    def letters(self) -> dict[str, tuple[DeclaredBlock, Coupling]]:
        return {c.letter: (block, c) for block in self.blocks for c in block.couplings if c.letter}

    @property
    def classes(self) -> dict[str, TermClass]:
        """Of each term that a problem may have, by name, but for one that only has a majorant."""
        forward = {b.f: b.f_class for b in self.blocks if b.smooth is not False and b.f_class}
        return forward | {b.p: b.p_class for b in self.blocks if b.prox is not False}

    @property
    def has_objective(self) -> bool:
        return all(kind.is_function for kind in self.classes.values())


def numbered(name: str, count: int) -> list[str]:
    """y1, y2, …, or y alone."""
    return [f"{name}{n}" for n in range(1, count + 1)] if count > 1 else [name]


def named(name: str, kind: TermClass | None) -> str:
    """A function has a small letter, and an operator a capital."""
    return name if kind is None or kind.is_function else name.upper().replace("H", "F")
