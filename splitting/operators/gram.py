"""Forming a weighted Gram matrix, which is most of the work on tall data."""

from concurrent.futures import ThreadPoolExecutor
from functools import reduce

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dsyrk

from splitting._budget import BATCH_WORK, batches, checkpoint
from splitting._checks import Array, Explicit, Indices
from splitting._compiled import kernel, thread_count

GRAM_SLAB_ENTRIES = 2**16  # rows of a dense matrix are taken so many entries at a time, in cache
MIN_THREADED_NNZ = 200_000  # with fewer entries, starting threads costs more than it saves
GRAM_THREAD_SLABS = 4  # fixed, so that the rounding does not depend on the number of threads
SPARSE_PRODUCT_COST = 10  # a multiplication in a sparse product takes as long as so many dense ones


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
        half = _sparse_half(X.tocsr(), weights)
        return half + half.T
    left, right = less or (np.zeros(count), np.zeros(n))
    height = max(GRAM_SLAB_ENTRIES // n, 2 * n)
    if min(height, count) * n**2 / 2 > BATCH_WORK:
        return _large_gram(X, weights, left, right)
    total = np.zeros((n, n))
    for start in range(0, count, height):
        checkpoint()
        rows = slice(start, start + height)
        slab = _scaled(X[rows], weights[rows], left[rows], right)
        total += slab.T @ slab
    return total


def _large_gram(X: Array, weights: Array, left: Array, right: Array) -> Array:
    """By slabs of so few rows that each must be added in place, to one triangle."""
    count, n = X.shape
    upper = np.zeros((n, n), order="F")
    for rows in batches(count, n**2 / 2):
        slab = _scaled(X[rows], weights[rows], left[rows], right)
        upper = dsyrk(1.0, slab.T, beta=1.0, c=upper, overwrite_c=True)
    return np.add(upper.T, np.triu(upper, 1), order="C")


def _sparse_half(X: Explicit, weights: Array) -> Array:
    """A matrix that, with its transpose, adds up to the Gram matrix of a CSR matrix."""
    count, n = X.shape
    if X.nnz < MIN_THREADED_NNZ:
        _add_half_gram(X.indptr, X.indices, X.data, weights, half := np.zeros((n, n)))
        return half
    slabs = GRAM_THREAD_SLABS if X.nnz >= GRAM_THREAD_SLABS * n**2 else 1
    halves = [np.zeros((n, n)) for _ in range(slabs)]  # each slab of a batch has its own sum

    def add(half: Array, start: int, stop: int) -> None:
        _add_half_gram(X.indptr[start : stop + 1], X.indices, X.data, weights[start:stop], half)

    threads = min(thread_count(), slabs)
    for rows in batches(count, SPARSE_PRODUCT_COST * (X.nnz / count) ** 2 / 2):
        cuts = [rows.start + k * (rows.stop - rows.start) // slabs for k in range(slabs + 1)]
        if threads == 1:
            list(map(add, halves, cuts, cuts[1:], strict=False))
        else:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(add, halves, cuts, cuts[1:]))
    return reduce(np.add, halves)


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
def _add_half_gram(
    starts: Indices, columns: Indices, values: Array, weights: Array, half: Array
) -> None:
    for i in range(weights.size):
        # Unsigned indices spare the inner loop a test for negative ones.
        first, last = np.uint64(starts[i]), np.uint64(starts[i + 1])
        for a in range(first, last):
            row, scaled = half[columns[a]], weights[i] * values[a]
            for b in range(first, np.uint64(a)):
                row[np.uint64(columns[b])] += scaled * values[b]
            row[columns[a]] += 0.5 * scaled * values[a]
