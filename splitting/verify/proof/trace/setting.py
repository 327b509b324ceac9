"""What a trace may assume: a family of problems, narrowed wherever the code branches on it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from splitting.verify.families import Composite, Family, MultiBlock, TwoBlock
from splitting.verify.families.declarations import Declarations, DeclaredBlock

FAMILIES = {"TwoBlock": TwoBlock, "MultiBlock": MultiBlock, "Composite": Composite}


@dataclass(frozen=True)
class Setting:
    """A family, or one case of it.

    With `apart`, each term of a composite problem is declared by itself. With `scalar`, every
    operator is a multiple of I: each Σ̂ is `lipschitz` times I, and a rule gives the least S that it
    may. With `scaled`, the letters are in the units that make σ 1.
    """

    family: Family = field(compare=False)
    declared: Declarations
    apart: bool = False
    scalar: bool = False
    scaled: bool = False

    @classmethod
    def of(cls, family: Family, apart: bool = False) -> Self:
        """The setting of a whole family."""
        if type(family) not in FAMILIES.values():
            wanted = "verify.TwoBlock(...), verify.MultiBlock(...) or verify.Composite(...)"
            raise TypeError(f"problems must be {wanted}, got {family!r}")
        return cls(family, family.declarations(apart), apart)

    @cached_property
    def whole(self) -> Self:
        return self.of(self.family, self.apart)

    @property
    def hypotheses(self) -> list[str]:
        return [*self.family.hypotheses(self.apart)]

    @property
    def is_composite(self) -> bool:
        return self.declared.is_composite

    @property
    def counts_blocks(self) -> bool:
        """Whether each declared block is one block of a problem, and not a side of any number."""
        return isinstance(self.family, MultiBlock)

    @property
    def blocks(self) -> tuple[DeclaredBlock, ...]:
        return self.declared.blocks

    def narrowed(self, name: str, **flags: Any) -> Self:
        blocks = (replace(b, **flags) if b.name == name else b for b in self.blocks)
        return replace(self, declared=replace(self.declared, blocks=tuple(blocks)))

    def _notes(self) -> dict[str, tuple[tuple[str, str], bool]]:
        """Each note that a case may have, with the block and the flag that it fixes."""
        notes: dict[str, tuple[tuple[str, str], bool]] = {}
        for block in self.blocks:
            f, p = block.f, block.p
            for flag, yes, no in (
                ("smooth", f"with {f}", f"no {f}"),
                ("prox", f"with {p}", f"no {p}"),
                ("quadratic", f"{f} quadratic", f"{f} not quadratic"),
            ):
                notes |= {yes: ((block.name, flag), True), no: ((block.name, flag), False)}
        return notes

    def flags_in(self, case: str) -> dict[tuple[str, str], bool]:
        """What the words of a case say of each block and flag."""
        notes = self._notes()
        return dict(notes[note] for note in case.split(", ") if note in notes)

    @property
    def case(self) -> str:
        """In words, how this is narrower than its family."""
        general = {block.name: block for block in self.whole.blocks}
        return ", ".join(
            note
            for note, ((name, flag), answer) in self._notes().items()
            if getattr(self.declared.block(name), flag) is answer
            and getattr(general[name], flag) is None
        )
