"""Overlapping groups on the tuned engine, and the sparse group logistic model, against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from splitting import MajorizedIPADMM, models
from splitting.models import base
from splitting.models.tuned import quadratic
from tests.helpers import classification, logistic_loss, matrix_free, minimum

STRUCTURES = {
    "windows": lambda rng, n: [np.arange(j, j + 10) for j in range(0, n - 9, 5)],
    "nested": lambda rng, n: [np.arange(j, n) for j in range(0, n, n // 8)],
    "random": lambda rng, n: [
        *rng.permutation(n).reshape(-1, 8),
        *(rng.choice(n, rng.integers(1, 15), False) for _ in range(n // 8)),
    ],
    "repeated": lambda rng, n: [np.arange(j, j + 5) for j in range(0, n - 4, 5)] * 2,
}


def engine(model):
    """The fit of the engine alone."""
    fit = model._run_engine(model._engine(None), 1e-7, base.MAX_ENGINE_STEPS, None, np.inf)
    assert fit.status == "converged" and fit.iterations <= 40
    return fit


def penalty(w, groups, lam1, lam2):
    return lam1 * cp.norm1(w) + lam2 * sum(len(g) ** 0.5 * cp.norm2(w[g]) for g in groups)


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("shape", [(80, 40), (25, 160)])
@pytest.mark.parametrize("decades", [0, 6])
@pytest.mark.parametrize(("share", "gamma"), [(1, 0.1), (0, 0.2), (1, 1e-3), (0, 1e-5)])
def test_least_squares(rng, structure, shape, decades, share, gamma):
    X, d = classification(rng, *shape)
    groups, units = STRUCTURES[structure](rng, shape[1]), 10 ** rng.uniform(0, decades, shape[1])
    units /= 10 ** (decades / 2)
    lam, v = gamma * np.median(np.abs(d @ X * units)) * 5, cp.Variable(shape[1])
    best = minimum(cp.sum_squares(X @ v - d) / 2 + penalty(v / units, groups, share * lam, lam))
    fit = engine(models.sparse_group_lasso(X * units, d, groups, share * lam, lam))
    assert fit.objective == pytest.approx(best, rel=1e-5, abs=1e-8)
    assert fit.gap <= 1e-3 * fit.objective + 1e-8


def test_a_small_gradient_in_a_flat_direction_is_not_enough(rng):
    t, groups = np.linspace(0, 1, 50), [np.arange(j, j + 4) for j in range(0, 10, 2)]
    X, d, w = np.vander(t, 12), np.sin(6 * t) + 0.1 * rng.normal(size=50), cp.Variable(12)
    lam = 1e-8 * np.abs(d @ X).max()
    best = minimum(cp.sum_squares(X @ w - d) / 2 + penalty(w, groups, lam, lam))
    assert models.sparse_group_lasso(X, d, groups, lam, lam).solve().objective <= best * (1 + 1e-6)


@pytest.mark.parametrize(
    ("lam1", "structure"), [(0, "windows"), (0, "nested"), (1, "random"), (1, "repeated")]
)
def test_lambda_max_is_the_dual_norm(rng, structure, lam1):
    X, d = classification(rng, 25, 160)
    groups, w = [*STRUCTURES[structure](rng, 160), np.arange(160)], cp.Variable(160)
    model = models.sparse_group_lasso(X, d, groups, lam1, 1)
    top = -minimum(-d @ X @ w, [penalty(w, groups, lam1, 1) <= 1])
    assert model.lambda_max() == pytest.approx(top, rel=1e-6)
    assert not model.with_lambda(model.lambda_max()).solve().coef.any()


def test_lambda_max_on_too_many_columns_for_the_engine(monkeypatch):
    model = models.sparse_group_lasso(np.eye(3), [3, 2, 1], [[0, 1], [1, 2]], 0, 1)
    expected = model.lambda_max()
    monkeypatch.setattr(quadratic, "MAX_FACTORED_SIZE", 0)
    assert model.lambda_max() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array, matrix_free])
@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize(
    "groups", [[[7, 0, 3], [1], [2, 4, 5]], [[0, 1, 2, 3], [2, 3, 4, 5], [5, 6, 7, 0]]]
)
@pytest.mark.parametrize(("lam1", "lam2"), [(0.02, 0.03), (0, 0.05), (0.03, 0)])
def test_sparse_group_logistic(rng, layout, intercept, groups, lam1, lam2):
    (X, b), w = classification(rng, 60, 8), cp.Variable(8)
    loss = logistic_loss(X, b, w, cp.Variable() if intercept else 0)
    best = minimum(loss + penalty(w, groups, lam1, lam2))
    model = models.sparse_group_logistic(layout(X), b, groups, lam1, lam2, intercept=intercept)
    for fit in (model.solve(), model.fit_from(MajorizedIPADMM(model.problem).solve(1e-9))):
        assert fit.status == "converged" and model.problem.residual(fit.point) < 1e-6
        assert fit.objective == pytest.approx(best, rel=1e-6)
        assert np.array_equal(fit.coef == 0, abs(w.value) < 1e-6)


def test_a_group_of_no_weight_is_no_group(rng):
    X, b = classification(rng, 60, 8)
    groups = [[0, 1, 2], [1, 6], [2, 3, 4], [4, 7]]
    for build in (models.sparse_group_lasso, models.sparse_group_logistic):
        with_it = engine(build(X, b, groups, 0.01, 0.05, [1, 0, 2, 3]))
        without = engine(build(X, b, groups[:1] + groups[2:], 0.01, 0.05, [1, 2, 3]))
        assert with_it.objective == pytest.approx(without.objective, rel=1e-10)


@pytest.mark.parametrize("layout", [np.asarray, matrix_free])
@pytest.mark.parametrize("weights", [[1, 2], [1, 0]])
def test_a_logistic_path_can_go_down_to_zero(rng, layout, weights):
    (X, b), w = classification(rng, 200, 6), cp.Variable(6)
    model = models.sparse_group_logistic(layout(X), b, [[0, 1, 2], [2, 3, 4, 5]], 1, 1, weights)
    path, loss = model.path([0.02, 0]), logistic_loss(X, b, w, cp.Variable())
    grouped = weights[0] * cp.norm2(w[:3]) + weights[1] * cp.norm2(w[2:])
    best = [minimum(loss + lam * (cp.norm1(w) + grouped)) for lam in path.lambdas]
    assert path.objectives == pytest.approx(best, rel=1e-6)
    assert model.with_lambda(0.02).solve().residual < 1e-6
    assert model.with_lambda(0).problem.sizes == model.problem.sizes


@pytest.mark.parametrize("share", [0, 1])
@pytest.mark.parametrize("width", [6, 30], ids=["sliding", "nested"])
@pytest.mark.parametrize("seed", range(3))
def test_lambda_max_on_correlated_columns_in_many_groups(seed, width, share):
    rng, u = np.random.default_rng(seed), cp.Variable(30)
    D = rng.normal(size=(60, 30)) + 3 * rng.normal(size=(60, 1))
    d = D[:, :3].sum(axis=1) + rng.normal(size=60)
    groups = [np.arange(start, min(start + width, 30)) for start in range(30)]
    penalty = share * cp.norm1(u) + sum(g.size**0.5 * cp.norm2(u[g]) for g in groups)
    expected = -minimum(-(D.T @ d) @ u, [penalty <= 1])
    found = models.sparse_group_lasso(D, d, groups, share, 1).lambda_max()
    assert expected * (1 - 1e-8) <= found <= expected * (1 + 2e-5)
