"""Orthonormal bases with fast transforms, and operators that are diagonal in one.

The *symbol* of such an operator is its diagonal in that basis.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from splitting._arrays import Numbers, interleaved, paired
from splitting._checks import Array
from splitting.operators.classes import Grid, Operator


class Basis(ABC):
    """The Q of QᵀDiag(symbol)Q. A symbol is real, and broadcasts against the coefficients."""

    @abstractmethod
    def analyse(self, v: Array) -> Numbers:
        """Qv, in a new array."""

    @abstractmethod
    def synthesise(self, coefficients: Numbers) -> Array:
        """The inverse of `analyse`. It may overwrite its argument."""

    def multiply(self, symbol: Array, v: Array) -> Array:
        """QᵀDiag(symbol)Qv."""
        coefficients = self.analyse(v)
        coefficients *= symbol
        return self.synthesise(coefficients)

    def lengths(self, symbols: Sequence[Array], v: Array) -> Array:
        """About the norm of v in the metric of each symbol, from one transform."""
        energy = np.abs(self.analyse(v)) ** 2
        energy *= (v @ v) / (energy.sum() or 1.0)
        return np.sqrt(np.abs([np.sum(symbol * energy) for symbol in symbols]))


@dataclass(frozen=True)
class Entries(Basis):
    """The standard basis."""

    def analyse(self, v: Array) -> Numbers:
        return v.copy()

    def synthesise(self, coefficients: Numbers) -> Array:
        return coefficients


@dataclass(frozen=True)
class Orthogonal(Basis):
    """The rows of a square operator Q with QᵀQ = gain·I, such as a wavelet transform."""

    Q: Operator = field(compare=False)
    gain: float
    key: Hashable

    def analyse(self, v: Array) -> Numbers:
        return self.Q._matvec(v)

    def synthesise(self, coefficients: Numbers) -> Array:
        return self.Q._rmatvec(coefficients) / self.gain


@dataclass(frozen=True)
class Sinusoids(Basis):
    """A basis of products of sinusoids, one along each axis of a grid."""

    grid: Grid

    @abstractmethod
    def frequencies(self, axis: int) -> Array:
        """In radians per sample, and shaped to broadcast against the coefficients."""

    def _along(self, axis: int, values: Array) -> Array:
        return values.reshape([-1 if a == axis else 1 for a in range(len(self.grid.shape))])


class Cosines(Sinusoids):
    """The DCT of type II, which diagonalises stencils on an array that is mirrored at its edges."""

    def analyse(self, v: Array) -> Numbers:
        values = paired(v) if self.grid.is_complex else v
        return np.asarray(fft.dctn(values.reshape(self.grid.shape), norm="ortho"))

    def synthesise(self, coefficients: Numbers) -> Array:
        values: Numbers = fft.idctn(coefficients, norm="ortho", overwrite_x=True)
        return interleaved(values) if self.grid.is_complex else values.ravel()

    def frequencies(self, axis: int) -> Array:
        length = self.grid.shape[axis]
        return self._along(axis, np.pi * np.arange(length) / length)


class Fourier(Sinusoids):
    """The DFT, which diagonalises periodic stencils. On a real grid it keeps half the spectrum."""

    def analyse(self, v: Array) -> Numbers:
        if self.grid.is_complex:
            return np.asarray(fft.fftn(paired(v).reshape(self.grid.shape)))
        return np.asarray(fft.rfftn(v.reshape(self.grid.shape)))

    def synthesise(self, coefficients: Numbers) -> Array:
        if self.grid.is_complex:
            return interleaved(fft.ifftn(coefficients, overwrite_x=True))
        return np.ravel(fft.irfftn(coefficients, self.grid.shape, overwrite_x=True))

    def frequencies(self, axis: int) -> Array:
        is_halved = not self.grid.is_complex and axis == len(self.grid.shape) - 1
        cycles = (fft.rfftfreq if is_halved else fft.fftfreq)(self.grid.shape[axis])
        return self._along(axis, 2 * np.pi * cycles)


class Multiplier(Operator):
    """QᵀDiag(symbol)Q."""

    def __init__(self, size: int, basis: Basis, symbol: Array) -> None:
        super().__init__(size, size)
        self.basis, self.symbol = basis, symbol

    def _matvec(self, x: Array) -> Array:
        return self.basis.multiply(self.symbol, x)
