"""The models as scikit-learn estimators. Parameters mean what they do in `splitting.models`."""

from typing import Any, Self

import numpy as np
from scipy.special import expit
from sklearn import exceptions
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets, type_of_target
from sklearn.utils.validation import check_is_fitted, validate_data

from splitting import models
from splitting._checks import Array
from splitting._warnings import ConvergenceWarning, warning_as

__all__ = ["ConstrainedLogistic", "FusedLassoLogistic", "SparseGroupLasso"]

_INPUT: dict[str, Any] = {"accept_sparse": ("csr", "csc"), "dtype": np.float64}


class EstimatorConvergenceWarning(ConvergenceWarning, exceptions.ConvergenceWarning):
    """Caught by a filter on either library's warning."""


class _Linear(BaseEstimator):
    def _options(self, sample_weight: Any) -> dict[str, Any]:
        return {
            "intercept": self.fit_intercept,
            "sample_weight": sample_weight,
            "penalty_weights": self.penalty_weights,
        }

    def _solve(self, model: models.Model) -> models.Fit:
        with warning_as(EstimatorConvergenceWarning):
            fit = model.solve(self.tol, max_iter=self.max_iter)
        if fit.status in ("infeasible", "unbounded", "diverged"):
            raise ValueError(f"the fit has no solution: its status is '{fit.status}'")
        self.n_iter_, self.status_ = max(fit.iterations, 1), fit.status
        return fit

    def _scores(self, X: Any) -> Array:
        check_is_fitted(self, "coef_")
        return np.asarray(
            validate_data(self, X, reset=False, **_INPUT) @ self.coef_.ravel() + self.intercept_
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class _Classifier(ClassifierMixin, _Linear):
    def _model(self, X: Any, y: Any, **options: Any) -> models.Model:
        raise NotImplementedError

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y = validate_data(self, X, y, **_INPUT)
        check_classification_targets(y)
        if (kind := type_of_target(y, input_name="y")) != "binary":
            raise ValueError(f"Only binary classification is supported. The type of y is {kind}.")
        fit = self._solve(self._model(X, y, **self._options(sample_weight)))
        self.classes_ = np.unique(y)
        self.coef_ = fit.coef[None]
        self.intercept_ = np.array([fit.intercept])
        return self

    def decision_function(self, X: Any) -> Array:
        """The log-odds of classes_[1]."""
        return self._scores(X)

    def predict_proba(self, X: Any) -> Array:
        scores = self._scores(X)
        return np.column_stack([expit(-scores), expit(scores)])

    def predict(self, X: Any) -> Any:
        positive = self._scores(X) > 0
        return self.classes_[positive.astype(int)]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


class FusedLassoLogistic(_Classifier):
    """The mean logistic loss + lam1·‖w‖₁ + lam2·Σ|wᵢ₊₁ − wᵢ|, for two classes."""

    def __init__(
        self,
        lam1: float = 0.01,
        lam2: float = 0.0,
        *,
        penalty_weights: Any = 1,
        fit_intercept: bool = True,
        tol: float = 1e-8,
        max_iter: int = 50_000,
    ) -> None:
        self.lam1, self.lam2, self.penalty_weights = lam1, lam2, penalty_weights
        self.fit_intercept, self.tol, self.max_iter = fit_intercept, tol, max_iter

    def _model(self, X: Any, y: Any, **options: Any) -> models.Model:
        return models.fused_logistic(X, y, self.lam1, self.lam2, **options)


class ConstrainedLogistic(_Classifier):
    """The mean logistic loss + lam·‖w‖₁ subject to Dw ≥ d, for two classes; no D, no constraint."""

    def __init__(
        self,
        lam: float = 0.01,
        D: Any = None,
        d: Any = 0,
        *,
        penalty_weights: Any = 1,
        fit_intercept: bool = True,
        tol: float = 1e-8,
        max_iter: int = 50_000,
    ) -> None:
        self.lam, self.D, self.d, self.penalty_weights = lam, D, d, penalty_weights
        self.fit_intercept, self.tol, self.max_iter = fit_intercept, tol, max_iter

    def _model(self, X: Any, y: Any, **options: Any) -> models.Model:
        if self.D is None and np.any(self.d):
            raise ValueError("d is given without D")
        D = np.zeros((1, X.shape[1])) if self.D is None else self.D
        return models.constrained_logistic(X, y, self.lam, D, self.d, **options)


class SparseGroupLasso(RegressorMixin, _Linear):
    """½‖Xw + w₀ − y‖² + lam1·‖w‖₁ + lam2·Σ weights_G‖w_G‖; with no groups, each feature is one.

    The loss is a sum, as in (4.4), not a mean: scikit-learn's `alpha` is lam1 / n_samples.
    """

    def __init__(
        self,
        groups: Any = None,
        lam1: float = 1.0,
        lam2: float = 1.0,
        weights: Any = None,
        *,
        penalty_weights: Any = 1,
        fit_intercept: bool = True,
        tol: float = 1e-8,
        max_iter: int = 50_000,
    ) -> None:
        self.groups, self.lam1, self.lam2, self.weights = groups, lam1, lam2, weights
        self.penalty_weights, self.fit_intercept = penalty_weights, fit_intercept
        self.tol, self.max_iter = tol, max_iter

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y = validate_data(self, X, y, y_numeric=True, **_INPUT)
        groups = np.arange(X.shape[1]) if self.groups is None else self.groups
        options = self._options(sample_weight)
        fit = self._solve(
            models.sparse_group_lasso(X, y, groups, self.lam1, self.lam2, self.weights, **options)
        )
        self.coef_, self.intercept_, self.dual_gap_ = fit.coef, fit.intercept, fit.gap
        return self

    def predict(self, X: Any) -> Array:
        return self._scores(X)
