"""A concrete problem of a scalar setting, whose terms interpolate a worst case's points."""

import math
from dataclasses import dataclass

import numpy as np

from splitting import prox, smooth
from splitting._checks import Array
from splitting.problem import Block, Iterate, Problem
from splitting.verify.classes import TermClass
from splitting.verify.classes.base import Member, Sample
from splitting.verify.families.declarations import DeclaredBlock, numbered
from splitting.verify.families.drawing import composite_of
from splitting.verify.families.planting import backward_term, forward_term
from splitting.verify.proof.refuting.worst_case import WorstCase
from splitting.verify.proof.statement import Sampled
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.strategies import Planted


@dataclass(frozen=True)
class Interpolant:
    """It builds the problem. Each term has the slope 0 at 0, however rounded, so 0 is a KKT point.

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
        problem = self._composite() if declared.is_composite else self._constrained()
        names = [[block.name for block in declared.side(side)] for side in "yz"]
        names.append(numbered("x", len(declared.rows)))
        start = (np.concatenate([*map(self._start, own)]) for own in names)
        fitted = (v[:size] for v, size in zip(start, problem.sizes, strict=True))
        return Planted(problem, problem.point(), Iterate(*fitted))

    def _start(self, name: str) -> Array:
        v = self.worst.vectors.get(self.starts.get(name, ""), self._zero)
        return np.round(v, self._decimals(self.multiplier_unit if name[0] == "x" else 1.0)) + 0.0

    @property
    def _zero(self) -> Array:
        return np.zeros(self.worst.dimension)

    def _decimals(self, unit: float) -> int:
        return self.digits - round(math.log10(unit))

    def _constrained(self) -> Problem:
        def built(block: DeclaredBlock) -> Block:
            A = float(block.multiple or 0) * np.eye(self.worst.dimension)
            return Block(A + 0.0, self._smooth(block), self._prox(block))

        y, z = ([*map(built, self.setting.declared.side(side))] for side in "yz")
        return Problem(y, z)

    def _composite(self) -> Problem:
        (y, *zs), size = self.setting.blocks, self.worst.dimension
        qs = [q for z in zs if (q := self._prox(z))]
        maps = [float(coupling.multiple) * np.eye(size) for coupling in y.couplings[: len(qs)]]
        return composite_of(self._smooth(y), self._prox(y), qs, maps, size)

    def _prox(self, block: DeclaredBlock) -> prox.Prox | None:
        if not block.prox:
            return None
        return backward_term(self._member(block.p_class, block.p, False), self._zero, self._zero)

    def _smooth(self, block: DeclaredBlock) -> smooth.Smooth | None:
        if not block.smooth or (kind := block.f_class) is None:
            return None
        if block.quadratic:
            return smooth.Quadratic(kind.lipschitz)
        return forward_term(kind, self._member(kind, block.f, True), self._zero)

    def _member(self, kind: TermClass, name: str, forward: bool) -> Member:
        form, points, _ = self.functions.get(name, Sampled(None, {}))
        strong, scale = (float(form.strong), float(form.scale)) if form else (0.0, 1.0)
        samples = [Sample(self._zero, self._zero)]
        for label, (at, w, _) in points.items():
            if w is not None:
                point, value = self.worst.vector(at), self.worst.values.get(f"{name}({label})", 0.0)
                samples.append(Sample(point, strong * point + scale * self.worst.vector(w), value))
        if (member := kind.through(samples, self._decimals(self.slope_unit), forward)) is None:
            raise ValueError(f"no member of {kind.title} is known to pass through these points")
        return member


def probe_problem(setting: Setting) -> Problem:
    """A problem of the setting in one dimension, on which a solver shows its σ."""
    return Interpolant(setting, {}, {}, WorstCase(1, {}, {})).planted().problem
