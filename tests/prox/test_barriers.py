"""Logarithmic terms, whose errors no residual shows near their boundary."""

import numpy as np
import pylops
import pytest
from pylops.signalprocessing import Convolve2D

from splitting import ConvergenceWarning, composite, prox, smooth, solve

LOG_DET = prox.LogDet(2)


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
    problem = composite(smooth.Linear([1, 1]), terms=[(prox.KullbackLeibler([1e-20, 5]), None)])
    result = solve(problem)
    assert result.status == "converged" and result.y == pytest.approx([0, 2.5], abs=1e-4)


def test_a_bright_star_does_not_hide_the_background(rng):
    truth = np.full((23, 27), 2.0)
    truth[5, 5] = 1e8
    K, G = Convolve2D(truth.shape, np.ones((3, 3)) / 9, (1, 1)), pylops.Gradient(truth.shape)
    fit = prox.KullbackLeibler(rng.poisson(K @ truth))
    problem = composite(None, prox.NonNegative(), [(fit, K), (prox.L21(2, 0.01), G)])
    result = solve(problem, tol=1e-3)
    assert result.status == "converged" and fit(K @ result.y) < np.inf
    assert problem.variable(result)[12:].mean() == pytest.approx(2, rel=0.1)
