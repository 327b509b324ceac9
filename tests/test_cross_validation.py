"""The CV estimators, against `GridSearchCV` over cold fits."""

import threading
import warnings
from contextlib import nullcontext

import joblib
import numpy as np
import pytest
import sklearn
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.metrics import get_scorer, make_scorer
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, LeaveOneOut, cross_validate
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


def searched(ours, plain, *data, **options):
    """The scores of a grid search over the settings that `ours` has tried, and the search."""
    grid = [{"lam1": [lam / 2], "lam2": [lam / 2]} for lam in ours.lambdas_[0]]
    search = GridSearchCV(plain, grid, cv=ours.cv, scoring=ours.scoring).fit(*data, **options)
    folds = range(search.n_splits_)
    return np.transpose([search.cv_results_[f"split{k}_test_score"] for k in folds]), search


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


@pytest.mark.usefixtures("routing")
@pytest.mark.parametrize(("in_fit", "in_score"), [(True, True), (True, False), (False, True)])
@pytest.mark.parametrize("name", [None, "neg_mean_absolute_error"])
def test_weights_go_where_they_are_requested(rng, name, in_fit, in_score):
    scoring = name and get_scorer(name).set_score_request(sample_weight=in_score)
    ours, plain = SparseGroupLassoCV(lambdas=[200, 20], cv=3, scoring=scoring), SparseGroupLasso()
    for estimator in (ours, plain):
        estimator.set_fit_request(sample_weight=in_fit).set_score_request(sample_weight=in_score)
    options = {"sample_weight": rng.exponential(size=442)}
    ours.fit(*DIABETES, **options)
    scores, search = searched(ours, plain, *DIABETES, **options)
    assert_allclose(ours.scores_[0], scores, rtol=1e-6)
    assert_allclose(ours.coef_, search.best_estimator_.coef_)


@pytest.mark.usefixtures("routing")
def test_a_named_scorer_takes_the_weights_as_in_a_grid_search():
    weights = np.arange(1.0, 443.0)
    plain = SparseGroupLasso().set_fit_request(sample_weight=True)
    theirs = GridSearchCV(plain, {"lam1": [10], "lam2": [10]}, scoring="r2")
    ours = SparseGroupLassoCV(lambdas=[20], scoring="r2")
    for search in (ours, theirs):
        search.fit(*DIABETES, sample_weight=weights)
    assert ours.best_score_ == pytest.approx(theirs.best_score_)


@pytest.mark.usefixtures("routing")
def test_groups_and_other_metadata_pass_through_an_outer_search(rng):
    def costly(y, predicted, cost):
        return -np.mean(cost * np.abs(y - predicted))

    options = {"cv": GroupKFold(3), "scoring": make_scorer(costly).set_score_request(cost=True)}
    params = {"groups": np.arange(442) % 7, "cost": rng.exponential(size=442)}
    grid = [{"lam1": [lam], "lam2": [lam]} for lam in (100, 10)]
    ours, theirs = (
        cross_validate(inner, *DIABETES, params=params, return_estimator=True, **options)
        for inner in (
            SparseGroupLassoCV(lambdas=[200, 20], **options),
            GridSearchCV(SparseGroupLasso(), grid, **options),
        )
    )
    assert_allclose(ours["test_score"], theirs["test_score"], rtol=1e-6)
    for one, other in zip(ours["estimator"], theirs["estimator"], strict=True):
        assert one.best_score_ == pytest.approx(other.best_score_)


def test_other_metadata_needs_routing():
    with pytest.raises(TypeError, match=r"cost only after .*enable_metadata_routing"):
        SparseGroupLassoCV().fit(*DIABETES, cost=np.ones(442))


@pytest.mark.parametrize(
    "scoring",
    [
        lambda estimator, X, y: estimator.lam1 + 3 * estimator.get_params()["lam2"],
        lambda estimator, X, y: X.index[0] + y.index[-1],
        lambda estimator, X, y: (estimator.status_ == "converged") + (estimator.dual_gap_ < 1),
    ],
    ids=["parameters", "index", "attributes"],
)
def test_a_callable_scorer_sees_what_it_would_in_a_grid_search(scoring):
    pandas = pytest.importorskip("pandas")
    index = 2 * np.arange(442)
    X, y = pandas.DataFrame(DIABETES[0], index), pandas.Series(DIABETES[1], index)
    ours = SparseGroupLassoCV(lambdas=[200, 20], cv=3, scoring=scoring).fit(X, y)
    assert_allclose(ours.scores_[0], searched(ours, SparseGroupLasso(), X, y)[0])


def test_a_splitter_sees_the_table():
    class BySex(KFold):
        def split(self, X, y, groups=None):
            yield np.flatnonzero(X["sex"] > 0), np.flatnonzero((X["sex"] < 0) & (y.index > 9))

        def get_n_splits(self, *_, **__):
            return 1

    X, y = load_diabetes(return_X_y=True, as_frame=True)
    ours = SparseGroupLassoCV(lambdas=[20], cv=BySex()).fit(X, y)
    assert_allclose(ours.scores_[0], searched(ours, SparseGroupLasso(), X, y)[0], rtol=1e-6)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("kind", "plain", "scoring", "cause"),
    [
        (SparseGroupLassoCV, SparseGroupLasso, "neg_mean_squared_error", None),
        (SparseGroupLassoCV, SparseGroupLasso, None, "too small"),
        (FusedLassoLogisticCV, FusedLassoLogistic, "neg_log_loss", "one label"),
    ],
)
def test_leave_one_out(kind, plain, scoring, cause):
    X, y = DIABETES[0][:8], (DIABETES[1][:8] > 138).astype(float)
    ours = kind(lambdas=[0.01, 0.003], cv=LeaveOneOut(), scoring=scoring)
    with pytest.warns(UserWarning, match=f"NaN .*{cause}") if cause else nullcontext():
        ours.fit(X, y)
    scores, search = searched(ours, plain(), X, y)
    assert_allclose(ours.scores_[0], scores, rtol=1e-5)
    assert ours.lam1_ == search.best_params_["lam1"]


def test_threads_leave_the_warning_filters_alone():
    second_began, first_ended = threading.Event(), threading.Event()

    def overlapping(estimator, X, y):
        """The fold that began first ends first, so no `catch_warnings` of the two is nested."""
        if len(y) == 1:
            second_began.wait(60)
        elif len(y) == 2:
            with warnings.catch_warnings(action="ignore"):
                second_began.set()
                first_ended.wait(60)
        else:
            first_ended.set()
        return 0.0

    folds = [(np.arange(9, 442), np.arange(size)) for size in (1, 2, 3)]
    before = list(warnings.filters)
    with joblib.parallel_config("threading"):
        SparseGroupLassoCV(lambdas=[20], cv=folds, scoring=overlapping, n_jobs=2).fit(*DIABETES)
    assert first_ended.is_set() and warnings.filters == before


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
