"""What a trace may assume: a family of problems, narrowed wherever the code branches on it."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Self

from splitting.verify.families import Composite, Family, TwoBlock
from splitting.verify.proof.algebra import rational


@dataclass(frozen=True)
class Side:
    """What is known of one block. A flag of None means that the family has both kinds."""

    multiple: Fraction | None = None  # its operator is this multiple of I, or None for any operator
    smooth: bool | None = None
    prox: bool | None = None
    quadratic: bool | None = None
    lipschitz: Fraction | None = None
    strong: Fraction = Fraction(0)
    by_majorant: bool = True  # whether the gradient is described by Σ̂, or by `lipschitz`


@dataclass(frozen=True)
class Setting:
    """A family, or one case of it.

    With `scalar`, every operator is a multiple of I: each Σ̂ is `lipschitz` times I, and a rule
    gives the least S that it may. With `scaled`, A and B are in the units that make σ 1.
    """

    family: Family
    y: Side
    z: Side
    scalar: bool = False
    scaled: bool = False

    @classmethod
    def of(cls, family: object) -> Self:
        """The setting of a whole family."""
        if type(family) is TwoBlock:
            side = Side(smooth=None if family.smooth else False)
            return cls(family, side, side)
        if type(family) is not Composite:
            wanted = "verify.TwoBlock(...) or verify.Composite(...)"
            raise TypeError(f"problems must be {wanted}, got {family!r}")
        is_identity = family.terms == 1 and not family.operator
        y = Side(
            multiple=Fraction(family.terms) if is_identity or not family.terms else None,
            smooth=bool(family.smooth),
            prox=bool(family.prox),
            lipschitz=rational(family.lipschitz) * bool(family.smooth),
            strong=rational(family.strong),
            by_majorant=False,
        )
        z = Side(Fraction(-1), smooth=False, prox=family.terms > 0, lipschitz=Fraction(0))
        return cls(family, y, z)

    @property
    def is_composite(self) -> bool:
        return isinstance(self.family, Composite)

    @property
    def norm_squared(self) -> Fraction | None:
        """A bound on ‖A‖², if the family has one."""
        if not isinstance(family := self.family, Composite):
            return None
        return family.terms * (rational(family.norm) ** 2 if family.operator else Fraction(1))

    def side(self, name: str) -> Side:
        return self.y if name == "y" else self.z

    def narrowed(self, name: str, **flags: Any) -> Self:
        side = replace(self.side(name), **flags)
        return replace(self, y=side) if name == "y" else replace(self, z=side)

    def names(self, side: str) -> tuple[str, str]:
        """The letters of a side's smooth term and prox term."""
        return ("g", "q") if side == "z" else ("h" if self.is_composite else "f", "p")

    def flags_in(self, case: str) -> dict[tuple[str, str], bool]:
        """What the words of a case say of each side and flag."""
        meanings: dict[str, tuple[tuple[str, str], bool]] = {}
        for side in "yz":
            f, p = self.names(side)
            for flag, yes, no in (
                ("smooth", f"with {f}", f"no {f}"),
                ("prox", f"with {p}", f"no {p}"),
                ("quadratic", f"{f} quadratic", f"{f} not quadratic"),
            ):
                meanings |= {yes: ((side, flag), True), no: ((side, flag), False)}
        return dict(meanings[note] for note in case.split(", ") if note in meanings)

    @property
    def case(self) -> str:
        """In words, how this is narrower than its family."""
        notes, whole = [], self.of(self.family)
        for name in "yz":
            side, general, (f, p) = self.side(name), whole.side(name), self.names(name)
            for term, flag in ((f, "smooth"), (p, "prox")):
                if getattr(side, flag) is not None and getattr(general, flag) is None:
                    notes.append(f"with {term}" if getattr(side, flag) else f"no {term}")
            if side.quadratic is not None:
                notes.append(f"{f} {'quadratic' if side.quadratic else 'not quadratic'}")
        return ", ".join(notes)
