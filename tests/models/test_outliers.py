"""Logistic models with a few huge entries, whose rows lose all curvature once classified."""

import numpy as np
import pytest
from scipy import sparse

import splitting
from splitting import ConvergenceWarning, models
from tests.helpers import classification

X, b = classification(np.random.default_rng(7), 100, 8)
OTHERS = np.arange(100) != 3
KINDS = {
    "l1": lambda X, b, lam: models.fused_logistic(X, b, lam),
    "unpenalised": lambda X, b, lam: models.fused_logistic(X, b, lam, penalty_weights=range(8)),
    "fused": lambda X, b, lam: models.fused_logistic(X, b, lam, lam),
    "groups": lambda X, b, lam: models.sparse_group_logistic(X, b, np.arange(8) // 2, lam, lam),
}


def with_outlier(size):
    spoilt = X.copy()
    spoilt[3, 0] = size * b[3]
    return spoilt


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("size", [1e7, 1e15, 1e30])
@pytest.mark.parametrize("tol", [1e-3, 1e-7])
def test_one_that_agrees_with_the_fit_only_takes_its_row_out(kind, layout, size, tol):
    expected = 0.99 * KINDS[kind](X[OTHERS], b[OTHERS], 0.01 / 0.99).solve(1e-9).objective
    model = KINDS[kind](layout(with_outlier(size)), b, 0.01)
    assert model.solve(tol).objective == pytest.approx(expected, rel=10 * tol)
    assert model.path([0.02, 0.01], tol=tol).objectives[1] == pytest.approx(expected, rel=10 * tol)


@pytest.mark.parametrize("kind", ["l1", "unpenalised", "groups"])
def test_one_that_opposes_the_fit_takes_its_column_out_too(kind):
    rest = X[OTHERS] * (np.arange(8) > 0)
    model = KINDS[kind](with_outlier(-1e15), b, 0.01)
    fit, expected = model.solve(), KINDS[kind](rest, b[OTHERS], 0.01 / 0.99).solve(1e-9)
    assert abs(fit.coef[0]) < 1e-12
    assert fit.coef[2:] == pytest.approx(expected.coef[2:], abs=1e-4)


def test_the_general_method_does_not_take_the_error_for_rounding():
    with pytest.warns(ConvergenceWarning):
        splitting.solve(KINDS["l1"](with_outlier(1e20), b, 0.01).problem, 1e-3, max_iter=1000)


@pytest.mark.parametrize("seed", range(3))
def test_a_path_with_an_unpenalised_column_that_almost_separates(seed):
    rng = np.random.default_rng(seed)
    (Z, labels), score = classification(rng, 600, 12), rng.integers(0, 5, 600)
    labels, mixed = np.where(score == 2, labels, np.sign(score - 2)), score == 2
    weights = np.append(0, np.ones(12))
    model = models.fused_logistic(np.column_stack([score, Z]), labels, 1, penalty_weights=weights)
    with pytest.warns(ConvergenceWarning, match="no minimiser"):
        path, share = model.path(), mixed.mean()
    expected = models.fused_logistic(Z[mixed], labels[mixed], 1).path(path.lambdas / share)
    assert path.objectives == pytest.approx(share * expected.objectives, rel=1e-5)
    assert np.abs(path.coefs).max() < 1e10


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-8])
def test_unpenalised_columns_that_separate_the_classes_reach_the_infimum(tol):
    labels, weights = np.sign(X[:, 0] + X[:, 1]), np.arange(8) > 1
    with pytest.warns(ConvergenceWarning, match="no minimiser"):
        fit = models.fused_logistic(X, labels, 0.01, penalty_weights=1.0 * weights).solve(tol)
    assert fit.status == "max_iter" and fit.iterations < 100 and fit.objective < 1e-9
