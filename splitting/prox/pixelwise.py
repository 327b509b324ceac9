"""The ℓ2,1 norm, which gives the isotropic total variation of an image."""

from numpy.typing import ArrayLike

from splitting import _checks
from splitting._arrays import Shape, shaped
from splitting._checks import Array
from splitting.prox.core import Prox
from splitting.prox.moduli import PixelModuli, l21_norm, l21_prox


class L21(Prox, builtin=True):
    """The ℓ2,1 norm: the sum, over pixels, of the Euclidean norm of a short vector at each.

    ::

        f(v) = Σⱼ weightⱼ·‖v.reshape(ndim, -1)[:, j]‖₂

    That is the layout in which `pylops.Gradient` gives its result, whose ℓ2,1 norm is the
    isotropic total variation.

    Parameters
    ----------
    ndim : int
        The number of components at each pixel: 2 for the gradient of an image.
    weight : float or array_like
        One nonnegative number, or one for each pixel.

    Examples
    --------
    >>> from splitting import prox
    >>> prox.L21(2)([[3, 0], [4, 1]])
    6.0
    """

    homogeneous = True

    def __init__(self, ndim: int, weight: ArrayLike = 1) -> None:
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
        return l21_norm(v, self.ndim, 1, self.weight)

    def _prox(self, v: Array, step: float) -> Array:
        return l21_prox(v, self.ndim, 1, self.weight, step)
