"""The samples behind a loss: in memory, or in the row chunks of a Dask array."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from splitting import _checks
from splitting._checks import Array
from splitting.operators.blocks import hstack, slices
from splitting.operators.classes import Diagonal, Gram, Matrix, Operator, Product
from splitting.operators.convert import as_operator
from splitting.operators.structure import DENSE_LIMIT, dense


class Rows:
    """A design matrix, with ones appended if `intercept`, and a target and weight per row."""

    def __init__(self, X: Operator, target: Array, weights: Array, intercept: bool) -> None:
        self.X, self.target, self.weights, self.intercept = X, target, weights, intercept
        self.shape = (X.shape[0], X.shape[1] + intercept)
        self.is_weighted = not (weights.strides == (0,) and weights[0] == 1)  # a broadcast 1
        self.is_identity = isinstance(X, Diagonal) and X._is_identity and not intercept

    def predict(self, v: Array) -> Array:
        return self.X._matvec(v[:-1]) + float(v[-1]) if self.intercept else self.X._matvec(v)

    def correlate(self, r: Array) -> Array:
        """The adjoint of `predict`."""
        product = self.X._rmatvec(r)
        if not self.intercept:
            return product
        out = np.empty(self.shape[1])
        out[:-1], out[-1] = product, np.add.reduce(r)
        return out

    def total(self, function: Callable[["Rows", Array], Any], v: Array) -> Any:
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

    def __init__(self, X: Any, target: Array, weights: Array, intercept: bool, name: str) -> None:
        import dask

        if X.shape[1] >= DENSE_LIMIT:
            raise ValueError(
                f"a Dask {name} must have under {DENSE_LIMIT} columns, got {X.shape[1]}"
            )
        self.target, self.weights, self.intercept = target, weights, intercept
        self.shape = (X.shape[0], X.shape[1] + intercept)
        blocks = X.rechunk({1: -1}).to_delayed(optimize_graph=False).ravel()
        kept = [
            (b, part)
            for b, part in zip(blocks, slices(X.chunks[0]), strict=True)
            if part.stop > part.start
        ]
        # Persisted as tasks, not scattered, so that a lost worker's share is recomputed.
        labels = dask.persist(*(dask.delayed(np.stack)((target[p], weights[p])) for _, p in kept))
        self._chunks = [(block, label) for (block, _), label in zip(kept, labels, strict=True)]
        self.gram: Operator = Matrix(self._reduce(_checked_gram, name))

    def total(self, function: Callable[[Rows, Array], Any], v: Array) -> Any:
        return self._reduce(_evaluate, function, v)

    def _reduce(self, task: Callable[..., Any], *arguments: Any) -> Any:
        import dask

        parts = [dask.delayed(task)(*chunk, self.intercept, *arguments) for chunk in self._chunks]
        while len(parts) > 1:
            parts = [dask.delayed(sum)(parts[k : k + 16]) for k in range(0, len(parts), 16)]
        return parts[0].compute()


def _checked_gram(block: Any, labels: Array, intercept: bool, name: str) -> Array:
    return dense(Rows(Matrix(_checks.matrix(block, name)), labels[0], labels[1], intercept).gram)


def _evaluate(block: Any, labels: Array, intercept: bool, function: Any, v: Array) -> Any:
    return function(
        Rows(Matrix(block.astype(float, copy=False)), labels[0], labels[1], intercept), v
    )


def is_dask(X: Any) -> bool:
    return type(X).__module__.startswith("dask.array")


def as_design(X: Any, name: str = "X") -> Any:
    """An `Operator`, or a Dask array of known shape."""
    if not is_dask(X):
        return as_operator(X, name)
    if X.ndim != 2 or not np.prod(X.shape) > 0:
        raise ValueError(f"{name} must be 2-D and nonempty, with known chunk sizes; got {X.shape}")
    return X


def make_rows(X: Any, target: Array, weights: Array, intercept: bool) -> Rows | ChunkedRows:
    target = _checks.frozen(target)
    if is_dask(X):
        return ChunkedRows(X, target, weights, bool(intercept), "X")
    return Rows(X, target, weights, bool(intercept))


def sample_weights(sample_weight: Any, count: int) -> Array:
    if sample_weight is None:
        return np.ones(count)
    weights = _checks.filled(sample_weight, "sample_weight", count, signed=False)
    if not weights.any():
        raise ValueError("sample_weight must not be all zero")
    return weights


def encode_labels(b: Any, count: int) -> tuple[Any, Array]:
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
