"""Published iteration counts and known optima."""

from itertools import product

import numpy as np
import pytest

from splitting import SGSIPADMM, MajorizedIPADMM, models
from tests import data
from tests.helpers import memory_below

# data, γ: σ/λ, the iterations of plain NumPy code for iPADMM and sPADMM, and Table 1's for iPADMM
TABLE_1 = {
    ("a8a", 0.01): (2, 35, 46, 37),
    ("a8a", 0.001): (10, 83, 170, 82),
    ("a9a", 0.01): (2, 34, 45, 37),
    ("a9a", 0.001): (10, 83, 171, 83),
    ("colon-cancer", 0.01): (5, 341, 395, 319),
    ("colon-cancer", 0.001): (5, 1989, 3963, 2010),
    ("duke", 0.01): (5, 969, 944, 750),
    ("duke", 0.001): (5, 2330, 4012, 2287),
}
SETS = ["a8a", "a9a", "colon-cancer", "duke", "heart_scale"]
each_gamma = pytest.mark.parametrize("gamma", [0.01, 0.001])
each_penalty = pytest.mark.parametrize("fused", [0, 1])


def reaches(fit, optimum):
    return fit.status == "converged" and fit.objective == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize(("name", "gamma"), TABLE_1)
def test_iteration_counts_at_a_fixed_sigma(name, gamma):
    *arguments, optimum = data.logistic_case(name, gamma, 1)
    model, (ratio, *counts, _) = models.fused_logistic(*arguments), TABLE_1[name, gamma]
    for S, count in zip(["indefinite", "semidefinite"], counts, strict=True):
        fit = model.fit_from(MajorizedIPADMM(model.problem, ratio * model.lam1, S=S).solve())
        assert abs(fit.iterations - count) <= max(2, 0.05 * count)
        assert reaches(fit, optimum)


@pytest.mark.parametrize(
    ("name", "gamma", "fused"),
    [*product(SETS, [0.01], [0, 1]), *product(SETS, [0.001], [1]), ("a9a", 0.001, 0)],
)
def test_automatic_sigma(name, gamma, fused):
    *arguments, optimum = data.logistic_case(name, gamma, fused)
    model = models.fused_logistic(*arguments)
    fit = model.fit_from(MajorizedIPADMM(model.problem).solve())
    assert reaches(fit, optimum)
    if fused and (name, gamma) in TABLE_1:
        assert fit.iterations <= 1.5 * TABLE_1[name, gamma][-1]


@each_penalty
@each_gamma
@pytest.mark.parametrize("name", [*SETS, "w8a", "australian"])
def test_the_tuned_solve_at_any_scale(name, gamma, fused):
    X, b, lam1, lam2, optimum = data.logistic_case(name, gamma, fused)
    for scale in (1, 1e-4, 1e4):
        model = models.fused_logistic(scale * X, b, scale * lam1, scale * lam2)
        assert reaches(fit := model.solve(), optimum)
        assert model.problem.residual(fit.point) < 1e-6


@pytest.mark.parametrize(("name", "grouping"), data.GROUP_CASES)
def test_sparse_group_optima(name, grouping):
    D, d, groups, lam, optimum = data.group_case(name, grouping)
    model = models.sparse_group_lasso(D, d, groups, lam, lam)
    with memory_below(100):  # a 9,759² matrix would take 760
        dual = model.fit_from(SGSIPADMM(model.problem).solve())
    assert reaches(dual, optimum)
    assert dual.objective - dual.gap <= optimum * (1 + 1e-8) and dual.gap < 1e-4 * optimum
    for scale in (1e-4, 1e4, 1):
        assert reaches(
            fit := models.sparse_group_lasso(
                scale * D, d, groups, scale * lam, scale * lam
            ).solve(),
            optimum,
        )
    assert np.array_equal(dual.coef == 0, fit.coef == 0)


@each_penalty
@pytest.mark.parametrize("name", ["colon-cancer", "duke"])
def test_separable_data_with_a_tiny_penalty(name, fused):
    X, b, lam1, lam2, _ = data.logistic_case(name, 0.01, fused)
    model = models.fused_logistic(X, b, lam1 / 100, lam2 / 100)
    fit = model.solve()
    # Weak duality: probabilities whose correlations the prox sends to 0 bound the optimum.
    p = 1 / (1 + np.exp(b * (X @ (best := model.solve(1e-11)).coef + best.intercept))) * (1 - 1e-8)
    assert not model.penalty.prox(X.T @ (b * p) / b.size).any() and abs(b @ p) < 1e-10
    assert reaches(fit, -np.mean(p * np.log(p) + (1 - p) * np.log1p(-p)))


def test_news20_is_solved_in_little_memory():
    X, b = data.libsvm("news20")
    lam = 0.01 * abs(X.T @ b).max() / b.size
    with memory_below(300):
        model = models.fused_logistic(X, b, lam, lam)
        assert reaches(
            model.fit_from(MajorizedIPADMM(model.problem).solve()), model.solve().objective
        )
