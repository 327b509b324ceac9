"""A formal `Problem`, which stands for every problem of a setting at once."""

import sys
from fractions import Fraction
from typing import Any, NoReturn

from splitting.operators.spectra import Spectrum
from splitting.problem import Block, Iterate, Problem
from splitting.verify.families import Composite
from splitting.verify.proof.trace.formal import (
    Exact,
    Scalar,
    Size,
    Vector,
    as_scalar,
    as_vector,
    stacked,
)
from splitting.verify.proof.trace.maps import IDENTITY, Map
from splitting.verify.proof.trace.rationals import rational, spelled
from splitting.verify.proof.trace.record import Origin, ProxTerm, Record, SmoothTerm
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.proof.trace.signals import (
    COMPARISONS,
    ENTRIES,
    Incognito,
    Split,
    Untraceable,
    is_users,
    refusing,
)


class _Opaque:
    """Whatever else the real thing has differs from problem to problem."""

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("__"):
            raise AttributeError(name)
        raise Untraceable(f"it reads `{name}`, which differs between the family's problems")

    def __setattr__(self, name: str, value: Any) -> None:
        if is_users(sys._getframe(1)):
            raise Untraceable(f"it keeps `{name}` on the problem")
        super().__setattr__(name, value)


@refusing(lambda: Untraceable("it visits the blocks of a side one by one"), ENTRIES, COMPARISONS)
class _AnyBlocks:
    pass


class _Prox(_Opaque, Incognito):
    def __init__(self, function: ProxTerm | None) -> None:
        self._function = function

    def __call__(self, v: Any) -> Scalar:
        return self._function.value(v) if self._function else as_scalar(0)

    def prox(self, v: Any, step: Any = 1.0) -> Vector:
        return self._function.prox(v, step) if self._function else as_vector(v)

    _value, _prox = __call__, prox

    def proxdual(self, v: Any, step: Any = 1.0) -> Any:
        step = Exact(Fraction(1)) * step
        return v - step * self.prox(as_vector(v) / step, 1 / step)

    def conjugate(self) -> "_Conjugate":
        return _Conjugate(self)


class _Conjugate(_Opaque, Incognito):
    def __init__(self, f: _Prox) -> None:
        self.prox, self.proxdual = f.proxdual, f.prox


class _Smooth(_Opaque, Incognito):
    def __init__(self, block: "FormalBlock") -> None:
        self._block, self.majorant = block, block.majorant
        self.gradient = self.grad = self._gradient = block.gradient

    def __call__(self, v: Any) -> Scalar:
        return self._block.f.value(v) if self._block.f else as_scalar(0)

    _value = __call__

    @property
    def quadratic(self) -> bool:
        return self._block.f is None or self._block.flag("quadratic")


class FormalBlock(_Opaque, Block):
    """The smooth term `f` and the prox term `p` are None where the setting has none."""

    size: Any = Size()

    def __init__(
        self,
        record: Record,
        name: str,
        A: Any,
        anchor: Vector,
        f: SmoothTerm | None,
        p: ProxTerm | None,
    ) -> None:
        self.record, self.name, self.anchor, self.f, self.p = record, name, anchor, f, p
        self.side, self.space = record.setting.side(name), A.source
        parts = {"A": A, "image": A.matvec, "adjoint": A.rmatvec, "gram": A.H @ A}
        vars(self).update(parts, prox=_Prox(p), gradient=self._gradient)
        vars(self)["smooth"] = _Smooth(self)

    def flag(self, flag: str) -> bool:
        """The family has both answers, so the trace is made once for each."""
        if (answer := getattr(self.side, flag)) is None:
            setting = self.record.setting
            raise Split(*(setting.narrowed(self.name, **{flag: value}) for value in (True, False)))
        if self.record.setting.is_composite and flag != "quadratic" and is_users(sys._getframe(2)):
            self.record.notes[f"`{self.name}.has_{flag}` is true, which the code reads"] = None
        return bool(answer)

    @property
    def has_smooth(self) -> bool:  # type: ignore[override]
        return self.f is not None and (self.side.quadratic is False or self.flag("smooth"))

    @property
    def has_prox(self) -> bool:  # type: ignore[override]
        return self.p is not None and self.flag("prox")

    @property
    def majorant(self) -> Any:
        return _majorant(self.record, self.name, self.space, self.f is not None)

    def _gradient(self, v: Any) -> Any:
        return self.f.gradient(v) if self.f else 0 * as_vector(v).within(self.space)

    def slope(self, v: Any, x: Any) -> Any:
        return self.gradient(v) + self.adjoint(x)

    def proximal(self, v: Any, step: Any) -> Any:
        return self.prox.prox(v, step)

    def stationarity(self, v: Any, slope: Any) -> Any:
        return v - self.proximal(v - slope, 1)

    @property
    def lipschitz(self) -> Any:
        if self.f is None:
            return Exact(Fraction(0))
        value = self.majorant_spectrum.largest
        self.record.notes[
            f"`block.lipschitz` returns {spelled(value.value)}, which the code reads"
        ] = None
        return value

    @property
    def norm(self) -> Any:
        family = self.record.setting.family
        if self.side.gain is not None:
            return Exact(abs(self.side.gain))
        if not isinstance(family, Composite) or family.terms > 1:
            raise Untraceable("it reads `norm`, which only a Composite family with one term fixes")
        self.record.notes[f"`block.norm` returns {spelled(family.norm)}, which the code reads"] = (
            None
        )
        return Exact(rational(family.norm))

    @property
    def majorant_spectrum(self) -> Any:
        if self.side.lipschitz is None:
            raise Untraceable("it reads `lipschitz`, which only a Composite family fixes")
        if is_users(sys._getframe(1)):
            raise Untraceable("it reads a spectrum; use `lipschitz`")
        top: Any = Exact(self.side.lipschitz)
        return Spectrum(0.0, top)

    @property
    def gram_spectrum(self) -> Any:
        if is_users(sys._getframe(1)):
            raise Untraceable("it reads a spectrum; use `norm`")
        gain = self.record.setting.gain if self.side.gain is None else self.side.gain**2
        top: Any = self.norm**2 if gain is None else Exact(gain)
        return Spectrum(0.0, top)

    def __repr__(self) -> str:
        return "<a formal block>"


def _majorant(record: Record, name: str, space: str, has_smooth: bool) -> Map:
    setting, identity = record.setting, Map(IDENTITY.terms, space, space)
    if not has_smooth or setting.flat:
        scaled: Map = (setting.side(name).lipschitz or 0) * has_smooth * identity
        return scaled
    record.spaces[letter := f"Σ̂_{setting.names(name)[0]}"] = space
    return Map.letter(letter, space, space)


class FormalProblem(_Opaque, Problem):
    """Its `solution` is formal too, and tied down by the KKT equations alone."""

    y: FormalBlock
    z: FormalBlock
    y_blocks: Any = _AnyBlocks()
    z_blocks: Any = _AnyBlocks()
    sizes: Any = (Size(), Size(), Size())

    def __init__(self, setting: Setting) -> None:
        self.record = record = Record(setting)
        A, B = _operator(record, "y", "A"), _operator(record, "z", "B")
        y = record.base(A.source, Origin("solution", "y"), "ȳ")
        z = A @ y if setting.is_composite else record.base(B.source, Origin("solution", "z"), "z̄")
        x = record.base("X", Origin("solution", "x"), "x̄", degree=setting.scaled)
        if any(side.gain and side.smooth is side.prox is False for side in (setting.y, setting.z)):
            x = 0 * x
        self.y, self.z = _block(record, "y", A, y, x), _block(record, "z", B, z, x)
        self.c, self.solution = A @ y + B @ z, Iterate(y, z, x)

    @property
    def is_composite(self) -> bool:
        if not self.record.setting.is_composite:
            raise Untraceable("it needs a composite problem; pass problems=verify.Composite(...)")
        return True

    def point(self, u: Any = None, name: str = "u") -> Iterate:
        if u is None:
            return 0 * self.solution
        parts = zip((u.y, u.z, u.x) if hasattr(u, "x") else u, self.solution, strict=True)
        return Iterate(*(as_vector(v).within(as_vector(model).space) for v, model in parts))

    unpack = point

    def complete(self, y: Any, x: Any = None) -> Iterate:
        if self.is_composite and x is None:
            gain = self.y.side.gain
            if self.y.p is None and gain is None:
                raise Untraceable("the multiplier of `complete(y)` depends on the operator; pass x")
            if self.y.p and gain != 0:
                self.record.notes["`y.has_prox` is true, which `complete(y)` reads"] = None
            x = 0 * self.solution.x if self.y.p or not gain else -self.y.gradient(y) / Exact(gain)
        return self.point((y, self.y.image(y), x))

    def advance(self, x: Any, step: Any, y: Any, z: Any) -> Any:
        return x + step * self.violation(y, z)

    def kkt(self, u: Iterate) -> Any:
        y, z, x = self.point(u)
        parts = [b.stationarity(v, b.slope(v, x)) for b, v in ((self.y, y), (self.z, z))]
        return stacked([*parts, as_vector(-self.violation(y, z))])

    def residual(self, u: Iterate) -> NoReturn:
        raise Untraceable("the relative residual is not a sum of squares")

    def __repr__(self) -> str:
        return "<a formal problem>"


def _operator(record: Record, name: str, letter: str) -> Map:
    gain = record.setting.side(name).gain
    space = "X" if gain else name.upper()
    if gain is not None:
        scaled: Map = gain * Map(IDENTITY.terms, space, "X")
        return scaled
    record.spaces |= {letter: space, f"{letter}*": "X"}
    return Map.letter(f"{letter}*", space, "X")


def _block(record: Record, name: str, A: Map, v: Vector, x: Vector) -> FormalBlock:
    """The two terms share the force −Ax̄ between their tangents."""
    side, (f_name, p_name) = record.setting.side(name), record.setting.names(name)
    force, f, p = -A.rmatvec(x), None, None
    if side.smooth is not False:
        origin = Origin("tangent", name)
        tangent = (
            force if side.prox is False else record.base(v.space, origin, f"∇{f_name}(solution)")
        )
        f, force = SmoothTerm(record, f_name, name, v, tangent), force - tangent
        f.is_quadratic, f.strong = bool(side.quadratic), Exact(Fraction(0))
        f.curvature = _majorant(record, name, v.space, True)
        if not (side.by_majorant or side.quadratic):
            f.strong = Exact(side.strong)
            f.curvature = ((side.lipschitz or 0) - side.strong) * IDENTITY
    if side.prox is not False:
        p = ProxTerm(record, p_name, name, v, force)
    elif force.terms:
        record.equations.append(force)
    return FormalBlock(record, name, A, v, f, p)
