"""A concrete problem of a scalar setting, whose terms are linear or pass through given points."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from splitting import prox, smooth
from splitting._checks import Array
from splitting.problem import Block, Iterate, Problem
from splitting.verify.classes import TermClass
from splitting.verify.classes.base import GraphPoint, Member
from splitting.verify.families.declarations import DeclaredBlock, numbered
from splitting.verify.families.drawing import composite_of
from splitting.verify.families.planting import backward_term, forward_term
from splitting.verify.proof.refuting.worst_case import WorstCase
from splitting.verify.proof.statement import Sampled
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.strategies import Planted

type MemberSource = Callable[[TermClass, str, bool], Member]  # by class, name, and whether forward


def scalar_problem(setting: Setting, size: int, member: MemberSource) -> Problem:
    """The problem with these members. Each has the slope 0 at 0, so 0 is a KKT point."""
    zero, identity = np.zeros(size), np.eye(size)

    def forward(block: DeclaredBlock) -> smooth.Smooth | None:
        if not block.smooth or (kind := block.f_class) is None:
            return None
        if block.quadratic:
            return smooth.Quadratic(kind.lipschitz)
        return forward_term(kind, member(kind, block.f, True), zero)

    def backward(block: DeclaredBlock) -> prox.Prox | None:
        if not block.prox:
            return None
        return backward_term(member(block.p_class, block.p, False), zero, zero)

    y, *zs = setting.blocks
    if setting.is_composite:
        qs = [q for z in zs if (q := backward(z))]
        maps = [float(coupling.multiple) * identity for coupling in y.couplings[: len(qs)]]
        return composite_of(forward(y), backward(y), qs, maps, size)
    first, second = (
        Block(float(block.multiple or 0) * identity + 0.0, forward(block), backward(block))
        for block in setting.blocks
    )
    return Problem(first, second)


def linear_problem(setting: Setting, factors: dict[str, complex]) -> Problem:
    """Each term multiplies by its factor, or else by its class's first, on a line or a plane."""
    size = 1 if setting.declared.has_objective else 2

    def member(kind: TermClass, name: str, forward: bool) -> Member:
        return kind.linear_member([factors.get(name, kind.factors[0])], size, forward)

    return scalar_problem(setting, size, member)


@dataclass(frozen=True)
class Interpolant:
    """It builds the problem through a worst case.

    `starts` names the base vectors of the blocks and the rows at the start. Numbers keep about
    `digits` digits, where slopes have the size `slope_unit`, and multipliers `multiplier_unit`.
    """

    setting: Setting
    functions: dict[str, Sampled]
    starts: dict[str, str]
    worst: WorstCase
    slope_unit: float = 1.0
    multiplier_unit: float = 1.0
    digits: int = 1

    def planted(self) -> Planted:
        """It raises `ValueError` if a class knows no member through the points."""
        declared = self.setting.declared
        problem = scalar_problem(self.setting, self.worst.dimension, self._member)
        names = [[block.name for block in declared.side(side)] for side in "yz"]
        names.append(numbered("x", len(declared.rows)))
        start = (np.concatenate([*map(self._start, own)]) for own in names)
        fitted = (v[:size] for v, size in zip(start, problem.sizes, strict=True))
        return Planted(problem, problem.point(), Iterate(*fitted))

    def _start(self, name: str) -> Array:
        v = self.worst.vectors.get(self.starts.get(name, ""), np.zeros(self.worst.dimension))
        return np.round(v, self._decimals(self.multiplier_unit if name[0] == "x" else 1.0)) + 0.0

    def _decimals(self, unit: float) -> int:
        return self.digits - round(math.log10(unit))

    def _member(self, kind: TermClass, name: str, forward: bool) -> Member:
        form, points, _ = self.functions.get(name, Sampled(None, {}))
        strong, scale = (float(form.strong), float(form.scale)) if form else (0.0, 1.0)
        samples = [GraphPoint(*np.zeros((2, self.worst.dimension)))]
        for label, (at, w, _) in points.items():
            if w is not None:
                point, value = self.worst.vector(at), self.worst.values.get(f"{name}({label})", 0.0)
                samples.append(
                    GraphPoint(point, strong * point + scale * self.worst.vector(w), value)
                )
        if (member := kind.through(samples, self._decimals(self.slope_unit), forward)) is None:
            raise ValueError(f"no member of {kind.title} is known to pass through these points")
        return member


def probe_problem(setting: Setting) -> Problem:
    """A small problem of the setting, on which a solver shows its σ."""
    return linear_problem(setting, {})
