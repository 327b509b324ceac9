"""The scores of an estimator along a path, in each fold of a cross-validation."""

import copy
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils import _safe_indexing
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import _check_method_params, validate_data

from splitting import models
from splitting._checks import Array, Explicit, Indices
from splitting._warnings import ConvergenceWarning, silenced
from splitting.estimators.base import ModelEstimator

Fold = tuple[Indices, Indices]  # the training samples and the test samples
Scorer = Callable[..., float]  # of (estimator, X, y), and perhaps metadata such as sample_weight


class Training(NamedTuple):
    """Checked samples, with their responses and weights."""

    X: Explicit
    y: np.ndarray
    weights: Array | None

    def rows(self, indices: Indices) -> Training:
        weights = None if self.weights is None else self.weights[indices]
        return Training(self.X[indices], self.y[indices], weights)

    def model(self, estimator: ModelEstimator) -> models.Model:
        return estimator._model(self.X, self.y, self.weights)


class Scoring(NamedTuple):
    """A scorer and what it is to see: the samples in the containers that the caller gave."""

    scorer: Scorer
    X: Any
    y: Any
    metadata: dict[str, Any]

    def rows(self, indices: Indices) -> Scoring:
        X, y = _safe_indexing(self.X, indices), _safe_indexing(self.y, indices)
        return Scoring(self.scorer, X, y, _check_method_params(self.X, self.metadata, indices))

    @property
    def only_predicts(self) -> bool:
        """scikit-learn's scorers do. A user's callable may read any attribute of the estimator."""
        return type(self.scorer).__module__.startswith("sklearn.")

    def of(self, estimator: ModelEstimator) -> float:
        return float(self.scorer(estimator, self.X, self.y, **self.metadata))


class FoldScores(NamedTuple):
    """A warning in another process would be lost, so this says what went wrong."""

    scores: list[float]  # for each λ
    unfinished: int  # how many fits did not converge
    failure: str  # why a score is NaN, if the scorer said so


FoldTask = tuple[ModelEstimator, Array, Fold]  # the estimator at λ = 1, the values of λ, a fold


def score_folds(
    tasks: list[FoldTask], data: Training, scoring: Scoring, n_jobs: int | None
) -> list[FoldScores]:
    if effective_n_jobs(n_jobs) == 1:
        return [_score_fold(*task, data, scoring) for task in tasks]
    # scikit-learn's own `catch_warnings` overlap in the threads, and would leave filters behind.
    with warnings.catch_warnings():
        return list(Parallel(n_jobs)(delayed(_score_fold)(*task, data, scoring) for task in tasks))


def _score_fold(
    unit: ModelEstimator, lambdas: Array, fold: Fold, data: Training, scoring: Scoring
) -> FoldScores:
    train, test = data.rows(np.asarray(fold[0])), scoring.rows(np.asarray(fold[1]))
    try:
        model = train.model(unit)
        with silenced(ConvergenceWarning):
            path = model.path(lambdas * (unit.lam1 or unit.lam2), tol=unit.tol)
    except ValueError as error:
        sizes = f"{train.y.size} training and {len(test.y)} test samples"
        raise ValueError(f"in a fold of cv with {sizes}: {error}") from error
    blank = copy.copy(unit)
    validate_data(blank, test.X, skip_check_array=True)  # which tells it the columns
    scores, failure = [], ""
    for k, lam in enumerate(lambdas.tolist()):
        estimator = copy.copy(blank)
        estimator.lam1, estimator.lam2 = lam * unit.lam1, lam * unit.lam2
        if not test.only_predicts:
            with silenced(ConvergenceWarning):
                estimator._store_outcome(model.fit_at(path, k, unit.tol))
        estimator._store(path.coefs[k], float(path.intercepts[k]), train.y)
        try:
            scores.append(test.of(estimator))
        except ValueError as error:  # as a metric does on a fold that is too small for it
            scores.append(np.nan)
            failure = str(error)
    unfinished = sum(status != "converged" for status in path.statuses)
    return FoldScores(scores, unfinished, failure)
