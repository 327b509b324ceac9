"""`converged` promises the same wherever a problem lies, and no status is false."""

from collections import Counter

import numpy as np
import pylops
import pyproximal
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter
from scipy.special import expit

from benchmarks import images
from splitting import ADMM, Block, MajorizedIPADMM, Problem, composite, prox, smooth, solve
from splitting.algorithms import FISTA
from tests import moved
from tests.linear_programs import DISGUISES, FORMS, LinearProgram

pytestmark = pytest.mark.filterwarnings("ignore::splitting.ConvergenceWarning")
each_solver = pytest.mark.parametrize("run", moved.SOLVERS.values(), ids=moved.SOLVERS)
I = np.eye(2)


@pytest.mark.parametrize("family", moved.FAMILIES)
def test_no_status_is_false_and_many_problems_are_solved(family):
    """The classes do not rescale a problem, so they leave most of the worst ones unfinished."""
    runs = (moved.run(family, seed, max_iter=500) for seed in range(24))
    counts = Counter(moved.outcome(case, result) for case, _, result in runs)
    assert counts["false"] == 0
    assert counts["solved"] >= 8 or family == "no minimiser"


@each_solver
@pytest.mark.parametrize("o", [0, 1e3, 1e6, 1e8])
def test_a_box_far_from_the_origin(run, o):
    misfit, box = smooth.LeastSquares(I, [o, o + 1]), prox.Box(o + 0.2, o + 0.7)
    result = run(composite(misfit, box, [(prox.L2(1), [[-1, 1]])]))
    assert result.status == "converged" and result.objective == pytest.approx(0.25, rel=1e-5)
    assert_allclose(result.y - o, 0.5, atol=1e-4)


@pytest.mark.parametrize("is_plain", [True, False])
@pytest.mark.parametrize("o", [0, 1e6])
@pytest.mark.parametrize("weight", [1e-12, 1e9])
def test_a_far_box_of_another_library(is_plain, o, weight):
    box = pyproximal.Box(o + 0.2, o + 0.7)
    box = box if is_plain else pyproximal.VStack([box], nn=[2])
    misfit = weight * smooth.LeastSquares(I, [o, o + 1])
    result = MajorizedIPADMM(composite(misfit, box, [(prox.L2(weight), [[-1, 1]])])).solve()
    assert result.status == "converged"
    assert_allclose(result.y - o, 0.5, atol=1e-3)


@each_solver
@pytest.mark.parametrize("o", [1e6, 1e8])
def test_a_far_penalty_that_has_no_minimum_of_its_own(run, o):
    falling, kink = prox.MaxAffine([[-1], [-3]]).shift(o), prox.L1(2).shift(2 * o - 3)
    result = run(composite(smooth.Linear([0.5]), falling, [(kink, [[2]])]))
    assert result.status == "converged" and result.y - o == pytest.approx(-1.5, abs=1e-3)


@each_solver
@pytest.mark.parametrize("norm", [prox.L1, prox.L2])
def test_a_prox_whose_move_is_lost_in_rounding_is_not_at_its_minimum(run, norm):
    target = 1e9 * np.array([3, -0.2, 0.5, -2])
    result = run(composite(terms=[(norm(1e-9).shift(target), None)]), max_iter=50)
    assert result.status == "max_iter" or result.y == pytest.approx(target)


def test_an_exact_poisson_fit_is_accepted(rng):
    X, truth = np.abs(rng.normal(size=(20, 4))), [1, 0, 0, 2]
    result = solve(composite(None, prox.NonNegative(), [(prox.KullbackLeibler(X @ truth), X)]))
    assert result.status == "converged" and result.y == pytest.approx(truth, abs=1e-9)


def test_a_far_problem_is_accepted_at_the_spacing_of_its_floats(rng):
    X, d, o = rng.normal(size=(7, 4)), rng.normal(size=7), 1e8 * rng.normal(size=4)
    near, far = (
        composite(smooth.LeastSquares(X, d + X @ at), terms=[(prox.L2(0.5).shift(at), None)])
        for at in (0 * o, o)
    )
    result = solve(far, tol=1e-10, max_iter=500)
    assert result.status == "converged"
    assert_allclose(result.y - o, solve(near, tol=1e-10).y, atol=1e-5)


def test_a_loose_tolerance_does_not_accept_a_drift():
    f = smooth.Function(
        lambda y: np.exp(-y[0]) + (y[1] - 3) ** 2 / 2, lambda y: np.r_[-np.exp(-y[0]), y[1] - 3]
    )
    problem = composite(f, prox.Box([-np.inf, 0], [np.inf, 1]))
    assert MajorizedIPADMM(problem).solve(1e-3, max_iter=700).status == "max_iter"


@each_solver
@pytest.mark.parametrize("o", [1e4, 1e8])
def test_data_far_from_a_small_set(run, o):
    misfit = smooth.LeastSquares(np.eye(3), o + np.array([1, 0.5, -1]))
    result = run(composite(misfit, terms=[(prox.Simplex(), None)]))
    assert result.status == "converged"
    assert_allclose(result.y, [0.75, 0.25, 0], atol=1e-3)


@each_solver
@pytest.mark.parametrize("outlier", [1e4, 1e7])
def test_robust_pca_with_huge_outliers(run, outlier, rng):
    truth = rng.normal(size=(20, 2)) @ rng.normal(size=(2, 20))
    observed = truth + outlier * rng.choice([-1, 0, 1], truth.shape, p=[0.02, 0.96, 0.02])
    misfit = prox.L1(20**-0.5).shift(observed)
    result = run(composite(prox=prox.Nuclear(truth.shape), terms=[(misfit, None)]), max_iter=3000)
    assert result.status == "converged"
    assert_allclose(result.y, truth.ravel(), atol=1e-4)


def partly_separated(turn):
    """One column separates four of the samples. A turn hides that in all the columns."""
    rng = np.random.default_rng(1)
    X, b = rng.normal(size=(30, 4)), rng.choice([-1, 1], 30)
    Q = np.linalg.qr(rng.normal(size=(5, 5)))[0] if turn else np.eye(5)
    loss = smooth.Logistic(np.c_[X, (np.arange(30) < 4) * b] @ Q, b, intercept=False)
    return composite(loss, terms=[(prox.L1(0.02), Q[:4])])


def softplus(offset):
    """Of offset − y₀, in three variables."""
    first = np.eye(3)[0]
    return smooth.Function(
        lambda y: np.logaddexp(0, offset - y[0]), lambda y: -expit(offset - y[0]) * first, 0.25
    )


FIT, SPARSE = smooth.LeastSquares([[1, -1, 0], [0, 0, 1]], [1, 3]), prox.L1([0, 0, 1])
CORNERS = prox.PSDCone(2).shift([0, 1, 1, 0]), [[1, 0], [0, 0], [0, 0], [0, 1]]
NO_MINIMISER = {
    "a logarithm": composite(
        smooth.LeastSquares([[1, -1]], [1]), terms=[(prox.LogDet(1), [[1, 0]])]
    ),
    "a faint logarithm": composite(FIT, SPARSE, [(1e-9 * prox.LogDet(1), [[1, 0, 0]])]),
    "a faint cost": composite(FIT + smooth.Linear([-1e-9, 0, 0]), SPARSE),
    "the tail of a loss": composite(FIT + softplus(-20), SPARSE),
    "a singular covariance": composite(smooth.Linear([1, 1, 1, 1]), prox.LogDet(2)),
    "a hyperbola": composite(smooth.Linear([1, 0]), terms=[CORNERS]),
    "a separating column": partly_separated(turn=False),
    "a separating direction": partly_separated(turn=True),
}


@each_solver
@pytest.mark.parametrize("problem", NO_MINIMISER.values(), ids=NO_MINIMISER)
def test_a_problem_with_no_minimiser_is_never_converged(run, problem):
    assert run(problem, max_iter=700).status == "max_iter"


def test_a_loss_that_has_died_away_altogether_is_no_obstacle():
    result = solve(composite(FIT + softplus(-60) + smooth.Quadratic(1.0), SPARSE))
    assert result.status == "converged"
    assert_allclose(result.y, [1 / 3, -1 / 3, 1], atol=1e-5)


def test_a_fall_that_comes_to_an_end_is_not_unbounded():
    hinge = prox.L1().shift(1e6).tilt(-1)
    result = FISTA(composite(terms=[(hinge, None)], shape=2)).solve()
    assert result.status == "converged" and result.objective == pytest.approx(-2e6)


@each_solver
def test_an_unbounded_sparse_program(run):
    A, b = [[0, 0, 0, -2, 0], [0, 0, 0, 0, -1], [0, -3, 3, 1, 0], [1, -3, 0, 0, 0]], [0, -3, 3, 0]
    cost = smooth.Linear([-1, -3, 1, -2, -3])
    assert run(composite(cost, prox.NonNegative(), [(prox.Box(b, b), A)])).status == "unbounded"


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("disguise", DISGUISES)
def test_sparse_linear_programs_get_the_verdict_of_highs(form, disguise):
    for seed in (*range(12), 251, 314):  # those two can end far out on a ray of solutions
        program = LinearProgram.random(seed, form)
        (status, optimum), (problem, back) = program.verdict(), program.disguised(seed, disguise)
        result = solve(problem)
        assert result.status == status
        assert optimum is None or program.cost @ back(result.y) == pytest.approx(optimum, abs=1e-4)


class Blur(prox.Prox):
    convex = False

    def _value(self, v):
        return 0.0

    def _prox(self, v, step):
        return gaussian_filter(v.reshape(32, 32), 1.0).ravel()


@pytest.mark.parametrize("place", ["terms", "prox"])
@pytest.mark.parametrize("weight", [1, 0.3])
def test_solve_finds_the_fixed_point_of_a_denoiser(place, weight, rng):
    misfit = weight * smooth.LeastSquares(pylops.Identity(1024), rng.random(1024))
    as_term = composite(misfit, terms=[(Blur(), None)])
    expected = ADMM(as_term, 1, 1).solve()
    result = solve(as_term if place == "terms" else composite(misfit, Blur()))
    assert result.status == "converged" and result.iterations <= 2 * expected.iterations
    assert_allclose(result.y, expected.y, atol=1e-4)


def test_an_operator_that_starts_to_return_nan_on_images():
    job, is_broken = images.denoising((40, 40)), []

    def forward(v):
        return job.L.matvec(v) * (np.nan if is_broken else 1)

    L = pylops.FunctionOperator(forward, job.L.rmatvec, *job.L.shape)
    misfit = smooth.LeastSquares(job.X, job.d)
    problem = composite(misfit, terms=[(prox.L21(2, 0.1), L)], shape=(40, 40))
    result = solve(problem, callback=is_broken.append)
    assert result.status == "diverged" and result.method.startswith("relaxed ADMM")
    assert np.isfinite(result.y).all()


def test_a_faint_penalty_on_wide_data_still_chooses_the_solution(rng):
    X = rng.normal(size=(10, 30))
    y = Block(np.eye(30), smooth.LeastSquares(X, X[:, :2] @ [1, -2]))
    result = solve(Problem(y, Block(-np.eye(30), prox=prox.L1(1e-8))))
    assert result.status == "converged"
    assert_allclose(result.z, [1, -2, *np.zeros(28)], atol=1e-4)
