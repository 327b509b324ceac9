"""The gap of the logarithmic terms, and the stopping tests that rely on it."""

import numpy as np
import pylops
import pytest
from pylops.signalprocessing import Convolve2D

from splitting import ConvergenceWarning, composite, prox, smooth, solve
from splitting.prox.barriers import barrier_gap

POISSON, LOG_DET = prox.KullbackLeibler([1, 2, 30, 4]), prox.LogDet(2)


@pytest.mark.parametrize(
    "f",
    [
        POISSON,
        LOG_DET,
        3 * LOG_DET.shift(np.eye(2)),
        POISSON.tilt([1, -2, 0, 1]),
        POISSON.precompose(2 * np.eye(4)[::-1]),
        prox.Stack([prox.KullbackLeibler([1, 5, 2]), prox.LogDet(1)], [3, 1]),
    ],
)
def test_it_is_the_gap_of_fenchel_and_young(f, rng):
    v, w = f.prox(rng.normal(size=4)), rng.normal(size=4)
    x = w - f.prox(w)
    assert barrier_gap(f, v, x, 0.0) == pytest.approx(f(v) + f.conjugate()(x) - v @ x)
    assert barrier_gap(f, f.prox(w), x, 1e-9) == 0


def test_a_hermitian_matrix_has_the_same_gap(rng):
    f, w = LOG_DET.on_complex(), rng.normal(size=8)
    v, x = 1.5 * f.prox(w), w - f.prox(w)
    assert barrier_gap(f, v, x, 0.0) == pytest.approx(f(v) + f.conjugate()(x) - v @ x)


def test_a_square_is_taken_out_of_the_subgradient(rng):
    f, w = LOG_DET + prox.SquaredL2(3).shift(np.eye(2)), rng.normal(size=4)
    assert barrier_gap(f, f.prox(w), w - f.prox(w), 1e-9) == 0
    assert barrier_gap(f, 1.1 * f.prox(w), w - f.prox(w), 1e-9) > 1e-3


@pytest.mark.parametrize("variance", [1e-7, 1e-8])
def test_a_precision_matrix_with_one_variable_in_small_units(variance):
    result = solve(composite(smooth.Linear(np.diag([variance, 1])), LOG_DET))
    assert result.status == "converged"
    assert result.objective == pytest.approx(2 + np.log(variance), rel=1e-5)


def test_one_that_is_out_of_reach_is_not_called_converged():
    with pytest.warns(ConvergenceWarning):
        result = solve(composite(smooth.Linear(np.diag([1e-12, 1])), LOG_DET), max_iter=300)
    assert result.objective > 2 + np.log(1e-12) + 1


def test_a_tiny_count_may_have_a_mean_of_zero():
    v, x = np.array([0.0, 5.0]), np.zeros(2)
    assert barrier_gap(prox.KullbackLeibler([1e-10, 5]), v, x, 0.0) < 1e-7
    assert barrier_gap(prox.KullbackLeibler([1, 5]), v, x, 0.0) == np.inf


def test_a_bright_star_does_not_hide_the_background(rng):
    truth = np.full((23, 27), 2.0)
    truth[5, 5] = 1e8
    K, G = Convolve2D(truth.shape, np.ones((3, 3)) / 9, (1, 1)), pylops.Gradient(truth.shape)
    fit = prox.KullbackLeibler(rng.poisson(K @ truth))
    problem = composite(None, prox.NonNegative(), [(fit, K), (prox.L21(2, 0.01), G)])
    result = solve(problem, tol=1e-3)
    assert result.status == "converged" and fit(K @ result.y) < np.inf
    assert problem.variable(result)[12:].mean() == pytest.approx(2, rel=0.1)
