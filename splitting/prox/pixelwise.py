"""The sum over pixels of the length of a short vector at each, as in total variation."""

from typing import Any

import numpy as np

from splitting import _checks
from splitting._checks import Array
from splitting._compiled import kernel
from splitting.prox.base import Prox


class L21(Prox):
    """weight · Σⱼ ‖v.reshape(ndim, -1)[:, j]‖₂, the layout in which `pylops.Gradient` gives it."""

    homogeneous = True
    _width = 1  # how many neighbouring entries make one number

    def __init__(self, ndim: int, weight: Any = 1) -> None:
        self.ndim = _checks.count(ndim, "ndim")
        self.weight = _checks.nonnegative(weight, "weight")

    def check_size(self, size: int, name: str) -> None:
        if size % self.ndim:
            raise ValueError(f"{name} has {size} entries, not a multiple of ndim = {self.ndim}")

    def _value(self, v: Array) -> float:
        return self.weight * float(np.linalg.norm(v.reshape(self.ndim, -1), axis=0).sum())

    def _prox(self, v: Array, step: float) -> Array:
        return _shrink(v.reshape(self.ndim, -1), step * self.weight).ravel()


@kernel
def _shrink(v: Array, threshold: float) -> Array:
    out = np.empty_like(v)
    for j in range(v.shape[1]):
        total = 0.0
        for k in range(v.shape[0]):
            total += v[k, j] ** 2
        length = np.sqrt(total)
        factor = 1 - threshold / length if length > threshold else 0.0
        for k in range(v.shape[0]):
            out[k, j] = factor * v[k, j]
    return out
