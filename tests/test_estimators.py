import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.linear_model import Lasso, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, scale
from sklearn.utils.estimator_checks import parametrize_with_checks

from splitting.estimators import (
    ConstrainedLogistic,
    FusedLassoLogistic,
    FusedLassoLogisticCV,
    SparseGroupLasso,
    SparseGroupLassoCV,
    SparseGroupLogistic,
)


@pytest.mark.filterwarnings("ignore:no λ is more accurate")  # some checks have random labels
@parametrize_with_checks(
    [
        FusedLassoLogistic(),
        FusedLassoLogistic(lam2=0.01),
        ConstrainedLogistic(),
        SparseGroupLasso(),
        SparseGroupLogistic(),
        SparseGroupLassoCV(count=5, cv=3),
        FusedLassoLogisticCV(count=5, cv=3),
    ]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_with_no_group_term_it_is_scikit_learns_lasso(rng):
    X, y = load_diabetes(return_X_y=True)
    weights = rng.random(y.size)
    ours = SparseGroupLasso(lam1=0.2 * weights.sum(), lam2=0).fit(X + 1, y, weights)
    theirs = Lasso(0.2, tol=1e-12, max_iter=10**5).fit(X + 1, y, weights)
    assert_allclose([*ours.coef_, ours.intercept_], [*theirs.coef_, theirs.intercept_], atol=1e-4)


def test_with_no_penalty_it_is_scikit_learns_logistic_regression():
    X, y = load_breast_cancer(return_X_y=True)
    X = scale(X[:, :2])
    theirs = LogisticRegression(alpha=1e-15, tol=1e-12).fit(X, y)
    assert_allclose(
        FusedLassoLogistic(0).fit(X, y).predict_proba(X), theirs.predict_proba(X), atol=1e-6
    )


def test_log_probabilities_stay_finite():
    X, y = load_breast_cancer(return_X_y=True)
    fitted = SparseGroupLogistic().fit(X := scale(X), y)
    assert_allclose(np.exp(fitted.predict_log_proba(X)), fitted.predict_proba(X))
    far = fitted.predict_log_proba(1e5 * X).min(axis=1)
    assert_allclose(far, -np.abs(fitted.decision_function(1e5 * X)))


@pytest.mark.parametrize(
    ("estimator", "parameter", "load", "score"),
    [
        (FusedLassoLogistic(lam2=1e-3), "lam1", load_breast_cancer, 0.95),
        (ConstrainedLogistic(D=-np.eye(30)), "lam", load_breast_cancer, 0.95),
        (SparseGroupLogistic(np.arange(30) % 10, 1e-3), "lam2", load_breast_cancer, 0.95),
        (SparseGroupLasso(np.arange(10) // 2), "lam2", load_diabetes, 0.45),
    ],
)
def test_a_grid_search_over_a_pipeline(estimator, parameter, load, score):
    grid = {f"{type(estimator).__name__.lower()}__{parameter}": [1e-3, 1e5]}
    search = GridSearchCV(
        make_pipeline(StandardScaler(), estimator), grid, cv=3, error_score="raise"
    ).fit(*load(return_X_y=True))
    assert search.best_score_ > score and [*search.best_params_.values()] == [1e-3]
