"""Estimators that cross-validate lam1 and lam2, with one path for each fold and mixing ratio."""

import inspect
import warnings
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import is_classifier
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils import _safe_indexing
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import validate_data

from splitting import _checks, models
from splitting._checks import Array
from splitting._warnings import ConvergenceWarning, warn
from splitting.estimators.base import Classifier, EstimatorConvergenceWarning, Linear, Regressor
from splitting.estimators.plain import FusedLassoLogistic, SparseGroupLasso
from splitting.models.paths import checked_lambdas
from splitting.smooth.rows import sample_weights


class _Data(NamedTuple):
    X: Any
    y: Any
    weights: Array | None
    table: Any = None  # X as a scorer expects it, if it came with column names

    def rows(self, indices: Any) -> "_Data":
        weights = None if self.weights is None else self.weights[indices]
        table = None if self.table is None else _safe_indexing(self.table, indices)
        return _Data(self.X[indices], self.y[indices], weights, table)

    def model(self, estimator: Linear) -> models.Model:
        return estimator._model_of(self.X, self.y, self.weights)


class _Validated(Linear):
    """The penalty has lam1 = λ·l1_ratio and lam2 = λ·(1 − l1_ratio)."""

    def _plain(self, lam1: float, lam2: float) -> Linear:
        """The estimator with these weights, and the same other parameters."""
        raise NotImplementedError

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """As in `GridSearchCV`, these `groups` label the samples, for the splitter."""
        matrix, y = self._validated(X, y)
        weights = None if sample_weight is None else sample_weights(sample_weight, y.size)
        data = _Data(matrix, y, weights, X if hasattr(self, "feature_names_in_") else None)
        ratios, scorer, folds = self._ratios(), self._scorer(data), self._folds(data, groups)
        lambdas = np.array([self._lambdas(data, ratio) for ratio in ratios])
        tasks = (
            delayed(_score_fold)(self._plain(ratio, 1 - ratio), data, fold, own, scorer)
            for ratio, own in zip(ratios, lambdas, strict=True)
            for fold in folds
        )
        outcomes, unfinished = zip(*Parallel(self.n_jobs)(tasks), strict=True)
        if count := sum(unfinished):
            warn(f"{count} fits in the folds did not converge", EstimatorConvergenceWarning)
        scores = np.reshape(outcomes, (ratios.size, len(folds), -1)).swapaxes(1, 2)
        if np.isnan(means := scores.mean(axis=2)).all():
            raise ValueError("scoring gave NaN in some fold at every λ; are the folds too small?")

        row, column = np.unravel_index(np.nanargmax(means), means.shape)
        lam, ratio = float(lambdas[row, column]), float(ratios[row])
        lam1, lam2 = lam * ratio, lam * (1 - ratio)
        self._solve(data.model(self._plain(lam1, lam2)), y)
        self.l1_ratios_, self.lambdas_, self.scores_ = ratios, lambdas, scores
        self.l1_ratio_, self.lambda_, self.lam1_, self.lam2_ = ratio, lam, lam1, lam2
        self.best_score_ = float(means[row, column])
        if self.scoring is None and is_classifier(self) and not self.coef_.any():
            advice = 'with a rare class, try scoring="neg_log_loss"'
            warn(f"no λ is more accurate than the empty model; {advice}", UserWarning)
        return self

    def _folds(self, data: _Data, groups: Any) -> list[Any]:
        if np.iterable(self.cv) and hasattr(self.cv, "__len__") and any(map(np.isscalar, self.cv)):
            raise ValueError(
                "cv must be a count, a splitter or a list of (train, test) indices; for one fold "
                "label a sample, use sklearn.model_selection.PredefinedSplit"
            )
        splitter = check_cv(self.cv, data.y, classifier=is_classifier(self))
        if not (folds := list(splitter.split(data.X, data.y, groups))):
            raise ValueError("cv gives no folds; a generator of splits serves only one fit")
        return folds

    def _ratios(self) -> Array:
        ratios = _checks.parameter(self.l1_ratio, "l1_ratio").ravel()
        if not ratios.size or ratios.min() < 0 or ratios.max() > 1:
            raise ValueError(f"l1_ratio must be one or more numbers in [0, 1], got {self.l1_ratio}")
        return ratios.copy()

    def _lambdas(self, data: _Data, ratio: float) -> Array:
        """A model's own λ is lam1, unless that is 0."""
        if isinstance(self.lambdas, int | np.integer):
            raise ValueError("lambdas must be a list of values; for their number, use count")
        model = data.model(self._plain(ratio, 1 - ratio))
        lambdas = checked_lambdas(model, self.lambdas, self.count, self.ratio)
        return lambdas / (ratio or 1.0) if self.lambdas is None else lambdas

    def _scorer(self, data: _Data) -> Any:
        if not (self.scoring is None or isinstance(self.scoring, str) or callable(self.scoring)):
            raise TypeError(f"scoring must be one name or callable, got {self.scoring!r}")
        scorer = check_scoring(self._plain(1.0, 1.0), self.scoring)
        if data.weights is not None and not _takes_weights(scorer):
            warn("scoring takes no sample_weight, so the folds are scored without it", UserWarning)
        return scorer


def _takes_weights(scorer: Any) -> bool:
    metric = getattr(scorer, "_score_func", scorer)
    parameters = inspect.signature(metric).parameters.values()
    return any(p.name == "sample_weight" or p.kind == p.VAR_KEYWORD for p in parameters)


def _score_fold(
    estimator: Linear, data: _Data, fold: tuple[Any, Any], lambdas: Array, scorer: Any
) -> tuple[list[float], int]:
    train, test = map(data.rows, fold)
    try:
        return _score_path(estimator, train, test, lambdas, scorer)
    except ValueError as error:
        sizes = f"{train.y.size} training and {test.y.size} test samples"
        raise ValueError(f"in a fold of cv with {sizes}: {error}") from error


def _score_path(
    estimator: Linear, train: _Data, test: _Data, lambdas: Array, scorer: Any
) -> tuple[list[float], int]:
    """The held-out score at each λ, and how many fits are unfinished. `estimator` has λ = 1."""
    held_out = test.X if test.table is None else test.table
    validate_data(estimator, held_out, skip_check_array=True)  # which tells it the columns
    # A warning in another process would be lost, so the caller gives one for all.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        own = lambdas * (estimator.lam1 or estimator.lam2)
        path = train.model(estimator).path(own, tol=estimator.tol)
    is_weighted = test.weights is not None and _takes_weights(scorer)
    options, scores = {"sample_weight": test.weights} if is_weighted else {}, []
    for coef, intercept in zip(path.coefs, path.intercepts, strict=True):
        estimator._store(coef, intercept, train.y)
        scores.append(float(scorer(estimator, held_out, test.y, **options)))
    return scores, sum(status != "converged" for status in path.statuses)


class SparseGroupLassoCV(_Validated, Regressor):
    """`SparseGroupLasso` at the best of `lambdas` and of the mixing ratios `l1_ratio`.

    By default each ratio has `count` values of λ, from its λ_max to `ratio` times that.
    """

    def __init__(
        self,
        groups: Any = None,
        weights: Any = None,
        *,
        l1_ratio: Any = 0.5,
        lambdas: Any = None,
        count: int = 20,
        ratio: float = 1e-2,
        cv: Any = None,
        scoring: Any = None,
        n_jobs: int | None = None,
        penalty_weights: Any = 1,
        fit_intercept: bool = True,
        tol: float = 1e-8,
        max_iter: int = 50_000,
    ) -> None:
        self.groups, self.weights = groups, weights
        self.l1_ratio, self.lambdas, self.count, self.ratio = l1_ratio, lambdas, count, ratio
        self.cv, self.scoring, self.n_jobs = cv, scoring, n_jobs
        self.penalty_weights, self.fit_intercept = penalty_weights, fit_intercept
        self.tol, self.max_iter = tol, max_iter

    def _plain(self, lam1: float, lam2: float) -> Linear:
        return SparseGroupLasso(self.groups, lam1, lam2, self.weights, **_shared(self))


class FusedLassoLogisticCV(_Validated, Classifier):
    """`FusedLassoLogistic` at the best of `lambdas` and of the mixing ratios `l1_ratio`.

    By default each ratio has `count` values of λ, from its λ_max to `ratio` times that.
    """

    def __init__(
        self,
        *,
        l1_ratio: Any = 0.5,
        lambdas: Any = None,
        count: int = 20,
        ratio: float = 1e-2,
        cv: Any = None,
        scoring: Any = None,
        n_jobs: int | None = None,
        penalty_weights: Any = 1,
        fit_intercept: bool = True,
        tol: float = 1e-8,
        max_iter: int = 50_000,
    ) -> None:
        self.l1_ratio, self.lambdas, self.count, self.ratio = l1_ratio, lambdas, count, ratio
        self.cv, self.scoring, self.n_jobs = cv, scoring, n_jobs
        self.penalty_weights, self.fit_intercept = penalty_weights, fit_intercept
        self.tol, self.max_iter = tol, max_iter

    def _plain(self, lam1: float, lam2: float) -> Linear:
        return FusedLassoLogistic(lam1, lam2, **_shared(self))


def _shared(estimator: _Validated) -> dict[str, Any]:
    names = "penalty_weights", "fit_intercept", "tol", "max_iter"
    return {name: getattr(estimator, name) for name in names}
