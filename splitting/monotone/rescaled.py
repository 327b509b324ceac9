"""A single-valued operator put together from summands, and in scaled variables."""

import numpy as np

from splitting._checks import Array
from splitting.monotone.affine import AffineMap
from splitting.monotone.base import MonotoneOperator
from splitting.monotone.forms import Summand, constants, opened, reciprocal, total_matrix
from splitting.operators import scaling
from splitting.operators.spectra import extreme_eigenvalues
from splitting.terms import Smooth


class Summed(MonotoneOperator):
    """The sum of the `parts`. Any two of them act on entries that are nested or disjoint."""

    size: int

    def __init__(self, parts: list[Summand], size: int) -> None:
        self.parts, self.size = parts, size

    @property
    def lipschitz(self) -> float:  # type: ignore[override]
        return self._largest_total([constants(p.term, p.size)[0] for p in self.parts])

    @property
    def cocoercive(self) -> float:  # type: ignore[override]
        inverses = [reciprocal(constants(p.term, p.size)[1]) for p in self.parts]
        return reciprocal(self._largest_total(inverses))

    def _largest_total(self, values: list[float]) -> float:
        total = np.zeros(self.size)
        for part, value in zip(self.parts, values, strict=True):
            total[part.at] += part.weight * value
        return float(total.max())

    def _apply(self, v: Array) -> Array:
        total = np.zeros(self.size)
        for part in self.parts:
            total[part.at] += part.value(v[part.at])
        return total


@opened.register
def _(T: Summed, size: int) -> list[Summand]:
    return T.parts


class _RescaledSummand(MonotoneOperator):
    """v ↦ scale·T(scale·v)."""

    def __init__(self, part: Summand, scale: Array) -> None:
        self.part, self.scale, self.size = part, scale, part.size
        if isinstance(f := part.term, Smooth):
            majorant = scaling.rescaled(f.sized(part.size).majorant, scale, scale)
            self.lipschitz = part.weight * max(extreme_eigenvalues(majorant).bound, 0.0)
            self.cocoercive = reciprocal(self.lipschitz)
        else:
            gain = part.weight * float(scale.max()) ** 2
            self.lipschitz, self.cocoercive = gain * f.lipschitz, f.cocoercive / gain

    def _apply(self, v: Array) -> Array:
        return self.scale * self.part.value(self.scale * v)


def affine_and_rest(T: object, size: int) -> tuple[AffineMap, Summed]:
    """The sum of T's affine summands, and that of the others."""
    parts = opened(T, size)
    affine = Summed([part for part in parts if part.matrix is not None], size)
    rest = Summed([part for part in parts if part.matrix is None], size)
    return AffineMap(total_matrix(affine.parts, size), affine._apply(np.zeros(size))), rest


def rescaled_operator(T: object, scale: Array) -> Summed:
    """v ↦ scale·T(scale·v), which is monotone again."""
    affine, rest = affine_and_rest(T, scale.size)
    scaled = AffineMap(scaling.rescaled(affine.M, scale, scale), scale * affine.offset)
    others = [Summand(1.0, _RescaledSummand(p, scale[p.at]), p.at) for p in rest.parts]
    return Summed([*opened(scaled, scale.size), *others], scale.size)
