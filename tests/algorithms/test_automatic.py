import pickle

import cvxpy as cp
import numpy as np
import pylops
import pyproximal
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import linprog

from examples.semidefinite_program import semidefinite_program
from splitting import Block, ConvergenceWarning, Problem, models, prox, smooth, solve
from splitting.operators import penalised
from tests import data
from tests.algorithms.test_certificates import CASES
from tests.helpers import classification, matrix_free, memory_below, minimum
from tests.planted import Planted

KINDS = {"Newton": ("quadratic", "box"), "Anderson": ("quadratic", "groups")}


@pytest.fixture(params=KINDS)
def case(request):
    return request.param, *Planted(0, *KINDS[request.param]).disguised(3, 1.0, 1e6)


def test_everything_is_in_the_callers_units(case):
    name, problem, error = case
    seen = []
    result = solve(problem, 1e-8, callback=seen.append)
    assert name in result.method and error(result) < 1e-6
    assert result.residual == problem.residual(result) < 1e-8
    assert result.objective == problem.objective(result)
    assert_allclose(result.history.residual, list(map(problem.residual, seen)), rtol=1e-9)
    assert_array_equal(seen[-1].flat(), problem.point(result).flat())
    assert solve(problem, start=result).iterations <= 2
    assert pickle.loads(pickle.dumps(result)).method == result.method


@pytest.mark.parametrize(
    ("options", "status", "iterations"),
    [
        ({"max_iter": 0}, "max_iter", 0),
        ({"max_iter": 2}, "max_iter", 2),
        ({"tol": 0, "max_iter": 200}, "max_iter", 200),
        ({"time_limit": 0}, "time_limit", 1),
        ({"callback": lambda u: True}, "stopped", 1),
    ],
)
def test_an_unfinished_solve_says_so(case, options, status, iterations):
    with pytest.warns(ConvergenceWarning, match=status):
        result = solve(case[1], **options)
    assert (result.status, result.iterations) == (status, iterations)


def test_an_unfinished_solve_is_no_worse_than_its_start(case):
    _, problem, error = case
    start = solve(problem, 1e-10)
    with pytest.warns(ConvergenceWarning):
        assert error(solve(problem, 0, 3, start)) < 1e-8


def test_ctrl_c_keeps_the_last_iterate(case):
    seen = []

    def interrupt(u):
        seen.append(u)
        if len(seen) == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        solve(case[1], callback=interrupt)
    assert caught.value.result.status == "stopped"
    assert_array_equal(caught.value.result.y, seen[-1].y)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"problem": 3}, "problem must be"), ({"tol": -1}, "tol"), ({"start": [1]}, "start must be")],
)
def test_bad_arguments_are_named(case, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        solve(**{"problem": case[1]} | options)


@pytest.mark.filterwarnings("ignore::splitting.ConvergenceWarning")
@pytest.mark.parametrize(("problem", "status"), CASES.values(), ids=CASES)
def test_verdicts(problem, status):
    assert solve(problem, max_iter=3000).status == status


@pytest.mark.filterwarnings("ignore::splitting.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(30))
def test_badly_scaled_linear_programs_get_the_status_that_highs_gives(seed):
    rng = np.random.default_rng(seed)
    A, b, cost = rng.normal(size=(4, 8)), rng.normal(size=4), rng.normal(size=8)
    rows, columns = 10 ** rng.uniform(-8, 8, 4), 10 ** rng.uniform(-8, 8, 8)
    y = Block(rows[:, None] * A * columns, smooth.Linear(cost * columns), prox.NonNegative())
    result = solve(Problem(y, Block(np.eye(4), prox=prox.Box(0, 0)), rows * b))
    expected = linprog(cost, A_eq=A, b_eq=b)
    assert result.status == {0: "converged", 2: "infeasible", 3: "unbounded"}[expected.status]
    assert expected.status or result.objective == pytest.approx(expected.fun)


def test_a_program_with_terms_on_both_sides_and_no_slack(rng):
    A, B, c = rng.normal(size=(5, 4)), rng.normal(size=(5, 3)), rng.normal(size=5)
    p = 2 * (prox.L1() + prox.SquaredL2(0.5)).shift(0.3).tilt(0.2)
    q = prox.Stack([prox.L1() + prox.Box(-3, 3), prox.Zero()], [2, 1])
    result = solve(Problem(Block(A, prox=p), Block(B, smooth.Quadratic(1.0), q), c))
    y, z = cp.Variable(4), cp.Variable(3)
    objective = 2 * (cp.norm1(y - 0.3) + cp.sum_squares(y - 0.3) / 4 + 0.2 * cp.sum(y))
    objective += cp.norm1(z[:2]) + cp.sum_squares(z) / 2
    assert "Newton" in result.method
    assert result.objective == pytest.approx(
        minimum(objective, [A @ y + B @ z == c, cp.abs(z[:2]) <= 3])
    )


def test_a_dense_program_gets_newton_steps_only_if_splitting_is_slow(rng):
    X, d, I = rng.normal(size=(2000, 60)), rng.normal(size=2000), pylops.Identity(2000)
    y = Block(I, smooth.LeastSquares(X.T, d[:60]))
    assert "Newton" not in solve(Problem(y, Block(-I, prox=prox.L1(3)))).method
    deviations, w = solve(Problem(Block(X), Block(-I, prox=prox.L1()), d)), cp.Variable(60)
    assert deviations.method.endswith("Newton steps")
    assert deviations.objective == pytest.approx(minimum(cp.norm1(X @ w - d)))


def test_a_program_too_large_to_factor_goes_to_the_papers_method(monkeypatch):
    monkeypatch.setattr(penalised, "MAX_FACTOR_WORK", 0)
    problem, error = Planted(0, "quadratic", "box").disguised()
    result = solve(problem)
    assert "Newton" not in result.method and error(result) < 1e-4


def test_a_large_matrix_free_operator_is_equilibrated_from_its_products(rng):
    X, d = rng.normal(size=(900, 600)), rng.normal(size=900)
    units = 10 ** rng.uniform(-6, 6, 600)
    y = Block(pylops.Identity(600), smooth.LeastSquares(matrix_free(X * units), d))
    result = solve(
        Problem(y, Block(-pylops.Identity(600), prox=prox.L1(30 * units))), max_iter=2000
    )
    expected = models.sparse_group_lasso(X, d, range(600), 30, 0).solve()
    assert result.objective == pytest.approx(expected.objective, rel=1e-5)


def test_and_so_is_a_matrix_free_constraint(rng):
    A, d = rng.normal(size=(520, 600)), rng.normal(size=600)
    rows, units = 10 ** rng.uniform(-6, 6, 520), 10 ** rng.uniform(-6, 6, 600)

    def project(A, rows, units):
        y = Block(A, smooth.LeastSquares(sparse.diags_array(units), d))
        return solve(Problem(y, Block(-sparse.eye_array(520), prox=prox.Box(-rows, rows))))

    expected = project(A, np.ones(520), np.ones(600))
    result = project(matrix_free(rows[:, None] * A * units), rows, units)
    assert "Newton" not in result.method
    assert result.objective == pytest.approx(expected.objective, rel=1e-5)


def test_a_long_signal_needs_no_matrix(rng):
    n = 50_000
    d = np.repeat(rng.normal(size=10), n // 10) + rng.normal(size=n) / 10
    y = Block(pylops.FirstDerivative(n, kind="forward"), smooth.Quadratic(1.0, -d))
    with memory_below(150):
        result = solve(Problem(y, Block(-pylops.Identity(n), prox=prox.L1(0.1))), 1e-4)
    assert_allclose(result.y, prox.TotalVariation(0.1).prox(d), atol=1e-2)


@pytest.mark.parametrize("fused", [0, 1])
@pytest.mark.parametrize("name", ["a9a", "australian"])
def test_the_logistic_models_on_real_data(name, fused):
    *arguments, optimum = data.logistic_case(name, 0.01, fused)
    assert solve(models.fused_logistic(*arguments).problem).objective == pytest.approx(
        optimum, 1e-5
    )


@pytest.mark.parametrize(("name", "grouping"), data.GROUP_CASES)
def test_the_sparse_group_dual_on_real_data(name, grouping):
    D, d, groups, lam, optimum = data.group_case(name, grouping)
    model = models.sparse_group_lasso(D, d, groups, lam, lam)
    result = solve(model.problem)
    assert "SGSIPADMM" in result.method
    assert model.fit_from(result).objective == pytest.approx(optimum, rel=1e-5)


def test_a_semidefinite_program():
    arguments, optimum = data.sdp("theta1")
    assert solve(semidefinite_program(*arguments)).objective == pytest.approx(optimum, rel=1e-5)


def test_a_term_of_ones_own_whose_prox_never_gives_zero():
    class Barrier(prox.Prox):
        separable = True

        def _value(self, v):
            return -np.log(v).sum() if v.min() > 0 else np.inf

        def _prox(self, v, step):
            return (v + np.sqrt(v**2 + 4 * step)) / 2

    y = Block(np.eye(3), smooth.Linear([0.5, 1, 2]))
    assert_allclose(solve(Problem(y, Block(-np.eye(3), prox=Barrier()))).z, [2, 1, 0.5], rtol=1e-4)


@pytest.mark.filterwarnings("ignore::splitting.ConvergenceWarning")
@pytest.mark.parametrize("length", [1e5, 1e6, 1e7])
def test_a_wedge_too_thin_for_newton_steps_gets_no_false_status(length):
    y = Block([[1, -1], [-1, 1 + 1 / length]], smooth.Linear([-1, 0]))
    result = solve(Problem(y, Block(np.eye(2), prox=prox.NonNegative()), [0, 1]), max_iter=500)
    assert result.status in ("converged", "max_iter")
    assert result.status == "max_iter" or result.objective == pytest.approx(-length, rel=1e-4)


def test_entries_whose_squares_overflow_are_refused():
    with pytest.raises(ValueError, match="too large to square"):
        solve(Problem(Block(1e160 * np.eye(2)), Block(-np.eye(2), prox=prox.Box(1, 2))))


def test_huber_regression_with_a_gross_outlier(rng):
    X = rng.normal(size=(20, 4))
    d = X.sum(axis=1) + rng.normal(size=20) / 10

    def fit(outlier):
        z = Block(-np.eye(20), prox=prox.Huber())
        return solve(Problem(Block(X), z, np.append(outlier, d[1:])), max_iter=1000).y

    assert_allclose(fit(1e6), fit(100), atol=1e-4)


def test_a_nonconvex_term(rng):
    X, b = classification(rng)
    y = Block(np.eye(6), smooth.LeastSquares(X, b))
    problem = Problem(y, Block(-np.eye(6), prox=pyproximal.SCAD(0.1)))
    assert problem.residual(solve(problem)) < 1e-6
