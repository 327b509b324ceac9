"""The samples behind a loss: in memory, or in the row chunks of a Dask array."""

import sys
from collections.abc import Callable
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from splitting import _checks
from splitting._checks import Array
from splitting.operators import classes
from splitting.operators.blocks import hstack, slices
from splitting.operators.classes import Diagonal, Gram, Matrix, Operator, Product
from splitting.operators.convert import as_operator

REDUCTION_FAN_IN = 16  # results that one Dask task adds; more make fewer levels, but larger tasks


class Rows:
    """A design matrix, with ones appended if `intercept`, and a target and weight per row."""

    def __init__(self, X: Operator, target: Array, weights: Array, intercept: bool) -> None:
        self.X, self.target, self.weights, self.intercept = X, target, weights, intercept
        self.shape = (X.shape[0], X.shape[1] + intercept)
        self.is_weighted = not (weights.strides == (0,) and weights[0] == 1)  # a broadcast 1
        is_multiple = isinstance(X, Diagonal) and isinstance(X.values, float)
        self.is_identity = is_multiple and X.values == 1 and not intercept

    def predict(self, v: Array) -> Array:
        """The design matrix times v, in a new array."""
        return self.X._matvec(v[:-1]) + float(v[-1]) if self.intercept else self.X._matvec(v)

    def correlate(self, r: Array) -> Array:
        """The adjoint of `predict`."""
        product = self.X._rmatvec(r)
        if not self.intercept:
            return product
        out = np.empty(self.shape[1])
        out[:-1], out[-1] = product, np.add.reduce(r)
        return out

    def total[Total: (float, Array)](
        self, function: Callable[[Rows, Array], Total], v: Array
    ) -> Total:
        """The value of a function that is a sum over rows."""
        return function(self, v)

    @cached_property
    def gram(self) -> Operator:
        """Xᵀ Diag(weights) X."""
        design = hstack([self.X, Matrix(np.ones((self.shape[0], 1)))]) if self.intercept else self.X
        if np.ptp(self.weights) == 0:
            return float(self.weights[0]) * Gram(design)
        return Gram(Product(Diagonal(self.shape[0], np.sqrt(self.weights)), design))


class ChunkedRows:
    """`Rows` over a Dask array. Each total is one reduction, and only its result is gathered."""

    def __init__(self, X: Any, target: Array, weights: Array, intercept: bool) -> None:
        import dask

        if X.shape[1] >= (limit := classes.DENSE_LIMIT):
            raise ValueError(f"a Dask X must have under {limit} columns, got {X.shape[1]}")
        self.target, self.weights, self.intercept = target, weights, intercept
        self.shape = (X.shape[0], X.shape[1] + intercept)
        blocks = X.rechunk({1: -1}).to_delayed(optimize_graph=False).ravel()
        parts = [part for part in slices(X.chunks[0]) if part.stop > part.start]
        # Persisted as tasks, not scattered, so that a lost worker's share is recomputed.
        labels = dask.persist(*(dask.delayed(np.stack)((target[p], weights[p])) for p in parts))
        self._chunks = list(zip(blocks[np.flatnonzero(X.chunks[0])], labels, strict=True))
        self.gram: Operator = Matrix(self._reduce(_checked_gram))

    def total[Total: (float, Array)](
        self, function: Callable[[Rows, Array], Total], v: Array
    ) -> Total:
        """The value of a function that is a sum over rows."""
        return cast(Total, self._reduce(_evaluate, function, v))

    def _reduce(self, task: Callable[..., object], *arguments: object) -> Any:
        """Run the task on each chunk, and add the results in a tree."""
        import dask

        parts = [dask.delayed(task)(*chunk, self.intercept, *arguments) for chunk in self._chunks]
        while len(parts) > 1:
            starts = range(0, len(parts), REDUCTION_FAN_IN)
            parts = [dask.delayed(sum)(parts[k : k + REDUCTION_FAN_IN]) for k in starts]
        return parts[0].compute()


def _checked_gram(block: Array, labels: Array, intercept: bool) -> Array:
    rows = Rows(Matrix(_checks.matrix(block, "X")), labels[0], labels[1], intercept)
    return classes.dense(rows.gram)


def _evaluate(block: Array, labels: Array, intercept: bool, function: Any, v: Array) -> object:
    X = Matrix(block.astype(float, copy=False))
    return function(Rows(X, labels[0], labels[1], intercept), v)


def is_dask(X: object) -> bool:
    """Whether X is a `dask.array.Array`, which it cannot be unless Dask has been imported."""
    return type(X) is getattr(sys.modules.get("dask.array"), "Array", None)


def as_design(X: Any) -> Any:
    """An `Operator`, or a Dask array of known shape."""
    if not is_dask(X):
        return as_operator(X, "X")
    if X.ndim != 2 or not np.prod(X.shape) > 0:
        raise ValueError(f"X must be 2-D and nonempty, with known chunk sizes; got {X.shape}")
    return X


def make_rows(X: Any, target: Array, weights: Array, intercept: bool) -> Rows | ChunkedRows:
    """The samples, for an X that `as_design` gave."""
    kind = ChunkedRows if is_dask(X) else Rows
    return kind(X, _checks.frozen(target), weights, bool(intercept))


def sample_weights(sample_weight: ArrayLike | None, count: int) -> Array:
    """A checked weight for each sample; None means ones."""
    if sample_weight is None:
        return np.ones(count)
    weights = _checks.filled(sample_weight, "sample_weight", count, signed=False)
    if not weights.any():
        raise ValueError("sample_weight must not be all zero")
    return weights


def encode_labels(b: ArrayLike, count: int) -> tuple[NDArray[Any], Array]:
    """The sorted classes, and each sample's position among them."""
    labels = np.asarray(b)
    if labels.shape not in ((count,), (count, 1)):
        raise ValueError(f"b has shape {labels.shape}, expected one label for each of {count} rows")
    if labels.dtype.kind in "fc":
        _checks.vector(b, "b")
    try:
        classes = np.unique(labels)
        if labels.dtype.kind == "O" and any(label != label for label in classes):
            raise TypeError
    except TypeError:
        raise ValueError("b has missing labels, or labels of mixed types") from None
    return classes, np.searchsorted(classes, labels.ravel()).astype(float)
