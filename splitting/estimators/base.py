"""What the estimators share: scikit-learn's conventions around a model's fit."""

from typing import Any, Self

import numpy as np
from scipy.special import expit, log_expit
from sklearn import exceptions
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets, type_of_target
from sklearn.utils.validation import check_is_fitted, validate_data

from splitting import models
from splitting._checks import Array
from splitting._warnings import ConvergenceWarning, warning_as

_INPUT: dict[str, Any] = {"accept_sparse": ("csr", "csc"), "dtype": np.float64}


class EstimatorConvergenceWarning(ConvergenceWarning, exceptions.ConvergenceWarning):
    """Caught by a filter on either library's warning."""


class Linear(BaseEstimator):
    def _model(self, X: Any, y: Any, **options: Any) -> models.Model:
        raise NotImplementedError

    def _validated(self, X: Any, y: Any) -> tuple[Any, Any]:
        raise NotImplementedError

    def _store(self, coef: Array, intercept: float, y: Any) -> None:
        raise NotImplementedError

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y = self._validated(X, y)
        self._solve(self._model_of(X, y, sample_weight), y)
        return self

    def _model_of(self, X: Any, y: Any, sample_weight: Any) -> models.Model:
        options = {"intercept": self.fit_intercept, "penalty_weights": self.penalty_weights}
        return self._model(X, y, sample_weight=sample_weight, **options)

    def _solve(self, model: models.Model, y: Any) -> None:
        with warning_as(EstimatorConvergenceWarning):
            fit = model.solve(self.tol, max_iter=self.max_iter)
        if fit.status in ("infeasible", "unbounded", "diverged"):
            raise ValueError(f"the fit has no solution: its status is '{fit.status}'")
        self.n_iter_, self.status_ = max(fit.iterations, 1), fit.status
        if fit.gap is not None:
            self.dual_gap_ = fit.gap
        self._store(fit.coef, fit.intercept, y)

    def _scores(self, X: Any) -> Array:
        check_is_fitted(self, "coef_")
        return np.asarray(
            validate_data(self, X, reset=False, **_INPUT) @ self.coef_.ravel() + self.intercept_
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class Regressor(RegressorMixin, Linear):
    def _validated(self, X: Any, y: Any) -> tuple[Any, Any]:
        X, y = validate_data(self, X, y, y_numeric=True, **_INPUT)
        return X, y

    def _store(self, coef: Array, intercept: float, y: Any) -> None:
        self.coef_, self.intercept_ = coef, intercept

    def predict(self, X: Any) -> Array:
        return self._scores(X)


class Classifier(ClassifierMixin, Linear):
    def _validated(self, X: Any, y: Any) -> tuple[Any, Any]:
        X, y = validate_data(self, X, y, **_INPUT)
        check_classification_targets(y)
        if (kind := type_of_target(y, input_name="y")) != "binary":
            raise ValueError(f"Only binary classification is supported. The type of y is {kind}.")
        return X, y

    def _store(self, coef: Array, intercept: float, y: Any) -> None:
        self.classes_, self.coef_, self.intercept_ = np.unique(y), coef[None], np.array([intercept])

    def decision_function(self, X: Any) -> Array:
        """The log-odds of classes_[1]."""
        return self._scores(X)

    def predict_proba(self, X: Any) -> Array:
        scores = self._scores(X)
        return np.column_stack([expit(-scores), expit(scores)])

    def predict_log_proba(self, X: Any) -> Array:
        """Finite even where a probability rounds to 0."""
        scores = self._scores(X)
        return np.column_stack([log_expit(-scores), log_expit(scores)])

    def predict(self, X: Any) -> Any:
        positive = self._scores(X) > 0
        return self.classes_[positive.astype(int)]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags
