"""The Gram operator of a stencil or a convolution is diagonal in waves, but for its edges.

Each function here gives the symbol of the interior, raised by what the edges need.
"""

import itertools

import numpy as np
from scipy import fft, signal

from splitting._checks import Array
from splitting.operators.bases import Cosines, Multiplier, Waves
from splitting.operators.classes import Grid
from splitting.operators.stencils import Convolution, Stencil
from splitting.operators.structure import dense

LONGEST_TAPS = 200  # along an axis; a longer convolution gets a constant bound


def stencil_symbol(stencil: Stencil, basis: Waves) -> tuple[Array, bool]:
    """A majorant of the stencil's Gram operator, and whether it is equal to it."""
    offsets, bands = stencil.offsets, stencil.bands
    middle = bands[:, bands.shape[1] // 2]

    def interior(frequencies: Array) -> Array:
        waves = np.exp(1j * frequencies[..., None] * offsets)
        return np.asarray(np.abs(waves @ middle) ** 2)

    # The two differ only in their corners, which a short line shows as well as a long one.
    kept = 4 * int(np.abs(offsets).max()) + 1
    if bands.shape[1] > 2 * kept:
        bands = np.hstack((bands[:, :kept], bands[:, -kept:]))
    line = type(basis)(Grid(bands.shape[1:]))
    K = dense(Stencil(line.grid, 0, offsets, bands))
    waves = dense(Multiplier(len(K), line, interior(line.frequencies(0))))
    excess, rounding = np.linalg.eigvalsh(K.T @ K - waves), 1e-13 * np.abs(K).max() ** 2
    shift = excess[-1] if excess[-1] > rounding else 0.0
    return interior(basis.frequencies(stencil.axis)) + shift, bool(abs(excess).max() <= rounding)


def convolution_symbol(convolution: Convolution, basis: Waves) -> Array | None:
    """A majorant of the Gram operator, which is at most the Toeplitz matrix T of the correlation.

    Along one axis, the matrix that cosines diagonalise is T plus a Hankel matrix in each of two
    corners. So a shift by the Hankel matrix's least eigenvalue, axis after axis, covers T.
    """
    taps, shape, axes = convolution.taps, convolution.grid.shape, convolution.axes
    is_short = all(1 < taps.shape[a] <= min(shape[a], LONGEST_TAPS) for a in axes)
    if not isinstance(basis, Cosines) or not is_short:
        return None
    correlation = signal.correlate(taps, taps)
    flips = [c for k in range(len(axes) + 1) for c in itertools.combinations(axes, k)]
    even = np.mean([np.flip(correlation, flip) for flip in flips], axis=0)
    lags = even[tuple(slice(length - 1, None) for length in taps.shape)]
    symbol = _cosine_sums(lags, shape, axes)[tuple(map(slice, shape))]
    symbol = np.maximum(symbol, 0) + sum(_edge_shift(lags, shape, axes, axis) for axis in axes)
    # Cosines see only the even part. The rest is bounded by its size, or as one of the mirrors.
    odd, mirrors = np.abs(correlation - even).sum(), len(flips) // 2
    return np.asarray(min(symbol + odd, mirrors * symbol, key=np.mean))


def _cosine_sums(lags: Array, shape: tuple[int, ...], axes: tuple[int, ...]) -> Array:
    """The spectrum of an even sequence along these axes, at the frequencies πk/n up to π."""
    return np.asarray(fft.dctn(lags, 1, [shape[a] + 1 for a in axes], axes)) if axes else lags


def _edge_shift(lags: Array, shape: tuple[int, ...], axes: tuple[int, ...], axis: int) -> float:
    others = tuple(a for a in axes if a != axis)
    reach = lags.shape[axis] - 1
    lines = np.moveaxis(_cosine_sums(lags, shape, others), axis, -1).reshape(-1, reach + 1)
    places = np.add.outer(np.arange(reach), np.arange(reach)) + 1
    least = 0.0
    for batch in np.array_split(lines, 1 + len(lines) * reach**2 // 2**18):
        hankels = np.pad(batch, ((0, 0), (0, reach)))[:, places]
        least = min(least, np.linalg.eigvalsh(hankels).min())
    corners_meet = shape[axis] < 2 * reach
    return float(-least * (1 + corners_meet))
