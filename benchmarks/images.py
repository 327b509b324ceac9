"""Inverse problems on images: min ½‖Xy − d‖² + λ·penalty(Ly), from pylops' own operators."""

from typing import Any, NamedTuple

import numpy as np
import pylops
from pylops.signalprocessing import DCT, FFTND, ConvolveND
from scipy import ndimage
from sklearn.datasets import load_sample_image

from splitting import composite, prox, smooth


class Job(NamedTuple):
    X: Any
    d: np.ndarray
    L: Any
    lam: float
    groups: int  # how many entries of Ly share a norm
    shape: tuple
    dtype: type = float

    def problem(self):
        penalty = prox.L21(self.groups, self.lam) if self.groups > 1 else prox.L1(self.lam)
        loss = smooth.LeastSquares(self.X, self.d)
        return composite(loss, terms=[(penalty, self.L)], shape=self.shape, dtype=self.dtype)

    def objective(self, y):
        """By NumPy and pylops alone."""
        misfit = np.linalg.norm(self.X.matvec(y.ravel()) - self.d) ** 2 / 2
        parts = self.L.matvec(y.ravel()).reshape(self.groups, -1)
        return misfit + self.lam * np.linalg.norm(parts, axis=0).sum()


def picture(shape):
    """scikit-learn's photograph in grey, resampled; for a volume, the phantom."""
    if len(shape) != 2:
        return phantom(shape)
    grey = load_sample_image("china.jpg").mean(axis=2) / 255
    return ndimage.zoom(grey, np.divide(shape, grey.shape), order=1)


def phantom(shape):
    """Overlapping ellipsoids, each with a gentle ramp."""
    rng, axes = np.random.default_rng(0), np.ogrid[tuple(slice(-1, 1, n * 1j) for n in shape)]
    total = 0.4 * (sum(a**2 for a in axes) < 0.8)
    for _ in range(12):
        centre, radii = rng.uniform(-0.5, 0.5, len(shape)), rng.uniform(0.05, 0.4, len(shape))
        inside = sum(((a - c) / r) ** 2 for a, c, r in zip(axes, centre, radii, strict=True)) < 1
        total = total + inside * rng.uniform(-0.15, 0.3) * (1 + axes[0])
    return total


def _noisy(X, truth, level):
    rng, clean = np.random.default_rng(1), X.matvec(truth.ravel())
    noise = rng.standard_normal(2 * clean.size)
    return clean + level * (noise.view(complex) if np.iscomplexobj(clean) else noise[::2])


def _gradient(shape, dtype=float):
    return pylops.Gradient(shape, kind="forward", dtype=dtype)


def denoising(shape, lam=0.1):
    X = pylops.Identity(int(np.prod(shape)))
    return Job(X, _noisy(X, picture(shape), 0.1), _gradient(shape), lam, len(shape), shape)


def _deblurring(shape, weight_at, lam):
    radii = np.linalg.norm(np.mgrid[(slice(-4, 5),) * len(shape)], axis=0)
    taps, axes = weight_at(radii), tuple(range(len(shape)))
    X = ConvolveND(shape, taps / taps.sum(), offset=(4,) * len(shape), axes=axes)
    return Job(X, _noisy(X, picture(shape), 0.01), _gradient(shape), lam, len(shape), shape)


def deblurring(shape, lam=0.002):
    """A Gaussian blur, 9 samples wide and padded with zeros."""
    return _deblurring(shape, lambda radii: np.exp(-(radii**2) / 8), lam)


def defocus(shape, lam=0.002):
    """A disc as the blur, which is no product of one blur along each axis."""
    return _deblurring(shape, lambda radii: 1.0 * (radii <= 4), lam)


def inpainting(shape, lam=0.01):
    """From 40 % of the samples, with a sparse DCT."""
    size = int(np.prod(shape))
    X = pylops.Restriction(size, np.flatnonzero(np.random.default_rng(2).random(size) < 0.4))
    return Job(X, _noisy(X, picture(shape), 0.01), DCT(shape), lam, 1, shape)


def mri(shape, lam=0.01):
    """A complex image from about a quarter of its spectrum, sampled more densely at the centre."""
    radii = np.linalg.norm(np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij"), axis=0)
    is_kept = np.random.default_rng(3).random(shape) < 0.12 + np.exp(-((radii / 0.2) ** 2))
    F = FFTND(shape, axes=tuple(range(len(shape))), engine="scipy")
    X = pylops.Restriction(is_kept.size, np.flatnonzero(is_kept), dtype=complex) @ F
    truth = phantom(shape) * np.exp(1j * np.linspace(-1, 1, shape[-1]))
    L = _gradient(shape, complex)
    return Job(X, _noisy(X, truth, 0.01), L, lam, len(shape), shape, complex)


JOBS = [denoising, deblurring, defocus, inpainting, mri]
