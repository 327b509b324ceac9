"""Formal functions and operators. Each records its points, with a subgradient or a value there."""

import math
from collections.abc import Hashable
from typing import NamedTuple

from splitting.verify.classes import Convex, TermClass
from splitting.verify.proof.algebra import ONE
from splitting.verify.proof.trace.formal import Exact, Scalar, Vector, as_vector, lifted
from splitting.verify.proof.trace.maps import Map
from splitting.verify.proof.trace.record import Origin, Record
from splitting.verify.proof.trace.signals import Untraceable


class Triplet(NamedTuple):
    """A point, a subgradient and a value's name, as in performance estimation.

    `at` is measured from the solution. `slope` is None if only the value was asked for.
    """

    at: Vector
    slope: Vector | None
    value: str
    base: str  # the base vector that the call made


class FormalFunction:
    """A function or an operator that has the slope `tangent` at the point `solution`.

    `kind` is its class, or None if a `SmoothFunction`'s curvature says all that is known.
    """

    def __init__(
        self, record: Record, name: str, side: str, tangent: Vector, kind: TermClass | None
    ) -> None:
        self.record, self.name, self.side, self.kind = record, name, side, kind
        self.is_function = kind is None or kind.is_function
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
        if not self.is_function:
            raise Untraceable(f"it takes a value of {self.name}, an operator that is no function")
        at = self.offset(v)
        least = Scalar({(0, (f"{self.name}(solution)",)): ONE})
        return least + self.tangent @ at + (self._bregman_distance(at) if at.terms else 0)

    def _bregman_distance(self, at: Vector) -> Scalar:
        """How far the function lies above its tangent at the solution."""
        point = self.points.get(at.key) or self.add(at)
        is_smooth = isinstance(self.kind, Convex) and self.kind.lipschitz < math.inf
        unbounded = [point.value] if point.slope is None and not is_smooth else []
        return Scalar({(0, (point.value,)): ONE}, frozenset(unbounded))


class ProxFunction(FormalFunction):
    """A backward term. Its prox or resolvent gives a new point, with a slope there."""

    def prox(self, v: object, step: object) -> Vector:
        if not isinstance(t := lifted(step), Exact) or not t > 0:
            raise Untraceable("a prox step is not a fixed positive number")
        if isinstance(self.kind, Convex) and self.kind.strong < 0 and t * self.kind.strong <= -1:
            raise Untraceable(f"a prox step is too long for the weakly convex {self.name}")
        record, shifted = self.record, self.offset(v) - t * self.tangent
        if not shifted.terms:
            return self.solution
        key = self.name, shifted.key, t.value, t.power
        if key not in record.outputs:
            known = (p.at for p in self.points.values() if _leads_to(p, shifted, t))
            found = next(known, None)
            record.outputs[key] = self._new_point(v, shifted, t) if found is None else found
        return self.solution + record.outputs[key]

    def _new_point(self, v: object, shifted: Vector, t: Exact) -> Vector:
        # Either the point or its subgradient is new. In q(A*y), the latter is the multiplier,
        # and making that the base vector keeps operators from piling up.
        is_dual = self.side[0] == "z" and any(len(atom) > 1 for _, atom in shifted.terms)
        kind = "subgradient" if is_dual and self.record.setting.is_composite else "prox"
        new = self.record.new_vector(self.solution.space, Origin(kind, self.side, (self, v, t)))
        at = new if kind == "prox" else shifted - t * new
        return self.add(at, (shifted - at) / t, new).at


def _leads_to(point: Triplet, shifted: Vector, t: Exact) -> bool:
    """A resolvent has one value, so it gives any known point that meets its condition."""
    if point.slope is None or not any(atom[-1] == point.base for _, atom in shifted.terms):
        return False
    reached: Vector = point.at + t * point.slope
    return reached.terms == shifted.terms


class SmoothFunction(FormalFunction):
    """A forward term. Its slope is tangent + strong·at + curvature·w.

    For a function with a majorant, (1.5) keeps the gradient in the range of that curvature. If the
    term has a `kind`, w is the slope itself.
    """

    strong = Exact(0 * ONE)
    curvature = Map.identity()
    is_quadratic = False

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
