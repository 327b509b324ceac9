"""Formal blocks, with the terms that a user's code gets from them.

Where a method here returns `Any`, it gives a formal value in place of the base class's array.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from splitting.operators.spectra import Spectrum
from splitting.problem import Block
from splitting.verify.classes import TermClass
from splitting.verify.families.declarations import Coupling
from splitting.verify.proof.algebra import ONE
from splitting.verify.proof.trace.callers import HidesType, called_by_user
from splitting.verify.proof.trace.formal import (
    Exact,
    FormalSize,
    Scalar,
    Vector,
    as_vector,
    lifted,
    stacked,
    unstacked,
)
from splitting.verify.proof.trace.functions import ProxFunction, SmoothFunction
from splitting.verify.proof.trace.maps import Map, block_diagonal
from splitting.verify.proof.trace.record import Record
from splitting.verify.proof.trace.signals import CaseSplit, Untraceable, refusing
from splitting.verify.rationals import exact_text, rational

VISITS_BLOCKS = "it visits the blocks of a side one by one; pass problems=verify.MultiBlock(...)"


@refusing("getattr", "it reads `{}`, which differs between the family's problems")
class Opaque:
    """It refuses whatever else the real thing has, since that differs from problem to problem."""

    def __setattr__(self, name: str, value: object) -> None:
        if called_by_user():
            raise Untraceable(f"it keeps `{name}` on the problem")
        super().__setattr__(name, value)


class _FormalProx(Opaque, HidesType):
    """What the user's code gets as `block.prox`."""

    def __init__(self, block: FormalSide) -> None:
        self._block = block

    def __call__(self, v: object) -> Scalar:
        return sum((b.p.value(part) for b, part in self._block.by_piece(v) if b.p), Scalar({}))

    def prox(self, v: object, step: object = 1.0) -> Vector:
        return stacked([b.p.prox(w, step) if b.p else w for b, w in self._block.by_piece(v)])

    _value, _prox = __call__, prox

    def proxdual(self, v: object, step: object = 1.0) -> Vector:
        """By Moreau's identity."""
        t = Exact(ONE) * step
        return as_vector(v - t * self.prox(as_vector(v) / t, 1 / t))

    def conjugate(self) -> _FormalConjugate:
        return _FormalConjugate(self)


class _FormalConjugate(Opaque, HidesType):
    def __init__(self, f: _FormalProx) -> None:
        self.prox, self.proxdual = f.proxdual, f.prox


class _FormalSmooth(Opaque, HidesType):
    """What the user's code gets as `block.smooth`."""

    def __init__(self, block: FormalSide) -> None:
        self._block, self.majorant = block, block.majorant
        self.gradient = self.grad = self._gradient = block.gradient

    def __call__(self, v: object) -> Scalar:
        return sum((b.f.value(part) for b, part in self._block.by_piece(v) if b.f), Scalar({}))

    _value = __call__

    @property
    def quadratic(self) -> bool:
        return all(piece.is_quadratic() for piece in self._block.pieces)


class FormalSide(Opaque, Block):
    """The declared blocks in `pieces`, end to end. `multiple` says if its operator is c·I."""

    size: Any = FormalSize()

    def __init__(
        self,
        record: Record,
        name: str,
        A: Map,
        pieces: list[FormalBlock],
        multiple: Fraction | None,
    ) -> None:
        self.record, self.name, self.pieces = record, name, pieces
        self.space, self.multiple = A.source, multiple
        parts = {"A": A, "image": A.matvec, "adjoint": A.rmatvec, "gram": A.H @ A}
        gradient = self._gradient
        vars(self).update(parts, prox=_FormalProx(self), gradient=gradient, forward=gradient)
        vars(self)["smooth"] = _FormalSmooth(self)

    def by_piece(self, v: object) -> Iterator[tuple[FormalBlock, Vector]]:
        return zip(self.pieces, unstacked(as_vector(v).within(self.space)), strict=True)

    def parts(self, v: Any) -> list[Any]:
        if not self.record.setting.counts_blocks:
            raise Untraceable(VISITS_BLOCKS)
        return [part for _, part in self.by_piece(v)]

    def assume(self, hypothesis: str) -> None:
        self.record.hypotheses.append(f"{hypothesis}, which the code reads")

    def _has(self, flag: str) -> bool:
        answer = any(piece.has(flag) for piece in self.pieces)
        if answer and self.record.setting.is_composite and called_by_user(depth=2):
            self.assume(f"`{self.name}.has_{flag}` is true")
        return answer

    @property
    def has_smooth(self) -> bool:  # type: ignore[override]
        return self._has("smooth")

    @property
    def has_prox(self) -> bool:  # type: ignore[override]
        return self._has("prox")

    def _holds_functions(self, flag: str, terms: list[Any]) -> bool:
        """A class of operators holds gradients too, so a user's branch on this is a hypothesis."""
        answer = all(term is None or term.is_function for term in terms)
        if not answer and called_by_user(depth=2):
            self.assume(f"`{self.name}.has_{flag}` is false")
        return answer

    @property
    def has_gradient(self) -> bool:  # type: ignore[override]
        return self._holds_functions("gradient", [piece.f for piece in self.pieces])

    @property
    def has_subdifferential(self) -> bool:  # type: ignore[override]
        return self._holds_functions("subdifferential", [piece.p for piece in self.pieces])

    @property
    def majorant(self) -> Any:
        return block_diagonal(self.space, (piece.majorant for piece in self.pieces))

    def _gradient(self, v: object) -> Any:
        return stacked([b.f.gradient(w) if b.f else 0 * w for b, w in self.by_piece(v)])

    def slope(self, v: Any, x: Any) -> Any:
        return self.gradient(v) + self.adjoint(x)

    def proximal(self, v: Any, step: Any) -> Any:
        return self.prox.prox(v, step)

    resolvent = proximal

    def stationarity(self, v: Any, slope: Any) -> Any:
        return v - self.proximal(v - slope, 1)

    def _class_of_f(self, name: str) -> TermClass | None:
        """None if there is no forward term."""
        kinds = [piece.declared.f_class for piece in self.pieces if piece.f]
        if None in kinds:
            raise Untraceable(f"it reads `{name}`, which only a Composite family fixes")
        return next(iter(kinds), None)

    def _read(self, name: str, value: Fraction) -> Exact:
        self.assume(f"`block.{name}` returns {exact_text(value)}")
        return Exact(value)

    @property
    def lipschitz(self) -> Any:
        kind = self._class_of_f("lipschitz")
        return lifted(0) if kind is None else self._read("lipschitz", rational(kind.constants[0]))

    @property
    def cocoercive(self) -> Any:
        if (kind := self._class_of_f("cocoercive")) is None:
            return math.inf
        return self._read("cocoercive", rational(kind.constants[1]))

    @property
    def majorant_bound(self) -> Any:
        kind = self._class_of_f("lipschitz")
        is_cocoercive = kind is not None and not kind.is_function and kind.constants[1]
        return 1 / self.cocoercive if is_cocoercive else self.lipschitz

    @property
    def majorant_spectrum(self) -> Any:
        kind = self._class_of_f("lipschitz")
        if called_by_user():
            raise Untraceable("it reads a spectrum; use `lipschitz`")
        return Spectrum(0.0, lifted(0 if kind is None else _majorant_bound(kind)))

    @property
    def _couplings(self) -> list[Coupling]:
        return [coupling for piece in self.pieces for coupling in piece.declared.couplings]

    @property
    def norm(self) -> Any:
        if self.multiple is not None:
            return Exact(abs(self.multiple))
        couplings = self._couplings
        if not any(coupling.letter for coupling in couplings):
            return RootOf(self._squared_norm())
        coupling, *others = couplings
        if others or coupling.copies > 1:
            return self._norm_of_terms()
        if coupling.bounds.norm == math.inf:
            raise Untraceable("it reads `norm`, which this family does not fix")
        return self._read("norm", rational(coupling.bounds.norm))

    def _norm_of_terms(self) -> RootOf:
        if not self.record.setting.is_composite:
            raise Untraceable("it reads `norm`, which this family does not fix")
        square = self._squared_norm()
        self.assume(f"the square of `block.norm` is {exact_text(square)}")
        return RootOf(square)

    def _squared_norm(self) -> Fraction:
        """A bound for maps that lie one above the other."""
        squares = (c.squared_bounds[1] if c.letter else c.multiple**2 for c in self._couplings)
        return sum((square or 0 * ONE for square in squares), 0 * ONE)

    @property
    def gram_spectrum(self) -> Any:
        if called_by_user():
            raise Untraceable("it reads a spectrum; use `norm`")
        is_bounded = self.multiple is None and self.record.setting.is_composite
        return Spectrum(0.0, lifted(self._squared_norm()) if is_bounded else self.norm**2)

    def __repr__(self) -> str:
        return "<a formal block>"


class RootOf(Exact):
    """A norm whose square is exact. Any other use reads it as a float is read."""

    def __init__(self, square: Fraction) -> None:
        super().__init__(rational(math.sqrt(square)))
        self.square = square

    def __pow__(self, exponent: object) -> Any:
        return Exact(self.square) if exponent == 2 else super().__pow__(exponent)


class FormalBlock(FormalSide):
    """One declared block. Its forward term `f` and backward term `p` are None if it has none."""

    def __init__(
        self, record: Record, name: str, A: Map, f: SmoothFunction | None, p: ProxFunction | None
    ) -> None:
        self.declared, self.f, self.p = record.setting.declared.block(name), f, p
        super().__init__(record, name, A, [self], self.declared.multiple)

    def flag(self, flag: str) -> bool:
        """If the family has both answers, the trace is made again for each."""
        if (answer := getattr(self.declared, flag)) is None:
            cases = (self.record.setting.narrowed(self.name, **{flag: b}) for b in (True, False))
            raise CaseSplit(*cases)
        return bool(answer)

    def has(self, flag: str) -> bool:
        if flag == "prox":
            return self.p is not None and self.flag("prox")
        return self.f is not None and (self.declared.quadratic is False or self.flag("smooth"))

    def is_quadratic(self) -> bool:
        if self.f is None or self.declared.has_convex_f:
            return self.f is None or self.flag("quadratic")
        self.assume(f"`{self.name}.smooth.quadratic` is false")
        return False

    @property
    def majorant(self) -> Any:
        return majorant_of(self.record, self.declared.name, self.f is not None)


def majorant_of(record: Record, name: str, has_smooth: bool) -> Map:
    """A letter, unless it is a known multiple of I.

    An operator's is such a multiple, but is a letter too until a trace shows that it matters.
    """
    block = record.setting.declared.block(name)
    space, kind = block.space, block.f_class
    is_known = record.setting.scalar or (block.by_majorant and not block.has_convex_f)
    if not has_smooth or is_known:
        return Map.identity(_majorant_bound(kind) if has_smooth and kind else 0, space, space)
    letter = f"Σ̂_{block.f}"
    record.spaces |= {letter: space} if block.has_convex_f else {}
    return record.letter(letter, space, space)


def _majorant_bound(kind: TermClass) -> Fraction:
    lipschitz, beta = kind.constants
    return 1 / rational(beta) if beta and not kind.is_function else rational(lipschitz)


class FormalTerm(Opaque, HidesType):
    """What the user's code gets as `problem.terms[i]`."""

    size = FormalSize()

    def __init__(self, block: FormalBlock, coupling: Coupling, A: Map) -> None:
        self._block, self._coupling = block, coupling
        self.prox, self.resolvent = block.prox, block.proximal
        self.A, self.image, self.adjoint = A, A.matvec, A.rmatvec

    @property
    def is_identity(self) -> bool:
        if self._coupling.letter and called_by_user():
            self._block.assume("no term's `is_identity` is true")
        return self._coupling.multiple == 1

    @property
    def norm(self) -> Exact:
        if not self._coupling.letter:
            return Exact(self._coupling.multiple)
        value = rational(self._coupling.bounds.norm)
        self._block.assume(f"each term's `norm` returns {exact_text(value)}")
        return Exact(value)
