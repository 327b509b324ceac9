"""Derivatives and zero-padded convolutions on a grid, in compiled or cached form."""

import math
from collections.abc import Hashable
from functools import cached_property, reduce

import numpy as np
from scipy import fft

from splitting._arrays import Numbers
from splitting._checks import Array, Indices, norm, real
from splitting._compiled import kernel
from splitting.operators.classes import Grid, Operator

MAX_DIRECT_TAPS = 64  # along an axis; past that the FFT is quicker
MIN_VECTORISED_LENGTH = 16  # a shorter inner loop gains nothing from SIMD
SEPARABLE_TAPS_TOL = 1e-15  # taps are taken for an outer product only if they are one to rounding


class Stencil(Operator):
    """A band matrix applied along one axis. Its rows are alike, except near the two ends.

    Row i has bands[k, i] in column i + offsets[k].
    """

    grid: Grid

    def __init__(self, grid: Grid, axis: int, offsets: Indices, bands: Array) -> None:
        super().__init__(grid.size, grid.size)
        self.grid, self.axis, self.offsets, self.bands = grid, axis, offsets, bands
        self._inner = math.prod(grid.real_shape[axis + 1 :])

    @cached_property
    def key(self) -> Hashable:
        return "stencil", self.grid, self.axis, self.offsets.tobytes(), self.bands.tobytes()

    def on_pairs(self) -> Operator:
        """The same map, applied to both parts of a complex array."""
        return Stencil(Grid(self.grid.shape, True), self.axis, self.offsets, self.bands)

    @cached_property
    def _transposed(self) -> Stencil:
        # What wraps round lies outside the matrix.
        rolled = map(np.roll, self.bands, self.offsets, strict=True)
        return Stencil(self.grid, self.axis, -self.offsets[::-1], np.array([*rolled][::-1]))

    @cached_property
    def _repeated_bands(self) -> Array:
        return np.repeat(self.bands, self._inner, axis=1)

    def _add_product(self, out: Array, weight: float, x: Array) -> None:
        x = np.ascontiguousarray(real(x, "x"))
        length, inner = self.bands.shape[1], self._inner
        if inner >= MIN_VECTORISED_LENGTH:
            shape = -1, length, inner
            _add_slices(out.reshape(shape), weight, x.reshape(shape), self.offsets, self.bands)
        else:  # too short to vectorise, so it is merged with the axis
            lines = out.reshape(-1, length * inner), weight, x.reshape(-1, length * inner)
            _add_lines(*lines, inner * self.offsets, self._repeated_bands)

    def _matvec(self, x: Array) -> Array:
        self._add_product(out := np.zeros(x.size), 1.0, x)
        return out


@kernel
def _add_slices(out: Array, weight: float, x: Array, offsets: Indices, bands: Array) -> None:
    """out += weight · (the band matrix along the middle axis of x)."""
    count, length, inner = x.shape
    for outer in range(count):
        for i in range(length):
            target = out[outer, i]
            for k, offset in enumerate(offsets):
                if 0 <= i + offset < length:
                    factor, source = weight * bands[k, i], x[outer, i + offset]
                    for j in range(inner):
                        target[j] += factor * source[j]


@kernel
def _add_lines(out: Array, weight: float, x: Array, offsets: Indices, bands: Array) -> None:
    """The same along the last axis."""
    count, length = x.shape
    for outer in range(count):
        for k, offset in enumerate(offsets):
            first, last = max(0, -offset), max(0, min(length, length - offset))
            target, band = out[outer, first:last], bands[k, first:last]
            source = x[outer, max(0, offset) :]
            for i in range(target.size):
                target[i] += weight * band[i] * source[i]


class Convolution(Operator):
    """Convolution with `taps`, centred and of odd lengths, of an array padded with zeros."""

    grid: Grid

    def __init__(self, grid: Grid, taps: Array) -> None:
        super().__init__(grid.size, grid.size)
        self.grid, self.taps = grid, taps
        self.axes = tuple(axis for axis, length in enumerate(taps.shape) if length > 1) or (0,)

    @cached_property
    def key(self) -> Hashable:
        return "convolution", self.grid, self.taps.shape, self.taps.tobytes()

    def on_pairs(self) -> Operator:
        """The same map, applied to both parts of a complex array."""
        return Convolution(Grid(self.grid.shape, True), self.taps)

    @property
    def gain(self) -> float:
        """A bound on the norm: the largest response on a periodic grid that holds the padding."""
        return float(np.abs(self.taps).sum() if self.taps.min() >= 0 else abs(self._response).max())

    @cached_property
    def _transposed(self) -> Convolution:
        return Convolution(self.grid, np.flip(self.taps))

    @cached_property
    def _stencils(self) -> list[Stencil]:
        """One for each axis, if the taps are an outer product of short ones; else none."""
        taps = self.taps
        if max(taps.shape) > MAX_DIRECT_TAPS or not taps.any():
            return []
        peak = tuple(map(int, np.unravel_index(np.argmax(np.abs(taps)), taps.shape)))
        lines = [np.moveaxis(taps, a, -1)[peak[:a] + peak[a + 1 :]] / taps[peak] for a in self.axes]
        lines[0] = lines[0] * taps[peak]
        error = norm(reduce(np.multiply.outer, lines).ravel() - taps.ravel())
        if error > SEPARABLE_TAPS_TOL * abs(taps).sum():
            return []
        return list(map(self._stencil, self.axes, lines, strict=True))

    def _stencil(self, axis: int, line: Array) -> Stencil:
        bands = np.repeat(line[:, None], self.grid.shape[axis], axis=1)
        return Stencil(self.grid, axis, line.size // 2 - np.arange(line.size), bands)

    @cached_property
    def _padded(self) -> list[int]:
        """Lengths at which what wraps round falls outside the part that is kept."""
        lengths = ((self.grid.shape[a], self.taps.shape[a]) for a in self.axes)
        return [fft.next_fast_len(max(n + m // 2, m), real=True) for n, m in lengths]

    @cached_property
    def _response(self) -> Numbers:
        response: Numbers = fft.rfftn(self.taps, self._padded, self.axes)
        return response[..., None] if self.grid.is_complex else response

    def _matvec(self, x: Array) -> Array:
        if self._stencils:
            return reduce(lambda v, stencil: stencil._matvec(v), self._stencils, x)
        spectrum = fft.rfftn(real(x, "x").reshape(self.grid.real_shape), self._padded, self.axes)
        spectrum *= self._response
        full: Array = fft.irfftn(spectrum, self._padded, self.axes, overwrite_x=True)
        lengths = zip(self.grid.shape, self.taps.shape, strict=True)
        return full[tuple(slice(m // 2, m // 2 + n) for n, m in lengths)].ravel()
