"""The paper's results as property tests, for each of the four methods."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from splitting import (
    ADMM,
    SGSIPADMM,
    SPADMM,
    Block,
    MajorizedIPADMM,
    Problem,
    composite,
    models,
    prox,
    smooth,
    verify,
)
from splitting.algorithms import Algorithm, ForwardBackward
from splitting.verify import strategies
from tests import data
from tests.helpers import classification, dense


@given(strategies.problems())
def test_planted_points_satisfy_the_kkt_system(case):
    assert case.problem.residual(case.solution) < 1e-11


@pytest.mark.parametrize("method", [MajorizedIPADMM, SGSIPADMM, SPADMM, ADMM])
def test_every_claim_holds(method):
    """Lemmas 3.1 to 3.5, (3.12) and its monotonicity, Theorem 3.1, and Section 4."""
    cases = (
        strategies.multi_block_problems()
        if method is SGSIPADMM
        else strategies.two_block_problems()
    )
    examples = settings().max_examples * 11 // 10  # a few have no smooth term
    found = verify.survey(strategies.solvers(method), problems=cases, max_examples=examples)
    print(found)
    assert found.counterexample is None
    assert all(row.step is not None for row in found.report)


@given(
    st.integers(1, 4).flatmap(
        lambda n: st.tuples(strategies.smooth_terms(n), *[strategies.vectors(n)] * 3)
    )
)
def test_lemma_3_2_at_any_three_points(drawn):
    f, x, y, bar = drawn
    bound = (x - y) @ (f.majorant @ (x - y)) / 4
    assert (f.gradient(x) - f.gradient(bar)) @ (y - bar) >= -bound * (1 + 1e-9) - 1e-9


def test_the_operators_are_those_of_section_3(rng):
    A, B, sigma, tau = rng.normal(size=(3, 2)), rng.normal(size=(3, 2)), 0.7, 1.25
    problem = Problem(Block(A, smooth.Quadratic(2.0)), Block(B, smooth.Quadratic(4.0)))
    run = verify.Run(MajorizedIPADMM(problem, sigma, tau, S=-0.5, T=1.0))
    I, BB, E, s, t = np.eye(2), sigma * B.T @ B, np.c_[A, B, np.zeros((3, 3))], 0.3375, 0.275
    assert_allclose(
        dense(run.M),
        block_diag(1.5 * I, 5 * I + BB, np.eye(3) / (tau * sigma)) + s * sigma * E.T @ E,
    )
    H = (
        block_diag(0.5 * I, 3 * I + 2 * t * tau * BB, t * np.eye(3) / (tau**2 * sigma))
        + t * sigma * E.T @ E / 4
    )
    assert_allclose(dense(run.H), H)
    assert_allclose(dense(run.H0), 2 * 5**2 * block_diag(I, I + BB, np.eye(3) / (tau**2 * sigma)))


@pytest.mark.parametrize("method", [MajorizedIPADMM, SGSIPADMM, ADMM])  # SPADMM steps as ADMM does
@given(st.integers(0, 10**6), st.sampled_from([0.3, 1.0]), st.sampled_from([1.0, 1.618]))
def test_convergence_is_linear_at_the_predicted_rate(method, seed, sigma, tau):
    rng = np.random.default_rng(seed)
    f, g = (smooth.Logistic(3 * rng.normal(size=(12, 2)), np.arange(12) % 2, False) for _ in "fg")
    y = [
        Block(column, smooth.Logistic(3 * rng.normal(size=(6, 1)), np.arange(6) % 2, False))
        for column in rng.normal(size=(1, 2, 1))
    ]
    problem = Problem(
        [Block(np.eye(2), f), *y], Block(-np.eye(2), g, prox.L1(0.1)), rng.normal(size=2)
    )
    assume(
        len(set(np.sign(y[0].smooth.X.A[:, 0] * y[0].smooth.b))) == 2
    )  # else it may have no solution
    rate = verify.linear_rate(method(problem, sigma, tau))
    assume(rate.differentiable)
    assert rate.linear
    assert rate.observed == pytest.approx(rate.predicted, abs=0.01)


def nondegenerate(kind, rng):
    X, b = classification(rng, 40, 9)
    if kind == "lasso":
        return Problem(
            Block(np.eye(9), smooth.LeastSquares(X, b)), Block(-np.eye(9), prox=prox.L1(4))
        )
    if kind == "logistic":
        return models.fused_logistic(X, b, 0.03).problem
    return models.sparse_group_lasso(X, b, np.arange(9) // 3, 1.0, 2.0).problem


@pytest.mark.parametrize("kind", ["lasso", "logistic", "sparse group"])
@pytest.mark.parametrize("sigma", [0.1, 1.0])
def test_observed_and_predicted_rates_agree(kind, sigma, rng):
    rate = verify.linear_rate(SGSIPADMM(nondegenerate(kind, rng), sigma))
    assert rate.linear and rate.differentiable
    assert rate.observed == pytest.approx(rate.predicted, abs=0.01)


def test_the_rate_at_the_edge_of_the_solution_set_is_one_sided(rng):
    D = rng.normal(size=(40, 100))
    d = D[:, :8] @ rng.normal(size=8) + 0.1 * rng.normal(size=40)
    lam = 0.01 * abs(D.T @ d).max()
    rate = verify.linear_rate(
        SGSIPADMM(models.sparse_group_lasso(D, d, np.arange(100) // 5, lam, lam).problem, 0.035)
    )
    assert not rate.differentiable
    assert rate.observed == pytest.approx(rate.predicted, abs=0.01)


def test_arnoldi_predicts_the_same_rate(rng, monkeypatch):
    solver = SGSIPADMM(nondegenerate("sparse group", rng), 1.0)
    expected = verify.linear_rate(solver).predicted
    monkeypatch.setattr(verify.rates, "JACOBIAN_LIMIT", 0)
    assert verify.linear_rate(solver).predicted == pytest.approx(expected, abs=1e-4)


def test_the_rate_says_when_it_is_not_linear_or_not_differentiable():
    zero = ([0], [0], [0])
    quartic = smooth.Function(lambda v: v[0] ** 4 / 4, lambda v: v**3, 1.0)
    flat = verify.linear_rate(
        MajorizedIPADMM(Problem(Block([[1]], quartic), Block([[1]])), 1.0), zero, max_steps=3000
    )
    assert "not linear" in repr(flat)
    kink = Problem(Block([[1]], smooth.Quadratic(1.0)), Block([[-1]], prox=prox.NonNegative()))
    assert "not differentiable" in repr(verify.linear_rate(ADMM(kink, 2.0), zero))


class HeavyBall(Algorithm):
    """Its state has no previous point at the start."""

    def initial(self, u):
        return u.y, None

    def step(self, s):
        y, previous = s
        momentum = 0 if previous is None else 0.25 * (y - previous)
        return y - self.problem.y.gradient(y) + momentum, y

    def point(self, s):
        return self.problem.complete(s[0])


def test_rates_of_a_state_that_grows_and_of_very_short_runs():
    problem = composite(smooth.Quadratic(1.0, [-1.0]))
    rate = verify.linear_rate(HeavyBall(problem))
    assert (rate.observed, rate.predicted) == pytest.approx((0.5, 0.5), abs=0.01)
    assert verify.linear_rate(ForwardBackward(problem, 1.0)).observed == 0
    assert not verify.linear_rate(ForwardBackward(problem, 1e9, check=False)).linear


@pytest.mark.parametrize("name", ["a9a", "colon-cancer"])
def test_3_12_is_certified_on_real_data(name):
    model = models.fused_logistic(*data.logistic_case(name, 0.01, 1)[:4])
    report = verify.certify(MajorizedIPADMM(model.problem, 5 * model.lam1), steps=60)
    assert report.ok
    assert report["Proposition 3.1"].slack > 0
