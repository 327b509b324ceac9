import cvxpy as cp
import numpy as np
import pylops
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from splitting import Anderson, Block, MajorizedIPADMM, Problem, prox, smooth
from tests import data
from tests.helpers import classification, dense, matrix_free, minimum

rng = np.random.default_rng(0)
X, b = classification(rng, 15, 5)
TIMES, EVENTS, WEIGHTS = rng.integers(1, 5, 15), rng.random(15) < 0.7, rng.integers(0, 4, 15)
TERMS = {
    "Linear": smooth.Linear(X[0]),
    "Quadratic": smooth.Quadratic(X[:2].T @ X[:2], X[3]),
    "LeastSquares": smooth.LeastSquares(X, b, sample_weight=WEIGHTS),
    "Logistic": smooth.Logistic(X, b),
    "Logistic, sparse and weighted": smooth.Logistic(
        sparse.csr_array(X), b, False, sample_weight=WEIGHTS
    ),
    "Logistic, scalar": smooth.Logistic(X, b, majorant="scalar"),
    "Logistic, low rank": smooth.Logistic(matrix_free(X), b, majorant="low_rank", rank=2),
    "Multinomial": smooth.Multinomial(X, TIMES),
    "Cox": smooth.Cox(X, TIMES, EVENTS),
    "Cox, sparse and wide": smooth.Cox(sparse.csr_array(X.T), TIMES[:5], np.ones(5)),
    "Function": smooth.Function(lambda v: np.logaddexp(v, -v).sum(), np.tanh, 1.0).sized(3),
    "envelope": prox.L1().envelope(0.5).sized(3),
    "combination": 3 * smooth.Logistic(X, b, False)
    + smooth.Quadratic(2.0)
    + prox.L2Ball(1).envelope(2),
}
each_term = pytest.mark.parametrize("f", TERMS.values(), ids=TERMS)


@each_term
def test_the_gradient_is_the_derivative(f):
    v, h = np.sin(np.arange(f.size)), 1e-6
    assert_allclose(
        f.gradient(v), [(f(v + e) - f(v - e)) / (2 * h) for e in h * np.eye(f.size)], atol=1e-6
    )
    assert isinstance(f.majorant, pylops.LinearOperator)


@each_term
@given(st.integers(0, 10**6), st.sampled_from([0.01, 1, 30]))
def test_majorization_and_lemma_3_2(f, seed, scale):
    x, y, bar = scale * np.random.default_rng(seed).normal(size=(3, f.size))
    square, slack = (x - y) @ (f.majorant @ (x - y)), 1e-10 * (1 + abs(f(x)))
    remainder = f(x) - f(y) - f.gradient(y) @ (x - y)
    assert -slack <= remainder <= square / 2 + slack
    assert not f.quadratic or remainder == pytest.approx(square / 2, abs=slack)
    for centre in (bar, (x + y) / 2):
        assert (f.gradient(x) - f.gradient(centre)) @ (y - centre) >= -square / 4 - slack


def test_the_logistic_majorants_are_the_papers():
    A = -b[:, None] * np.column_stack([X, np.ones(15)])
    assert_allclose(dense(TERMS["Logistic"].majorant), A.T @ A / 60, atol=1e-14)
    top = np.linalg.eigvalsh(A.T @ A / 60)[-1]
    assert_allclose(dense(TERMS["Logistic, scalar"].majorant), top * np.eye(6), rtol=1e-5)


def test_a_sample_weight_repeats_a_row():
    repeated = smooth.Logistic(X.repeat(WEIGHTS, axis=0), b.repeat(WEIGHTS), False)
    assert TERMS["Logistic, sparse and weighted"](X[0]) == pytest.approx(repeated(X[0]))


def test_the_envelope_of_the_absolute_value_is_hubers_function():
    assert prox.L1().envelope(2)(3 * X[0]) == pytest.approx(prox.Huber(2)(3 * X[0]) / 2)


def test_extreme_scores_do_not_overflow():
    for name in ("Multinomial", "Cox"):
        v = 1e4 * np.cos(np.arange(TERMS[name].size))
        assert np.isfinite([TERMS[name](v), *TERMS[name].gradient(v)]).all()


def with_l1(f, weights):
    identity = sparse.eye_array(f.size)
    problem = Problem(Block(identity, smooth=f), Block(-identity, prox=prox.L1(weights)))
    return Anderson(MajorizedIPADMM(problem)).solve(tol=1e-9).objective


def test_multinomial_matches_cvxpy_on_dna():
    X, labels = data.libsvm("dna.scale")
    W = cp.Variable((180, 3))
    intercepts = cp.Variable((1, 3))
    observed = labels[:, None] == [1, 2, 3]
    scores = X @ W + np.ones((2000, 1)) @ intercepts
    loss = (cp.sum(cp.log_sum_exp(scores, axis=1)) - cp.sum(cp.multiply(observed, scores))) / 2000
    expected = minimum(loss + 0.02 * cp.sum(cp.abs(W)), [cp.sum(intercepts) == 0])
    assert with_l1(smooth.Multinomial(X, labels), np.repeat([0.02, 0], [540, 3])) == pytest.approx(
        expected, rel=1e-6
    )


def test_cox_matches_cvxpy_on_rossi():
    week, arrest, *columns = np.loadtxt(
        data.path("survival/rossi.csv"), delimiter=",", skiprows=1
    ).T
    X, w = np.column_stack(columns), cp.Variable(7)
    times, ties = np.unique(week[arrest == 1], return_counts=True)
    risks = sum(
        count * cp.log_sum_exp(X[week >= t] @ w) for t, count in zip(times, ties, strict=True)
    )
    expected = minimum((risks - arrest @ X @ w) / week.size + 0.01 * cp.norm1(w))
    assert with_l1(smooth.Cox(X, week, arrest), 0.01) == pytest.approx(expected, rel=1e-6)
