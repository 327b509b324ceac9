"""The CV estimators, against `GridSearchCV` over cold fits."""

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold
from sklearn.preprocessing import scale

from splitting import ConvergenceWarning, models, plot
from splitting.estimators import (
    FusedLassoLogistic,
    FusedLassoLogisticCV,
    SparseGroupLasso,
    SparseGroupLassoCV,
)

DIABETES, CANCER = load_diabetes(return_X_y=True), load_breast_cancer(return_X_y=True)
CANCER = scale(CANCER[0]), np.array(["malignant", "benign"])[CANCER[1]]
WINDOWS = [[0, 1, 2, 3], [2, 3, 4, 5], [5, 6, 7, 8, 9]]
BY_GROUP = list(GroupKFold(3).split(*DIABETES, groups=np.arange(442) % 7))


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize(
    ("ours", "plain", "data"),
    [
        (SparseGroupLassoCV(np.arange(10) // 2), SparseGroupLasso(np.arange(10) // 2), DIABETES),
        (
            SparseGroupLassoCV(WINDOWS, cv=BY_GROUP, scoring="neg_mean_absolute_error"),
            SparseGroupLasso(WINDOWS),
            (sparse.csr_array(DIABETES[0]), DIABETES[1]),
        ),
        (FusedLassoLogisticCV(cv=3), FusedLassoLogistic(), CANCER),
        (
            FusedLassoLogisticCV(cv=KFold(3), scoring="neg_log_loss", fit_intercept=False),
            FusedLassoLogistic(fit_intercept=False),
            CANCER,
        ),
    ],
)
def test_it_equals_a_grid_search(ours, plain, data, is_weighted, rng):
    options = {"sample_weight": rng.integers(0, 4, data[1].size)} if is_weighted else {}
    ours.set_params(l1_ratio=[0, 0.3, 1], count=6).fit(*data, **options)
    grid = [
        {"lam1": [lam * ratio], "lam2": [lam * (1 - ratio)]}
        for ratio, lambdas in zip(ours.l1_ratios_, ours.lambdas_, strict=True)
        for lam in lambdas
    ]
    search = GridSearchCV(plain, grid, cv=ours.cv, scoring=ours.scoring).fit(*data, **options)
    means = search.cv_results_["mean_test_score"]
    assert_allclose(ours.scores_.mean(axis=2).ravel(), means, rtol=1e-6, atol=1e-7)
    assert {"lam1": ours.lam1_, "lam2": ours.lam2_} == search.best_params_
    assert ours.best_score_ == pytest.approx(search.best_score_)
    assert_allclose(ours.coef_, search.best_estimator_.coef_)


def test_each_ratios_grid_starts_where_its_penalty_vanishes():
    fitted = SparseGroupLassoCV(WINDOWS, l1_ratio=[0, 0.3], count=2).fit(*DIABETES)
    for ratio, (top, _) in zip([0, 0.3], fitted.lambdas_, strict=True):
        at, below = (
            SparseGroupLasso(WINDOWS, lam * ratio, lam * (1 - ratio)).fit(*DIABETES).coef_.any()
            for lam in (top, 0.999 * top)
        )
        assert below and not at


def test_given_lambdas_a_callable_and_two_jobs():
    def sparsest(estimator, X, y):
        return -np.count_nonzero(estimator.coef_)

    one, two = (
        FusedLassoLogisticCV(lambdas=[0.01, 0.3, 0.1], scoring=sparsest, n_jobs=n).fit(*CANCER)
        for n in (None, 2)
    )
    assert one.lambdas_.tolist() == [[0.3, 0.1, 0.01]] and one.lambda_ == 0.3
    assert np.array_equal(one.scores_, two.scores_)
    with pytest.warns(UserWarning, match="takes no sample_weight"):
        one.fit(*CANCER, sample_weight=np.ones(569))


def test_a_named_metric_that_takes_no_weights():
    estimator = SparseGroupLassoCV(lambdas=[20], cv=2, scoring="neg_max_error")
    unweighted = estimator.fit(*DIABETES).scores_
    with pytest.warns(UserWarning, match="takes no sample_weight"):
        assert_allclose(estimator.fit(*DIABETES, sample_weight=np.ones(442)).scores_, unweighted)


def test_a_scorers_own_error_about_weights_is_not_hidden():
    def picky(estimator, X, y, sample_weight=None):
        if sample_weight is not None and len(y) == 147:  # in two folds of three
            raise TypeError("sample_weight must be a list")
        return estimator.score(X, y, sample_weight)

    estimator = SparseGroupLassoCV(lambdas=[20], cv=3, scoring=picky)
    with pytest.raises(TypeError, match="must be a list"):
        estimator.fit(*DIABETES, sample_weight=np.ones(442))


def test_dask_tells_apart_estimators_that_were_fitted_to_different_data():
    dask = pytest.importorskip("dask")
    X, y = DIABETES
    fitted = [SparseGroupLasso().fit(X, target) for target in (y, -y)]
    tasks = [dask.delayed(SparseGroupLasso.predict, pure=True)(each, X) for each in fitted]
    first, second = dask.compute(*tasks)
    assert_allclose(first, -second)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"l1_ratio": [0.5, 2]}, "l1_ratio"),
        ({"l1_ratio": []}, "l1_ratio"),
        ({"lambdas": [1, -1]}, "lambdas"),
        ({"lambdas": 100}, "use count"),
        ({"cv": np.arange(442) % 3}, "PredefinedSplit"),
        ({"groups": [0, 1]}, "a row of X"),
        ({"count": 0}, "count"),
        ({"cv": []}, "no folds"),
        ({"scoring": ["r2", "max_error"]}, "scoring must be one"),
        ({"scoring": lambda *_: np.nan}, "NaN"),
    ],
)
def test_bad_parameters(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        SparseGroupLassoCV(**options).fit(*DIABETES)


@pytest.mark.filterwarnings("error")
def test_a_table_reaches_the_scorer_and_groups_of_samples_the_splitter():
    def by_sex(estimator, X, y):
        return -np.abs(estimator.predict(X) - y)[X["sex"] > 0].mean()

    X, y = load_diabetes(return_X_y=True, as_frame=True)
    options, groups = {"cv": GroupKFold(3), "scoring": by_sex}, np.arange(442) % 7
    ours = SparseGroupLassoCV(lambdas=[20], **options).fit(X, y, groups=groups)
    theirs = GridSearchCV(SparseGroupLasso(None, 10, 10), {}, **options).fit(X, y, groups=groups)
    assert ours.best_score_ == pytest.approx(theirs.best_score_)


def test_a_rare_class(rng):
    X, y = rng.normal(size=(100, 3)), np.arange(100) < 5
    with pytest.warns(UserWarning, match="empty model"):
        FusedLassoLogisticCV().fit(X, y)
    with pytest.raises(ValueError, match=r"in a fold of cv with 80 training .* two classes"):
        FusedLassoLogisticCV(cv=KFold(5)).fit(X, y)


def test_unfinished_fits_in_the_folds_are_counted(monkeypatch):
    solve = models.Model.solve

    def hasty(self, tol, start=None, max_iter=0):
        return solve(self, tol, max_iter=max_iter)

    monkeypatch.setattr(models.Model, "_path_solver", lambda *_: None)
    monkeypatch.setattr(models.Model, "solve", hasty)
    with pytest.warns(ConvergenceWarning, match="6 fits in the folds"):
        SparseGroupLassoCV(lambdas=[1, 2], cv=3).fit(*DIABETES)


def test_the_plot_shows_each_ratio_and_the_choice():
    with pytest.raises(TypeError, match="fitted"):
        plot.cross_validation(SparseGroupLassoCV())
    fitted = SparseGroupLassoCV(l1_ratio=[0.2, 0.9], count=4).fit(*DIABETES)
    ax = plot.cross_validation(fitted)
    _, second, star = ax.lines
    assert_allclose(second.get_xydata().T, [fitted.lambdas_[1], fitted.scores_[1].mean(axis=1)])
    assert star.get_xydata().tolist() == [[fitted.lambda_, fitted.best_score_]]
    pyplot.close(ax.figure)
