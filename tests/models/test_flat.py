"""Objectives that are nearly flat in some direction: close columns, and tiny penalties."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from splitting import ConvergenceWarning, models
from splitting.models import base
from tests.helpers import classification, logistic_loss, minimum

rng = np.random.default_rng(5)
X, b = classification(rng, 80, 6)
TARGET = X[:, 0] - X[:, 1] + rng.normal(size=80)
WEIGHTS = rng.integers(0, 4, 80).astype(float)

each_kind = pytest.mark.parametrize("kind", ["l1", "constrained", "lasso", "groups", "windows"])
each_layout = pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])


def build(kind, X, **options):
    """A model that penalises only the last four columns."""
    options |= {"intercept": True, "penalty_weights": [0, 0, 1, 1, 1, 1]}
    if kind == "l1":
        return models.fused_logistic(X, b, 0.01, **options)
    if kind == "constrained":
        return models.constrained_logistic(X, b, 0.01, np.eye(6)[2:], 0.1, **options)
    if kind == "windows":
        return models.sparse_group_logistic(X, b, [[2, 3, 4], [4, 5]], 0.01, 0.01, **options)
    return models.sparse_group_lasso(X, TARGET, [[2, 3], [4, 5]], 1, kind == "groups", **options)


def close_columns(distance):
    """Data whose first two columns nearly agree, and a sound basis for the same predictions."""
    close, sound = X.copy(), X.copy()
    close[:, 1] = X[:, 0] + distance * X[:, 1]
    sound[:, 1] = (close[:, 1] - X[:, 0]) / distance
    return close, sound


@each_kind
@each_layout
@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["plain", "weighted"])
@pytest.mark.parametrize("distance", [1e-4, 1e-9])
def test_what_tells_close_columns_apart_is_used(kind, layout, weights, distance):
    close, sound = close_columns(distance)
    fit = build(kind, layout(close), sample_weight=weights).solve()
    expected = build(kind, sound, sample_weight=weights).solve(1e-9)
    assert fit.status == "converged"
    assert fit.objective == pytest.approx(expected.objective, rel=1e-5)
    predictions = sound @ expected.coef + expected.intercept
    assert_allclose(close @ fit.coef + fit.intercept, predictions, atol=1e-3)


@each_kind
def test_a_path_with_close_columns(kind):
    model, expected = (build(kind, data) for data in close_columns(1e-8))
    assert model.lambda_max() == pytest.approx(expected.lambda_max(), rel=3e-4)
    lambdas = expected.lambda_max() * np.array([0.9, 0.5, 0.1])
    path = model.path(lambdas)
    assert set(path.statuses) == {"converged"}
    assert_allclose(path.objectives, expected.path(lambdas).objectives, rtol=1e-5)
    again = model.fit_at(path, -1)
    assert again.objective == pytest.approx(path.objectives[-1], rel=1e-5)


def test_a_warm_start_keeps_its_place_along_close_columns():
    model = build("l1", close_columns(1e-7)[0])
    fit = model.solve(1e-7)
    again = model.solve(1e-5, start=fit)
    assert again.iterations == 0
    assert_allclose(again.coef, fit.coef)


@each_kind
@each_layout
def test_columns_that_differ_by_rounding_alone_count_as_equal(kind, layout):
    celsius = 10 * X[:, 0]
    both = np.column_stack([celsius, celsius + 273.15, X[:, 2:]])
    fit = build(kind, layout(both)).solve()
    alone = build(kind, both * [1, 0, 1, 1, 1, 1]).solve()
    assert fit.objective == pytest.approx(alone.objective, rel=1e-5)
    assert np.abs(fit.coef).max() < 10


@each_layout
@pytest.mark.parametrize("total", [0, 1])
@pytest.mark.parametrize("distance", [1e-5, 1e-8])
def test_fusion_alone_on_rows_with_nearly_equal_sums(layout, total, distance):
    shares = X - X.mean(axis=1, keepdims=True) + total / 6 + distance * TARGET[:, None].round() ** 2
    level, w = cp.Variable(), cp.hstack([0, cp.Variable(5)])
    common = level * (shares.sum(axis=1) - total) / distance + cp.Variable()
    least = minimum(logistic_loss(shares, b, w, common) + 0.01 * cp.tv(w))
    model = models.fused_logistic(layout(shares), b, 0, 0.01)
    assert model.solve().objective == pytest.approx(least, rel=1e-6)
    assert model.path([0.05, 0.01]).objectives[-1] == pytest.approx(least, rel=1e-6)
    top = model.lambda_max()
    flat, stepped = (model.with_lambda(share * top).solve(1e-8).coef for share in (1.001, 0.99))
    assert np.ptp(flat) == 0 < np.ptp(stepped)


def test_close_columns_with_a_tiny_penalty_are_not_called_converged():
    close, sound = close_columns(1e-9)
    with pytest.warns(ConvergenceWarning, match="max_iter.*nearly dependent"):
        fit = models.fused_logistic(close, b, 1e-12).solve(max_iter=3000)
    assert fit.objective > 1.01 * models.fused_logistic(sound, b, 0).solve().objective


def test_the_duality_gap_rejects_least_squares_that_miss_what_tells_close_columns_apart():
    close, sound = close_columns(1e-9)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        fit = models.sparse_group_lasso(close, TARGET, range(6), 1e-10, 0).solve(1e-3, max_iter=700)
    assert fit.objective > 1.01 * np.linalg.lstsq(sound, TARGET)[1][0] / 2


@pytest.mark.parametrize("lam", [0.1, 0.02])
def test_a_sound_fit_by_the_general_method_passes_the_gap_test(lam, monkeypatch, rng):
    windows = [range(start, start + 10) for start in range(0, 95, 5)]
    model = models.sparse_group_logistic(*classification(rng, 30, 100), windows, 0, lam / 3)
    expected = model.solve(1e-9).objective
    monkeypatch.setattr(base, "MAX_ENGINE_STEPS", 0)
    fit = model.solve(1e-8)
    assert fit.status == "converged"
    assert fit.objective == pytest.approx(expected, rel=1e-7)


def test_least_squares_on_powers_equals_that_on_orthogonal_polynomials():
    t = np.linspace(0, 1, 80)
    powers, chebyshev = np.vander(t, 13), np.polynomial.chebyshev.chebvander(2 * t - 1, 12)
    fit = models.sparse_group_lasso(powers, TARGET, range(13), 0, 0).solve()
    least = np.linalg.lstsq(chebyshev, TARGET)[1][0] / 2
    assert fit.objective == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("size", [1, 5])
@pytest.mark.parametrize("ratio", [1e-7, 1e-10])
def test_a_tiny_penalty_picks_the_least_of_the_exact_fits(size, ratio, rng):
    (D, d), w = classification(rng, 30, 200), cp.Variable(200)
    norms = cp.norm2(cp.reshape(w, (size, -1), order="F"), axis=0)
    least = minimum(size**0.5 * cp.sum(norms), [D @ w == d])
    model = models.sparse_group_lasso(D, d, np.arange(200) // size, 0, 1)
    lam = ratio * model.lambda_max()
    fit = model.with_lambda(lam).solve()
    assert fit.status == "converged" and fit.iterations < 200
    assert fit.objective / lam == pytest.approx(least, rel=1e-5)


def test_a_tiny_penalty_on_separable_classes(rng):
    (Z, labels), w, lam = classification(rng, 30, 200), cp.Variable(200), 1e-6
    least = minimum(logistic_loss(Z, labels, w, cp.Variable()) / lam + cp.norm1(w))
    fit = models.fused_logistic(Z, labels, lam).solve()
    assert fit.status == "converged"
    assert fit.objective / lam == pytest.approx(least, rel=1e-5)
