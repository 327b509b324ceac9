"""The sum over pixels of the length of a short vector at each, as in total variation."""

from typing import Any

from splitting import _checks
from splitting._arrays import Shape, shaped
from splitting._checks import Array
from splitting.prox.base import Prox
from splitting.prox.moduli import PixelModuli, shortened, total_length


class L21(Prox, builtin=True):
    """Σⱼ weightⱼ ‖v.reshape(ndim, -1)[:, j]‖₂, the layout in which `pylops.Gradient` gives it."""

    homogeneous = True

    def __init__(self, ndim: int, weight: Any = 1) -> None:
        self.ndim = _checks.count(ndim, "ndim")
        self.weight, shape = shaped(weight, "weight", signed=False)
        self.size = self.ndim * self.weight.size if self.weight.ndim else None
        self.argument_shape = None if shape is None else (self.ndim, *shape)

    def check_size(self, size: int, name: str) -> None:
        if size % self.ndim:
            raise ValueError(f"{name} has {size} entries, not a multiple of ndim = {self.ndim}")
        super().check_size(size, name)

    def _check_axes(self, shape: Shape, name: str) -> None:
        if shape[0] != self.ndim:
            raise ValueError(
                f"{name} has shape {shape}, but L21 takes a first axis of ndim = {self.ndim}"
            )
        super()._check_axes(shape, name)

    def on_complex(self) -> Prox:
        return PixelModuli(self, self.ndim, self.weight)

    def _value(self, v: Array) -> float:
        return total_length(v, self.ndim, 1, self.weight)

    def _prox(self, v: Array, step: float) -> Array:
        return shortened(v, self.ndim, 1, self.weight, step)
