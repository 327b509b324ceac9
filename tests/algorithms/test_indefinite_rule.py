"""The indefinite term leaves no direction undamped, however nearly singular AA* is."""

import numpy as np
import pytest

from splitting import SGSIPADMM, MajorizedIPADMM, composite, models, prox, smooth
from splitting.operators.classes import dense
from tests import data

each_least_value = pytest.mark.parametrize("least", 10.0 ** -np.arange(1, 10))


def design(least, rng):
    U, V = (np.linalg.qr(rng.normal(size=(rows, 20)))[0] for rows in (20, 60))
    return U * np.r_[np.ones(19), least] @ V.T, rng.normal(size=20)


@each_least_value
@pytest.mark.parametrize("sigma", [None, 1.0])
def test_a_quadratic_is_damped_at_every_level(least, sigma, rng):
    D, d = design(least, rng)
    lam = 0.05 * np.abs(D.T @ d).max()
    model = models.sparse_group_lasso(D, d, np.arange(60) // 5, lam, lam)
    fit = model.fit_from(SGSIPADMM(model.problem, sigma, S="indefinite").solve(max_iter=1000))
    assert fit.status == "converged"
    assert fit.objective == pytest.approx(model.solve().objective, rel=1e-5)


@each_least_value
def test_so_is_a_function_that_attains_its_majorant(least, rng):
    D, d = design(least, rng)
    f = smooth.Function(lambda v: (v - d) @ (v - d) / 2, lambda v: v - d, 1.0)
    solver = MajorizedIPADMM(composite(f, terms=[(prox.L1(0.3), D.T)]), S="indefinite")
    assert solver.solve(max_iter=1000).status == "converged"


@pytest.mark.parametrize(("sigma", "share"), [(0.41, 0.5), (0.39, 0.4)])
def test_a_quadratic_gets_the_papers_term_where_sigma_damps_it(sigma, share):
    Q = np.diag([4.0, 1.0])
    problem = composite(smooth.Quadratic(Q), terms=[(prox.L1(), None)])
    assert dense(MajorizedIPADMM(problem, sigma, S="indefinite").S) == pytest.approx(-share * Q)


@pytest.mark.parametrize("name", ["colon-cancer", "duke"])
def test_the_sparse_group_lasso_on_the_papers_wide_data(name):
    X, b = data.libsvm(name)
    lam = 0.01 * np.abs(X.T @ b).max()
    model = models.sparse_group_lasso(X, b, np.arange(X.shape[1]) // 10, lam, lam)
    fit = model.fit_from(SGSIPADMM(model.problem, S="indefinite").solve(max_iter=1000))
    assert fit.status == "converged"
    assert fit.objective == pytest.approx(model.solve().objective, rel=1e-4)
