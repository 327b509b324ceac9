"""A concrete problem of a scalar setting, whose functions interpolate a worst case's points."""

import math
from dataclasses import dataclass

import numpy as np

from splitting import prox, smooth
from splitting._checks import Array
from splitting.problem import Block, Iterate, Problem, composite
from splitting.verify.families import Composite
from splitting.verify.proof.refuting.worst_case import WorstCase
from splitting.verify.proof.statement import Sampled
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.strategies import Planted


@dataclass(frozen=True)
class Interpolant:
    """It builds the problem. Each function is least at 0, however rounded, so 0 is a KKT point.

    `starts` names the base vectors of y, z and x at the start. Numbers keep about `digits` digits,
    where slopes are of the size `slope_unit`, and multipliers of the size `multiplier_unit`.
    """

    setting: Setting
    functions: dict[str, Sampled]
    starts: dict[str, str]
    worst: WorstCase
    slope_unit: float = 1.0
    multiplier_unit: float = 1.0
    digits: int = 1

    def planted(self) -> Planted:
        y, z, x = (self._start(part) for part in "yzx")
        if isinstance(family := self.setting.family, Composite):
            problem = self._composite(family)
            z, x = (self._shared(v, family.terms) for v in (z, x))
        else:
            problem = Problem(self._block("y"), self._block("z"))
        return Planted(problem, problem.point(), Iterate(y, z, x))

    def _start(self, part: str) -> Array:
        v = self.worst.vectors.get(self.starts.get(part, ""), np.zeros(self.worst.dimension))
        return self._rounded(v, self.multiplier_unit if part == "x" else 1.0)

    def _rounded(self, v: Array, unit: float) -> Array:
        return np.round(v, self.digits - round(math.log10(unit))) + 0.0  # not −0.0

    @staticmethod
    def _shared(v: Array, terms: int) -> Array:
        return np.tile(v / math.sqrt(terms), terms) if terms else np.zeros(1)

    def _block(self, side: str) -> Block:
        A = float(self.setting.side(side).multiple or 0) * np.eye(self.worst.dimension)
        return Block(A + 0.0, self._smooth(side), self._prox(side))

    def _composite(self, family: Composite) -> Problem:
        size, count, terms = self.worst.dimension, family.terms, []
        if q := self._prox("z"):
            share = prox.MaxAffine(q.slopes / math.sqrt(count), q.intercepts / count)
            terms = [(share, (family.norm if family.operator else 1.0) * np.eye(size))] * count
        return composite(self._smooth("y"), self._prox("y"), terms, shape=size)

    def _prox(self, side: str) -> prox.MaxAffine | None:
        if not self.setting.side(side).prox:
            return None
        samples = self._samples(self.setting.names(side)[1])
        return self._maximum([(slope, value - float(slope @ at)) for at, slope, value in samples])

    def _smooth(self, side: str) -> smooth.Smooth | None:
        kind = self.setting.side(side)
        if not kind.smooth:
            return None
        lipschitz, strong = float(kind.lipschitz or 0), float(kind.strong)
        if kind.quadratic or strong == lipschitz:
            return smooth.Quadratic(lipschitz)
        curvature, pieces = lipschitz - strong, []
        for at, w, value in self._samples(self.setting.names(side)[0]):
            # An envelope has the gradient curvature·w where the function under it does, at − w.
            height = value - strong / 2 * (at @ at) - curvature / 2 * (w @ w)
            pieces.append((curvature * w, float(height - curvature * w @ (at - w))))
        f = self._maximum(pieces).envelope(1 / curvature)
        return f + smooth.Quadratic(strong) if strong else f

    def _samples(self, name: str) -> list[tuple[Array, Array, float]]:
        vector, values = self.worst.vector, self.worst.values
        points = self.functions[name].points if name in self.functions else {}
        return [
            (vector(point.at), vector(point.slope), values[f"{name}({at})"])
            for at, point in points.items()
            if point.slope is not None
        ]

    def _maximum(self, pieces: list[tuple[Array, float]]) -> prox.MaxAffine:
        """The maximum of 0 and these affine pieces. An intercept keeps one more digit."""
        highest = {(0.0,) * self.worst.dimension: 0.0}  # of the pieces with each slope
        for slope, intercept in pieces:
            key = tuple(self._rounded(slope, self.slope_unit).tolist())
            height = min(float(self._rounded(np.array(intercept), self.slope_unit / 10)), 0.0)
            highest[key] = max(height, highest.get(key, height))
        return prox.MaxAffine(list(highest), list(highest.values()))


def probe_problem(setting: Setting) -> Problem:
    """A problem of the setting in one dimension, on which a solver shows its σ."""
    return Interpolant(setting, {}, {}, WorstCase(1, {}, {})).planted().problem
