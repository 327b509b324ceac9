"""The logistic loss and its multinomial form."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp, softmax

from splitting import _checks
from splitting._checks import Array
from splitting._compiled import kernel
from splitting.operators.classes import DENSE_LIMIT, Diagonal, Kronecker, Operator
from splitting.operators.convert import OperatorLike, as_operator
from splitting.operators.spectra import low_rank_bound, upper_bound
from splitting.smooth.rows import Rows, as_design, encode_labels, make_rows, sample_weights
from splitting.terms import Smooth

LOGISTIC_MAJORANTS = ("gram", "scalar", "low_rank", "auto")
MAX_EXP_ARGUMENT = 700.0  # exp overflows a little above this


class Logistic(Smooth, builtin=True):
    """The mean logistic loss, (5.1) of Zhang, Wu and Zhang.

    ::

        f(y, y₀) = (1/N) Σ log(1 + exp(−bᵢ(⟨Xᵢ, y⟩ + y₀)))

    Its argument v holds the coefficients y, and then the intercept y₀ if there is one.

    Parameters
    ----------
    X : matrix, operator or Dask array
        The features, with a row for each of the N samples. A Dask array must be chunked by rows.
    b : array_like
        The labels, of exactly two kinds. The larger counts as +1, and the other as −1.
    intercept : bool
        Whether v ends with an intercept.
    sample_weight : array_like, optional
        A nonnegative weight for each sample, which makes the mean a weighted one.
    majorant : {"gram", "scalar", "low_rank", "auto"}
        "gram" is XᵀX/4N as in (5.3), with a column of ones for the intercept. "scalar" is its
        largest eigenvalue times I, as in Table 2. "low_rank" is its leading eigenpairs plus a bound
        on the rest. "auto" is "low_rank" if X exceeds 4,000 both ways, and otherwise "gram".
    rank : int
        The number of eigenpairs that "low_rank" keeps.

    Attributes
    ----------
    classes : ndarray
        The two labels, sorted.

    Examples
    --------
    >>> from splitting import smooth
    >>> f = smooth.Logistic([[1], [-1]], ["yes", "no"], intercept=False)
    >>> f.gradient([0])
    array([-0.5])
    """

    _why_real = "its margins are the logarithms of odds"

    def __init__(
        self,
        X: OperatorLike,
        b: ArrayLike,
        intercept: bool = True,
        *,
        sample_weight: ArrayLike | None = None,
        majorant: str = "gram",
        rank: int = 10,
    ) -> None:
        if majorant not in LOGISTIC_MAJORANTS:
            raise ValueError(f"majorant must be one of {LOGISTIC_MAJORANTS}, got {majorant!r}")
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

    def _arguments(self) -> dict[str, object]:
        return super()._arguments() | {"majorant": self._kind}

    def _value(self, v: Array) -> float:
        return float(self.rows.total(_loss, v))

    def _gradient(self, v: Array) -> Array:
        return self.rows.total(_loss_gradient, v)

    def _majorant(self, size: int) -> Operator:
        exact: Operator = 0.25 * self.rows.gram
        if self._kind == "scalar":
            return Diagonal(size, upper_bound(exact))
        is_large = min(self.rows.shape) > DENSE_LIMIT
        if self._kind == "low_rank" or (self._kind == "auto" and is_large):
            return low_rank_bound(exact, self.rank)
        return exact


def _loss(rows: Rows, v: Array) -> float:
    return float(rows.weights @ np.logaddexp(0, -rows.target * rows.predict(v)))


def _loss_gradient(rows: Rows, v: Array) -> Array:
    odds = np.exp(_margins(rows.predict(v), rows.target))  # only NumPy's exp is vectorised
    return rows.correlate(_slopes(odds, rows.target, rows.weights))


@kernel
def _margins(predictions: Array, b: Array) -> Array:
    for i in range(b.size):
        predictions[i] = min(b[i] * predictions[i], MAX_EXP_ARGUMENT)
    return predictions


@kernel
def _slopes(odds: Array, b: Array, weights: Array) -> Array:
    for i in range(b.size):
        odds[i] = -weights[i] * b[i] / (1 + odds[i])
    return odds


class Multinomial(Smooth, builtin=True):
    """The mean cross-entropy of K classes.

    ::

        f(W) = (1/N) Σ log(Σₖ exp⟨Xᵢ, Wₖ⟩) − ⟨Xᵢ, W_bᵢ⟩

    The matrix `W = v.reshape(-1, K)` has a row for each feature and a column Wₖ for each class.
    The intercepts are its last row. The majorant is Böhning's, XᵀX/2N ⊗ (I − 11ᵀ/K).

    Parameters
    ----------
    X : matrix or operator
        The features, with a row for each of the N samples.
    b : array_like
        The labels, of at least two kinds.
    intercept : bool
        Whether each class has an intercept.

    Attributes
    ----------
    classes : ndarray
        The sorted labels, in the order of W's columns.

    Examples
    --------
    >>> from splitting import smooth
    >>> f = smooth.Multinomial([[1], [2], [3]], ["a", "b", "c"])
    >>> f.size, round(f([0] * 6), 4)  # log 3
    (6, 1.0986)
    """

    _why_real = "its scores are the logarithms of odds"

    def __init__(self, X: OperatorLike, b: ArrayLike, intercept: bool = True) -> None:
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
