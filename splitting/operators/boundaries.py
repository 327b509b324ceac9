"""Symbols that majorise the Gram operator of a stencil or a convolution.

Such an operator is diagonal under the DCT or the FFT, except for its boundary conditions. Each
function here gives the symbol of the interior, plus a shift that makes up for the boundary.
"""

import itertools

import numpy as np
from scipy import fft, signal

from splitting._checks import Array
from splitting.operators.bases import Basis, Cosines, Multiplier, Sinusoids
from splitting.operators.classes import Grid, dense
from splitting.operators.stencils import Convolution, Stencil

MAX_SYMBOL_TAPS = 200  # along an axis; the shift costs their cube, so more get a constant bound
BOUNDARY_ROUNDING = 1e-13  # relative to the stencil's entries squared, a smaller shift is none
HANKEL_BATCH_ENTRIES = 2**18  # limits the memory of the Hankel matrices that are formed at once


def stencil_symbol(stencil: Stencil, basis: Sinusoids) -> tuple[Array, bool]:
    """A majorant of the stencil's Gram operator, and whether it is equal to it."""
    offsets, bands = stencil.offsets, stencil.bands
    middle = bands[:, bands.shape[1] // 2]

    def interior(frequencies: Array) -> Array:
        response = np.exp(1j * frequencies[..., None] * offsets) @ middle
        return np.asarray(np.abs(response) ** 2)

    # The boundary changes only the matrix's corners, which a short line shows as well as a long.
    kept = 4 * int(np.abs(offsets).max()) + 1
    if bands.shape[1] > 2 * kept:
        bands = np.hstack((bands[:, :kept], bands[:, -kept:]))
    line = type(basis)(Grid(bands.shape[1:]))
    K = dense(Stencil(line.grid, 0, offsets, bands))
    diagonalisable = dense(Multiplier(len(K), line, interior(line.frequencies(0))))
    excess = np.linalg.eigvalsh(K.T @ K - diagonalisable)
    rounding = BOUNDARY_ROUNDING * np.abs(K).max() ** 2
    shift = excess[-1] if excess[-1] > rounding else 0.0
    return interior(basis.frequencies(stencil.axis)) + shift, bool(abs(excess).max() <= rounding)


def convolution_symbol(convolution: Convolution, basis: Basis) -> Array | None:
    """A majorant of the Gram operator, which is at most the Toeplitz matrix T of the correlation.

    Along one axis, the matrix that cosines diagonalise is T plus a Hankel matrix in each of two
    corners. So a shift by the Hankel matrix's least eigenvalue, axis after axis, majorises T.
    The result is None in any other basis, and for taps that are too long.
    """
    taps, shape, axes = convolution.taps, convolution.grid.shape, convolution.axes
    is_short = all(1 < taps.shape[a] <= min(shape[a], MAX_SYMBOL_TAPS) for a in axes)
    if basis != Cosines(convolution.grid) or not is_short:
        return None
    correlation = signal.correlate(taps, taps)
    flips = [c for k in range(len(axes) + 1) for c in itertools.combinations(axes, k)]
    even = np.mean([np.flip(correlation, flip) for flip in flips], axis=0)
    lags = even[tuple(slice(length - 1, None) for length in taps.shape)]
    symbol = _cosine_sums(lags, shape, axes)[tuple(map(slice, shape))]
    symbol = np.maximum(symbol, 0) + sum(_edge_shift(lags, shape, axes, axis) for axis in axes)
    # That majorises the even part, which is the mean of T's reflections. So T is at most that plus
    # the size of the odd part, and also at most the sum of the distinct reflections.
    odd_size = np.abs(correlation - even).sum()
    return np.asarray(min(symbol + odd_size, len(flips) // 2 * symbol, key=np.mean))


def _cosine_sums(lags: Array, shape: tuple[int, ...], axes: tuple[int, ...]) -> Array:
    """The spectrum of an even sequence along these axes, at the frequencies πk/n up to π."""
    return np.asarray(fft.dctn(lags, 1, [shape[a] + 1 for a in axes], axes)) if axes else lags


def _edge_shift(lags: Array, shape: tuple[int, ...], axes: tuple[int, ...], axis: int) -> float:
    """Minus the least eigenvalue of the corners along `axis`, over the others' frequencies."""
    others = tuple(a for a in axes if a != axis)
    reach = lags.shape[axis] - 1
    lines = np.moveaxis(_cosine_sums(lags, shape, others), axis, -1).reshape(-1, reach + 1)
    places = np.add.outer(np.arange(reach), np.arange(reach)) + 1
    least = 0.0
    for batch in np.array_split(lines, 1 + len(lines) * reach**2 // HANKEL_BATCH_ENTRIES):
        hankels = np.pad(batch, ((0, 0), (0, reach)))[:, places]
        least = min(least, np.linalg.eigvalsh(hankels).min())
    corners_meet = shape[axis] < 2 * reach
    return float(-least * (1 + corners_meet))
