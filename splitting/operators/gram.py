"""Forming a weighted Gram matrix, which is most of the work on tall data."""

from concurrent.futures import ThreadPoolExecutor
from functools import reduce

import numpy as np
from scipy import sparse

from splitting._budget import checkpoint
from splitting._checks import Array, Explicit, Indices
from splitting._compiled import kernel, thread_count

GRAM_SLAB_ENTRIES = 2**16  # rows of a dense matrix are taken so many entries at a time, in cache
MIN_THREADED_NNZ = 200_000  # with fewer entries, starting threads costs more than it saves
GRAM_THREAD_SLABS = 4  # fixed, so that the rounding does not depend on the number of threads


def centred_gram(X: Explicit, weights: Array, ones: Array, means: Array) -> Array:
    """`weighted_gram` of X − ones·meansᵀ, for `ones` of 0s and 1s and X's means on those rows."""
    if not sparse.issparse(X):
        return weighted_gram(X, weights, less=(ones, means))
    centring: Array = float(weights @ ones) * np.outer(means, means)
    return weighted_gram(X, weights) - centring


def weighted_gram(X: Explicit, weights: Array, less: tuple[Array, Array] | None = None) -> Array:
    """Xᵀ Diag(weights) X as a dense array, for nonnegative weights.

    A dense X may have the outer product of the pair `less` taken off first.
    """
    count, n = X.shape
    if sparse.issparse(X):
        return _threaded(X.tocsr(), weights)
    left, right = less or (np.zeros(count), np.zeros(n))
    total = np.zeros((n, n))
    height = max(GRAM_SLAB_ENTRIES // n, 2 * n)
    for start in range(0, count, height):
        checkpoint()
        rows = slice(start, start + height)
        slab = _scaled(X[rows], weights[rows], left[rows], right)
        total += slab.T @ slab
    return total


def _threaded(X: Explicit, weights: Array) -> Array:
    def slab(start: int, stop: int) -> Array:
        starts = X.indptr[start : stop + 1]
        return _sparse_gram(starts, X.indices, X.data, weights[start:stop], X.shape[1])

    if X.nnz < max(MIN_THREADED_NNZ, GRAM_THREAD_SLABS * X.shape[1] ** 2):
        return slab(0, weights.size)
    cuts = [k * weights.size // GRAM_THREAD_SLABS for k in range(GRAM_THREAD_SLABS + 1)]
    if (threads := thread_count()) == 1:
        return reduce(np.add, map(slab, cuts[:-1], cuts[1:]))
    with ThreadPoolExecutor(threads) as pool:
        return reduce(np.add, pool.map(slab, cuts[:-1], cuts[1:]))


@kernel
def _scaled(X: Array, weights: Array, left: Array, right: Array) -> Array:
    """Diag(√weights)·(X − left·rightᵀ)."""
    slab = np.empty(X.shape)
    for i in range(X.shape[0]):
        root = np.sqrt(weights[i])
        for j in range(X.shape[1]):
            slab[i, j] = root * (X[i, j] - left[i] * right[j])
    return slab


@kernel
def _sparse_gram(starts: Indices, columns: Indices, values: Array, weights: Array, n: int) -> Array:
    half = np.zeros((n, n))
    for i in range(weights.size):
        # Unsigned indices spare the inner loop a test for negative ones.
        first, last = np.uint64(starts[i]), np.uint64(starts[i + 1])
        for a in range(first, last):
            row, scaled = half[columns[a]], weights[i] * values[a]
            for b in range(first, np.uint64(a)):
                row[np.uint64(columns[b])] += scaled * values[b]
            row[columns[a]] += 0.5 * scaled * values[a]
    return half + half.T
