"""Every fit on a path, against a cold fit and against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from splitting import models
from splitting.models.tuned import factored, quadratic
from splitting.models.tuned.continuation import PathSolver
from tests import data
from tests.helpers import classification, logistic_loss, matrix_free, memory_below, minimum


def runs(n):
    return [np.arange(j, min(j + 5, n)) for j in range(0, n, 5)]


def windows(n):
    return [np.arange(j, min(j + 6, n)) for j in range(0, n - 3, 3)]


def norms(w, groups):
    return sum(len(group) ** 0.5 * cp.norm2(w[group]) for group in groups)


def fused(X, b, share, w=None):
    if w is None:
        return models.fused_logistic(X, b, 1, share)
    return logistic_loss(X, b, w, cp.Variable()), cp.norm1(w) + share * cp.tv(w)


def squares(grouping, lam1):
    def build(X, b, w=None):
        groups = grouping(X.shape[1])
        if w is None:
            return models.sparse_group_lasso(X, b, groups, lam1, 1, intercept=True)
        return cp.sum_squares(X @ w + cp.Variable() - b) / 2, lam1 * cp.norm1(w) + norms(w, groups)

    return build


def logistic(grouping):
    def build(X, b, w=None):
        groups = grouping(X.shape[1])
        if w is None:
            return models.sparse_group_logistic(X, b, groups, 1, 1)
        return logistic_loss(X, b, w, cp.Variable()), cp.norm1(w) + norms(w, groups)

    return build


KINDS = {
    "l1": lambda X, b, w=None: fused(X, b, 0, w),
    "fused": lambda X, b, w=None: fused(X, b, 2, w),
    "groups": squares(runs, 0),
    "sparse groups": squares(runs, 1),
    "windows": squares(windows, 0),
    "sparse windows": squares(windows, 1),
    "logistic groups": logistic(runs),
    "logistic windows": logistic(windows),
}
each_kind = pytest.mark.parametrize("kind", KINDS)


@pytest.fixture
def no_fallback(monkeypatch):
    solve_at = PathSolver.solve_at

    def insistent(*arguments):
        assert solve_at(*arguments)
        return True

    monkeypatch.setattr(PathSolver, "solve_at", insistent)


@each_kind
@pytest.mark.parametrize(
    ("shape", "layout"),
    [((60, 12), sparse.csr_array), ((20, 150), np.asarray)],
    ids=["shape0-csr_array", "shape1-asarray"],
)
def test_every_fit_equals_a_cold_fit_and_cvxpys(kind, layout, shape, rng, no_fallback):
    X, b = classification(rng, *shape)
    model, w = KINDS[kind](layout(X), b), cp.Variable(shape[1])
    path, (loss, penalty) = model.path(count=12), KINDS[kind](X, b, w)
    assert set(path.statuses) == {"converged"} and not path.coefs[0].any() and path.coefs[1].any()
    for k, lam in enumerate(path.lambdas):
        cold = model.with_lambda(lam).solve(1e-9)
        assert path.objectives[k] == pytest.approx(cold.objective, rel=1e-8)
        assert path.objectives[k] == pytest.approx(minimum(loss + lam * penalty), rel=1e-6)
        assert_allclose(path.coefs[k], cold.coef, atol=1e-3)
        assert path.intercepts[k] == pytest.approx(cold.intercept, abs=1e-3)
        assert not path.coefs[k][cold.coef == 0].any()


@each_kind
def test_a_wide_sparse_path_equals_the_dense_one(kind, rng, no_fallback):
    X, b = classification(rng, 20, 150)
    path = KINDS[kind](sparse.csr_array(X), b).path(count=12)
    assert_allclose(path.objectives, KINDS[kind](X, b).path(path.lambdas).objectives, rtol=1e-8)


@pytest.mark.parametrize("name", ["a9a", "colon-cancer", "duke"])
@pytest.mark.parametrize("is_fused", [0, 1])
def test_a_long_path_ends_at_the_known_optimum(name, is_fused, no_fallback):
    X, b, lam1, lam2, optimum = data.logistic_case(name, 0.01, is_fused)
    path = models.fused_logistic(X, b, lam1, lam2).path(lam1 * np.geomspace(50, 1, 60))
    assert path.objectives[-1] == pytest.approx(optimum, rel=1e-7)


@pytest.mark.parametrize(("name", "grouping"), data.GROUP_CASES)
def test_a_long_path_of_groups_ends_at_the_known_optimum(name, grouping, no_fallback):
    D, d, groups, lam, optimum = data.group_case(name, grouping)
    path = models.sparse_group_lasso(D, d, groups, 1, 1).path(lam * np.geomspace(50, 1, 60))
    assert path.objectives[-1] == pytest.approx(optimum, rel=1e-7)


@each_kind
def test_repeats_leaps_and_zero(kind, rng):
    model = KINDS[kind](*classification(rng, 200, 12))
    lambdas = model.lambda_max() * np.array([0.3, 1e6, 0.3, 0, 0.3 - 1e-12, 1e-7, 2, 0.29])
    path = model.path(lambdas)
    cold = [model.with_lambda(lam).solve(1e-9).objective for lam in sorted(lambdas, reverse=True)]
    assert_allclose(path.objectives, cold, rtol=1e-7)


@each_kind
@pytest.mark.parametrize("layout", [np.asarray, sparse.csc_array])
def test_working_sets_too_large_to_factor(kind, layout, rng, monkeypatch):
    X, b = classification(rng, 20, 30)
    lambdas = KINDS[kind](X, b).lambda_max() * np.geomspace(0.9, 0.3, 4)
    expected = KINDS[kind](X, b).path(lambdas).objectives
    monkeypatch.setattr(quadratic, "MAX_FACTORED_SIZE", 0)
    assert_allclose(KINDS[kind](layout(X), b).path(lambdas).objectives, expected, rtol=1e-5)


def test_matrix_free_data_and_a_useless_engine_give_the_same_path(rng, monkeypatch):
    X, b = classification(rng)
    path = fused(X, b, 0).path(count=4)
    assert_allclose(fused(matrix_free(X), b, 0).path(path.lambdas).coefs, path.coefs, atol=1e-3)
    monkeypatch.setattr(quadratic.QuadraticModel, "refine", lambda self, g, w, target: w)
    assert_allclose(fused(X, b, 0).path(path.lambdas).coefs, path.coefs, atol=1e-4)


def test_a_path_keeps_its_gram_matrix_and_builds_no_problem(rng, monkeypatch):
    grams, gram = [], quadratic.centred_gram
    monkeypatch.setattr(quadratic, "centred_gram", lambda *a, **k: grams.append(1) or gram(*a, **k))
    model = squares(runs, 1)(*classification(rng, 60, 12))
    monkeypatch.delattr(type(model), "problem")
    assert model.path(np.geomspace(10, 0.1, 50)).coefs[-1].any() and len(grams) == 1


@each_kind
def test_a_row_becomes_a_whole_fit(kind, rng):
    model = KINDS[kind](*classification(rng, 60, 12))
    path = model.path(count=5, tol=1e-9)
    fit = model.fit_at(path, -2)
    assert_allclose(fit.coef, path.coefs[3], atol=1e-6)
    assert model.with_lambda(path.lambdas[3]).problem.residual(fit.point) < 1e-6
    assert fit.gap is None or fit.gap < 1e-5 * fit.objective
    with pytest.raises(IndexError, match="5 fits"):
        model.fit_at(path, 5)


def test_progress_and_positional_arguments(rng, capsys):
    model = fused(*classification(rng), 0)
    assert_array_equal(model.path(None, 7, 0.1, 1e-6, True).coefs, model.path(None, 7, 0.1).coefs)
    assert "7/7" in capsys.readouterr().err


def test_ctrl_c_keeps_the_path_so_far(rng, monkeypatch):
    model, calls, refine = fused(*classification(rng), 0), [], factored.refine
    whole = model.path()

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) > 10:
            raise KeyboardInterrupt
        return refine(*arguments)

    monkeypatch.setattr(factored, "refine", interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        model.path()
    count = caught.value.result.lambdas.size
    assert 0 < count < 20
    assert_array_equal(caught.value.result.coefs, whole.coefs[:count])


def test_too_large_a_path_is_refused_before_it_is_allocated(rng):
    model = fused(*classification(rng), 0)
    with memory_below(1), pytest.raises(ValueError, match="count asks for"):
        model.path(count=10**10)


@pytest.mark.parametrize("grouping", [runs, windows])
@pytest.mark.parametrize("tol", [1e-4, 1e-6])
def test_a_tiny_lambda_is_solved(grouping, tol, rng):
    """As λ vanishes on wide data, the objective over λ tends to the least penalty that fits."""
    (X, d), groups, w = classification(rng, 15, 40), grouping(40), cp.Variable(40)
    least = minimum(norms(w, groups), [X @ w == d])
    model = models.sparse_group_lasso(X, d, groups, 0, 1)
    path = model.path(count=3, ratio=1e-10, tol=tol)
    fit = model.with_lambda(lam := path.lambdas[-1]).solve(tol, max_iter=5000)
    for status, objective in (path.statuses[-1], path.objectives[-1]), (fit.status, fit.objective):
        assert status == "converged" and objective / lam == pytest.approx(least, rel=100 * tol)
