"""A formal `Problem`, which stands for every problem of a setting at once.

Where a method here returns `Any`, it gives a formal value in place of the base class's array.
"""

from typing import Any, NoReturn

from splitting.operators.spectra import Spectrum
from splitting.problem import Block, Iterate, Problem
from splitting.verify.families import Composite
from splitting.verify.proof.algebra import ONE, Space, exact_text
from splitting.verify.proof.trace.callers import HidesType, called_by_user
from splitting.verify.proof.trace.formal import Exact, FormalSize, Scalar, Vector, as_vector, lifted
from splitting.verify.proof.trace.maps import Map
from splitting.verify.proof.trace.record import Origin, ProxFunction, Record, SmoothFunction
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.proof.trace.signals import CaseSplit, Untraceable, refusing


@refusing("getattr", "it reads `{}`, which differs between the family's problems")
class _Opaque:
    """It refuses whatever else the real thing has, since that differs from problem to problem."""

    def __setattr__(self, name: str, value: object) -> None:
        if called_by_user():
            raise Untraceable(f"it keeps `{name}` on the problem")
        super().__setattr__(name, value)


@refusing("entries comparisons", "it visits the blocks of a side one by one")
class _AnyBlocks:
    """The list of a side's blocks, of which there may be any number."""


class _FormalProx(_Opaque, HidesType):
    """What the user's code gets as `block.prox`."""

    def __init__(self, function: ProxFunction | None) -> None:
        self._function = function

    def __call__(self, v: object) -> Scalar:
        return self._function.value(v) if self._function else Scalar({})

    def prox(self, v: object, step: object = 1.0) -> Vector:
        return self._function.prox(v, step) if self._function else as_vector(v)

    _value, _prox = __call__, prox

    def proxdual(self, v: object, step: object = 1.0) -> Vector:
        """By Moreau's identity."""
        t = Exact(ONE) * step
        return as_vector(v - t * self.prox(as_vector(v) / t, 1 / t))

    def conjugate(self) -> _FormalConjugate:
        return _FormalConjugate(self)


class _FormalConjugate(_Opaque, HidesType):
    def __init__(self, f: _FormalProx) -> None:
        self.prox, self.proxdual = f.proxdual, f.prox


class _FormalSmooth(_Opaque, HidesType):
    """What the user's code gets as `block.smooth`."""

    def __init__(self, block: FormalBlock) -> None:
        self._block, self.majorant = block, block.majorant
        self.gradient = self.grad = self._gradient = block.gradient

    def __call__(self, v: object) -> Scalar:
        return self._block.f.value(v) if self._block.f else Scalar({})

    _value = __call__

    @property
    def quadratic(self) -> bool:
        return self._block.f is None or self._block.flag("quadratic")


class FormalBlock(_Opaque, Block):
    """The side `name`. Its smooth term `f` and prox term `p` are None if the setting has none."""

    size: Any = FormalSize()

    def __init__(
        self, record: Record, name: str, A: Map, f: SmoothFunction | None, p: ProxFunction | None
    ) -> None:
        self.record, self.name, self.f, self.p = record, name, f, p
        self.side, self.space = record.setting.side(name), A.source
        parts = {"A": A, "image": A.matvec, "adjoint": A.rmatvec, "gram": A.H @ A}
        vars(self).update(parts, prox=_FormalProx(p), gradient=self._gradient)
        vars(self)["smooth"] = _FormalSmooth(self)

    def flag(self, flag: str) -> bool:
        """If the family has both answers, the trace is made again for each."""
        setting = self.record.setting
        if (answer := getattr(self.side, flag)) is None:
            raise CaseSplit(*(setting.narrowed(self.name, **{flag: b}) for b in (True, False)))
        if setting.is_composite and flag != "quadratic" and called_by_user(depth=2):
            self.assume(f"`{self.name}.has_{flag}` is true")
        return bool(answer)

    def assume(self, hypothesis: str) -> None:
        self.record.hypotheses.append(f"{hypothesis}, which the code reads")

    @property
    def has_smooth(self) -> bool:  # type: ignore[override]
        return self.f is not None and (self.side.quadratic is False or self.flag("smooth"))

    @property
    def has_prox(self) -> bool:  # type: ignore[override]
        return self.p is not None and self.flag("prox")

    @property
    def majorant(self) -> Any:
        return _majorant(self.record, self.name, self.space, self.f is not None)

    def _gradient(self, v: object) -> Any:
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
            return lifted(0)
        value = self.majorant_spectrum.largest
        self.assume(f"`block.lipschitz` returns {exact_text(value.value)}")
        return value

    @property
    def norm(self) -> Any:
        family = self.record.setting.family
        if self.side.multiple is not None:
            return Exact(abs(self.side.multiple))
        if not isinstance(family, Composite) or family.terms > 1:
            raise Untraceable("it reads `norm`, which only a Composite family with one term fixes")
        self.assume(f"`block.norm` returns {exact_text(family.norm)}")
        return lifted(family.norm)

    @property
    def majorant_spectrum(self) -> Any:
        if self.side.lipschitz is None:
            raise Untraceable("it reads `lipschitz`, which only a Composite family fixes")
        if called_by_user():
            raise Untraceable("it reads a spectrum; use `lipschitz`")
        return Spectrum(0.0, lifted(self.side.lipschitz))

    @property
    def gram_spectrum(self) -> Spectrum:
        if called_by_user():
            raise Untraceable("it reads a spectrum; use `norm`")
        bound = self.record.setting.norm_squared if self.side.multiple is None else None
        return Spectrum(0.0, self.norm**2 if bound is None else lifted(bound))

    def __repr__(self) -> str:
        return "<a formal block>"


def _majorant(record: Record, name: str, space: Space, has_smooth: bool) -> Map:
    setting = record.setting
    if not has_smooth or setting.scalar:
        return Map.identity((setting.side(name).lipschitz or 0) * has_smooth, space, space)
    record.spaces[letter := f"Σ̂_{setting.names(name)[0]}"] = space
    return Map.letter(letter, space, space)


class FormalProblem(_Opaque, Problem):
    """Its `solution` is formal too, and tied down by the KKT equations alone."""

    y: FormalBlock
    z: FormalBlock
    y_blocks: Any = _AnyBlocks()
    z_blocks: Any = _AnyBlocks()
    sizes: Any = (FormalSize(), FormalSize(), FormalSize())

    def __init__(self, setting: Setting) -> None:
        self.record = record = Record(setting)
        A, B = _operator(record, "y", "A"), _operator(record, "z", "B")
        new = record.new_vector
        y = new(A.source, Origin("solution", "y"), "ȳ")
        z = A @ y if setting.is_composite else new(B.source, Origin("solution", "z"), "z̄")
        x = new("X", Origin("solution", "x"), "x̄", degree=setting.scaled)
        # A block with no function has Ax̄ = 0, which for a multiple of I means x̄ = 0.
        if any(s.multiple and s.smooth is s.prox is False for s in (setting.y, setting.z)):
            x = 0 * x
        record.solution.update(y=y, z=z)
        self.y, self.z = _block(record, "y", A, x), _block(record, "z", B, x)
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
            p, multiple = self.y.p, self.y.side.multiple
            if p is None and multiple is None:
                raise Untraceable("the multiplier of `complete(y)` depends on the operator; pass x")
            if p and multiple != 0:
                self.y.assume("`y.has_prox` is true")
            x = 0 * self.solution.x if p or not multiple else -self.y.gradient(y) / Exact(multiple)
        return self.point((y, self.y.image(y), x))

    def advance(self, x: Any, step: float, y: Any, z: Any) -> Any:
        return x + step * self.violation(y, z)

    def residual(self, u: object) -> NoReturn:
        raise Untraceable("the relative residual is not a sum of squares")

    def __repr__(self) -> str:
        return "<a formal problem>"


def _operator(record: Record, name: str, letter: str) -> Map:
    """A* or B*, from a side's space to that of the multiplier."""
    multiple = record.setting.side(name).multiple
    space = "X" if multiple else name.upper()
    if multiple is not None:
        return Map.identity(multiple, space, "X")
    record.spaces |= {letter: space, f"{letter}*": "X"}
    return Map.letter(f"{letter}*", space, "X")


def _block(record: Record, name: str, A: Map, x: Vector) -> FormalBlock:
    """A block whose two terms have subgradients at the solution v that sum to −Ax̄."""
    side, (f_name, p_name) = record.setting.side(name), record.setting.names(name)
    space, rest = record.solution[name].space, -A.rmatvec(x)
    f = p = None
    if side.smooth is not False:
        origin, label = Origin("tangent", name), f"∇{f_name}(solution)"
        gradient = rest if side.prox is False else record.new_vector(space, origin, label)
        rest -= gradient
        f = SmoothFunction(record, f_name, name, gradient)
        f.is_quadratic, f.strong = bool(side.quadratic), lifted(0)
        f.curvature = _majorant(record, name, space, True)
        if not (side.by_majorant or side.quadratic):
            f.strong = Exact(side.strong)
            f.curvature = Map.identity((side.lipschitz or 0) - side.strong)
    if side.prox is not False:
        p = ProxFunction(record, p_name, name, rest)
    elif rest.terms:
        record.equations.append(rest)
    return FormalBlock(record, name, A, f, p)
