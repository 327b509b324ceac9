"""What a trace learns: its base vectors, and each function's points with their subgradients.

A new point is the solution plus a new base vector, and a function is measured from its tangent at
the solution. So the solution itself cancels from a true lemma, and from no method that forgets c.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from splitting.verify.proof.algebra import ONE
from splitting.verify.proof.trace.formal import Exact, Scalar, Vector, as_vector, lifted
from splitting.verify.proof.trace.maps import Map
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.proof.trace.signals import Untraceable

MAX_BASES = 200


class Origin(NamedTuple):
    """How a replay finds a base vector or a value: by this kind of call, with these arguments."""

    kind: str
    side: str = ""
    arguments: tuple[Any, ...] = ()


class Rule(NamedTuple):
    """A proximal term that was left to a rule: S = P − share·Σ̂."""

    side: str
    S: Map
    share: Exact


@dataclass
class Record:
    setting: Setting
    spaces: dict[str, str] = field(default_factory=dict)  # of base vectors and letters' images
    degrees: dict[str, int] = field(default_factory=dict)  # in √σ, of base vectors
    origins: dict[str, Origin] = field(default_factory=dict)
    functions: list["Function"] = field(default_factory=list)
    equations: list[Vector] = field(default_factory=list)
    rules: dict[str, Rule] = field(default_factory=dict)
    notes: dict[str, None] = field(default_factory=dict)  # hypotheses that the code has added
    answers: dict[Any, Any] = field(default_factory=dict)  # the same call gives the same answer
    has_sweeps: bool = False

    def name(self, origin: Origin, name: str = "") -> str:
        if len(self.origins) >= MAX_BASES:
            raise Untraceable(f"it makes over {MAX_BASES} calls to the problem's functions")
        name = name or f"#{len(self.origins)}"
        while name in self.origins:  # two vectors under one name would be taken as equal
            name += "′"
        self.origins[name] = origin
        return name

    def base(self, space: str, origin: Origin, name: str = "", degree: int = 0) -> Vector:
        name = self.name(origin, name)
        self.spaces[name], self.degrees[name] = space, degree
        return Vector({(0, (name,)): ONE}, space)


class Point(NamedTuple):
    """`at` is measured from the solution. `slope` is None if only the value was asked for."""

    at: Vector
    slope: Vector | None
    value: str
    made: str  # the base vector that the call made


def base_name(v: Vector) -> str:
    ((_, (name,)),) = v.terms
    return name


class Function:
    """A convex function with the subgradient `tangent` at the solution, `anchor`."""

    def __init__(
        self, record: Record, name: str, side: str, anchor: Vector, tangent: Vector
    ) -> None:
        self.record, self.name, self.side = record, name, side
        self.anchor, self.tangent = anchor, tangent
        self.points: dict[Any, Point] = {}
        record.functions.append(self)

    def offset(self, v: Any) -> Vector:
        return as_vector(v).within(self.anchor.space) - self.anchor

    def add(self, at: Vector, slope: Vector | None = None, new: Vector | None = None) -> Point:
        value = self.record.name(Origin("value", self.side, (self, at)))
        self.points[at.key] = point = Point(at, slope, value, "" if new is None else base_name(new))
        return point

    def value(self, v: Any) -> Scalar:
        at = self.offset(v)
        least = Scalar({(0, (f"{self.name}(solution)",)): ONE})
        return least + self.tangent @ at + (self._rise(at) if at.terms else 0)

    def _rise(self, at: Vector) -> Scalar:
        """How far the function lies above its tangent."""
        point = self.points.get(at.key) or self.add(at)
        unbounded = [point.value] if point.slope is None else []
        return Scalar({(0, (point.value,)): ONE}, frozenset(unbounded))


class ProxTerm(Function):
    def prox(self, v: Any, step: Any) -> Vector:
        if not isinstance(step := lifted(step), Exact) or not step > 0:
            raise Untraceable("a prox step is not a fixed positive number")
        pushed = self.offset(v) - step * self.tangent
        if not pushed.terms:
            return self.anchor
        key = self.name, pushed.key, step.value, step.power
        if key not in self.record.answers:
            # Either the point or its subgradient is new. In q(A*y), the latter is the multiplier,
            # and making that the base vector keeps operators from piling up.
            is_dual = self.side == "z" and any(len(atom) > 1 for _, atom in pushed.terms)
            kind = "subgradient" if is_dual and self.record.setting.is_composite else "prox"
            new = self.record.base(self.anchor.space, Origin(kind, self.side, (self, v, step)))
            at = new if kind == "prox" else pushed - step * new
            self.record.answers[key] = self.add(at, (pushed - at) / step, new).at
        answer: Vector = self.record.answers[key]
        return self.anchor + answer


class SmoothTerm(Function):
    """Its gradient is tangent + strong·at + curvature·w, since (1.5) keeps it in Σ̂'s range."""

    strong: Exact
    curvature: Map
    is_quadratic: bool

    def gradient(self, v: Any) -> Vector:
        at = self.offset(v)
        change: Vector = self.strong * at + self.curvature.matvec(self.direction(at))
        return self.tangent + change

    def direction(self, at: Vector) -> Vector:
        """The w at a point."""
        if self.is_quadratic or not at.terms:
            return at
        if at.key not in self.points:
            w = self.record.base(at.space, Origin("gradient", self.side, (self, at)))
            self.add(at, w, w)
        return as_vector(self.points[at.key].slope)

    def _rise(self, at: Vector) -> Scalar:
        if self.is_quadratic:
            half: Scalar = at @ self.curvature.matvec(at) / 2
            return half
        self.direction(at)
        return super()._rise(at)
