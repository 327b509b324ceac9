"""Each of the rarer rules of the stopping test, on an input that goes wrong without it."""

import numpy as np
import pylops
import pyproximal
import pytest

from benchmarks import images
from splitting import ADMM, Block, Iterate, MajorizedIPADMM, Problem, composite, prox, smooth, solve
from splitting.algorithms import Algorithm
from splitting.algorithms.auto.images.form import ImageForm
from splitting.algorithms.auto.images.scaling import ImageScaling
from splitting.algorithms.termination.criteria import KKTErrors
from splitting.algorithms.termination.scales import ResidualScales
from splitting.algorithms.termination.stopping import StoppingTest
from splitting.algorithms.termination.tolerances import Tolerances
from tests.planted import Planted

pytestmark = pytest.mark.filterwarnings("ignore::splitting.ConvergenceWarning")
I, SHAPE = np.eye(2), (22, 24)
NOISY = images.denoising(SHAPE)


class Stay(Algorithm):
    def step(self, u):
        return u


def passes_on_images(problem, u, tol):
    at = ResidualScales(ImageScaling(ImageForm.of(problem)), problem.point(u))
    return KKTErrors(at, Tolerances.of(tol, strict=False)).are_small()


def test_a_far_point_does_not_pass_for_feasible():
    problem = Problem(Block([[1, 1], [-1, -1]]), Block(I, prox=prox.NonNegative()), [0, -1])
    start = [1e14, -1e14], [0, 0], [0, 0]
    assert Stay(problem, 1.0).solve(max_iter=5, start=start).status == "max_iter"


def test_a_jump_from_bad_units_is_no_divergence():
    y = Block(np.diag([1, 1e-22]), prox=prox.Box([1, -np.inf], np.inf))
    problem = Problem(y, Block(-I, smooth.Quadratic([[2, 1], [1, 2]])))
    assert ADMM(problem, 1.0, check=False).solve().objective == pytest.approx(0.75, rel=1e-4)


def test_a_term_without_a_value_can_converge():
    class NoValue(prox.Prox):
        def _value(self, v):
            return np.nan

        def _prox(self, v, step):
            return v / (1 + step)

    result = ADMM(composite(smooth.Quadratic(1.0, [1, 2]), terms=[(NoValue(), None)]), 1.0).solve()
    assert result.status == "converged" and result.y == pytest.approx([-0.5, -1], rel=1e-4)


def test_a_loose_bound_beside_a_kink_does_not_loosen_the_gap():
    linear, bounds = smooth.Linear([0.5, -0.3]), prox.Box(-1e3, 3e3)
    problem = composite(linear, bounds, [(prox.L1().shift(1e3), None)])
    assert ADMM(problem).solve().objective == pytest.approx(200, abs=1e-6)


def test_a_far_start_in_a_null_space_does_not_loosen_an_exact_fit(rng):
    X, d = rng.normal(size=(20, 6))[:3], rng.normal(size=3)
    problem = composite(smooth.LeastSquares(X, d), terms=[(prox.Zero(), None)])
    y = 1e3 * np.linalg.svd(X)[2][-1]
    assert ADMM(problem).solve(start=(y, y, 0 * y)).objective < 1e-16


def test_the_gap_allows_for_a_multiplier_that_has_yet_to_grow():
    problem, _ = Planted(6058, "squares", "slack", False).disguised(1, 1e4, 1e6, "dense")
    best = solve(problem, 1e-9).objective
    assert MajorizedIPADMM(problem).solve(1e-2).objective == pytest.approx(best, rel=3e-4)


def test_an_inexact_prox_can_converge_at_a_tight_tolerance(rng):
    X = rng.normal(size=(20, 6))
    misfit = smooth.LeastSquares(X, X @ (1 + rng.normal(size=6)))
    problem = composite(misfit, pyproximal.Simplex(6, 1.0))
    assert solve(problem, 1e-10, max_iter=300).status == "converged"


def test_a_wrong_small_eigenvalue_is_not_taken_for_rounding():
    problem = composite(smooth.Linear([1, 0, 0, 1e14]), prox.LogDet(2))
    wrong = problem.complete([1, 0, 0, 3e-14])
    assert not StoppingTest(problem, wrong, 1e-6).accepts(wrong, residual=1.0)


def test_on_images_the_multiplier_must_be_a_subgradient():
    right, wrong = (solve(images.denoising(SHAPE, lam).problem(), 1e-10) for lam in (0.1, 0.11))
    assert [passes_on_images(NOISY.problem(), u, 1e-6) for u in (right, wrong)] == [True, False]


def test_on_images_a_hot_pixel_does_not_hide_a_small_bound():
    d, upper = NOISY.d.copy(), np.full(NOISY.d.size, np.inf)
    d[0], upper[100] = 1e6, 0.01
    terms = [(prox.L1(0.1), None), (prox.Box(-np.inf, upper), None)]
    problem = composite(smooth.LeastSquares(pylops.Identity(d.size), d), terms=terms, shape=SHAPE)
    y = prox.L1(0.1).prox(d)  # the solution without the bound
    u = Iterate(y, np.r_[y, np.minimum(y, upper)], np.r_[d - y, 0 * y])
    assert not passes_on_images(problem, u, 1e-4)


def test_on_images_a_barrier_must_close_its_gap():
    S = np.diag([1e12, *np.ones(23)])
    half = S.ravel() / 2
    terms = [(prox.Zero().tilt(half), None)]
    problem = composite(smooth.Linear(half), prox.LogDet(24), terms, shape=S.shape)
    wrong = np.diag([3e-12, *np.ones(23)]).ravel()
    assert not passes_on_images(problem, Iterate(wrong, wrong, half), 1e-4)


def test_large_variables_do_not_hide_the_violation_of_a_small_bound():
    upper = [np.inf, np.inf, np.inf, 0.01]
    d = np.array([1e6, 2e6, 3e6, 1])
    terms = [(prox.L1(1e5), np.eye(4)[:3]), (prox.Box(-np.inf, upper), None)]
    problem = composite(smooth.LeastSquares(np.eye(4), d), terms=terms)
    for last, is_right in (0.01, True), (0.02, False):
        y = np.r_[d[:3] - 1e5, last]
        u = Iterate(y, np.r_[y[:3], np.minimum(y, upper)], np.r_[[1e5] * 3, 0, 0, 0, 1 - last])
        assert StoppingTest(problem, u, 1e-6).accepts(u, problem.residual(u)) == is_right
