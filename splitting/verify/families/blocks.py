"""Families of problems with a linear constraint between blocks: (1.1) and (4.1)."""

from dataclasses import dataclass, field

from hypothesis import strategies as st

from splitting import _checks
from splitting.verify import strategies
from splitting.verify.classes import Convex, Linear, TermClass
from splitting.verify.families import drawing
from splitting.verify.families.base import (
    Family,
    applied,
    check_flags,
    checked_class,
    is_plain_convex,
    listed_in_words,
)
from splitting.verify.families.declarations import (
    MAX_FAMILY_TERMS,
    Coupling,
    Declarations,
    DeclaredBlock,
    named,
    numbered,
)
from splitting.verify.strategies import Planted


class _Constrained(Family):
    def problem_in_words(self, declared: Declarations) -> str:
        letters, is_inclusion = declared.letters, not declared.has_objective
        is_any = all(coupling.bounds == Linear() for _, coupling in letters.values())
        maps = f"for {'any ' * is_any}linear {listed_in_words([*letters])}"
        images = " + ".join(f"{letter}*{block.name}" for letter, (block, _) in letters.items())
        sums = {}
        for letter, (block, _) in letters.items():
            terms = [(block.prox, block.p, "∂"), (block.smooth, block.f, "∇")]
            present = ((name, sign) for flag, name, sign in terms if flag is not False)
            sums[letter] = [applied(name, block.name, is_inclusion, sign) for name, sign in present]
        if is_inclusion:
            rows = (f"0 ∈ {' + '.join(terms)} + {letter}x" for letter, terms in sums.items())
            return f"{', '.join(rows)} and {images} = c, {maps}"
        objective = " + ".join(term for terms in sums.values() for term in terms)
        return f"min {objective} subject to {images} = c, {maps}"


@dataclass(frozen=True)
class TwoBlock(_Constrained):
    """The family of problems (1.1) of Zhang, Wu and Zhang.

    These are the problems::

        minimise p(y) + f(y) + q(z) + g(z)   subject to A*y + B*z = c

    If p or q is of a class of operators, it takes the place of ∂p or ∂q in the KKT conditions.

    `TwoBlock()` is the default family of the ADMMs, and of your own methods. In it, the falsifier
    also draws problems whose two sides are made of several blocks.

    Parameters
    ----------
    smooth : bool, default True
        If false, the family holds only the problems with f = g = 0. Otherwise they are convex.
    p, q : class, default Convex()
        The classes of the two prox terms.
    A, B : Linear, default Linear()
        The classes of the two maps.

    Examples
    --------
    >>> from splitting import ADMM, verify
    >>> family = verify.TwoBlock(smooth=False, p=verify.Monotone(), q=verify.Monotone())
    >>> verify.discover(lambda problem: ADMM(problem, tau=1.6), family).verdict
    'proved'
    """

    smooth: bool = True
    p: TermClass = field(default_factory=Convex)
    q: TermClass = field(default_factory=Convex)
    A: Linear = field(default_factory=Linear)
    B: Linear = field(default_factory=Linear)

    def __post_init__(self) -> None:
        check_flags(self, "smooth")
        checked_class(self.p, "p")
        checked_class(self.q, "q")
        for name, bounds in (("A", self.A), ("B", self.B)):
            if type(bounds) is not Linear:
                raise TypeError(f"{name} must be a verify.Linear(...), got {bounds!r}")

    def declarations(self, apart: bool = False) -> Declarations:
        smooth = None if self.smooth else False
        A, B = Coupling(letter="A", bounds=self.A), Coupling(letter="B", bounds=self.B)
        y = DeclaredBlock("y", "Y", (A,), "f", named("p", self.p), smooth, p_class=self.p)
        z = DeclaredBlock("z", "Z", (B,), "g", named("q", self.q), smooth, p_class=self.q)
        return Declarations(("X",), (y, z))

    def strategies(self) -> list[st.SearchStrategy[Planted]]:
        is_plain = is_plain_convex(self.p) and is_plain_convex(self.q)
        if self.smooth and is_plain and self.A == self.B == Linear():
            return strategies.two_block_kinds()
        return drawing.kinds(self.declarations())


@dataclass(frozen=True)
class MultiBlock(_Constrained):
    """The family of problems (4.1) of Zhang, Wu and Zhang, with a given number of blocks.

    These are the convex problems::

        minimise p(y₁) + Σ fᵢ(yᵢ) + q(z₁) + Σ gⱼ(zⱼ)   subject to Σ Aᵢ*yᵢ + Σ Bⱼ*zⱼ = c

    On this family the prover follows a step through `problem.y_blocks` and `problem.z_blocks`.

    Parameters
    ----------
    y, z : int, default 2 and 1
        The number of blocks on each side, from 1 to 20.
    smooth : bool, default True
        If false, the family holds only the problems with no smooth term.
    every_prox : bool, default False
        If true, every block may have a prox term, which (4.1) allows only the first of a side.

    Examples
    --------
    >>> from splitting import SGSIPADMM, verify
    >>> verify.prove(SGSIPADMM, verify.SGSEquivalence(), verify.MultiBlock(y=2, z=1)).verdict
    'proved'
    """

    y: int = 2
    z: int = 1
    smooth: bool = True
    every_prox: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        check_flags(self, "smooth", "every_prox")
        for name in "yz":
            count = vars(self)[name] = _checks.count(getattr(self, name), name)
            if count > MAX_FAMILY_TERMS:
                raise ValueError(f"{name} must be at most {MAX_FAMILY_TERMS}, got {count}")

    def declarations(self, apart: bool = False) -> Declarations:
        blocks, smooth = [], None if self.smooth else False
        for letters, count in (("yYAfp", self.y), ("zZBgq", self.z)):
            names = zip(*(numbered(letter, count) for letter in letters), strict=True)
            for place, (name, space, A, f, p) in enumerate(names):
                prox = None if self.every_prox or not place else False
                blocks.append(DeclaredBlock(name, space, (Coupling(letter=A),), f, p, smooth, prox))
        return Declarations(("X",), tuple(blocks))

    def strategies(self) -> list[st.SearchStrategy[Planted]]:
        return [drawing.parallel_blocks(self.y, self.z), *drawing.kinds(self.declarations())]
