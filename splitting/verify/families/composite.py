"""The family of composite problems and of inclusions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from hypothesis import strategies as st

from splitting import _checks
from splitting.verify.classes import Convex, Linear, TermClass
from splitting.verify.families import drawing
from splitting.verify.families.base import Family, applied, check_flags, checked_class
from splitting.verify.families.declarations import (
    MAX_FAMILY_TERMS,
    Coupling,
    Declarations,
    DeclaredBlock,
    named,
    numbered,
)
from splitting.verify.rationals import exact_text
from splitting.verify.strategies import Planted


@dataclass(frozen=True)
class Composite(Family):
    """A family of composite problems, or of monotone inclusions.

    These are the problems::

        minimise h(y) + p(y) + Σ qᵢ(Lᵢy)

    A term of a class of operators takes the place of a gradient or a subdifferential in::

        0 ∈ F(y) + P(y) + Σ Lᵢ*Qᵢ(Lᵢy)

    The problems that are drawn attain the bounds `lipschitz` and `norm`. So with the defaults, a
    step of `tau=1.9` means τL = 1.9 on each.

    Parameters
    ----------
    smooth : bool or class, default True
        The class of h or F, which must be Lipschitz. True is `Convex(strong, lipschitz)`, and with
        False there is no such term.
    prox : bool or class, default True
        The class of p or P. True is `Convex()`.
    terms : int or list of classes, default 1
        The class of each qᵢ or Qᵢ, for up to 20 terms. A number means so many of `Convex()`.
    operator : bool, default True
        If false, each Lᵢ is the identity.
    lipschitz : float, default 1.0
        With `smooth=True`, the Lipschitz constant L of ∇h.
    norm : float, default 1.0
        The bound on each ‖Lᵢ‖.
    strong : float, default 0.0
        With `smooth=True`, the modulus of strong convexity of h, at most `lipschitz`.

    Examples
    --------
    >>> from splitting import verify
    >>> from splitting.algorithms import ForwardBackward
    >>> family = verify.Composite(terms=0, lipschitz=4.0)
    >>> found = verify.falsify(lambda p: ForwardBackward(p, 0.49), None, family, max_examples=10)
    >>> found is None
    True
    """

    smooth: bool | TermClass = True
    prox: bool | TermClass = True
    terms: int | Sequence[TermClass] = 1
    operator: bool = True
    lipschitz: float = 1.0
    norm: float = 1.0
    strong: float = 0.0

    def __post_init__(self) -> None:
        check_flags(self, "operator")
        for name in ("smooth", "prox"):
            if not isinstance(given := getattr(self, name), bool | np.bool_):
                checked_class(given, name, "True or False, or ")
        vars(self).update(
            terms=_checked_terms(self.terms),
            lipschitz=_checks.positive(self.lipschitz, "lipschitz"),
            norm=_checks.positive(self.norm, "norm"),
            strong=_checks.nonnegative(self.strong, "strong"),
        )
        self._check_forward_term()
        if not (self.smooth or self.prox or self.terms):
            raise ValueError("the family has no function: set smooth, prox or terms")

    def _check_forward_term(self) -> None:
        if isinstance(self.smooth, TermClass):
            if (self.lipschitz, self.strong) != (1, 0):
                raise ValueError("lipschitz and strong go with smooth=True; give them to the class")
            if not 0 < self.smooth.constants[0] < math.inf:
                raise ValueError(f"smooth needs a finite lipschitz, but got {self.smooth.title}")
        if self.strong > self.lipschitz:
            raise ValueError(f"strong must be at most lipschitz, got {self.strong:g}")
        if self.strong and not self.smooth:
            raise ValueError("strong is a property of h, so it needs smooth=True")

    def declarations(self, apart: bool = False) -> Declarations:
        kinds = [Convex()] * self.terms if isinstance(self.terms, int) else list(self.terms)
        if apart or len({(kind.title, kind.slacks) for kind in kinds}) > 1:
            groups = [(kind, 1) for kind in kinds]
        else:  # a sum of terms on separate variables belongs to their class
            groups = [(kind, len(kinds)) for kind in kinds[:1]]
        count = len(groups)
        has_letters = any(self.operator or copies > 1 for _, copies in groups)
        rows = numbered("X", count) if has_letters else ["X"] * (count or 1)
        bounds = Linear(norm=self.norm if self.operator else 1.0)
        couplings, zs = [], []
        names = zip(*(numbered(letter, count) for letter in "zAq"), strict=True)
        for row, (name, A, q) in enumerate(names):
            kind, copies = groups[row] if groups else (Convex(), 0)
            by_letter = Coupling(row, A, bounds=bounds, copies=copies, is_any=bool(self.operator))
            couplings.append(by_letter if has_letters else Coupling(row, multiple=Fraction(copies)))
            own = (Coupling(row, multiple=Fraction(-1)),)
            flags = False, bool(groups)
            zs.append(
                DeclaredBlock(name, rows[row], own, "g", named(q, kind), *flags, p_class=kind)
            )
        space = "X" if groups and not has_letters else "Y"
        return Declarations(tuple(rows), (self._y(space, couplings), *zs), is_composite=True)

    def _y(self, space: str, couplings: list[Coupling]) -> DeclaredBlock:
        plain = Convex(self.strong, self.lipschitz)
        h = self.smooth if isinstance(self.smooth, TermClass) else plain
        p = self.prox if isinstance(self.prox, TermClass) else Convex()
        names, flags = (named("h", h), named("p", p)), (bool(self.smooth), bool(self.prox))
        return DeclaredBlock(
            "y", space, tuple(couplings), *names, *flags, by_majorant=False, f_class=h, p_class=p
        )

    def problem_in_words(self, declared: Declarations) -> str:
        y, *zs = declared.blocks
        is_inclusion = not declared.has_objective
        terms = [applied(y.f, "y", is_inclusion, "∇")] * bool(y.smooth)
        terms += [applied(y.p, "y", is_inclusion, "∂")] * bool(y.prox)
        for z, coupling in zip(zs, y.couplings, strict=True):
            image = f"{coupling.letter}*y" if coupling.letter else "y"
            term = coupling.letter * is_inclusion + applied(z.p, image, is_inclusion, "∂")
            terms += [term] * bool(z.prox)
        most = y.couplings[0].squared_bounds[1] if "A" in declared.letters else None
        bound = f", with ‖A‖² ≤ {exact_text(most)}" if most else ""
        return f"{'0 ∈' if is_inclusion else 'min'} {' + '.join(terms)}{bound}"

    def strategies(self) -> list[st.SearchStrategy[Planted]]:
        return drawing.kinds(self.declarations(apart=True))


def _checked_terms(terms: object) -> int | tuple[TermClass, ...]:
    if isinstance(terms, TermClass):
        raise TypeError(f"terms must be a number or a list of classes: write [{terms.title}]")
    count = len(terms) if isinstance(terms, list | tuple) else _checks.count(terms, "terms", 0)
    if count > MAX_FAMILY_TERMS:
        raise ValueError(f"terms must be at most {MAX_FAMILY_TERMS}, got {count}")
    if not isinstance(terms, list | tuple):
        return count
    return tuple(checked_class(kind, f"terms[{i}]") for i, kind in enumerate(terms))
