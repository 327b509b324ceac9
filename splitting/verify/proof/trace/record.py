"""What a trace learns: its base vectors, and each function's points with their subgradients.

A new point is the solution plus a new base vector, and a function is measured from its tangent at
the solution. So the solution itself cancels from a true lemma, and from no method that forgets c.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from splitting.verify.proof.algebra import ADJOINT, ONE, Space
from splitting.verify.proof.trace.formal import Exact, FormalSum, Scalar, Vector, as_vector, lifted
from splitting.verify.proof.trace.maps import Map
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.proof.trace.signals import Untraceable

MAX_ORACLE_CALLS = 200  # stops an inner loop; no certificate of that size could be found anyway


class Origin(NamedTuple):
    """How a replay finds a base vector or a value: by this kind of call, with these arguments."""

    kind: str
    side: str = ""
    arguments: tuple[Any, ...] = ()


class TermRule(NamedTuple):
    """A proximal term that was left to a rule: S = P − share·Σ̂, for any P ⪰ 0."""

    side: str
    S: Map
    share: Exact


@dataclass
class Record:
    """All that one trace has met. A base vector is a symbol for a vector that is new to it."""

    setting: Setting
    solution: dict[str, Vector] = field(default_factory=dict)  # ȳ and z̄, by side
    spaces: dict[str, Space] = field(default_factory=dict)  # of base vectors and letters' images
    base_degrees: dict[str, int] = field(default_factory=dict)  # in √σ
    origins: dict[str, Origin] = field(default_factory=dict)
    functions: list[FormalFunction] = field(default_factory=list)
    equations: list[Vector] = field(default_factory=list)  # vectors that are zero
    rules: dict[str, TermRule] = field(default_factory=dict)  # by the letter of P
    replaced: set[str] = field(default_factory=set)  # rules that the solver no longer holds
    hypotheses: list[str] = field(default_factory=list)  # those that the code has added
    outputs: dict[Hashable, Vector] = field(default_factory=dict)  # a call, repeated, agrees
    proximal_terms: dict[Hashable, Map] = field(default_factory=dict)  # and so does a rule
    has_sweeps: bool = False

    def new_name(self, origin: Origin, name: str = "") -> str:
        if len(self.origins) >= MAX_ORACLE_CALLS:
            raise Untraceable(f"it makes over {MAX_ORACLE_CALLS} calls to the problem's functions")
        name = name or f"#{len(self.origins)}"
        while name in self.origins:  # two vectors under one name would be taken as equal
            name += "′"
        self.origins[name] = origin
        return name

    def new_vector(self, space: Space, origin: Origin, name: str = "", degree: int = 0) -> Vector:
        name = self.new_name(origin, name)
        self.spaces[name], self.base_degrees[name] = space, degree
        return Vector({(0, (name,)): ONE}, space)

    def degrees(self, v: FormalSum) -> list[int]:
        """The power of √σ by which each term changes, in the units that make σ 1."""
        return [2 * power + sum(map(self._degree_of, key)) for power, key in v.terms]

    def _degree_of(self, name: str) -> int:
        return -self.setting.scaled if name in ADJOINT else self.base_degrees.get(name, 0)

    def degree(self, v: FormalSum) -> int:
        """That of the first term."""
        return next(iter(self.degrees(v)), 0)


class Triplet(NamedTuple):
    """A point, a subgradient and a value's name, as in performance estimation.

    `at` is measured from the solution. `slope` is None if only the value was asked for.
    """

    at: Vector
    slope: Vector | None
    value: str
    base: str  # the base vector that the call made


class FormalFunction:
    """A convex function with the subgradient `tangent` at the point `solution`."""

    def __init__(self, record: Record, name: str, side: str, tangent: Vector) -> None:
        self.record, self.name, self.side = record, name, side
        self.solution, self.tangent = record.solution[side], tangent
        self.points: dict[Hashable, Triplet] = {}
        record.functions.append(self)

    def offset(self, v: object) -> Vector:
        return as_vector(v).within(self.solution.space) - self.solution

    def add(self, at: Vector, slope: Vector | None = None, new: Vector | None = None) -> Triplet:
        """Record a point. `new` is the base vector that its call made."""
        value = self.record.new_name(Origin("value", self.side, (self, at)))
        base = "" if new is None else next(atom[0] for _, atom in new.terms)
        self.points[at.key] = Triplet(at, slope, value, base)
        return self.points[at.key]

    def value(self, v: object) -> Scalar:
        at = self.offset(v)
        least = Scalar({(0, (f"{self.name}(solution)",)): ONE})
        return least + self.tangent @ at + (self._bregman_distance(at) if at.terms else 0)

    def _bregman_distance(self, at: Vector) -> Scalar:
        """How far the function lies above its tangent at the solution."""
        point = self.points.get(at.key) or self.add(at)
        unbounded = [point.value] if point.slope is None else []
        return Scalar({(0, (point.value,)): ONE}, frozenset(unbounded))


class ProxFunction(FormalFunction):
    """A closed convex function. Its prox gives a new point, with a subgradient there."""

    def prox(self, v: object, step: object) -> Vector:
        if not isinstance(t := lifted(step), Exact) or not t > 0:
            raise Untraceable("a prox step is not a fixed positive number")
        record, shifted = self.record, self.offset(v) - t * self.tangent
        if not shifted.terms:
            return self.solution
        key = self.name, shifted.key, t.value, t.power
        if key not in record.outputs:
            # Either the point or its subgradient is new. In q(A*y), the latter is the multiplier,
            # and making that the base vector keeps operators from piling up.
            is_dual = self.side == "z" and any(len(atom) > 1 for _, atom in shifted.terms)
            kind = "subgradient" if is_dual and record.setting.is_composite else "prox"
            new = record.new_vector(self.solution.space, Origin(kind, self.side, (self, v, t)))
            at = new if kind == "prox" else shifted - t * new
            record.outputs[key] = self.add(at, (shifted - at) / t, new).at
        return self.solution + record.outputs[key]


class SmoothFunction(FormalFunction):
    """Its gradient is tangent + strong·at + curvature·w, since (1.5) keeps it in Σ̂'s range."""

    strong: Exact
    curvature: Map
    is_quadratic: bool

    def gradient(self, v: object) -> Vector:
        at = self.offset(v)
        return self.tangent + as_vector(self.strong * at + self.curvature.matvec(self._w(at)))

    def _w(self, at: Vector) -> Vector:
        if self.is_quadratic or not at.terms:
            return at
        if at.key not in self.points:
            w = self.record.new_vector(at.space, Origin("gradient", self.side, (self, at)))
            self.add(at, w, w)
        return as_vector(self.points[at.key].slope)

    def _bregman_distance(self, at: Vector) -> Scalar:
        if self.is_quadratic:
            return at @ self.curvature.matvec(at) / 2
        self._w(at)  # with a gradient at the point, its value is finite
        return super()._bregman_distance(at)
