"""The logistic loss of (5.1) and its multinomial form."""

from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from splitting import _checks
from splitting._checks import Array
from splitting._compiled import kernel
from splitting.operators.classes import Diagonal, Kronecker, Operator
from splitting.operators.convert import as_operator
from splitting.operators.spectra import low_rank_bound, upper_bound
from splitting.operators.structure import DENSE_LIMIT
from splitting.smooth.rows import Rows, as_design, encode_labels, make_rows, sample_weights
from splitting.terms import Smooth

MAJORANTS = ("gram", "scalar", "low_rank", "auto")


class Logistic(Smooth, builtin=True):
    """The mean of log(1 + exp(−bᵢ(⟨Xᵢ, y⟩ + y₀))) at v = (y, y₀). The larger label is +1.

    `majorant` is "gram" for (5.3), "scalar" for its λmax times I as in Table 2, or "low_rank" for
    its `rank` leading eigenpairs plus a bound on the rest. "auto" is "gram" unless X is too large
    both ways to factor, and then "low_rank". X may be a row-chunked Dask array.
    """

    _why_real = "its margins are the logarithms of odds"

    def __init__(
        self,
        X: Any,
        b: Any,
        intercept: bool = True,
        *,
        sample_weight: Any = None,
        majorant: str = "gram",
        rank: int = 10,
    ) -> None:
        if majorant not in MAJORANTS:
            raise ValueError(f"majorant must be one of {MAJORANTS}, got {majorant!r}")
        self.X, self.intercept = as_design(X), bool(intercept)
        self._kind, self.rank = majorant, _checks.count(rank, "rank")
        self.classes, positions = encode_labels(b, self.X.shape[0])
        if self.classes.size != 2:
            found = "1 class" if self.classes.size == 1 else self.classes.size
            raise ValueError(f"b must have two classes, got {found}")
        weights = sample_weights(sample_weight, positions.size)
        if np.ptp(positions[weights > 0]) == 0:
            raise ValueError("sample_weight leaves only one class of b")
        self.rows = make_rows(self.X, 2 * positions - 1, weights / weights.sum(), intercept)
        self.b, self.size = self.rows.target, self.rows.shape[1]
        self.sample_weight = None if sample_weight is None else weights

    def _arguments(self) -> dict[str, Any]:
        return super()._arguments() | {"majorant": self._kind}

    def _value(self, v: Array) -> float:
        return float(self.rows.total(_loss, v))

    def _gradient(self, v: Array) -> Array:
        gradient: Array = self.rows.total(_loss_gradient, v)
        return gradient

    def _majorant(self, size: int) -> Operator:
        exact: Operator = 0.25 * self.rows.gram
        if self._kind == "scalar":
            return Diagonal(size, upper_bound(exact))
        if self._kind == "low_rank" or (
            self._kind == "auto" and min(self.rows.shape) > DENSE_LIMIT
        ):
            return low_rank_bound(exact, self.rank)
        return exact


def _loss(rows: Rows, v: Array) -> float:
    return float(rows.weights @ np.logaddexp(0, -rows.target * rows.predict(v)))


def _loss_gradient(rows: Rows, v: Array) -> Array:
    odds = np.exp(
        _margins(rows.predict(v), rows.target)
    )  # NumPy's exp is vectorised; numba's is not
    return rows.correlate(_slopes(odds, rows.target, rows.weights))


@kernel
def _margins(predictions: Array, b: Array) -> Array:
    for i in range(b.size):
        predictions[i] = min(b[i] * predictions[i], 700.0)
    return predictions


@kernel
def _slopes(odds: Array, b: Array, weights: Array) -> Array:
    for i in range(b.size):
        odds[i] = -weights[i] * b[i] / (1 + odds[i])
    return odds


class Multinomial(Smooth, builtin=True):
    """The mean cross-entropy of K classes, with Böhning's majorant XᵀX/2N ⊗ (I − 11ᵀ/K).

    v.reshape(-1, K) has a row per feature and a column per class; the intercepts are its last row.
    """

    _why_real = "its scores are the logarithms of odds"

    def __init__(self, X: Any, b: Any, intercept: bool = True) -> None:
        self.X, self.intercept = as_operator(X, "X"), bool(intercept)
        count = self.X.shape[0]
        self.classes, self.b = encode_labels(b, count)
        if self.classes.size < 2:
            raise ValueError("b must have at least two classes, got one")
        self.rows = Rows(self.X, self.b, np.full(count, 1 / count), self.intercept)
        self.size = self.rows.shape[1] * self.classes.size
        self._observed = self.b.astype(np.intp), np.arange(count)

    def _scores(self, v: Array) -> Array:
        return np.array([self.rows.predict(w) for w in v.reshape(-1, self.classes.size).T])

    def _value(self, v: Array) -> float:
        scores = self._scores(v)
        return float(np.mean(logsumexp(scores, axis=0) - scores[self._observed]))

    def _gradient(self, v: Array) -> Array:
        errors = softmax(self._scores(v), axis=0)
        errors[self._observed] -= 1
        return np.column_stack([self.rows.correlate(self.rows.weights * e) for e in errors]).ravel()

    def _majorant(self, size: int) -> Operator:
        K = self.classes.size
        return Kronecker(self.rows.gram, (np.eye(K) - 1 / K) / 2)
