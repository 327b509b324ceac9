"""The models against CVXPY, by the paper's method and by the tuned solve."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from splitting import SGSIPADMM, ConvergenceWarning, MajorizedIPADMM, models
from tests.helpers import classification, logistic_loss, matrix_free, minimum

each_layout = pytest.mark.parametrize(
    "layout", [np.asarray, sparse.csr_array, sparse.csc_array, matrix_free]
)


def check(model, method, optimum, w):
    for fit in (model.solve(), model.fit_from(method(model.problem).solve(1e-9))):
        assert fit.status == "converged"
        assert fit.objective == pytest.approx(optimum, rel=1e-6, abs=1e-9)
        assert w is None or np.array_equal(fit.coef == 0, abs(w.value) < 1e-6)
        assert fit.gap is None or fit.objective - optimum - 1e-8 <= fit.gap < 1e-4 * (1 + optimum)


@each_layout
@pytest.mark.parametrize("shape", [(60, 8), (20, 150)])
@pytest.mark.parametrize(("lam1", "lam2"), [(0.02, 0), (0.02, 0.03), (0, 0.05)])
def test_fused_logistic(rng, layout, shape, lam1, lam2):
    (X, b) = classification(rng, *shape)
    w = cp.Variable(shape[1])
    weights = rng.integers(1, 4, shape[1])
    optimum = minimum(
        logistic_loss(X, b, w, cp.Variable()) + lam1 * weights @ cp.abs(w) + lam2 * cp.tv(w)
    )
    check(
        models.fused_logistic(layout(X), b, lam1, lam2, penalty_weights=weights),
        MajorizedIPADMM,
        optimum,
        w,
    )


@pytest.mark.parametrize(
    ("gamma", "layout"),
    [(1e-2, np.asarray), (1e-2, sparse.csr_array), (1e-2, matrix_free), (1e-3, np.asarray)],
)
@pytest.mark.parametrize(("N", "n", "m"), [(30, 50, 20), (50, 200, 30)])
def test_constrained_logistic_at_the_shapes_of_table_2(rng, layout, gamma, N, n, m):
    (X, b) = classification(rng, N, n)
    D = rng.normal(size=(m, n))
    d = rng.normal(size=m)
    w = cp.Variable(n)
    lam = gamma * abs(X.T @ b).max() / N
    optimum = minimum(logistic_loss(X, b, w, cp.Variable()) + lam * cp.norm1(w), [D @ w >= d])
    model = models.constrained_logistic(X, b, lam, layout(D), d)
    check(model, MajorizedIPADMM, optimum, None)
    image = D @ model.solve().coef
    assert (d - image).max() < 1e-6 * (
        1 + 2 * np.linalg.norm(image) + 2 * np.linalg.norm(d)
    )  # (5.11)


def test_constraints_that_cannot_hold_are_infeasible(rng):
    with pytest.warns(ConvergenceWarning):
        fit = models.constrained_logistic(
            *classification(rng, 20, 2), 0.1, [[1, 0], [-1, 0]], [1.01, -1]
        ).solve()
    assert fit.status == "infeasible"


GROUPINGS = {
    "unequal and unsorted": [[7, 0, 3], [1], [2, 4, 5, 6]],
    "overlapping": [[0, 1, 2, 3], [2, 3, 4, 5], [5, 6, 7, 0]],
    "some left out": [[5, 1], [2, 3]],
}


@each_layout
@pytest.mark.parametrize("grouping", GROUPINGS)
@pytest.mark.parametrize(
    ("rows", "lam1", "lam2"), [(30, 2, 3), (6, 0.5, 1), (30, 0, 6), (30, 4, 0), (30, 0, 0)]
)
def test_sparse_group_lasso(rng, layout, grouping, rows, lam1, lam2):
    D, groups, w = rng.normal(size=(rows, 8)), GROUPINGS[grouping], cp.Variable(8)
    d, weights = D[:, 2] - D[:, 4] + rng.normal(size=rows) / 2, 1 + np.arange(len(groups))
    grouped = sum(weight * cp.norm2(w[g]) for weight, g in zip(weights, groups, strict=True))
    optimum = minimum(cp.sum_squares(D @ w - d) / 2 + lam1 * cp.norm1(w) + lam2 * grouped)
    check(
        models.sparse_group_lasso(layout(D), d, groups, lam1, lam2, weights), SGSIPADMM, optimum, w
    )


@each_layout
def test_sparse_group_lasso_with_rank_deficiency_an_intercept_and_sample_weights(rng, layout):
    D = rng.normal(size=(25, 3)) @ rng.normal(size=(3, 6)) + 5
    d = rng.normal(size=25) + 9
    s = rng.integers(0, 3, 25)
    w, intercept = cp.Variable(6), cp.Variable()
    optimum = minimum(
        s @ cp.square(D @ w + intercept - d) / 2
        + 0.1 * cp.norm1(w)
        + 0.2 * 3**0.5 * (cp.norm2(w[:3]) + cp.norm2(w[3:]))
    )
    model = models.sparse_group_lasso(
        layout(D), d, list("aaabbb"), 0.1, 0.2, intercept=True, sample_weight=s
    )
    check(model, SGSIPADMM, optimum, None)
    assert model.solve(1e-9).intercept == pytest.approx(intercept.value, abs=1e-3)


rng = np.random.default_rng(1)
X, b = classification(rng)
FREE_FIRST = [0, 1, 2, 1, 1, 1]
MODELS = {
    "l1": models.fused_logistic(X + 3, b, 0.1),
    "l1, a free feature": models.fused_logistic(X, b, 0.1, penalty_weights=FREE_FIRST),
    "fused": models.fused_logistic(X, b, 0.1, 0.2),
    "variation alone": models.fused_logistic(X, b, 0, 0.2),
    "constrained": models.constrained_logistic(X, b, 0.1, np.eye(6), 0),
    "constrained away from 0": models.constrained_logistic(X, b, 0.1, np.ones((1, 6)), 1),
    "groups": models.sparse_group_lasso(X, b + 5, np.arange(6) // 2, 1, 2, intercept=True),
    "groups alone": models.sparse_group_lasso(X, b, [[0, 1], [3, 4]], 0, 2),
    "overlapping groups": models.sparse_group_lasso(X, b, [[0, 1, 2], [2, 3, 4, 5]], 1, 2),
}
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


@each_model
def test_lambda_max_is_where_the_penalty_stops_falling(model):
    top = model.lambda_max()
    far, at, below = (
        model.penalty(model.with_lambda(t * top).solve(1e-9).coef) for t in (3, 1, 0.99)
    )
    assert at == pytest.approx(far, abs=1e-7)
    assert below > far + 1e-5


def test_lambda_max_is_zero_if_the_data_moves_nothing_penalised():
    for d, groups in ([0, 0, 0, 0], range(4)), ([0, 0, 0, 1], [[0, 1], [1, 2]]):
        assert models.sparse_group_lasso(np.eye(4), d, groups, 0, 1).lambda_max() == 0
    assert models.constrained_logistic(X, b, 1, np.eye(6), 0, penalty_weights=0).lambda_max() == 0


def test_the_ratio_of_the_lambdas_survives_zero():
    assert MODELS["fused"].with_lambda(0).with_lambda(1).lam2 == pytest.approx(2)


def test_lambda_max_allows_for_the_intercept():
    assert MODELS["l1"].lambda_max() == pytest.approx(
        abs(X.T @ (b - b.mean())).max() / (2 * b.size), rel=1e-7
    )


@each_model
def test_a_path_equals_cold_fits(model):
    path = model.path(count=5, tol=1e-8)
    assert "5 converged" in repr(path)
    assert path.lambdas[0] == pytest.approx(100 * path.lambdas[-1])
    for lam, coef in zip(path.lambdas, path.coefs, strict=True):
        assert_allclose(coef, model.with_lambda(lam).solve(1e-8).coef, atol=1e-5)


@each_model
def test_warm_starts_limits_and_pickling(model):
    model = model.with_lambda(0.02)
    fit = pickle.loads(pickle.dumps(model.solve(1e-9)))
    assert pickle.loads(pickle.dumps(model)).solve(start=fit).iterations < max(fit.iterations, 1)
    for limit, status in (({"max_iter": 0}, "max_iter"), ({"time_limit": 0}, "time_limit")):
        with pytest.warns(ConvergenceWarning, match=status):
            assert model.solve(**limit).status == status
