"""One estimator for each model. Parameters mean what they do in `splitting.models`."""

from typing import Any

import numpy as np

from splitting import models
from splitting.estimators.base import Classifier, Regressor
from splitting.prox.groups import Groups


class FusedLassoLogistic(Classifier):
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


class ConstrainedLogistic(Classifier):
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


class SparseGroupLasso(Regressor):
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

    def _model(self, X: Any, y: Any, **options: Any) -> models.Model:
        return models.sparse_group_lasso(X, y, *_group_penalty(self, X), **options)


class SparseGroupLogistic(Classifier):
    """The mean logistic loss + lam1·‖w‖₁ + lam2·Σ weights_G‖w_G‖, for two classes.

    With no groups, each feature is one.
    """

    def __init__(
        self,
        groups: Any = None,
        lam1: float = 0.01,
        lam2: float = 0.01,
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

    def _model(self, X: Any, y: Any, **options: Any) -> models.Model:
        return models.sparse_group_logistic(X, y, *_group_penalty(self, X), **options)


def _group_penalty(
    estimator: SparseGroupLasso | SparseGroupLogistic, X: Any
) -> tuple[Groups, float, float, Any]:
    groups = Groups.parse(np.arange(X.shape[1]) if estimator.groups is None else estimator.groups)
    groups.check_size(X.shape[1], "a row of X")
    return groups, estimator.lam1, estimator.lam2, estimator.weights
