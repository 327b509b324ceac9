"""The parts of the tuned solve, against the generic classes."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from splitting import Anderson, Block, MajorizedIPADMM, Problem, models, prox, smooth
from splitting.models.tuned import factored, quadratic
from splitting.models.tuned.penalty import Penalty, value
from tests.helpers import classification, trajectory

L1_WEIGHTS, LABELS = np.linspace(0, 0.5, 8), np.arange(8) // 3
PENALTIES = [
    (Penalty(L1_WEIGHTS), prox.L1(L1_WEIGHTS)),
    (Penalty(L1_WEIGHTS, np.r_[np.full(7, 0.3), 0]), prox.FusedLasso(L1_WEIGHTS, 0.3)),
    (
        Penalty(L1_WEIGHTS, members=np.r_[:3, 6:8], starts=np.r_[0, 3, 5], radii=np.r_[0.2, 1]),
        prox.SparseGroup(LABELS, L1_WEIGHTS, 1, [0.2, 0, 1]),
    ),
]


@pytest.mark.parametrize(("penalty", "term"), PENALTIES)
def test_the_compiled_loop_is_the_generic_step(penalty, term, rng):
    H, g, w0, I = (root := rng.normal(size=(5, 8))).T @ root, *rng.normal(size=(2, 8)), np.eye(8)
    problem = Problem(Block(I, smooth.Quadratic(H, g - H @ w0)), Block(-I, prox=term))
    compiled = factored.admm_steps(
        np.linalg.cholesky(H + 0.7 * I),
        g,
        w0,
        penalty,
        np.full(8, 0.7),
        np.zeros(8),
        np.zeros(8),
        9,
    )
    assert_allclose(
        np.concatenate(compiled),
        trajectory(MajorizedIPADMM(problem, 0.7, S=0), 9)[-1, 8:],
        atol=1e-11,
    )


@pytest.mark.parametrize(("penalty", "term"), PENALTIES)
@given(st.sets(st.integers(0, 7), min_size=1))
def test_a_working_set_keeps_the_penalty(penalty, term, chosen):
    kept, w = np.array(sorted(chosen)), np.zeros(8)
    w[kept] = np.cos(3 * kept)
    assert value(penalty.restrict(kept), w[kept]) == pytest.approx(term(w))


BUILDERS = [
    lambda X, b, lam: models.fused_logistic(X, b, lam),
    lambda X, b, lam: models.fused_logistic(X, b, lam, lam, intercept=False),
    lambda X, b, lam: models.constrained_logistic(X, b, lam, np.eye(2, X.shape[1]), [0.1, 0]),
    lambda X, b, lam: models.sparse_group_lasso(
        X, b, np.arange(X.shape[1]) // 3, lam, lam, intercept=True
    ),
]


@pytest.mark.parametrize("build", BUILDERS)
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_solvers_for_large_working_sets_agree_with_the_factored_one(
    build, layout, rng, monkeypatch
):
    X, b = classification(rng, 50, 200)
    expected = build(X, b, 0.05).solve(1e-9).objective
    monkeypatch.setattr(quadratic, "MAX_FACTORED_SIZE", 0)
    fit = build(layout(X), b, 0.05).solve()
    assert fit.objective == pytest.approx(expected, rel=1e-6)
    assert fit.iterations < 100  # so not by the fallback


@pytest.mark.parametrize("build", BUILDERS)
@given(
    st.integers(0, 10**6),
    st.sampled_from([(8, 3), (10, 40), (60, 12)]),
    st.sampled_from([0.1, 0.003]),
    st.booleans(),
)
def test_awkward_columns(build, seed, shape, lam, as_sparse):
    """Copies, zeros, constants, offsets and mixed units."""
    rng = np.random.default_rng(seed)
    X, b = rng.normal(size=shape), np.arange(shape[0]) % 2
    for j in range(shape[1]):
        X[:, j] = [
            X[:, j],
            X[:, 0],
            0 * b,
            1 + 0 * b,
            X[:, j] + 100,
            1e3 * X[:, j],
            1e-3 * X[:, j],
        ][rng.integers(7)]
    model = build(sparse.csr_array(X) if as_sparse else X, b, lam)
    fit = model.solve()
    assert model.problem.residual(fit.point) < 1e-6
    assert fit.objective == pytest.approx(model.solve(1e-8, start=fit).objective, rel=2e-6)


def test_wide_data_with_no_penalty_is_fitted_exactly(rng):
    fit = models.sparse_group_lasso(*classification(rng, 10, 200), range(200), 0, 0).solve()
    assert fit.status == "converged" and fit.objective < 1e-20


def test_a_start_that_is_wrong_only_in_its_intercept(rng):
    model = models.fused_logistic(*classification(rng, 10, 200), 10)
    fit = model.solve()
    assert model.solve(start=replace(fit, intercept=3.0)).objective == pytest.approx(fit.objective)


def test_coordinate_descent_clears_the_coefficient_of_a_zero_column(rng, monkeypatch):
    X, b = classification(rng, 50, 6)
    start = models.fused_logistic(X, b, 1e-3).solve()
    monkeypatch.setattr(quadratic, "MAX_FACTORED_SIZE", 0)
    fit = models.fused_logistic(sparse.csr_array(X * np.arange(6)), b, 1e-3).solve(start=start)
    assert start.coef[0] != 0 and fit.coef[0] == 0 and fit.iterations < 20


def test_a_useless_inner_solver_falls_back_to_the_proven_method(rng, monkeypatch):
    model = models.fused_logistic(*classification(rng), 0.02)
    monkeypatch.setattr(factored, "minimise", lambda H, g, w0, *_: w0)
    expected = model.fit_from(Anderson(MajorizedIPADMM(model.problem)).solve(1e-9))
    assert model.solve().objective == pytest.approx(expected.objective)


def test_ctrl_c_keeps_the_last_fit(rng, monkeypatch):
    model = models.fused_logistic(*classification(rng), 0.02)
    calls = []
    minimise = factored.minimise

    def interrupted(*arguments):
        if calls:
            raise KeyboardInterrupt
        calls.append(1)
        return minimise(*arguments)

    monkeypatch.setattr(factored, "minimise", interrupted)
    with pytest.raises(KeyboardInterrupt):
        model.solve()
    assert model.last_fit.status == "stopped" and model.last_fit.coef.any()
