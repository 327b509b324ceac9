"""The complex forms of prox terms: real terms on interleaved real and imaginary parts."""

import numpy as np

from splitting._arrays import doubled, interleaved, paired
from splitting._checks import Array
from splitting.prox.core import Prox, Step
from splitting.prox.kernels import pixel_shrink, pixel_total


class ComplexForm(Prox, builtin=True):
    """The complex form of an f whose unchecked methods take complex vectors as they are."""

    def __init__(self, f: Prox) -> None:
        self.f = f
        self.size = None if f.size is None else 2 * f.size
        self._copy_flags(f)

    def check_size(self, size: int, name: str) -> None:
        if size % 2:
            raise ValueError(f"{name} has {size} entries, but real and imaginary parts are pairs")
        self.f.check_size(size // 2, name)

    def _value(self, v: Array) -> float:
        return self.f._value(paired(v))

    def _prox(self, v: Array, step: Step) -> Array:
        return interleaved(self.f._prox(paired(v), step))


class SignInvariant(Prox, builtin=True):
    """A term that ignores the signs of the entries, and so is a function of complex moduli."""

    def on_complex(self) -> Prox:
        return Moduli(self)


class Moduli(ComplexForm, builtin=True):
    """f(|z|), for an f that ignores signs. Its prox keeps each phase, and is f's on the moduli."""

    def _value(self, v: Array) -> float:
        return self.f._value(np.abs(paired(v)))

    def _prox(self, v: Array, step: Step) -> Array:
        before = np.abs(paired(v))
        after = self.f._prox(before, step[::2] if isinstance(step, np.ndarray) else step)
        return v * doubled(after / np.where(before > 0, before, 1.0))

    def _conjugate_value(self, v: Array) -> float:
        return self.f._conjugate_value(np.abs(paired(v)))


class PixelModuli(Moduli, builtin=True):
    """The same in one compiled pass, for an f that is the ℓ2,1 norm with this ndim and weight."""

    def __init__(self, f: Prox, ndim: int, weight: Array) -> None:
        super().__init__(f)
        self.ndim, self.weight = ndim, np.asarray(weight)

    def _value(self, v: Array) -> float:
        return l21_norm(v, self.ndim, 2, self.weight)

    def _prox(self, v: Array, step: Step) -> Array:
        if isinstance(step, np.ndarray):
            return l21_prox(v, self.ndim, 2, step[::2] * self.weight, 1.0)
        return l21_prox(v, self.ndim, 2, self.weight, step)


def l21_norm(v: Array, ndim: int, width: int, weight: Array) -> float:
    """The ℓ2,1 norm. The width is 1 for a real v, and 2 for an interleaved one."""
    return pixel_total(np.ascontiguousarray(v).reshape(ndim, -1), width, weight.ravel())


def l21_prox(v: Array, ndim: int, width: int, weight: Array, step: float) -> Array:
    """The prox of `l21_norm`."""
    rows = np.ascontiguousarray(v).reshape(ndim, -1)
    out = np.empty_like(rows)
    pixel_shrink(rows, width, weight.ravel(), step, out)
    return out.ravel()
